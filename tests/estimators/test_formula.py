"""A formula gives the fit of the same columns made by hand, and never loses a row."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold

import skqrmiss as sk
from skqrmiss._reporting import collecting
from skqrmiss.exceptions import SuspectDataWarning, UnfoundedEstimateWarning
from skqrmiss.metrics import make_quantile_scorer
from skqrmiss.plots._tables import choose
from tests.estimators.catalogue import MAKERS, compares_fits, shaped

IPW, Imputed = sk.IPWQuantileRegressor, sk.ImputedQuantileRegressor
rng, N = np.random.default_rng(0), 900
X = pd.DataFrame(
    {
        "id": [f"p{k}" for k in range(N)],
        "age": rng.uniform(20, 80, N),
        "sex": rng.choice(["female", "male"], N),
        "center": rng.integers(1, 4, N),
        "seen on": pd.date_range("2020", periods=N),
        "z": rng.normal(size=N),
    }
)
MALE = (X.sex == "male") * 1.0
FULL = (((X.age - 50) / 20) ** 2 + MALE * X.age / 50 + 2 * X.z + rng.normal(size=N)).to_numpy()
Y = np.where(rng.random(N) < expit(2 - X.age / 50), FULL, np.nan)
CURVE = "age * sex + I(age**2) + z"
BY_HAND = pd.DataFrame(
    {"age": X.age, "sex": X.sex, "I(age ** 2)": X.age**2, "z": X.z, "age:sex[male]": X.age * MALE}
)
NUMBERS = ["estimate", "std_error", "ci_lower", "ci_upper", "p_value"]


def same(found, expected):
    assert list(found.term) == list(expected.term)
    assert_allclose(found[NUMBERS], expected[NUMBERS], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])
@compares_fits
def test_it_gives_the_fit_of_the_columns_made_by_hand_and_after_a_pickle(kind, container):
    def fitted(frame, **given):
        model = MAKERS[kind](quantile=[0.25, 0.75], random_state=0, **given)
        if "instrument" in model.get_params() and model.instrument:
            model.set_params(instrument="z", n_bootstrap=12)
        return model.fit(frame, shaped(kind, Y), np.arange(N) % 3)

    frame, expected = container(X), fitted(BY_HAND)
    model = pickle.loads(pickle.dumps(fitted(frame, formula=CURVE)))
    same(model.summary(), expected.summary())
    assert_allclose(model.predict_interval(frame), expected.predict_interval(BY_HAND), atol=1e-7)
    assert model.wald_test("age").pvalue == pytest.approx(
        expected.wald_test(["age", "I(age ** 2)", "age:sex[male]"]).pvalue
    )


@pytest.mark.parametrize(
    "formula",
    [
        "bs(age, df=4) * sex + z",
        "0 + sex + C(center):z",
        "sex:C(center) + np.log(age)",
        "C(center, contr.treatment(2)) * poly(age, 2)",
        "C(center, Sum) + center(age) / sex + scale(z)",
        "cr(age, df=3, constraints='center') + C(z > 0, contr.helmert)",
        "(age + z + sex)**2 - z:sex + {age * (sex == 'male') * z}",
    ],
)
def test_the_design_is_formulaics_own_and_is_reused_for_new_rows(formula):
    data, new = X.rename(columns={"center": "site"}), slice(3, 9)
    formula = formula.replace("C(center", "C(site")
    matrix = formulaic.model_matrix(formula, data)
    model = sk.NaiveQR(formula=formula).fit(data, Y)
    expected = sk.NaiveQR(fit_intercept="Intercept" in matrix).fit(matrix, Y)
    assert_allclose(model.coef_, expected.coef_["Intercept" in matrix :], atol=1e-7)
    assert_allclose(model.predict(data[new]), expected.predict(matrix[new]), atol=1e-7)


def test_terms_are_named_as_ours_are_and_a_column_names_all_that_is_built_from_it():
    model = sk.NaiveQR(formula="sex * I(age**2) + age + C(center, Treatment(3)) + z").fit(X, Y)
    square, product = "I(age ** 2)", "sex[male]:I(age ** 2)"
    assert list(model.terms_) == [
        "sex[male]",
        square,
        "age",
        "center[1]",
        "center[2]",
        "z",
        product,
    ]
    assert list(model.summary(terms="age").term) == [square, "age", product]
    assert list(model.summary(terms=["I(age**2)", "sex:I(age**2)"]).term) == [square, product]
    assert model.wald_test("sex").df == 2
    assert model.contrast({"age": 1}).estimate[0] == model.coef_[2]
    assert "center = 3" in str(model.report()) and "Treatment(3)" in str(model.report())


def test_in_a_search_each_fold_learns_its_own_spline_and_nothing_warns():
    formulas, cv = ["age + sex + z", "bs(age, df=4) + age:sex + z"], KFold(3)
    scorer = make_quantile_scorer(reference="at_random")
    data = X[["age", "sex", "z"]].assign(y=Y)  # the outcome among the columns is no covariate
    search = GridSearchCV(IPW(), {"formula": formulas}, scoring=scorer, cv=cv).fit(data, Y)
    train, test = next(cv.split(X))
    own = IPW(formula=formulas[1]).fit(X.iloc[train], Y[train])
    assert search.best_index_ == 1
    assert search.cv_results_["split0_test_score"][1] == scorer(own, data.iloc[test, :3], Y[test])


def test_new_rows_need_only_the_columns_that_the_quantile_model_uses():
    model = IPW(formula="bs(age, df=4) + sex", auxiliary="z").fit(X, Y)
    assert_array_equal(model.predict(X[["sex", "age"]]), model.predict(X))
    with pytest.raises(ValueError, match="0 columns named 'sex'"):
        model.predict(X[["age"]])


def test_beyond_a_splines_range_the_curve_is_level_or_straight_with_a_warning():
    new = pd.DataFrame({"age": [X.age.max(), 100, 120]})
    for formula in ("bs(age, df=5)", "cr(age, df=3, constraints='center')"):
        model = sk.NaiveQR(formula=formula).fit(X, Y)
        with pytest.warns(UnfoundedEstimateWarning, match="2 rows lie beyond the range"):
            slopes = np.diff(model.predict(new)) / np.diff(new.age)
        assert slopes[0] == pytest.approx(slopes[1] if "cr" in formula else 0)


@pytest.mark.parametrize("make", [IPW, sk.SmoothedELQuantileRegressor])
@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.MisfitWarning")
def test_an_instrument_or_auxiliary_column_takes_its_terms_with_it(make):
    made = BY_HAND.assign(**{"I(z ** 2)": X.z**2}).iloc[:, [0, 1, 2, 3, 5, 4]]
    formula, both = f"{CURVE} + I(z**2)", ["z", "I(z ** 2)"]
    options = {"method": "calibration"} if make is IPW else {}
    for given, by_hand in [
        ({"auxiliary": "z"}, {"auxiliary": both}),
        ({"auxiliary": "I(z**2)"}, {"auxiliary": both[1]}),
        ({"instrument": "z", **options}, {"instrument": both, **options}),
        ({"instrument": 5, **options}, {"instrument": both, **options}),
    ]:
        same(
            make(formula=formula, **given).fit(X, Y).summary(),
            make(**by_hand).fit(made, Y).summary(),
        )


@compares_fits
def test_a_column_that_only_an_argument_names_is_auxiliary():
    columns, visits = X[["age", "z", "sex"]], shaped("pattern-mixture", Y)
    for make, y, given in [
        (IPW, Y, {"tilt": {"sex[male]": 0.02}}),
        (Imputed, visits, {"arm": "sex", "shift": {"sex[male]": 1}, "random_state": 0}),
    ]:
        found = make(formula="age + z", **given).fit(X, y)
        same(found.summary(), make(auxiliary="sex", **given).fit(columns, y).summary())
    mixture = sk.PatternMixtureQuantileRegressor(formula=CURVE, spread="age").fit(X, visits)
    by_hand = clone(mixture).set_params(formula=None, spread=[0, 2, 4]).fit(BY_HAND, visits)
    same(mixture.summary(), by_hand.summary())
    with pytest.raises(ValueError, match="'center', which the formula does not use"):
        mixture.set_params(spread="center").fit(X, visits)
    with pytest.raises(ValueError, match="'center', which has no term of its own"):
        mixture.set_params(spread=None, shift={"center[2]": 1}).fit(X, visits)


def test_a_reweighted_regressor_sees_x_and_its_weights_the_formula():
    columns, missingness = X[["age", "sex", "z"]], IPW(formula="bs(age, df=4)", auxiliary="z")
    model = sk.ReweightedRegressor(Ridge(), missingness).fit(columns, Y)
    assert_array_equal(model.weights_, missingness.fit(X, Y).weights_)
    assert list(model.estimator_.feature_names_in_) == ["age", "sex_male_"]
    inner = sk.ReweightedRegressor(sk.NaiveQR(formula="age * sex")).fit(columns, Y).estimator_
    assert inner.terms_[-1] == "age:sex[male]"


def test_arrays_have_columns_x0_x1_and_many_categories_stay_sparse():
    array = X[["age", "z"]].to_numpy()
    expected = sk.NaiveQR(formula="age * z").fit(X, Y).coef_
    for form in (array, sparse.csr_array(array)):
        assert_allclose(sk.NaiveQR(formula="x0 * x1").fit(form, Y).coef_, expected)
    many = pd.DataFrame({"site": np.arange(12_000) % 100, "x": np.sin(np.arange(12_000))})
    y = many.x**2 + np.cos(np.arange(12_000) ** 2)
    model = sk.NaiveQR(formula="C(site) + I(x**2)").fit(many, y)
    assert sparse.issparse(model._design(many)) and model.coef_[-1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("formula", ["sex * age", "C(sex, Sum)", "I(sex == 'male')", "z:sex"])
def test_a_gap_in_a_category_is_a_gap(formula):
    gaps = X.assign(sex=X.sex.mask(np.arange(N) < 90))
    with pytest.raises(ValueError, match="Column 'sex' of X contains NaN in 90 rows"):
        sk.NaiveQR(formula=formula).fit(gaps, Y)
    model = Imputed(formula=formula, n_imputations=2, random_state=0).fit(gaps, Y)
    completed = next(model.impute(gaps, Y))[0]
    assert 20 < (completed.sex[:90] == "male").sum() < 70
    assert completed.drop(columns="sex").equals(X.drop(columns="sex"))


@pytest.mark.parametrize(
    "expression",
    ["band >= 'medium'", "band.cat.codes", "site == '2'", "old & ~tall", "dose.astype(float) * 2"],
)
def test_an_expression_sees_a_column_as_it_was_given(expression):
    frame = pd.DataFrame(
        {
            "band": pd.cut(X.age, [0, 40, 60, 99], labels=["low", "medium", "high"]),
            "site": X.center.astype(str).astype("category"),
            "dose": X.center.astype("category"),
            "old": X.age > 50,
            "tall": X.z > 0,
        }
    )
    by_hand = eval(expression, dict(frame.items())).to_frame("made")
    model = sk.NaiveQR(formula=f"I({expression}) + C(site, Treatment('3')):tall").fit(frame, Y)
    assert_array_equal(model._design(frame)[:, 1], by_hand.made)
    assert model.coef_[0] != 0


@pytest.mark.parametrize("kind", [sk.NaiveQR, IPW, Imputed])
def test_a_dot_does_not_take_in_the_outcome_its_logarithm_or_a_visit(kind):
    frame = X[["age"]].assign(cost=np.exp(Y))
    outcomes = [frame.cost, Y] + [np.column_stack([FULL, Y])] * (kind is not IPW)
    for y in outcomes:
        with pytest.raises(ValueError, match=r'formula="\. - cost"'):
            kind(formula=".").fit(frame, y)
    model, scorer = (
        kind(formula=". - cost").fit(frame, Y),
        make_quantile_scorer(reference="at_random"),
    )
    assert scorer(model, frame, Y) == scorer(model, X[["age"]], Y)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])
def test_coded_numbers_and_blank_text_are_imputed_in_their_own_type(container):
    hidden = np.arange(N) < 90
    gaps = X.assign(center=X.center.mask(hidden), sex=X.sex.mask(hidden, ""))[["center", "sex"]]
    model = Imputed(formula="C(center) + sex", n_imputations=2, random_state=0)
    completed = next(model.fit(container(gaps), Y).impute(container(gaps), Y))[0]
    assert list(model.terms_) == ["center[2]", "center[3]", "sex[male]"]
    assert set(completed["center"]) == {1, 2, 3} and set(completed["sex"]) == {"female", "male"}


def test_a_computed_category_that_is_new_or_made_of_a_new_one_is_the_average():
    model = sk.NaiveQR(formula="C(age // 20) + I(sex == 'male')").fit(X, Y)
    for changed in ({"age": 130.0}, {"sex": "other"}):
        with pytest.warns(UnfoundedEstimateWarning, match="never saw"):
            found = model.predict(X.assign(**changed))
        assert found.mean() == pytest.approx(model.predict(X).mean())


def test_plots_and_sensitivity_results_take_a_columns_name_for_its_terms():
    model = IPW([0.25, 0.75], formula="bs(age, df=3) + sex * z")
    result = sk.sensitivity_analysis(model, X, Y, {"tilt": [0.0, 0.01]})
    for name in ("age", "z", "z:sex", "bs(age,df=3)"):
        expected = set(model.fit(X, Y).summary(terms=name).term)
        assert set(choose(result.table, term=name).term) == expected
        assert len(sk.plots.CoefficientDisplay.from_estimator(model, terms=name).ax_) == len(
            expected
        )
        plt.close("all")


def test_an_unseen_category_is_the_average_in_interactions_too():
    model = sk.NaiveQR(formula="sex * age").fit(X, Y)
    female, male = (model.predict(X.assign(sex=sex)) for sex in ("female", "male"))
    with pytest.warns(UnfoundedEstimateWarning, match="never saw"):
        found = model.predict(X.assign(sex="other"))
    assert_allclose(found, female + MALE.mean() * (male - female))


def test_imputation_draws_the_column_and_the_terms_follow():
    rng = np.random.default_rng(1)
    full = pd.DataFrame({"x": rng.normal(size=2500), "w": rng.normal(size=2500)})
    y = full.x + full.x**2 + full.x * full.w + rng.normal(size=2500)
    gaps = full.assign(x=full.x.mask(rng.random(2500) < expit(-1.4 + 0.5 * y)))
    model = Imputed(formula="x * w + I(x**2)", n_imputations=3, random_state=0).fit(gaps, y)
    assert_allclose([model.intercept_, *model.coef_], [0, 1, 0, 1, 1], atol=0.11)
    assert sk.NaiveQR(formula=model.formula).fit(gaps.dropna(), y[gaps.x.notna()]).intercept_ < -0.1
    each = [sk.NaiveQR(formula=model.formula).fit(*data).coef_ for data in model.impute(gaps, y)]
    assert_allclose(np.mean(each, axis=0), model.coef_, atol=1e-8)
    assert np.isfinite(model.predict(gaps)).all()


def test_draws_stay_where_their_terms_are_defined():
    rng = np.random.default_rng(1)
    dose = np.exp(1.5 * rng.normal(size=600))
    gaps, y = (
        pd.DataFrame({"dose": dose}).mask(rng.random((600, 1)) < 0.3),
        np.log(dose) + rng.normal(size=600),
    )
    model = Imputed(formula="np.log(dose)", n_imputations=3, random_state=0).fit(gaps, y)
    assert all((completed.dose > 0).all() for completed, _ in model.impute(gaps, y))
    assert model.coef_[0] == pytest.approx(1, abs=0.15)


def test_gaps_in_a_plain_column_are_drawn_as_without_a_formula():
    hidden = np.arange(N) % 5 == 0
    found = Imputed(formula=CURVE, n_imputations=2, random_state=0)
    expected = Imputed(n_imputations=2, random_state=0).fit(BY_HAND.assign(z=X.z.mask(hidden)), Y)
    assert_allclose(found.fit(X.assign(z=X.z.mask(hidden)), Y).coef_, expected.coef_, atol=1e-8)


@pytest.mark.parametrize("strategy", ["jump_to_reference", "copy_reference"])
def test_a_twins_terms_follow_its_arm(strategy):
    rng = np.random.default_rng(2)
    trial = pd.DataFrame({"arm": np.arange(3000) % 2, "x": rng.uniform(1, 2, 3000)})
    effect = 5 * trial.arm * trial.x**2  # which no column of the reference arm shows
    left = (trial.arm == 1) & (rng.random(3000) < 0.4)
    y = np.column_stack([rng.normal(size=3000), (effect + rng.normal(size=3000)).mask(left)])
    options = {"arm": "arm", "reference": 0, "strategy": strategy, "n_imputations": 2}
    model = Imputed(formula="I(arm * x**2)", random_state=0, **options).fit(trial, y)
    drawn = next(model.impute(trial, y))[1][left, 1]
    assert drawn.mean() == pytest.approx(0, abs=0.2) and drawn.std() == pytest.approx(1, abs=0.15)


def test_names_and_categories_are_not_code_and_the_callers_variables_are_not_seen():
    name, limit = "1 / 0", 50  # noqa: F841
    frame = pd.DataFrame({name: X.age, "np": X.z, "kind": np.where(MALE, "1 / 0", "exit()")})
    for formula in (".", f"I(`{name}` * 1) + np + C(kind)", f"Q('{name}') + I(np) + kind"):
        found = sk.NaiveQR(formula=formula).fit(frame, Y)
        assert_allclose(found.coef_, sk.NaiveQR().fit(frame, Y).coef_)
    with pytest.raises(ValueError, match=r"names 'limit'.*does not see your variables"):
        sk.NaiveQR(formula="I(age > limit)").fit(X, Y)


def test_a_later_formulaic_cannot_relearn_a_stored_transform_in_silence():
    model = sk.NaiveQR(formula="center(age)").fit(X, Y)
    state = model._formula_.factors[0].states[0]["transform"]
    state["renamed"] = state.pop("center")
    with pytest.raises(ValueError, match="Fit the model again"):
        model.predict(X)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ age + sex", r"left-hand side.*formula='age \+ sex'"),
        ("age + weight", "names 'weight', which is not a column"),
        ("log(weight)", "names 'weight', which is not a column"),
        ("age +* sex", "cannot be read"),
        ("log(age", "cannot be read"),
        ("I(age +)", "cannot be read"),
        ("age + (1 | center)", "clusters|cannot be read"),
        ("ns(age, 3)", "calls ns"),
        ("I(age^2)", r"write \*\* and not \^"),
        ("np.log(z)", "'np.log.z.' is not a finite number"),
        ("I(age - age.mean())", "depends on the other rows"),
        ("I(age.rank())", "depends on the other rows"),
        ("C(sex, levels=['male'])", r"leave out \['female'\]"),
        ("age + y", "which is y itself"),
        ("age + age**2", r"write I\(age\*\*2\)"),
        ("np.log(age)^2", r"write I\(np.log\(age\)\*\*2\)"),
        ("age + sex - Sex", "names 'Sex', which is not a column"),
        ("0", "has no term"),
        (["age"], "formula must be text"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ValueError, match=message):
        sk.NaiveQR(formula=formula).fit(X.assign(y=FULL), FULL)


@pytest.mark.parametrize("given", [{"auxiliary": "z"}, {"instrument": "z"}, {"tilt": 0.1}])
def test_a_model_of_missingness_that_is_given_nothing_missing_says_so(given):
    with pytest.warns(SuspectDataWarning, match=f"no use for {next(iter(given))}.*formula="):
        IPW(**given).fit(BY_HAND, FULL)
    with collecting():
        found = IPW(formula=CURVE, **given).fit(X, FULL).diagnostics()
    assert list(found.code) == ["applies_to_nobody"] * ("tilt" in given)
    for make, found in ((IPW, ["note"]), (Imputed, ["note"]), (sk.NaiveQR, [])):
        assert list(make().fit(BY_HAND, FULL).diagnostics().severity) == found
