import os
import warnings

import joblib
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import expit
from sklearn.model_selection import cross_validate

from skqrmiss import IPWQuantileRegressor
from skqrmiss.datasets import make_nonignorable
from skqrmiss.exceptions import WeakInstrumentWarning


@pytest.mark.parametrize("tilt", [0.0, -0.5])
def test_the_papers_weak_design_warns_and_the_set_holds_the_truth(tilt):
    data = make_nonignorable(3000, tilt=tilt, random_state=0)
    with pytest.warns(WeakInstrumentWarning, match=r"sensitivity_analysis. Partial R² = "):
        model = IPWQuantileRegressor(instrument="x3").fit(data.X, data.y)
    assert model.identification_.weak and model.tilt_ > tilt + 0.25
    assert any(low < tilt < high for low, high in model.identification_.tilt_confidence_set)


def test_the_first_stage_matches_least_squares():
    data = make_nonignorable(1000, instrument_strength=1, random_state=0)
    found = IPWQuantileRegressor(instrument="x3").fit(data.X, data.y).identification_
    full, short = (
        sm.OLS(data.y, sm.add_constant(X), missing="drop").fit()
        for X in (data.X, data.X[["x1", "x2"]])
    )
    assert found.partial_r2 == pytest.approx(1 - full.ssr / short.ssr)
    assert found.f_statistic == pytest.approx(full.compare_f_test(short)[0])
    assert not found.weak and np.isnan(found.overidentification_pvalue)


def test_the_ends_of_the_set_solve_a_plain_statistic():
    data = make_nonignorable(2000, tilt=0.1, instrument_strength=1, random_state=0)
    z, v = sm.add_constant(data.X[["x1", "x2"]]).to_numpy(), data.X.x3.to_numpy()
    seen = ~np.isnan(data.y)

    def statistic(tilt):
        def excess(a):
            return np.where(seen, np.exp(-z @ a - tilt * data.y), -1)

        odds = excess(optimize.fsolve(lambda a: excess(a) @ z, np.zeros(3)))
        u = odds * (v - z @ sm.WLS(v[seen], z[seen], odds[seen]).fit().params)
        return u.sum() ** 2 / (u @ u)

    model = IPWQuantileRegressor(instrument="x3", method="calibration").fit(data.X, data.y)
    [ends] = model.identification_.tilt_confidence_set
    assert [statistic(end) for end in ends] == pytest.approx([stats.chi2.isf(0.05, 1)] * 2, 1e-3)
    assert statistic(model.tilt_) < 1e-6


@pytest.mark.parametrize("leak", [0.0, 0.8])
def test_two_instruments_expose_one_that_affects_being_observed(leak):
    rng, n = np.random.default_rng(0), 4000
    X = rng.normal(size=(n, 3))
    y = X.sum(axis=1) + rng.normal(size=n)
    y[rng.random(n) > expit(0.5 + 0.4 * y - leak * X[:, 2])] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = IPWQuantileRegressor(instrument=[1, 2], method="calibration").fit(X, y)
    assert (model.identification_.overidentification_pvalue < 0.01) == bool(leak)
    assert sum("may affect being observed" in str(w.message) for w in caught) == bool(leak)


def test_each_fit_warns_once_whatever_its_bootstrap():
    data = make_nonignorable(random_state=0)
    model = IPWQuantileRegressor(instrument="x3", n_bootstrap=10, random_state=0)
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(data.X, data.y)
        assert [w.category for w in caught] == [WeakInstrumentWarning]
        assert caught[0].filename == __file__


def test_a_reused_worker_warns_in_every_run():
    def count_warnings():
        data = make_nonignorable(200, random_state=0)
        model = IPWQuantileRegressor(instrument="x3", method="normal")
        with warnings.catch_warnings(record=True, action="always") as caught:
            cross_validate(model, data.X, data.y, cv=2)
        return os.getpid(), [w.category for w in caught].count(WeakInstrumentWarning)

    runs = joblib.Parallel(2, backend="loky")(joblib.delayed(count_warnings)() for _ in range(4))
    workers, counts = zip(*runs, strict=True)
    assert os.getpid() not in workers and len(set(workers)) < 4 and counts == (2, 2, 2, 2)
