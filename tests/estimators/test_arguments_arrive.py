"""No argument is lost on its way down, and none is read again after the fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skqrmiss as sk
from skqrmiss._reporting import collecting
from skqrmiss.exceptions import IncomparableScoreWarning, UnreliableIntervalWarning
from skqrmiss.metrics import make_quantile_scorer
from tests.estimators.catalogue import sample

X, Y, FULL = sample()


def imputed(**given):
    return sk.ImputedQuantileRegressor(**{"n_imputations": 2, "random_state": 0} | given)


@pytest.mark.parametrize("make", [sk.IPWQuantileRegressor, sk.SmoothedELQuantileRegressor])
def test_the_kernel_leaves_out_whole_clusters_in_choosing_its_bandwidth(make):
    found, clusters = [], np.repeat(np.arange(200), 8)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(200, 2))[clusters]
        y = 2 * x[:, 0] + rng.normal(size=len(x))
        y[(rng.random(200) > expit(0.5 + x[::8, 0]))[clusters]] = np.nan
        with collecting():
            model = make(propensity="kernel", auxiliary=[0, 1]).fit(x, y, clusters=clusters)
        found.append(model.intercept_)
    assert abs(np.mean(found)) < 0.2  # the population's median is 0; without clusters, 0.4


@pytest.mark.parametrize("n_bootstrap", [0, 50])
def test_the_propensity_table_allows_for_few_clusters(n_bootstrap):
    model = sk.IPWQuantileRegressor(n_bootstrap=n_bootstrap, random_state=0)
    with pytest.warns(UnreliableIntervalWarning, match="too few clusters"):
        table = model.fit(X, Y, clusters=np.arange(300) % 4).propensity_summary()
    assert ((table.ci_upper - table.estimate) / table.std_error).min() >= stats.t.ppf(0.975, 3)


def test_the_propensity_table_has_statsmodels_clustered_errors():
    clusters = np.arange(300) // 5
    table = sk.IPWQuantileRegressor().fit(X, Y, clusters=clusters).propensity_summary()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": clusters}, "disp": False}
    assert_allclose(
        table.std_error, sm.Logit(~np.isnan(Y), sm.add_constant(X)).fit(**options).bse, 0.01
    )


def test_scores_and_balance_take_counts_as_repeats_and_leave_out_rows_of_weight_zero():
    model, ipw = imputed().fit(X, Y), sk.IPWQuantileRegressor().fit(X, Y)
    counts = np.where(np.isnan(Y) & (X.a < 0), 0, 1 + np.arange(300) % 3)
    rows, gaps = np.repeat(np.arange(300), counts), X.assign(a=X.a.where(counts > 0))
    scorer = make_quantile_scorer(reference=model)
    for ask in (model.score, ipw.score, lambda *data: scorer(ipw, *data)):
        assert ask(gaps, Y, counts) == pytest.approx(ask(X.iloc[rows], Y[rows]))
    pd.testing.assert_frame_equal(ipw.balance(gaps, Y, counts), ipw.balance(X.iloc[rows], Y[rows]))


@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize("shift", [4.0, {"reason[worse]": 4.0}], ids=["all", "by reason"])
def test_conformal_intervals_cover_under_an_imputations_shift(shift, in_pipeline):
    rng = np.random.default_rng(0)
    x, missing = rng.normal(size=(8000, 1)), rng.random(8000) < 0.15
    full = x[:, 0] + rng.normal(size=8000) + 4 * missing
    inner = imputed(quantile=[0.05, 0.95], shift=shift)
    inner = make_pipeline(StandardScaler(), inner) if in_pipeline else inner
    reasons = np.where(missing, "worse", None) if isinstance(shift, dict) else None
    model = sk.ConformalQuantileRegressor(inner, random_state=0)
    lower, upper = (
        model.fit(x, np.where(missing, np.nan, full), reasons=reasons).predict_interval(x).T
    )
    assert np.mean((lower <= full) & (full <= upper)) == pytest.approx(0.9, abs=0.02)


def test_conformal_intervals_count_the_dead_as_not_covered():
    rng = np.random.default_rng(0)
    x, dead = rng.normal(size=(8000, 1)), rng.random(8000) < 0.06
    y = np.where(dead, np.nan, x[:, 0] + rng.normal(size=8000))
    model = sk.ConformalQuantileRegressor(imputed(strategy="lowest"), 0.8, random_state=0)
    lower, upper = model.fit(x, y).predict_interval(x).T
    assert np.mean((lower <= y) & (y <= upper)) == pytest.approx(0.8, abs=0.02)


def test_conformal_refuses_reasons_that_its_estimator_cannot_use():
    with pytest.raises(ValueError, match="NaiveQR takes no reasons"):
        sk.ConformalQuantileRegressor(sk.NaiveQR()).fit(X, Y, reasons=["moved"] * 300)


def test_a_scorer_says_that_it_cannot_follow_its_references_shift():
    with pytest.warns(IncomparableScoreWarning, match="missing at random"):
        make_quantile_scorer(reference=imputed(shift=1.0).fit(X, Y))
    make_quantile_scorer(reference=imputed(shift={"a": 0.0}).fit(X, Y))


def test_impute_and_the_scorer_follow_the_fit_and_not_later_parameters():
    shift = {"intercept": 1.0}
    model = imputed(shift=shift).fit(X, Y)
    before, shift["intercept"] = next(model.impute(X, Y))[1], 5.0
    model.set_params(strategy="lowest", auxiliary="a", fit_intercept=False, random_state=1)
    assert_array_equal(next(model.impute(X, Y))[1], before)

    wrapper = sk.ConformalQuantileRegressor(sk.NaiveQR(), 0.8, random_state=0).fit(X, Y)
    width = make_quantile_scorer("width")
    assert width(wrapper, X, Y) == width(wrapper.set_params(confidence_level=0.5), X, Y)


def test_impute_follows_random_state_after_a_fit_with_nothing_to_impute():
    first, second = (next(imputed(random_state=k).fit(X, FULL).impute(X, Y))[1] for k in (1, 2))
    assert not np.array_equal(first, second)


def test_an_unseen_category_is_the_weighted_average():
    frame = pd.DataFrame({"site": list("ab") * 51})
    model = sk.NaiveQR().fit(frame, (frame.site == "b") * 10.0, np.where(frame.site == "b", 3, 1))
    with pytest.warns(UserWarning, match="never saw"):
        assert model.predict(pd.DataFrame({"site": ["c"]})) == pytest.approx(7.5)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_joint_test_is_the_same_under_every_reference(clustered):
    rng = np.random.default_rng(0)
    group, y = rng.choice(list("abcde"), 900, p=[0.02, 0.08, 0.2, 0.3, 0.4]), rng.normal(size=900)
    x, design, found = rng.normal(size=900), (None, np.arange(900) // 9) * clustered, []
    for first in range(5):
        frame = pd.DataFrame({"x": x, "g": pd.Categorical(group, np.roll(list("abcde"), first))})
        with collecting():
            found.append(sk.NaiveQR(0.4137).fit(frame, y, *design).wald_test("g").pvalue)
    assert np.ptp(found) < 1e-9


def test_levels_that_are_one_model_count_once_in_a_joint_test():
    data = sk.datasets.make_dropout(400, random_state=0)
    options = {"pattern_effects": "intercept"}
    one, two = (sk.PatternMixtureQuantileRegressor(q, **options) for q in (0.5, [0.3, 0.6]))
    expected, found = (model.fit(data.X, data.y).wald_test("x1") for model in (one, two))
    assert found.df == expected.df and found.statistic == pytest.approx(expected.statistic, 1e-3)
