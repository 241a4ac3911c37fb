"""A combination is answered if the outcomes determine it, and only then."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import skqrmiss as sk
from skqrmiss._reporting import collecting
from skqrmiss.exceptions import ExtremeWeightsWarning, UnfoundedEstimateWarning

MODELS = {
    "naive": sk.NaiveQR(),
    "bootstrap": sk.NaiveQR(n_bootstrap=30, random_state=0),
    "ipw": sk.IPWQuantileRegressor(),
    "el": sk.SmoothedELQuantileRegressor(),
    "imputed": sk.ImputedQuantileRegressor(n_imputations=10, random_state=0),
    "mixture": sk.PatternMixtureQuantileRegressor(dropout_model="logit"),
}
MEDIANS = {"a": 0, "b": 5, "c": 10}
ROWS = pd.DataFrame({"x": 0.0, "site": list("abc")})


def sites(lost):
    """The outcomes of two visits; nobody at the site `lost` has the second."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=900), "site": rng.choice(list("abc"), 900)})
    y = (X.x + X.site.map(MEDIANS)).to_numpy()[:, None] + rng.normal(size=(900, 2))
    y[X.site == lost, 1] = np.nan
    return X, y


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("lost", ["a", "c"])
def test_a_site_without_outcomes_takes_only_its_own_answers_with_it(kind, lost):
    (X, y), visit = sites(lost), (1,) * (kind == "mixture")
    with pytest.warns(UserWarning) as said:
        model = MODELS[kind].fit(X, y if visit else y[:, 1])
    assert said[0].category is UnfoundedEstimateWarning
    assert f"categories ['site[{lost}]']" in str(said[0].message)
    assert len(said) == 1
    table = model.summary().tail(4).set_index("term")
    unknown = ["intercept", "site[b]", "site[c]"] if lost == "a" else ["site[c]"]
    assert table.index[table.estimate.isna()].tolist() == unknown
    assert table.index[table.p_value.isna()].tolist() == unknown
    assert model.covariance().iloc[-1].isna().all()

    other = {"a": {"site[c]": 1, "site[b]": -1}, "c": {"site[b]": 1}}[lost]
    found = model.contrast({(*visit, term): weight for term, weight in other.items()}).iloc[0]
    assert abs(found.estimate - 5) < 3 * found.std_error < 0.45
    with pytest.raises(ValueError, match="do not determine"):
        model.contrast({(*visit, "site[c]"): 1})
    assert model.wald_test("site").df == 1 + 2 * len(visit)

    with pytest.warns(UnfoundedEstimateWarning, match=rf"rows \[{'abc'.index(lost)}\]"):
        fitted, predicted = model.predict_summary(ROWS), model.predict(ROWS).reshape(3, -1)[:, -1]
    fitted = fitted[fitted.visit == 1] if visit else fitted
    truth = np.array([np.nan if site == lost else MEDIANS[site] for site in "abc"])
    assert_allclose(fitted.estimate, truth, atol=0.25)
    assert_allclose(fitted.ci_upper, truth, atol=0.45)
    assert_allclose(predicted, np.nan_to_num(truth, nan=np.nanmean(truth)), atol=0.35)
    model.predict(ROWS[ROWS.site != lost])
    model.score(X, y if visit else y[:, 1])  # neither warns again


def test_what_is_answered_equals_the_fit_without_those_rows():
    X, y = sites("a")
    with collecting():
        model = sk.NaiveQR([0.3, 0.6]).fit(X, y[:, 1])
    rest = sk.NaiveQR([0.3, 0.6]).fit(X[X.site != "a"], y[X.site != "a", 1])
    difference = model.contrast({(0.3, "site[c]"): 1, (0.3, "site[b]"): -1})
    assert_allclose(difference, rest.contrast({(0.3, "site[c]"): 1}))
    assert_allclose(model.predict_summary(ROWS[1:]), rest.predict_summary(ROWS[1:]))
    for terms, across in (("site", None), (None, None), ("site", "quantile")):
        found, expected = (list(vars(m.wald_test(terms, across)).values()) for m in (model, rest))
        assert_allclose(found, expected)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_a_contrast_is_answered_just_if_it_lies_in_the_span_of_the_observed_rows(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(120), rng.integers(0, 3, (120, 4))])
    relation = np.r_[rng.integers(-1, 2, 4), 1]
    design[:80, 4] = -design[:80, :4] @ relation[:4]
    y = np.where(np.arange(120) < 80, rng.normal(size=120), np.nan)
    scale = np.r_[1, 10.0 ** rng.integers(-6, 7, 4)]
    with collecting():
        model = sk.NaiveQR(solver="simplex").fit((design * scale)[:, 1:], y)
        assert model.summary().estimate.isna().tolist() == (relation != 0).tolist()
        terms = model.summary().term
        for weights in (design[0] - design[1], design[2], design[-1], rng.integers(1, 3, 5)):
            if weights @ relation:
                with pytest.raises(ValueError, match="do not determine"):
                    model.contrast(dict(zip(terms, weights * scale, strict=True)))
            elif weights.any():
                assert (
                    model.contrast(dict(zip(terms, weights * scale, strict=True))).std_error[0] > 0
                )


def test_a_sparse_design_loses_its_reference_as_a_dense_one_does():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.integers(100, 160, 20_000)}).astype("category")
    y = np.where(X.site == 100, np.nan, rng.normal(size=20_000) + X.site.astype(float))
    with pytest.warns(UnfoundedEstimateWarning, match=r"categories \['site\[100\]'\]"):
        model = sk.NaiveQR().fit(X, y)
    assert sparse.issparse(model._design(X)) and model.summary().estimate.isna().all()
    assert model.contrast({"site[159]": 1, "site[101]": -1}).estimate[0] == pytest.approx(
        58, abs=0.3
    )


def test_gaps_in_a_category_do_not_hide_that_it_has_no_outcomes():
    X, y = sites("a")
    X.loc[::10, "site"] = None
    y[X.site.isna() & np.isnan(y[:, 1]), 1] = 0.0
    with pytest.warns(UnfoundedEstimateWarning, match=r"site\[a\]"):
        model = sk.ImputedQuantileRegressor(n_imputations=2, random_state=0).fit(X, y[:, 1])
    assert model.imputation_summary().estimate.isna().tolist() == [True, False, True, True]
    assert model.coef_[-1] == 0  # and not the noise of the draws


@pytest.mark.parametrize(
    ("kind", "category"), [("imputed", UnfoundedEstimateWarning), ("ipw", ExtremeWeightsWarning)]
)
def test_an_auxiliary_site_without_outcomes_is_named_and_its_coding_does_not_matter(kind, category):
    (X, y), found = sites("a"), []
    for order in ("abc", "cba"):
        model = type(MODELS[kind])(auxiliary="site", random_state=0)
        with pytest.warns(category, match=r"site\[a\]"):
            found.append(model.fit(X.assign(site=pd.Categorical(X.site, list(order))), y[:, 1]))
    assert found[0].intercept_ == pytest.approx(found[1].intercept_, abs=0.15)


def test_a_full_set_of_dummies_answers_what_is_estimable_in_either_reading():
    X, y = sites(None)
    dummies = pd.get_dummies(X, dtype=float)
    model, coded = sk.NaiveQR().fit(dummies, y[:, 0]), sk.NaiveQR().fit(X, y[:, 0])
    assert model.diagnostics().code.tolist() == ["aliased_columns"]
    for weights in ({"site_c": 1, "site_a": -1}, {"site_a": -1}):
        assert_allclose(model.contrast(weights).estimate, coded.contrast({"site[c]": 1}).estimate)
    new = pd.concat([dummies.head(1), 0 * dummies.head(1)])  # the second is in no site
    with pytest.warns(UnfoundedEstimateWarning, match=r"Rows \[1\].*site_c"):
        assert model.predict_summary(new).std_error.isna().tolist() == [False, True]


@pytest.mark.parametrize("constant", ["Intercept", "1", None])
def test_the_default_test_leaves_out_the_constant_however_it_is_coded(constant):
    X, y = sites(None)
    X, y = X if constant is None else pd.get_dummies(X, drop_first=True), y[:, 0] % 1 + 7
    expected = sk.NaiveQR(0.4321).fit(X, y).wald_test()  # a level with one optimum
    X = X if constant is None else X.assign(**{constant: 1.0})
    found = sk.NaiveQR(0.4321, fit_intercept=False).fit(X, y).wald_test()
    assert found.df == 3 and found.pvalue == pytest.approx(expected.pvalue)


def test_a_level_that_deaths_reach_only_in_replicates_has_no_error_in_either_table():
    X, y = pd.DataFrame({"arm": np.arange(200) % 2.0}), np.random.default_rng(0).normal(size=200)
    y[:44] = np.nan
    options = {"strategy": "lowest", "n_imputations": 2, "n_bootstrap": 50, "random_state": 0}
    model = sk.ImputedQuantileRegressor([0.25, 0.75], **options).fit(X, y)
    with pytest.warns(UserWarning, match=r"nearly reach quantiles \[0.25\]"):
        tables = model.summary(), model.predict_summary(X.head(2))
    for table in tables:
        assert table.estimate.notna().all()
        assert table.std_error.isna().tolist() == (table["quantile"] == 0.25).tolist()


@pytest.mark.parametrize("make", [sk.NaiveQR, sk.IPWQuantileRegressor])
@pytest.mark.parametrize("lost", ["a", "c"])
def test_a_penalty_does_not_hide_a_site_without_outcomes(make, lost):
    X, y = sites(lost)
    with pytest.warns(UnfoundedEstimateWarning, match=rf"site\[{lost}\]"):
        model = make(alpha=1e-4).fit(X.assign(twin=X.x), y[:, 1])
    with collecting() as found:
        table, predicted = model.summary(), model.predict(ROWS.assign(twin=0.0))
    assert table.estimate.isna().tolist() == [lost == "a", False, lost == "a", True, False]
    assert "unfounded_rows" in [finding.code for finding in found]
    expected = {"a": [7.5, 5, 10], "c": [0, 5, 2.5]}[lost]
    assert_allclose(predicted, expected, atol=0.3)


def test_dummies_that_lack_their_reference_are_all_named_and_each_remedy_works():
    X, y = sites("a")
    dummies = pd.get_dummies(X, drop_first=True, dtype=float)
    with pytest.warns(UnfoundedEstimateWarning, match=r"\['site_b', 'site_c'\].*one category col"):
        sk.NaiveQR().fit(dummies, y[:, 1])
    assert sk.NaiveQR().fit(dummies.drop(columns="site_c"), y[:, 1]).diagnostics().empty
    rest = sk.NaiveQR().fit(dummies[X.site != "a"], y[X.site != "a", 1])
    assert "has gone to ['intercept', 'site_b']" in rest.diagnostics().message[0]


def test_imputed_scores_do_not_depend_on_the_coding_of_an_auxiliary_site_without_outcomes():
    (X, y), found = sites("a"), []
    for order in ("abc", "cba"):
        model = sk.SmoothedELQuantileRegressor(0.3, method="imputed", auxiliary="site")
        with pytest.warns(UnfoundedEstimateWarning, match=r"site\[a\].*imputed as if"):
            found.append(model.fit(X.assign(site=pd.Categorical(X.site, list(order))), y[:, 1]))
    assert_allclose(found[0].params_, found[1].params_, atol=1e-5)


def test_a_test_after_imputation_does_not_depend_on_which_site_is_the_reference():
    (X, y), found = sites(None), []
    y[::8, 1] = np.nan
    for order in ("abc", "bca", "cab"):
        # With x last, the rows are sorted alike, and so get the same draws.
        coded = X.assign(site=pd.Categorical(X.site, list(order)))[["site", "x"]]
        with collecting():
            model = sk.ImputedQuantileRegressor(0.4321, random_state=0).fit(coded, y)
        found.append(list(vars(model.wald_test("site")).values()))
    assert_allclose(found[1:], [found[0]] * 2, rtol=1e-6)


def test_a_gap_in_another_column_does_not_hide_an_unfounded_row():
    X, y = sites("a")
    with collecting():
        model = sk.ImputedQuantileRegressor(n_imputations=2, random_state=0).fit(X, y[:, 1])
    with pytest.warns(UnfoundedEstimateWarning, match=r"rows \[0\]"):
        model.predict(ROWS.assign(x=np.nan, site=["a", "b", None]))
