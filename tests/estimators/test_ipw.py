from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.compose import make_column_selector
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

from skqrmiss import IPWQuantileRegressor, NaiveQR
from skqrmiss.datasets import make_nonignorable
from skqrmiss.exceptions import ExtremeWeightsWarning, MisfitWarning, WeakInstrumentWarning
from tests.estimators.catalogue import logistic

# From qrMNAR 0.1.0 on reference/ipw.csv: instrument x3, 20 grid levels, 1,000 draws a row.
REFERENCE = {
    0.10: [0.668, -2.513, 1.729, 1.505],
    0.25: [0.832, -2.396, 1.772, 1.478],
    0.50: [1.227, -2.040, 1.806, 1.399],
    0.75: [1.539, -1.677, 1.973, 1.404],
    0.90: [1.399, -1.071, 2.371, 1.425],
}
STRONG = make_nonignorable(600, instrument_strength=1, random_state=0)
X, Y, SEEN = STRONG.X, STRONG.y, ~np.isnan(STRONG.y)


def test_reference_values():
    table = pd.read_csv(Path(__file__).parents[1] / "reference/ipw.csv")
    data = table[["x1", "x2", "x3"]], table.y
    model = IPWQuantileRegressor(list(REFERENCE), instrument="x3", n_grid=20).fit(*data)
    found = np.column_stack([model.intercept_, model.coef_])
    assert_allclose(found, list(REFERENCE.values()), atol=0.002)
    propensity = [model.propensity_intercept_, *model.propensity_coef_, model.tilt_]
    assert_allclose(propensity, [-3.518, 0.330, 0.820, 0.405], atol=0.002)
    assert model.set_params(method="calibration").fit(*data).tilt_ == pytest.approx(0.371, abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"instrument": "x3"}, {"instrument": "x3", "method": "calibration"}, {"tilt": 0.5}],
)
def test_weighting_removes_the_bias_of_complete_cases(options):
    data = make_nonignorable(60_000, instrument_strength=1, quantile=0.75, random_state=0)
    model = IPWQuantileRegressor(0.75, **options).fit(data.X, data.y)
    assert model.tilt_ == pytest.approx(0.5, abs=0.04)
    assert np.mean(data.y_full <= model.predict(data.X)) == pytest.approx(0.75, abs=0.01)
    assert np.mean(data.y_full <= NaiveQR(0.75).fit(data.X, data.y).predict(data.X)) > 0.79
    assert np.abs(model.observation_probability(data.X, data.y_full) - data.probability).max() < 0.1


@pytest.mark.parametrize("transform", [None, np.positive])
def test_the_normal_method_is_right_when_respondents_are_normal(transform):
    rng, n = np.random.default_rng(0), 20_000
    x = rng.normal(size=(n, 2))
    mean = x @ [1.0, 1.5]
    # With N(mean, 1) respondents and a tilt t, Bayes' rule leaves t·mean − t²/2 in the log odds.
    seen = rng.random(n) < expit(0.3 - 0.4 * x[:, 0] + 0.7 * mean - 0.7**2 / 2)
    y = np.where(seen, mean + rng.normal(size=n), np.nan)
    model = IPWQuantileRegressor(instrument=1, method="normal", outcome_transform=transform)
    model.fit(x, y)
    found = [model.propensity_intercept_, *model.propensity_coef_, model.tilt_]
    assert_allclose(found, [0.3, -0.4, 0.7], atol=0.06)


@pytest.mark.parametrize("method", ["joint", "calibration"])
def test_a_logarithm_of_the_outcome_can_drive_missingness(method):
    rng, n = np.random.default_rng(0), 8000
    x = rng.uniform(size=(n, 2))
    full = 0.2 + 4 * x[:, 1] + rng.exponential(size=n)
    y = np.where(rng.random(n) < expit(-1 + x[:, 0] + np.log(full)), full, np.nan)
    model = IPWQuantileRegressor(instrument=1, method=method, outcome_transform=np.log).fit(x, y)
    assert model.tilt_ == pytest.approx(1, abs=0.15)


def test_at_random_is_an_unpenalised_logistic_regression():
    model, logistic = (
        IPWQuantileRegressor().fit(X, Y),
        sm.Logit(SEEN, sm.add_constant(X)).fit(disp=0),
    )
    table = model.propensity_summary()
    assert table.term.tolist() == ["intercept", "x1", "x2", "x3"] and model.tilt_ == 0
    assert_allclose(table.estimate, logistic.params, rtol=1e-6)
    assert_allclose(table.std_error, logistic.bse, rtol=1e-6)
    assert_allclose(model.weights_, SEEN / logistic.predict(), rtol=1e-6)
    assert_allclose(model.coef_, NaiveQR().fit(X, Y, model.weights_).coef_)


def test_a_classifier_is_cloned_and_used():
    classifier = logistic(1e-9, tol=1e-10, max_iter=1000)
    model = IPWQuantileRegressor(propensity=classifier).fit(X, Y)
    assert not hasattr(classifier, "coef_")
    assert_allclose(model.weights_, IPWQuantileRegressor().fit(X, Y).weights_, rtol=1e-4)
    with pytest.raises(ValueError, match="no coefficients"):
        model.propensity_summary()


@pytest.mark.parametrize("propensity", ["kernel", KNeighborsClassifier(60)])
def test_flexible_propensities_follow_a_curve_and_bootstrap(propensity):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (2000, 1))
    chance = expit(1.5 - x[:, 0] ** 2 * 0.7)
    y = np.where(rng.random(2000) < chance, rng.normal(size=2000), np.nan)
    model = IPWQuantileRegressor(propensity=propensity, n_bootstrap=10, random_state=0).fit(x, y)
    assert np.abs(model.observation_probability(x) - chance).mean() < 0.06
    assert model.summary().std_error.between(0.01, 0.1).all()


def test_a_classifier_that_memorises_is_reported():
    with pytest.warns(MisfitWarning, match="overfits"):
        IPWQuantileRegressor(propensity=RandomForestClassifier(30), random_state=0).fit(X, Y)


@pytest.mark.parametrize("tilt", [-0.4, 0.0, 0.5])
def test_an_assumed_tilt_balances_every_covariate(tilt):
    model = IPWQuantileRegressor(tilt=tilt).fit(X, Y)
    design = sm.add_constant(X).to_numpy()
    assert_allclose(model.weights_ @ design, design.sum(axis=0))
    logit = design @ np.r_[model.propensity_intercept_, model.propensity_coef_] + tilt * Y
    assert_allclose(model.weights_[SEEN], 1 / expit(logit[SEEN]))
    assert model.tilt_ == tilt


@pytest.mark.parametrize(
    "instrument",
    [2, -1, ["x3"], [False, False, True], np.array([2]), make_column_selector("x3"), slice(2, 3)],
)
def test_ways_to_name_the_instrument(instrument):
    expected = IPWQuantileRegressor(instrument="x3").fit(X, Y).tilt_
    assert IPWQuantileRegressor(instrument=instrument).fit(X, Y).tilt_ == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instrument": "age"}, r"'age', which is not a column.*x1"),
        ({"instrument": 9}, "not a column"),
        ({"instrument": []}, "selects no column"),
        ({"instrument": [True]}, "mask of 1"),
        ({"instrument": "not x1"}, "all of its dummies"),
        ({"instrument": "constant"}, "constant or a linear combination"),
        ({"instrument": "x3", "propensity": "kernel"}, "is logistic"),
        ({"method": "calibration"}, "needs instrument= or tilt="),
        ({"method": "em"}, "method must be one of"),
        ({"propensity": LogisticRegression}, "an instance"),
        ({"tilt": np.nan}, "tilt must be a finite"),
        ({"tilt": 0.1, "outcome_transform": np.log}, "not finite at y"),
        ({"tilt": 0.1, "outcome_transform": lambda y: y - y.mean()}, "constants once"),
        ({"tilt": 0.1, "outcome_transform": np.sum}, "one number per outcome"),
        ({"n_grid": 10**6}, "at most 2,000"),
        ({"max_weight": 0.5}, "at least 1"),
        ({"tilt": {"x1[1]": "high"}}, r"tilt\['x1\[1\]'\] must be"),
        ({"tilt": {"x1[2]": 0.1}}, "x1"),
        ({"doubly_robust": True, "tilt": 0}, "missing at random"),
        ({"doubly_robust": True, "non_crossing": True}, "weights of its own"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        IPWQuantileRegressor(**options).fit(X.assign(**{"not x1": 1 - X.x1}, constant=2), Y - 3)


def test_extreme_weights_warn_with_the_effective_size_and_can_be_capped():
    with pytest.warns(ExtremeWeightsWarning, match="effective sample size of") as caught:
        model = IPWQuantileRegressor(tilt=-2).fit(X, Y)
    size = model.weights_.sum() ** 2 / np.sum(model.weights_**2)
    assert model.effective_sample_size_ == pytest.approx(size)
    assert f"{size:.1f}" in str(caught[0].message)
    capped = IPWQuantileRegressor(tilt=-2, max_weight=4).fit(X, Y)
    assert_allclose(capped.weights_, np.minimum(model.weights_, 4))
    assert_allclose(capped.coef_, NaiveQR().fit(X, Y, capped.weights_).coef_)


def test_non_convergence_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        IPWQuantileRegressor(instrument="x3", max_iter=2).fit(X, Y)


@pytest.mark.filterwarnings("ignore:No outcome is missing")
def test_with_nothing_missing_it_is_plain_quantile_regression():
    model = IPWQuantileRegressor(instrument="x3").fit(X, STRONG.y_full)
    pd.testing.assert_frame_equal(model.summary(), NaiveQR().fit(X, STRONG.y_full).summary())
    assert_array_equal(model.observation_probability(X), 1)


@pytest.mark.parametrize("solver", ["cvxpy", "simplex"])
def test_solvers_give_one_joint_fit(solver):
    fits = [
        IPWQuantileRegressor(instrument="x3", n_grid=5, solver=s).fit(X, Y)
        for s in ("auto", solver)
    ]
    assert_allclose(*([fit.tilt_, *fit.coef_] for fit in fits), atol=1e-6)


@pytest.mark.parametrize("method", ["joint", "calibration", "normal"])
def test_the_bootstrap_refits_the_missingness_model(method):
    data = make_nonignorable(2000, instrument_strength=1, random_state=1)
    model = IPWQuantileRegressor(instrument="x3", method="calibration").fit(data.X, data.y)
    analytic = model.propensity_summary()
    model.set_params(method=method, n_bootstrap=80, random_state=0).fit(data.X, data.y)
    table = model.propensity_summary()
    assert table.term.tolist() == ["intercept", "x1", "x2", "tilt"]
    assert_allclose(table.std_error, analytic.std_error, rtol=0.35)
    assert table.p_value.iloc[-1] < 1e-6


def test_a_nonlinear_transform_is_mentioned_in_the_weak_warning():
    data = make_nonignorable(random_state=0)
    with pytest.warns(WeakInstrumentWarning, match="through its form alone"):
        IPWQuantileRegressor(instrument="x3", outcome_transform=np.square).fit(data.X, data.y)
