"""Subpopulations and replicate weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import skqrmiss as sk
from skqrmiss._reporting import collecting
from skqrmiss.exceptions import UnreliableIntervalWarning

N = 900
PSU = np.arange(N) // 15
STRATUM, SIDE = PSU // 2, (-1) ** PSU[:, None]
RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.normal(size=N)})
FULL = (X.a + np.linspace(-2, 2, 30)[STRATUM] + 0.7 * RNG.normal(size=60)[PSU]).to_numpy()
FULL = FULL + RNG.normal(size=N)
Y = np.where(RNG.random(N) < 0.8, FULL, np.nan)
W = RNG.integers(200, 900, N) * 1.0
DESIGN = {"clusters": PSU, "strata": STRATUM}
INSIDE = (RNG.random(60) < 0.5)[PSU]
SIGNS, OWN = SIDE * hadamard(32)[1:][STRATUM], SIDE * (STRATUM[:, None] == np.arange(30))
FAY = W[:, None] * (1 + SIGNS / 2)
REPLICATES = {
    "BRR": (W[:, None] * (1 + SIGNS), 1 / 32),
    "Fay": (FAY, 1 / 8),
    "JK2": (W[:, None] * (1 + OWN), 1),
    "JKn": (W[:, None] * np.hstack([1 + OWN, 1 - OWN]), np.full(60, 0.5)),
    "raked": ((FAY * RNG.uniform(0.97, 1.03, (3, 32))[np.arange(N) % 3]).round(), 1 / 8),
}


@pytest.mark.parametrize("clusters", [PSU, None])
def test_a_subpopulation_by_weight_0_equals_one_by_missing_outcomes(clusters):
    """Those rows' scores are zero, and they stay in the design."""
    model, design = sk.NaiveQR(), DESIGN | {"clusters": clusters}
    zeros = model.fit(X, FULL, W * INSIDE, **design).summary()
    gaps = model.fit(X, np.where(INSIDE, FULL, np.nan), W, **design).summary()
    assert_allclose(zeros.estimate, gaps.estimate)
    assert_allclose(zeros.std_error, gaps.std_error, rtol=0.03)


def test_the_bootstrap_keeps_the_clusters_of_weight_0_too():
    stratum, inside = STRATUM // 5, np.isin(PSU % 10, [0, 3, 4, 7])
    models = sk.NaiveQR(), sk.NaiveQR(n_bootstrap=200, random_state=0)
    y = FULL + 2 * stratum
    sandwich, replicated = (
        model.fit(X[[]], y, W * inside, PSU, stratum).summary().std_error[0] for model in models
    )
    by_row = (values[inside] for values in (y, W, PSU, stratum))
    dropped = sk.NaiveQR().fit(X[[]][inside], *by_row).summary().std_error[0]
    assert replicated == pytest.approx(sandwich, rel=0.3) and dropped < 0.6 * sandwich


def test_rows_of_weight_0_may_lack_their_labels():
    labels = {name: np.where(INSIDE, values, np.nan) for name, values in DESIGN.items()}
    table = sk.NaiveQR().fit(X, FULL, W * INSIDE, **labels).summary()
    by_row = (values[INSIDE] for values in (FULL, W, PSU, STRATUM))
    assert table.equals(sk.NaiveQR().fit(X[INSIDE], *by_row).summary())


@pytest.mark.parametrize("kind", REPLICATES)
@pytest.mark.parametrize("domain", [True, INSIDE], ids=["all", "subpopulation"])
def test_replicates_give_the_variance_of_the_design_that_they_came_from(kind, domain):
    table, scale = REPLICATES[kind]
    expected = sk.NaiveQR([0.5, 0.75]).fit(X, Y, W * domain, **DESIGN).summary()
    model = sk.NaiveQR([0.5, 0.75], replicate_scale=scale)
    found = model.fit(X, Y, W * domain, replicate_weights=pd.DataFrame(table)).summary()
    assert_allclose(found.estimate, expected.estimate)
    assert_allclose(found.std_error, expected.std_error, rtol=0.08)
    assert_allclose(found.ci_upper - found.estimate, expected.ci_upper - found.estimate, rtol=0.08)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (sk.IPWQuantileRegressor(doubly_robust=True), 0.05),
        (sk.IPWQuantileRegressor(tilt=0.2, rounding=0.5), 0.05),
        (sk.SmoothedELQuantileRegressor(), 0.05),
        (sk.PatternMixtureQuantileRegressor(), 0.001),
        (sk.PatternMixtureQuantileRegressor(n_bootstrap=100, random_state=0), 0.3),
    ],
    ids=repr,
)
def test_every_estimator_takes_them(model, tolerance):
    y = np.round(2 * Y) / 2 if getattr(model, "rounding", None) else Y
    y = np.column_stack([FULL[::-1], y]) if hasattr(model, "n_components") else y
    with collecting():  # the pattern mixture's errors are not normal
        expected = model.fit(X, y, W, **DESIGN).summary().std_error
        model.set_params(replicate_scale=1 / 8).fit(X, y, W, replicate_weights=FAY)
    assert_allclose(model.summary().std_error, expected, rtol=tolerance)
    assert "32 replicate weights, on 30 degrees" in str(model.report())


def test_wrappers_searches_and_sensitivity_analyses_pass_them_on():
    design, ipw = {"sample_weight": W, "replicate_weights": FAY}, sk.IPWQuantileRegressor
    direct = ipw(tilt=0.2, replicate_scale=1 / 8).fit(X, Y, **design).summary()
    grid = sk.sensitivity_analysis(ipw(replicate_scale=1 / 8), X, Y, {"tilt": [0.2]}, **design)
    assert_allclose(grid.table.std_error, direct.std_error)
    search = GridSearchCV(ipw(replicate_scale=1 / 8), {"max_weight": [3, 9]}, cv=2)
    wrappers = [
        sk.ConformalQuantileRegressor(ipw(), 0.8, random_state=0, replicate_scale=1 / 8),
        sk.ReweightedRegressor(sk.NaiveQR(weight_type="sampling"), replicate_scale=1 / 8),
    ]
    for model in [search.fit(X, Y, **design).best_estimator_, *wrappers]:
        assert "replicate weights" in str(model.fit(X, Y, **design).report())


def test_what_cannot_use_them_says_what_can():
    design = {"sample_weight": W, "replicate_weights": FAY}
    with pytest.raises(ValueError, match="Use summary, contrast or wald_test"):
        sk.SmoothedELQuantileRegressor(replicate_scale=1 / 8).fit(X, Y, **design).el_test({"a": 1})


@pytest.mark.parametrize("n_bootstrap", [0, 25])
def test_imputation_takes_replicates(n_bootstrap):
    model = sk.ImputedQuantileRegressor(n_imputations=2, replicate_scale=1 / 8, random_state=0)
    with collecting():  # two imputations are few
        model.set_params(n_bootstrap=n_bootstrap).fit(X, Y, W, replicate_weights=FAY)
        found = model.summary()
    expected = sk.NaiveQR().fit(X, Y, W, **DESIGN).summary()
    assert_allclose(found.std_error, expected.std_error, rtol=0.5)


@pytest.mark.parametrize(
    ("scale", "given", "message"),
    [
        (None, {}, r"need replicate_scale.*suggest about 0\.12"),
        (1 / 8, {"replicate_weights": None}, "no replicate_weights"),
        (1 / 8, {"clusters": PSU}, "Pass either"),
        (1 / 8, {"strata": STRATUM}, "Pass either"),
        (1 / 8, {"sample_weight": None}, "do not scatter about sample_weight"),
        (1 / 8, {"replicate_weights": FAY / W[:, None]}, "If they are factors"),
        (1 / 8, {"sample_weight": 1.15 * W}, "same units"),
        (1 / 8, {"replicate_weights": FAY[::-1]}, "row order"),
        (1 / 8, {"replicate_weights": FAY[:, 0]}, "a column for each replicate"),
        (1 / 8, {"replicate_weights": FAY[1:]}, "inconsistent numbers"),
        (1 / 8, {"replicate_weights": np.where(SIGNS > 0, FAY, np.nan)}, "has 0 there"),
        (1 / 8, {"replicate_weights": np.column_stack([W, W])}, "no variance"),
        (-1, {}, "positive number"),
        ([0.1, 0.2], {}, "one for each of the 32"),
    ],
)
def test_bad_replicates_are_refused(scale, given, message):
    with pytest.raises(ValueError, match=message):
        sk.NaiveQR(replicate_scale=scale).fit(
            X, Y, **{"sample_weight": W, "replicate_weights": FAY} | given
        )


def test_a_minority_keeps_its_households_under_successive_differences():
    rng, home = np.random.default_rng(1), np.arange(6000) // 2
    signs = hadamard(64)[1:]
    table = 1 + (signs[home % 63] - signs[(home + 1 + home // 63) % 63]) / 8**0.5
    minority = (rng.random(3000) < 0.04)[home, None]
    y = rng.normal(size=3000)[home] + rng.normal(size=6000)
    found = sk.NaiveQR(replicate_scale=4 / 64).fit(minority, y, replicate_weights=table).summary()
    assert found.ci_upper[1] - found.estimate[1] < 2.15 * found.std_error[1]


def test_impute_asks_for_the_replicates_that_fit_had():
    model = sk.ImputedQuantileRegressor(n_imputations=2, replicate_scale=1 / 8, random_state=0)
    model.fit(X, Y, W, replicate_weights=FAY).impute(X, Y, sample_weight=W, replicate_weights=FAY)
    with pytest.warns(UserWarning, match="Pass them to impute too"):
        model.impute(X, Y, sample_weight=W)


def test_a_conformal_pipelines_transformers_do_not_see_the_rows_of_weight_0():
    steps = make_pipeline(SplineTransformer(n_knots=2, include_bias=False), sk.NaiveQR())
    model = sk.ConformalQuantileRegressor(steps, 0.5, random_state=0)
    intervals = [
        model.fit(frame, FULL, W * INSIDE, **DESIGN).predict_interval(X[INSIDE][:3])
        for frame in (X, X.where(INSIDE[:, None]))
    ]
    assert_allclose(*intervals)


def test_a_scale_that_forgets_fays_factor_is_noticed():
    model = sk.NaiveQR(replicate_scale=1 / 32).fit(X, Y, W, replicate_weights=FAY)
    with pytest.warns(UnreliableIntervalWarning, match=r"2\.0 times too small.*about 0\.12"):
        model.summary()
