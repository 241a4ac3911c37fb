"""Input that the pattern-mixture model cannot take, or that contradicts it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skqrmiss import PatternMixtureQuantileRegressor
from skqrmiss.datasets import make_dropout
from skqrmiss.exceptions import MisfitWarning, UnreliableIntervalWarning

Model = PatternMixtureQuantileRegressor
DATA = make_dropout(300, n_visits=3, random_state=0)
X, Y, FULL = pd.DataFrame(DATA.X, columns=DATA.feature_names), DATA.y, DATA.y_full
COMPLETERS = np.flatnonzero(~np.isnan(Y[:, 2]))


def changed(rows, visit, value, y=Y):
    y = y.copy()
    y[rows, visit] = value
    return pd.DataFrame(y, columns=["base", "early", "late"])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (changed([0, 1], 0, np.nan), r"2 subjects have no first visit \('base'\)"),
        (changed(slice(None), 2, np.nan), "at visit 'late': nobody attended"),
        (changed(COMPLETERS[5:], 2, np.nan), "too few subjects at visit 'late': 5"),
        (changed(X.arm == 1, 2, np.nan), r"\['arm'\] are constant.*at visit 'late'"),
        (changed(COMPLETERS, 1, np.nan), "Nobody is left at visit 'late'"),
        (changed(slice(None), 0, 0.0), "y at visit 'base' is constant"),
        (changed(slice(None), 1, 2 * FULL[:, 0], FULL), "at visit 'early'.*follows exactly"),
        (changed(0, 0, 1e200), "at visit 'base' has size 1e.200"),
        (Y * 1e-200, "rescale the column"),
        (Y[:, 1], "use IPWQuantileRegressor"),
        (np.tile(FULL, 17), "51 visits, and the limit is 50"),
    ],
)
def test_outcomes_that_admit_no_fit(y, message):
    with pytest.raises(ValueError, match=message):
        Model().fit(X, y)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n_components": 11}, "n_components must be one of"),
        ({"scale": "arm"}, "scale must be one of"),
        ({"pattern_effects": None}, "pattern_effects must be one of"),
        ({"dropout_model": "probit"}, "dropout_model must be one of"),
        ({"inference": "mcmc"}, "inference must be one of"),
        ({"intermittent": "fill"}, "intermittent must be one of"),
        ({"n_draws": 10**6}, "n_draws must be"),
        ({"quantile": 1e-9}, "less extreme level"),
        ({"shift": [1, 2, 3, 4]}, "4 entries, and y has 2 visits after the first"),
        ({"shift": np.nan}, "shift must be a finite number"),
        ({"shift": {"dose": 1}}, "'dose', which is not a column"),
        ({"shift": stats.norm(1, 1)}, 'Set inference="bayes"'),
        ({"shift": stats.norm, "inference": "bayes"}, "frozen scipy distribution"),
        ({"lag_shift": {"arm": 1}}, "Only shift and dropout_change also take a dict"),
        ({"lag_shift": [[0.1]]}, "lag_shift has 1 rows"),
        ({"lag_shift": np.eye(3)}, "any more must be 0"),
        ({"lag_shift": [[0.1], [0.2]]}, "an entry for each earlier visit"),
        ({"lag_shift": [0.1, 0, 0]}, "the first visit has none before it"),
        ({"spread": "dose"}, "'dose', which is not a column"),
        ({"log_scale_shift": 20}, "It is a logarithm"),
        ({"shift": 1, "dropout_change": 0}, "cannot be combined"),
        ({"dropout_change": 3, "quantile": 0.9}, "lies among the dropouts alone"),
        ({"inference": "bayes", "n_bootstrap": 10}, "Set n_bootstrap=0"),
    ],
)
def test_parameters_that_admit_no_fit(given, message):
    with pytest.raises(ValueError, match=message):
        Model(**given).fit(X, Y)


def test_models_that_the_data_cannot_bear():
    with pytest.raises(ValueError, match="cannot honour clusters"):
        Model(inference="bayes").fit(X, Y, clusters=np.arange(300) // 2)
    with pytest.raises(ValueError, match="the 2 subjects last seen at visit 'early'"):
        Model(pattern_effects="slopes").fit(X, changed([0, 1], 2, np.nan, FULL))
    with pytest.raises(ValueError, match="27 visits, and the limit is 50, or 25 with a mixture"):
        Model(n_components=2).fit(X, np.tile(FULL, 9))
    wide = np.random.default_rng(0).normal(size=(200, 130))
    with pytest.raises(ValueError, match="parameters, and the limit is 5,000"):
        Model(history="all").fit(wide[:, :80], wide[:, 80:])


def test_a_return_after_a_gap_is_cut_and_counted_or_refused():
    y = changed(COMPLETERS[:3], 1, np.nan)
    before = y.copy()
    with pytest.warns(UserWarning, match="3 subjects return.*leaves out 3 of the") as caught:
        model = Model().fit(X, y)
    assert caught[0].filename == __file__
    assert y.equals(before)
    assert_array_equal(
        model.coef_, Model().fit(X, changed(COMPLETERS[:3], slice(1, 3), np.nan)).coef_
    )
    with pytest.raises(ValueError, match="3 subjects return"):
        Model(intermittent="raise").fit(X, y)


def test_a_pattern_with_nobody_in_it_is_dropped():
    model = Model().fit(X, changed(slice(100), slice(1, 3), np.nan, FULL))
    assert_allclose(model.pattern_probabilities_, [1 / 3, 0, 2 / 3], atol=1e-3)


def test_a_constant_outcome_is_its_own_quantile():
    assert_allclose(Model([0.1, 0.9]).fit(X, 0 * Y + 3).predict(X), 3)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (changed(COMPLETERS[4], 2, 20), f"20 in row {COMPLETERS[4]} at visit 'late'"),
        (changed(7, 0, 1e9), "1e.09 in row 7 at visit 'base'"),
        (np.maximum(Y, [0, 0, np.nanquantile(Y[:, 2], 0.3)]), "30% .* at visit 2 are tied"),
        (Y + 4 * (np.arange(300) % 2)[:, None] * [0, 0, 2], "do not follow the fitted error law"),
        (10 + (Y - 10 - DATA.X[:, 1:]) * (1 + DATA.X[:, :1]), "spread of the errors.*depends on X"),
    ],
)
def test_data_that_contradict_the_model_warn(y, message):
    with pytest.warns(MisfitWarning, match=message) as caught:
        Model(0.9).fit(X, y)
    assert caught[0].filename == __file__


def test_a_mixture_absorbs_an_outlier_or_names_it():
    clean = Model(0.9).fit(X, Y)
    model = Model(0.9, n_components=2).fit(X, changed(COMPLETERS[0], 2, 40))
    assert_allclose(model.predict(X), clean.predict(X), atol=0.1)
    with pytest.raises(ValueError, match=r"too extreme for a mixture.*10000 in row 7"):
        Model(n_components="bic").fit(X, changed(7, 0, 1e4))


def test_a_component_that_closes_in_on_a_few_residuals_warns():
    with pytest.warns(UserWarning, match="closed in on a few residuals"):
        Model(n_components=5).fit(X[:60], Y[:60, :2])


def test_an_unfinished_ascent_warns_and_gives_no_standard_errors(monkeypatch):
    monkeypatch.setattr("skqrmiss._pattern_mixture.maximise._MAX_ROUNDS", 1)
    monkeypatch.setattr("skqrmiss._pattern_mixture.maximise._STEPS_PER_ROUND", 0)
    with pytest.warns(ConvergenceWarning, match="was not maximised"):
        model = Model(0.9, shift=2).fit(X, Y)
    assert model.summary().std_error.isna().all()


def test_summary_warns_where_its_standard_errors_mislead():
    data = make_dropout(design="liu", random_state=0)
    with pytest.warns(UnreliableIntervalWarning, match=r"Quantiles \[0.5\] lie near a gap"):
        Model([0.1, 0.5]).fit(data.X, data.y).summary()
    with pytest.warns(UnreliableIntervalWarning, match=r"expected beyond quantiles \[0.995\]"):
        Model([0.98, 0.995]).fit(X, Y).summary()
    with pytest.warns(UnreliableIntervalWarning, match="Only 20 subjects at visit 'late'"):
        Model().fit(X, changed(COMPLETERS[20:], 2, np.nan)).summary()
