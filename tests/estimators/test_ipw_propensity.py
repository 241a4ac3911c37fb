"""Balance, misfit and overlap, tilts by group, and scikit-learn's classifiers as propensities."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from skqrmiss import IPWQuantileRegressor, NaiveQR, sensitivity_analysis
from skqrmiss.datasets import make_nonignorable
from skqrmiss.exceptions import MisfitWarning
from tests.estimators.catalogue import logistic

DATA = make_nonignorable(600, instrument_strength=1, random_state=0)
X, Y, SEEN = DATA.X, DATA.y, ~np.isnan(DATA.y)


def masked(y, log_odds):
    return np.where(np.random.default_rng(1).random(len(y)) < expit(log_odds), y, np.nan)


def test_the_balance_table_holds_plain_weighted_means():
    weights = np.linspace(0.5, 2, 600)
    model = IPWQuantileRegressor().fit(X, Y, weights)
    table = model.balance(X, Y, weights).set_index("term")
    assert table.index.tolist() == ["x1", "x2", "x3", "x2^2", "x3^2", "x1:x2", "x1:x3", "x2:x3"]
    centred = X - np.average(X, axis=0, weights=weights)
    for term, values in {
        "x2": X.x2,
        "x3^2": centred.x3**2,
        "x1:x2": centred.x1 * centred.x2,
    }.items():
        means = [np.average(values, weights=weights * w) for w in (1, SEEN, model.weights_)]
        deviation = np.sqrt(np.cov(values, aweights=weights, ddof=0))
        assert_allclose(table.loc[term], [*means, *(means[1:] - means[0]) / deviation])


def test_the_dummies_of_one_column_have_no_squares_or_products():
    frame = pd.DataFrame({"site": np.resize(["a", "b", "c"], 600)})
    table = IPWQuantileRegressor().fit(frame, Y).balance(frame, Y)
    assert table.term.tolist() == ["site[b]", "site[c]"]
    assert_allclose(table.smd_weighted, 0, atol=1e-8)


def test_a_missing_square_is_named_and_adding_it_ends_the_warning():
    x, error = np.random.default_rng(0).normal(size=(2, 2000))
    frame, y = pd.DataFrame({"x": x}), masked(x + error, 1.2 + 0.4 * x - 0.4 * x**2)
    with pytest.warns(MisfitWarning, match=r"differ from the whole sample in x\^2"):
        IPWQuantileRegressor().fit(frame, y)
    IPWQuantileRegressor(auxiliary="square").fit(frame.assign(square=x**2), y)


def test_balanced_classes_give_weights_that_total_too_much():
    x, error = np.random.default_rng(0).normal(size=(2, 1000))
    model = IPWQuantileRegressor(propensity=LogisticRegression(class_weight="balanced"))
    with pytest.warns(MisfitWarning, match="class_weight") as caught:
        model.fit(x[:, None], masked(error, 1.5 + x))
    assert f"stand for {model.weights_.mean():.0%}" in str(caught[0].message)


def test_the_joint_tilt_is_checked_against_calibrations():
    x, v, error = np.random.default_rng(0).normal(size=(3, 4000))
    full = np.exp(0.2 * x + 0.45 * v + 0.4 * error)
    data = np.column_stack([x, v]), masked(full, -0.5 + 0.3 * x + 0.8 * full)
    calibrated = IPWQuantileRegressor(instrument=1, method="calibration").fit(*data)
    with pytest.warns(MisfitWarning, match=f"{calibrated.tilt_:.3g} by calibration.*linear in X"):
        joint = IPWQuantileRegressor(instrument=1, n_bootstrap=5, random_state=0).fit(*data)
    joint.summary()  # one cause gives one warning
    assert joint.diagnostics().code.tolist() == ["tilts_disagree", "curved_quantile"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"doubly_robust": True},
        {"tilt": 0.3},
        {"instrument": "x3", "method": "calibration"},
        {"instrument": "x3"},
    ],
)
def test_a_category_that_is_never_observed_is_named_and_left_out(options):
    rare, always = (
        np.isin(range(600), np.flatnonzero(rows)[:k]) for rows, k in [(~SEEN, 3), (SEEN, 60)]
    )
    frame = X.assign(always=always, rare=rare)
    with pytest.warns(UserWarning, match="rare") as caught:
        model = IPWQuantileRegressor(n_grid=20, **options).fit(frame, Y)
    [said] = (warning.message for warning in caught if "rare" in str(warning.message))
    assert said.code == "no_outcomes"  # and the lack of overlap, which follows, is not repeated
    rest = IPWQuantileRegressor(n_grid=20, **options).fit(
        frame[~rare].drop(columns="rare"), Y[~rare]
    )
    assert_allclose(model.weights_[~rare], rest.weights_, rtol=0.01)


def test_a_threshold_that_explains_all_missingness_is_named_under_a_tilt():
    y = np.where(X.x2 > X.x2.quantile(0.8), np.nan, DATA.y_full)
    with pytest.raises(ValueError, match=r"Columns \['x2'\] predict missingness perfectly"):
        IPWQuantileRegressor(tilt=0.3).fit(X, y)


def arms(n):
    """Only the drug arm's dropout depends on y, with a tilt of 0.8."""
    rng = np.random.default_rng(0)
    drug = rng.random(n) < 0.5
    full = drug + rng.normal(size=n)
    frame = pd.DataFrame({"arm": np.where(drug, "drug", "placebo")})
    return frame, masked(full, 0.5 + drug * (0.8 * full - 1)), drug


def test_tilts_by_group_are_those_of_separate_fits():
    frame, y, drug = arms(1000)
    tilts = {"arm[drug]": 0.8, "arm[placebo]": -0.2}
    model = IPWQuantileRegressor(tilt=tilts).fit(frame, y)
    for rows, tilt in zip((drug, ~drug), tilts.values(), strict=True):
        odds = np.nan_to_num(np.exp(-tilt * y[rows]))
        expected = ~np.isnan(y[rows]) + odds * np.isnan(y[rows]).sum() / odds.sum()
        assert_allclose(model.weights_[rows], expected)
    seen = ~np.isnan(y)
    assert_allclose(model.observation_probability(frame, y)[seen], 1 / model.weights_[seen])
    assert model.tilt_ == tilts
    assert model.propensity_summary().term.tolist()[-2:] == [
        "tilt[arm[drug]]",
        "tilt[arm[placebo]]",
    ]


def test_tilts_by_group_add_up_and_ignore_the_origin_of_y():
    expected = IPWQuantileRegressor(tilt={"x1[0]": 0.2, "x1[1]": 0.5}).fit(X, Y).weights_
    for tilt in ({"intercept": 0.2, "x1": 0.3}, {"intercept": 0.5, "x1[0]": -0.3}):
        assert_allclose(IPWQuantileRegressor(tilt=tilt).fit(X, Y + 100).weights_, expected)


def test_a_grid_of_tilts_in_one_arm_holds_the_true_effect_at_the_true_tilt():
    frame, y, _ = arms(20_000)
    grid = {"tilt": [{"arm[drug]": tilt} for tilt in (0, 0.8)]}
    table = sensitivity_analysis(IPWQuantileRegressor(), frame, y, grid).table
    at_random, tilted = table.query("term == 'arm[placebo]'").estimate
    assert at_random < -1.2 and tilted == pytest.approx(-1, abs=0.05)


@pytest.mark.parametrize("columns", [X, X.to_numpy()])
def test_a_frozen_classifier_gives_its_own_probabilities(columns):
    classifier = logistic(10.0).fit(columns, SEEN)
    model = IPWQuantileRegressor(
        propensity=FrozenEstimator(classifier), n_bootstrap=5, random_state=0
    )
    weights = SEEN / classifier.predict_proba(columns)[:, 1]
    assert_allclose(model.fit(X, Y).weights_, weights)
    assert_allclose(model.coef_, NaiveQR().fit(X, Y, weights).coef_)
    assert_allclose(model.observation_probability(X)[SEEN], 1 / weights[SEEN])


@pytest.mark.parametrize(
    ("columns", "labels", "message"),
    [
        (X[["x3", "x2", "x1"]], SEEN, "in that order"),
        (X.to_numpy()[:, :2], SEEN, "in that order"),
        (X, np.where(SEEN, "known", "missing"), "where y is observed"),
    ],
)
def test_a_frozen_classifier_of_other_data_is_refused(columns, labels, message):
    frozen = FrozenEstimator(LogisticRegression().fit(columns, labels))
    with pytest.raises(ValueError, match=message):
        IPWQuantileRegressor(propensity=frozen).fit(X, Y)


def test_metadata_routing_does_not_change_a_calibrated_classifiers_replicates():
    classifier = CalibratedClassifierCV(LogisticRegression(), cv=2)
    model = IPWQuantileRegressor(propensity=classifier, n_bootstrap=3, random_state=0)
    expected = model.fit(X, Y).bootstrap_coef_
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(model.fit(X, Y).bootstrap_coef_, expected)


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({"instrument": "x3"}, ["Joint rounds", "Tilts tested"]),
        ({"instrument": "x3", "method": "calibration"}, ["Tilts tried"]),
        ({"doubly_robust": True}, ["Calibrated levels"]),
    ],
)
def test_a_large_fit_shows_its_progress(options, labels, capsys, monkeypatch):
    monkeypatch.setattr("skqrmiss._estimators.ipw._WORTH_A_BAR", 1000)
    IPWQuantileRegressor(verbose=1, **options).fit(X, Y)
    shown = capsys.readouterr().err
    assert all(label in shown for label in labels)
