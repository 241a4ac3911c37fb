"""Many visits and few subjects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skqrmiss import PatternMixtureQuantileRegressor
from skqrmiss.exceptions import UnreliableIntervalWarning
from tests.pattern_mixture.trials import LongTrial

Model = PatternMixtureQuantileRegressor
X, Y, FULL = LongTrial(60, 12).draw()


def n_parameters(model, n):
    return round((model.bic_ + 2 * model.log_likelihood_) / np.log(n))


def test_a_small_long_trial_gets_a_short_history_and_only_a_note():
    model = Model().fit(X, Y)
    assert model.summary().std_error.max() < 0.35
    found = model.diagnostics()
    assert set(found.code) == {"short_history"} and set(found.severity) == {"note"}
    short = np.flatnonzero((~np.isnan(Y)).sum(axis=0) < 5 * (3 + np.arange(12)))
    assert f"At visits {short[:5].tolist()}"[:-1] in found.message.iloc[0]
    whole = Model(history="all").fit(X, Y)
    assert n_parameters(whole, 60) - n_parameters(model, 60) == np.sum(short - 3)
    with pytest.warns(UnreliableIntervalWarning, match='Set history="auto"'):
        whole.summary()


def test_with_enough_subjects_every_visit_has_its_lag():
    X, y, _ = LongTrial(150, 6).draw()
    fits = [Model(0.8, history=history).fit(X, y) for history in ("auto", "all", 5, 99)]
    assert fits[0].diagnostics().empty
    for fit in fits[1:]:
        assert_array_equal(fit.coef_, fits[0].coef_)


@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.MisfitWarning")
@pytest.mark.parametrize("history", [2, "auto"])
def test_with_nothing_missing_each_visit_is_a_least_squares_fit_on_its_history(history):
    design = np.column_stack([np.ones(30), X[:30]])
    y = FULL[:30, :6]
    units = (y - design @ np.linalg.lstsq(design, y)[0]).std(axis=0)
    model = Model(history=history).fit(X[:30], y)
    earlier = [(y / units)[:, :3].mean(axis=1)] * (history == "auto")
    regressors = np.column_stack([design, y[:, 3:5], *earlier])
    rest = y[:, 5] - regressors @ np.linalg.lstsq(regressors, y[:, 5])[0]
    assert_allclose(model.residuals_[:, 5], rest / rest.std(), atol=1e-4)


@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.UnreliableIntervalWarning")
def test_a_joint_test_over_the_visits_allows_for_their_estimated_covariance():
    y = FULL + np.outer(X.arm, np.linspace(0, 1.5, 12))
    found = Model(history="all").fit(X, y).wald_test("arm")
    design = np.column_stack([np.ones(60), X])
    coef = np.linalg.lstsq(design, y)[0]
    rest = y - design @ coef
    covariance = rest.T @ rest / 57 * np.linalg.inv(design.T @ design)[1, 1]
    hotelling = coef[1] @ np.linalg.solve(covariance, coef[1])
    assert found.statistic == pytest.approx(hotelling * 60 / 57, rel=1e-3)
    exact = stats.f.sf(hotelling * 46 / (57 * 12), 12, 46)
    assert exact <= found.pvalue < 2 * exact


def test_small_patterns_share_their_effects():
    # Patterns of 2, 2, 2, 6, 3, 3 and 1 subjects: the six alone, and pools of 6 and 7.
    last = np.repeat(np.arange(1, 9), [2, 2, 2, 6, 3, 3, 1, 41])
    y = np.where(np.arange(8) < last[:, None], FULL[:, :8], np.nan)
    shared, own = (Model(pattern_effects=way).fit(X, y) for way in ("auto", "intercept"))
    assert n_parameters(own, 60) - n_parameters(shared, 60) == 7 - 3
    pools = np.take([0, 0, 0, 1, 2, 2, 2, 3], last - 1)
    regressors = np.column_stack([X, pools[:, None] == np.arange(4)])
    slopes = np.linalg.lstsq(regressors, y[:, 0])[0][:2]
    assert_allclose(shared.coef_[0], slopes, atol=1e-4)
    assert_allclose(shared.pattern_probabilities_, np.bincount(last)[1:] / 60, atol=1e-4)


def test_each_refusal_has_a_remedy_that_gives_a_fit():
    y = np.where((np.arange(60)[:, None] >= 13) & (np.arange(12) >= 10), np.nan, FULL)
    with pytest.raises(ValueError, match=r'too few subjects at visit 10.*Set history="auto"'):
        Model(history="all").fit(X, y)
    assert np.isfinite(Model().fit(X, y).coef_).all()
    y[5:, 10:] = np.nan
    with pytest.raises(ValueError, match=r"leave the visits \[10, 11\] out of y"):
        Model().fit(X, y)
    assert np.isfinite(Model().fit(X, y[:, :10]).coef_).all()
    y = LongTrial(40, 12, gaps=0.3).draw()[1]
    with pytest.raises(ValueError, match='intermittent="integrate"'):
        Model().fit(X[:40], y)


@pytest.mark.parametrize("history", [0, 1.5, "last", None])
def test_other_histories_are_refused(history):
    with pytest.raises(ValueError, match="history must be"):
        Model(history=history).fit(X, Y)
