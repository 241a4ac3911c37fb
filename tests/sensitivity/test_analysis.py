import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqrmiss import (
    ImputedQuantileRegressor,
    IPWQuantileRegressor,
    NaiveQR,
    SmoothedELQuantileRegressor,
    sensitivity_analysis,
)
from skqrmiss.datasets import make_dropout, make_nonignorable
from skqrmiss.exceptions import ExtremeWeightsWarning

DATA = make_nonignorable(400, random_state=0)
X, Y = DATA.X, DATA.y
MODEL = IPWQuantileRegressor([0.25, 0.5], n_bootstrap=20, random_state=0)
FEW_IMPUTATIONS = pytest.mark.filterwarnings(r"ignore:.*With \d+ imputations")


@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.UnreliableIntervalWarning")
def test_the_table_stacks_the_summaries_of_plain_fits():
    given = {"clusters": np.arange(400) // 2, "sample_weight": 1 + np.arange(400) % 2}
    grid = {"tilt": [0.4, 0.0], "max_weight": [2, 50]}
    result = sensitivity_analysis(MODEL, X, Y, grid, confidence_level=0.8, **given)
    plain = clone(MODEL).set_params(tilt=0.4, max_weight=2).fit(X, Y, **given).summary(0.8)
    assert list(result.table) == ["tilt", "max_weight", *plain] and len(result.table) == 32
    pd.testing.assert_frame_equal(result.table.iloc[:8, 2:], plain)
    assert len(result.tipping_points()) == 16 and len(result.tipping_points("max_weight")) == 16
    assert MODEL.tilt is None and not hasattr(MODEL, "coef_")


def test_an_unseeded_estimator_still_shares_its_weights_along_the_grid():
    model = IPWQuantileRegressor(n_bootstrap=10)
    errors = sensitivity_analysis(model, X, Y, {"tilt": [0.2, 0.2 + 1e-9]}).table.std_error
    assert_allclose(errors[:4], errors[4:], rtol=1e-6)


@pytest.mark.parametrize("name", ["tilt", "ipwquantileregressor__tilt"])
def test_pipelines_and_odds_ratios(name):
    result = sensitivity_analysis(make_pipeline(StandardScaler(), MODEL), X, Y, {name: [0, 0.5]})
    assert_allclose(result.odds_ratios, [1, np.exp(0.5 * np.nanstd(Y))])
    assert "odds_ratio" in result.tipping_points()


def test_workers_change_nothing():
    alone = sensitivity_analysis(MODEL, X, Y, {"tilt": [0, 0.2, 0.4]})
    with joblib.parallel_config(backend="loky"):
        shared = sensitivity_analysis(MODEL, X, Y, {"tilt": [0, 0.2, 0.4]}, n_jobs=2)
    pd.testing.assert_frame_equal(alone.table, shared.table, check_exact=True)


@FEW_IMPUTATIONS
def test_a_refit_at_the_tipping_point_touches_zero():
    data = make_dropout(400, random_state=0)
    frame = pd.DataFrame(data.X, columns=data.feature_names)
    model = ImputedQuantileRegressor(n_imputations=5, random_state=0)
    grid = {"shift": [{"arm": s} for s in np.linspace(0, 3, 13)]}
    found = sensitivity_analysis(model, frame, data.y, grid).tipping_points()
    found = found.set_index(["visit", "term"])
    assert found.status[1, "z"] == "never reaches zero" and np.isnan(found.tipping_point[1, "z"])
    assert found.status[1, "arm"] == "reaches zero"
    model.set_params(shift={"arm": found.tipping_point[1, "arm"]}).fit(frame, data.y)
    assert abs(model.summary().set_index(["visit", "term"]).ci_upper[1, "arm"]) < 0.02


def test_without_intervals_there_are_estimates_and_a_warning():
    data = make_nonignorable(800, random_state=0)
    with pytest.warns(UserWarning, match=r"every point.*alpha") as caught:
        result = sensitivity_analysis(NaiveQR(), data.X, data.y, {"alpha": [0.01, 0.02]})
    assert len(caught) == 1 and result.table.estimate.notna().all()
    with pytest.raises(ValueError, match="Tipping points need intervals"):
        result.tipping_points()


@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.UnreliableIntervalWarning")
def test_a_warning_is_given_once_and_names_its_points():
    with pytest.warns(ExtremeWeightsWarning, match="At tilt=-3; tilt=-4: ") as caught:
        sensitivity_analysis(MODEL, X, Y, {"tilt": [0, -3, -4]})
    assert [warning.category for warning in caught].count(ExtremeWeightsWarning) == 1


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "one or two parameters"),
        ({"tilt": 0.5}, "list of values"),
        ({"shift": [1]}, "no parameter 'shift'"),
        ({"tilt": [0, np.inf]}, "At tilt=inf: tilt must be"),
        ({"tilt": range(200), "alpha": range(200)}, "40,000 fits"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        sensitivity_analysis(MODEL, X, Y, grid)


def test_smoothed_empirical_likelihood_takes_a_grid_of_tilts():
    result = sensitivity_analysis(SmoothedELQuantileRegressor(), X, Y, {"tilt": [0.2, 0.4]})
    plain = SmoothedELQuantileRegressor(tilt=0.4).fit(X, Y)
    assert_allclose(result.table.estimate[5:], plain.coef_)
    assert_allclose(result.odds_ratios, np.exp(np.array([0.2, 0.4]) * np.nanstd(Y)))


def test_a_tilt_can_vary_in_one_group():
    study = X.assign(x1=np.where(X.x1 == 1, "treated", "control"))
    tilts = [{"x1[treated]": tilt, "x1[control]": 0.3} for tilt in (0.1, 0.5)]
    result = sensitivity_analysis(IPWQuantileRegressor(), study, Y, {"tilt": tilts})
    plain = IPWQuantileRegressor(tilt=tilts[1]).fit(study, Y)
    assert_allclose(result.table.estimate[5:], plain.coef_)
    assert_allclose(result.odds_ratios.index, [0.1, 0.5])


@FEW_IMPUTATIONS
def test_shared_draws_give_what_separate_fits_give_by_reason_too():
    trial = make_dropout(200, n_visits=3, random_state=0)
    reasons = np.where(np.arange(200) % 2, "moved", "adverse event")
    model = ImputedQuantileRegressor(
        arm=0, reference=0, strategy="jump_to_reference", n_imputations=5, random_state=0
    )
    shifts = [{"reason[adverse event]": shift} for shift in (0.0, 2.0)]
    table = sensitivity_analysis(model, trial.X, trial.y, {"shift": shifts}, reasons=reasons).table
    plain = clone(model).set_params(shift=shifts[1]).fit(trial.X, trial.y, reasons=reasons)
    pd.testing.assert_frame_equal(table.iloc[9:, 1:].reset_index(drop=True), plain.summary())
    assert table.estimate[15] > table.estimate[6]  # the last visit's intercept
