"""Rubin's rules over fits to completed data sets."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

import skqrmiss as sk
from skqrmiss.exceptions import (
    SuspectDataWarning,
    UnreliableIntervalWarning,
)
from skqrmiss.plots import CoefficientDisplay
from tests.estimators.catalogue import make, sample, shaped

X, Y, FULL = sample(200)
SITES = X.assign(site=np.array(list("abc"))[np.arange(200) % 3])
pytestmark = pytest.mark.filterwarnings(r"ignore:With \d+ imputations")


def completed(m=3, X=X, y=FULL):
    """Data sets in which a tenth of column a differs."""
    for k in range(m):
        noise = np.random.default_rng(k).normal(scale=0.3, size=len(X))
        yield X.assign(a=X.a + noise * (np.arange(len(X)) % 10 == 0)), y


def fits(model, *arguments, **given):
    return [clone(model).fit(*data) for data in completed(*arguments, **given)]


def test_it_matches_mice():
    """From mice 3.15.0 and quantreg 5.94:

    d <- read.csv("tests/reference/engel.csv"); i <- seq_len(nrow(d))
    fits <- lapply(1:5, function(k) {
      d$foodexp <- ifelse(i %% 3 == 0, d$income * (0.6 + 0.2 * sin(i * k) + 0.02 * k), d$foodexp)
      coef(summary(rq(foodexp ~ income, 0.7, d), se = "nid"))})
    for (j in 1:2) {
      p <- pool.scalar(sapply(fits, `[`, j, 1), sapply(fits, `[`, j, 2)^2, n = nrow(d), k = 2)
      print(unlist(p[c("qbar", "ubar", "b", "t", "df")]), digits = 12)}
    """
    expected = [
        [60.8494873167, 662.0531271501, 16.0139278508, 681.2698405712, 214.9114584411],
        [0.648457384932, 1.10459728579e-3, 5.46329658613e-5, 1.17015684482e-3, 186.213866615],
    ]
    d = pd.read_csv(Path(__file__).parents[1] / "reference/engel.csv")
    i, model = np.arange(1, len(d) + 1), sk.NaiveQR(0.7, covariance_type="nid")
    drawn = (d.income * (0.6 + 0.2 * np.sin(i * k) + 0.02 * k) for k in range(1, 6))
    pooled = sk.pool(model.fit(d[["income"]], d.foodexp.where(i % 3 > 0, y)) for y in drawn)
    table, parts = pooled.summary(), pooled.imputation_summary()
    df = [pooled.wald_test(term).denominator_df for term in table.term]
    found = [table.estimate, parts.within_variance, parts.between_variance, table.std_error**2, df]
    assert_allclose(np.transpose(found), expected, rtol=1e-7)


def test_the_data_sets_of_impute_give_the_imputing_estimators_own_answer():
    model = sk.ImputedQuantileRegressor([0.7, 0.3], n_imputations=5, random_state=0).fit(X, Y)
    pooled = sk.pool(sk.NaiveQR([0.7, 0.3]).fit(*data) for data in model.impute(X, Y))
    assert_allclose(pooled.covariance(), model.covariance(), rtol=1e-6, atol=1e-12)
    pd.testing.assert_frame_equal(pooled.imputation_summary(), model.imputation_summary())


@settings(max_examples=8)
@given(st.integers(2, 5), st.lists(st.floats(-3, 3), min_size=3, max_size=3), st.randoms())
def test_any_contrast_follows_rubins_rules_in_any_order(m, weights, random):
    models = fits(sk.NaiveQR([0.3, 0.6]), m)
    contrast = dict(zip([(0.3, "z"), (0.6, "a"), (0.6, "z")], weights, strict=True))
    contrast[0.3, "a"] = 1.0
    each = pd.concat([model.contrast(contrast) for model in models])
    found = sk.pool(models).contrast(contrast)
    total = (each.std_error**2).mean() + (1 + 1 / m) * each.estimate.var()
    assert_allclose([found.estimate[0], found.std_error[0] ** 2], [each.estimate.mean(), total])
    shuffled = sk.pool(random.sample(models, m)).contrast(contrast)
    pd.testing.assert_frame_equal(found, shuffled, rtol=1e-8)


@pytest.mark.parametrize("kind", ["smoothed-el", "pattern-mixture"])
@pytest.mark.filterwarnings("ignore:The data contradict the pattern-mixture model")
def test_other_estimators_pool_and_pickle(kind):
    models = fits(make(kind, quantile=[0.25, 0.75]), 2, y=shaped(kind, Y))
    pooled = pickle.loads(pickle.dumps(sk.pool(models)))
    table = pooled.summary(simultaneous=True)
    assert_allclose(table.estimate, np.mean([m.summary().estimate for m in models], axis=0))
    assert (table.std_error > 0).all() and pooled.wald_test("z").pvalue < 1e-6
    assert ("pooled_by_wald" in set(pooled.diagnostics().code)) == (kind == "smoothed-el")
    assert "Rubin's rules over 2 fits" in pooled.report().to_markdown()
    CoefficientDisplay(table[table.term == "a"]).plot()
    if kind == "pattern-mixture":
        with pytest.warns(UnreliableIntervalWarning, match="spread"):
            pooled.contrast({(0.75, 1, "a"): 1, (0.25, 1, "a"): -1})


def test_the_doubt_about_a_tilt_is_kept():
    weak = X.assign(z=X.z + 5 * np.random.default_rng(0).normal(size=200))
    with warnings.catch_warnings(action="ignore"):
        model = make("ipw-calibration").fit(weak, Y)
        own, table = model.summary(), sk.pool([model, model]).summary()
    assert ((own.ci_upper - own.ci_lower) / own.std_error).max() > 4.3
    assert_allclose(table.ci_upper - table.ci_lower, own.ci_upper - own.ci_lower, rtol=0.02)


def test_a_term_that_one_fit_lacks_is_nan_and_its_finding_is_kept():
    lacking = np.where(SITES.site == "c", np.nan, FULL)
    with pytest.warns(UserWarning, match="in 2 of the 3 fits|not fitted to completions") as caught:
        outcomes = zip(completed(X=SITES), [FULL, lacking, lacking], strict=True)
        pooled = sk.pool(sk.NaiveQR().fit(data[0], y) for data, y in outcomes)
    table = pooled.summary().set_index("term")
    assert {own.message.code for own in caught} == {"no_outcomes", "unlike_fits"}
    assert len(caught) == 2 and table.index[table.estimate.isna()].tolist() == ["site[c]"]
    assert pooled.wald_test("site").df == 1
    with pytest.raises(ValueError, match="do not determine"):
        pooled.contrast({"site[c]": 1})


@pytest.mark.parametrize("n_bootstrap", [0, 5])
def test_one_data_set_fitted_each_time_is_noticed(n_bootstrap):
    with pytest.warns(SuspectDataWarning, match="same estimates"):
        sk.pool(sk.NaiveQR(n_bootstrap=n_bootstrap, random_state=k).fit(X, Y) for k in range(2))


def test_few_imputations_of_much_missing_information_are_noticed():
    pooled = sk.pool(sk.NaiveQR().fit(X, FULL + shift) for shift in (0, 0.3))
    with pytest.warns(UnreliableIntervalWarning, match=r"Monte Carlo error of terms \['intercept'"):
        pooled.summary()


def pair(first, second, other_X=SITES, y=FULL):
    return [first.fit(SITES, y), second.fit(other_X, y)]


NAIVE, VISITS = sk.NaiveQR, pd.DataFrame({"p": FULL, "q": FULL + X.a})
MISTAKES = {
    "one fitted estimator for each": lambda: make_pipeline(NAIVE()).fit(X, Y),
    "two or more .* got 1": lambda: [NAIVE().fit(X, Y)],
    "skqrmiss estimator": lambda: [QuantileRegressor().fit(X[:9], FULL[:9])] * 2,
    "no covariance to pool.*alpha": lambda: fits(NAIVE(alpha=0.01), 2),
    "the estimator": lambda: pair(NAIVE(), sk.IPWQuantileRegressor()),
    "quantile levels": lambda: pair(NAIVE(), NAIVE(0.6)),
    "the visits": lambda: [NAIVE().fit(X, VISITS), NAIVE().fit(X, VISITS[["q", "p"]])],
    "terms.*same order": lambda: pair(NAIVE(), NAIVE(), SITES[["z", "a", "site"]]),
    # Both have the terms site[b] and site[c].
    "categories of 'site'": lambda: pair(NAIVE(), NAIVE(), SITES.replace({"a": "A"})),
    "aliased": lambda: pair(NAIVE(), NAIVE(), SITES.assign(z=1.0)),
    "rounding": lambda: pair(NAIVE(), NAIVE(rounding=1), y=FULL.round()),
    "knots.*bs": lambda: fits(NAIVE(formula="bs(a, df=5)")),
    "knots.*center": lambda: fits(NAIVE(formula="center(a)")),
    "step 'splinetransformer'": lambda: fits(
        make_pipeline(SplineTransformer(3, knots="quantile", include_bias=False), NAIVE())
    ),
    "step 'standardscaler'": lambda: fits(make_pipeline(StandardScaler(), NAIVE())),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_fits_of_different_things_are_refused(words):
    with pytest.raises(ValueError, match=words):
        sk.pool(MISTAKES[words]())


def test_an_unfitted_model_is_refused():
    with pytest.raises(NotFittedError, match="Model 1 is not fitted"):
        sk.pool([NAIVE().fit(X, Y), NAIVE()])


def test_the_remedies_work_and_an_imputer_may_differ():
    knots = "bs(a, knots=[0], lower_bound=-5, upper_bound=5) + center(z)"
    frozen = FrozenEstimator(StandardScaler().fit(X))
    for model in (
        NAIVE(formula=knots),
        *(make_pipeline(s, NAIVE()) for s in (frozen, SimpleImputer())),
    ):
        assert (sk.pool(fits(model)).imputation_summary().between_variance > 0).all()


def test_a_fit_to_other_rows_or_to_the_incomplete_data_is_named():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"arm": np.arange(200) % 2}), rng.normal(size=200)
    fits = [
        sk.QuantileTreatmentEffect(arm="arm").fit(X, y + rng.normal(0, 0.01, 200)) for _ in range(3)
    ]
    arms = np.mean([fit.arm_summary().estimate for fit in fits], axis=0)
    assert_allclose(sk.pool(fits).arm_summary().estimate, arms)
    for other, title in ((X, np.where(y > 2, np.nan, y)), "Missing"), ((X[2:], y[2:]), "Rows"):
        with pytest.warns(UserWarning, match=f"Models 0 and 3 .*{title}"):
            sk.pool([*fits, sk.QuantileTreatmentEffect(arm="arm").fit(*other)])
