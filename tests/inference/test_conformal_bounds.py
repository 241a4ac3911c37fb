import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from skqrmiss._inference import conformal


def test_equal_weights_give_the_textbook_order_statistic():
    table = conformal.calibration_table(np.arange(19.0, 0, -1), np.ones(19))
    assert conformal.threshold(table, 0.9, 1.0) == 18  # ⌈0.9 × 20⌉
    assert conformal.threshold(table, 0.96, 1.0) == np.inf


@given(seed=st.integers(0, 10_000), tilt=st.floats(-2, 2), m=st.sampled_from([15, 60, 2000]))
def test_margins_hold_every_score_that_the_definition_accepts(seed, tilt, m):
    rng = np.random.default_rng(seed)
    scores, weights = rng.normal(size=m), 1 + rng.exponential(size=m)
    offsets = rng.normal(size=4)
    table = conformal.calibration_table(scores, weights)
    cap = conformal.weight_cap(table, 0.9, weights.max())

    def weight_at(score):
        return 1 + np.exp(offsets + tilt * score)

    found = conformal.margins(table, 0.9, cap, weight_at, 4)
    own = np.minimum(weight_at(scores[:, None]), cap)
    beyond = (scores >= scores[:, None]) @ weights
    accepted = beyond[:, None] + own > 0.1 * (weights.sum() + own)
    largest = np.where(accepted, scores[:, None], -np.inf).max(axis=0)
    assert np.all(found >= largest)
    if m == 2000:  # and few more
        assert np.all(np.mean((scores[:, None] > largest) & (scores[:, None] <= found), 0) < 0.01)
