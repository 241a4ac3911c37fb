import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as theirs

from skqrmiss import metrics


@given(seed=st.integers(0, 1000), tau=st.sampled_from([0.1, 0.5, 0.77]))
def test_losses_match_scikit_learn_on_the_known_rows(seed, tau):
    rng = np.random.default_rng(seed)
    y, predicted, w = *rng.normal(size=(2, 40)), rng.integers(1, 4, 40)
    gapped, gapped_w = np.r_[y, np.nan], np.r_[w, np.nan]
    for name in ("mean_pinball_loss", "d2_pinball_score"):
        ours = getattr(metrics, name)(
            gapped, np.r_[predicted, 9], quantile=tau, sample_weight=gapped_w
        )
        plain = getattr(theirs, name)(y, predicted, alpha=tau, sample_weight=w)
        assert ours == pytest.approx(plain)


def test_interval_metrics_by_hand():
    y, bounds = [0, 5, None, 1], [[1, 2], [1, 2], [0, 9], [1, 2]]
    assert metrics.interval_coverage(y, bounds) == pytest.approx(1 / 3)
    assert metrics.mean_interval_width(bounds) == 3
    assert metrics.mean_interval_score(y, bounds, confidence_level=0.8) == pytest.approx(1 + 40 / 3)


def test_visits_count_equally_however_many_attend():
    y, predicted = [[1, 10], [3, None]], np.zeros((2, 2))
    assert metrics.mean_pinball_loss(y, predicted) == (1 + 5) / 2
    assert metrics.mean_pinball_loss(y, predicted, sample_weight=[[0, 1], [1, 0]]) == (1.5 + 5) / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.mean_pinball_loss([1, 2], [[1, 2], [3, 4]]), "need 1 each"),
        (lambda: metrics.mean_pinball_loss([None, None], [1, 2]), "no observed y"),
        (lambda: metrics.mean_pinball_loss([1, 2], [1, None]), "outcomes first"),
        (lambda: metrics.mean_pinball_loss([1, 2], [1, 2], sample_weight=[1, -1]), "negative"),
        (lambda: metrics.mean_pinball_loss([1, 2], [1, 2], sample_weight=[1]), "one weight"),
        (lambda: metrics.interval_coverage([1, 2], [[2, 1], [0, 3]]), "lower bound first"),
        (lambda: metrics.mean_interval_width([1, 2]), "must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
