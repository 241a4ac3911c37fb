"""SmoothedELQuantileRegressor when being observed depends on y."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import d2_pinball_score

from skqrmiss import IPWQuantileRegressor
from skqrmiss import SmoothedELQuantileRegressor as Smoothed
from skqrmiss._data.inputs import check_sample
from skqrmiss.datasets import make_nonignorable
from skqrmiss.exceptions import WeakInstrumentWarning
from tests.estimators.catalogue import scores_own_assumption

both = pytest.mark.parametrize("propensity", ["logistic", "kernel"])


def strong(n=500):
    return make_nonignorable(n, instrument_strength=1, random_state=0)


@both
@pytest.mark.parametrize("method", ["weighted", "imputed"])
@scores_own_assumption
def test_recovers_what_complete_cases_miss(method, propensity):
    data = strong(4000)
    truth, seen = np.r_[data.intercept, data.coef], ~np.isnan(data.y)
    fit = Smoothed(method=method, propensity=propensity, instrument=["x3"]).fit(data.X, data.y)
    assert Smoothed(method="complete").fit(data.X, data.y).el_test(truth).pvalue < 1e-6
    assert fit.el_test(truth).pvalue > 0.01
    assert fit.el_ratio(truth + 100) == np.inf
    assert fit.el_test(truth + 100).pvalue < 1e-50
    [(low, high)] = fit.identification_.tilt_confidence_set
    assert 0.3 < low < fit.tilt_ < high < 0.7
    known = data.y[seen], fit.predict(data.X[seen])
    expected = d2_pinball_score(*known, sample_weight=fit.weights_[seen])
    assert_allclose(fit.score(data.X, data.y), expected, atol=1e-5)


def test_the_logistic_model_is_the_ipw_estimators_calibration():
    data = strong()
    ours = Smoothed(instrument=["x3"]).fit(data.X, data.y)
    theirs = IPWQuantileRegressor(instrument=["x3"], method="calibration").fit(data.X, data.y)
    assert_allclose(ours.weights_, theirs.weights_)
    np.testing.assert_equal(dict(ours.identification_), dict(theirs.identification_))


@both
def test_the_correction_is_the_derivative_of_the_refitted_total(propensity, monkeypatch):
    monkeypatch.setattr(
        "skqrmiss._empirical_likelihood.weights.leave_out_factor", lambda *_: np.ones(500)
    )
    data, rng, ones = strong(), np.random.default_rng(0), np.ones(500)
    sample = check_sample(Smoothed(), data.X, data.y, None, None, visits=False)
    weighting = Smoothed(propensity=propensity, instrument=["x3"])._weighting(sample)
    fit, values = weighting.model.fit(ones, None), sample.design * (data.y < 6)[:, None]
    influence = weighting.ipw(fit)[:, None] * values + weighting.corrector(fit, ones)(values)
    for _ in range(3):
        move = 0.01 * rng.normal(size=500)
        up, down = ((w * weighting.ipw(weighting.model.fit(w, fit))) for w in (1 + move, 1 - move))
        # The smoother balances z only roughly, which leaves a term of second order.
        tolerance = 1e-4 if propensity == "logistic" else 6e-3
        assert_allclose(move @ influence, (up - down) @ values / 2, atol=tolerance)


@both
def test_units_and_copies_in_a_cluster_leave_the_inference_alone(propensity):
    data, model = strong(), Smoothed(propensity=propensity, instrument=[2])
    X, y = data.X.to_numpy(), data.y
    errors, tilt = model.fit(X, y).summary().std_error, model.tilt_
    scaled = model.fit(X * [1, 1e6, 1e-6], 1e8 * y).summary().std_error
    assert_allclose(scaled * [1, 1, 1e6, 1e-6], 1e8 * errors, rtol=1e-3)
    assert_allclose(1e8 * model.tilt_, tilt, rtol=1e-5)
    rows = np.repeat(np.arange(500), 5)
    copied = model.fit(X[rows], y[rows], clusters=rows).summary().std_error
    assert_allclose(copied, errors, rtol=0.03 if propensity == "logistic" else 0.1)


@both
def test_a_weak_instrument_warns_at_the_fit_and_is_listed(propensity):
    data = strong()
    X = data.X.assign(noise=np.random.default_rng(1).normal(size=500))
    with pytest.warns(UserWarning) as caught:
        fit = Smoothed(propensity=propensity, instrument=["noise"]).fit(X, data.y)
    assert WeakInstrumentWarning in [warning.category for warning in caught]
    assert fit.identification_.weak
    assert fit.identification_.partial_r2 < 0.02
    assert "weak_instrument" in set(fit.diagnostics().code)


@pytest.mark.parametrize(
    "options",
    [{"instrument": ["x3"]}, {"instrument": ["x3"], "propensity": "kernel"}, {"method": "imputed"}],
)
def test_the_bootstrap_is_the_same_on_two_workers(options):
    data, model = strong(), Smoothed(n_bootstrap=6, random_state=0, **options)
    alone = model.fit(data.X, data.y).bootstrap_params_
    with joblib.parallel_config(backend="threading"):
        shared = model.set_params(n_jobs=2).fit(data.X, data.y).bootstrap_params_
    assert_array_equal(alone, shared)
    assert (alone.std(axis=0) > 0.01).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "complete"}, "cannot use an instrument"),
        ({"propensity": LogisticRegression()}, "A classifier cannot"),
        ({"instrument": ["copy"]}, "linear combination of the other columns"),
        ({"instrument": ["absent"]}, "absent"),
    ],
)
def test_an_unusable_instrument_is_explained(options, message):
    data = strong()
    with pytest.raises(ValueError, match=message):
        Smoothed(**{"instrument": ["x3"]} | options).fit(data.X.assign(copy=data.X.x1), data.y)
