import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skqrmiss import (
    ConformalQuantileRegressor,
    ImputedQuantileRegressor,
    IPWQuantileRegressor,
    NaiveQR,
    ReweightedRegressor,
)
from skqrmiss._data.holdout import split_rows
from skqrmiss._inference.units import Units
from skqrmiss.datasets import make_dropout
from skqrmiss.metrics import interval_coverage
from tests.estimators.catalogue import sample


def curved(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    full = X[:, 0] ** 2 + 1.5 * X[:, 1] + rng.normal(size=n)
    return X, np.where(rng.random(n) < expit(0.6 * (full - 1)), full, np.nan), full


def test_weights_carry_coverage_to_the_whole_population():
    (X, y, _), (X_new, _, y_new) = curved(40_000), curved(40_000, 1)
    ipw = IPWQuantileRegressor(instrument=1, method="calibration")
    weighted, plain = (
        ConformalQuantileRegressor(model, random_state=0).fit(X, y) for model in (ipw, NaiveQR())
    )
    for level in (0.9, 0.5):
        covered = interval_coverage(y_new, weighted.predict_interval(X_new, level))
        assert covered == pytest.approx(level, abs=0.015)
    assert interval_coverage(y_new, plain.predict_interval(X_new)) < 0.885


def test_complete_data_give_textbook_conformalised_quantile_regression():
    X, _, y = curved(400)
    model = ConformalQuantileRegressor(NaiveQR([0.05, 0.95]), random_state=0).fit(X, y)
    held = (
        split_rows(X, y, Units(np.ones(400), None, None), 0.25, model.estimator_.random_state)[0]
        > 0
    )
    start = NaiveQR([0.05, 0.95]).fit(X[~held], y[~held]).predict(X)
    scores = np.sort(np.maximum(start[:, 0] - y, y - start[:, 1])[held])
    assert len(scores) == 100
    expected = start + scores[90] * np.array([-1, 1])
    assert_allclose(model.predict_interval(X), expected)


def test_predict_carries_the_interval_and_never_crosses():
    X, y, _ = curved(1000)
    inner = IPWQuantileRegressor([0.95, 0.5, 0.05, 0.051, 0.949], tilt=0.6)
    model = ConformalQuantileRegressor(inner, random_state=0).fit(X, y)
    predicted = model.predict(X)
    assert_array_equal(predicted[:, [2, 0]], model.predict_interval(X))
    assert np.diff(predicted[:, [2, 3, 1, 4, 0]]).min() >= 0
    assert not hasattr(inner, "coef_") and inner.random_state is None


def test_too_few_calibration_rows_give_unbounded_intervals_and_say_so():
    X, _, y = curved(30)
    model = ConformalQuantileRegressor(NaiveQR(), random_state=0).fit(X, y)
    with pytest.warns(UserWarning, match="30 of 30 intervals are unbounded"):
        assert_array_equal(model.predict_interval(X), [[-np.inf, np.inf]] * 30)


def test_each_visit_is_calibrated():
    data, new = (make_dropout(8000, n_visits=3, random_state=s) for s in (0, 1))
    model = ConformalQuantileRegressor(ImputedQuantileRegressor(n_imputations=2), random_state=0)
    bounds = model.fit(data.X, data.y).predict_interval(new.X)
    for j in range(3):
        assert 0.88 < interval_coverage(new.y_full[:, j], bounds[:, j]) < 0.95


def test_a_pipeline_takes_text_and_weights():
    rng = np.random.default_rng(0)
    X = rng.choice(["a", "b"], (2000, 1))
    y = 5 * (X[:, 0] == "b") + rng.normal(size=2000)
    model = ConformalQuantileRegressor(make_pipeline(OneHotEncoder(), NaiveQR()), random_state=0)
    model.fit(X, y, sample_weight=rng.uniform(50, 100, 2000))
    assert_allclose(model.predict_interval([["a"], ["b"]]), [[-1.6, 1.6], [3.4, 6.6]], atol=0.3)


@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.MisfitWarning")  # the tilt is made up
def test_bounds_outside_a_transforms_domain_are_still_given():
    X, y, _ = curved(1000)
    inner = IPWQuantileRegressor(tilt=0.3, outcome_transform=np.log)
    bounds = (
        ConformalQuantileRegressor(inner, random_state=0).fit(X, np.exp(y / 3)).predict_interval(X)
    )
    assert bounds.min() < 0 and np.isfinite(bounds).all()


def test_the_split_keeps_clusters_whole():
    X, y, _ = curved(400)
    held = split_rows(X, y, Units(np.ones(400), np.arange(400) // 4, None), 0.25, 0)[0]
    assert held.sum() == 100 and set(held.reshape(100, 4).sum(axis=1)) == {0, 4}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": LinearRegression()}, "must be a skqrmiss estimator"),
        ({"confidence_level": 90}, "confidence_level must lie"),
        ({"calibration_size": 0}, "calibration_size must lie"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ConformalQuantileRegressor(**{"estimator": NaiveQR(), **options}).fit(*curved(50)[:2])


def test_questions_about_coefficients_go_to_the_inner_fit():
    X, y, _ = sample(800)
    pipe = make_pipeline(StandardScaler().set_output(transform="pandas"), NaiveQR([0.25, 0.75]))
    model = ConformalQuantileRegressor(pipe, 0.5, random_state=0).fit(X, y)
    scaler, inner = model.estimator_
    spread = {(0.75, "a"): 1, (0.25, "a"): -1}
    assert model.summary(0.9, "a", True).equals(inner.summary(0.9, "a", True))
    assert model.covariance().equals(inner.covariance())
    assert model.contrast(spread, 0.9).equals(inner.contrast(spread, 0.9))
    assert model.wald_test("a", "quantile") == inner.wald_test("a", "quantile")
    assert model.predict_summary(X[:3]).equals(inner.predict_summary(scaler.transform(X[:3])))


def test_a_model_without_coefficients_has_no_summary():
    assert not hasattr(
        ConformalQuantileRegressor(ReweightedRegressor(LinearRegression())), "summary"
    )
