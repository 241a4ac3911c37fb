"""Each display draws the numbers that the estimator reports."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqrmiss import (
    ConformalQuantileRegressor,
    IPWQuantileRegressor,
    NaiveQR,
    ReweightedRegressor,
    sensitivity_analysis,
)
from skqrmiss._reporting import collecting
from skqrmiss.datasets import make_dropout, make_nonignorable
from skqrmiss.exceptions import UnreliableIntervalWarning
from skqrmiss.plots import (
    CoefficientDisplay,
    ForestDisplay,
    PredictionIntervalDisplay,
    PropensityDisplay,
)

DATA = make_nonignorable(300, random_state=0)
X, Y, SEEN = DATA.X, DATA.y, ~np.isnan(DATA.y)
NAIVE = NaiveQR([0.9, 0.1, 0.5]).fit(X, Y)


def test_coefficients_against_the_quantile():
    display = CoefficientDisplay.from_estimator(NAIVE, terms="x2", confidence_level=0.8, c="red")
    [panel], rows = display.ax_, NAIVE.summary(0.8).query("term == 'x2'").sort_values("quantile")
    assert_allclose(panel.lines[0].get_xydata(), rows[["quantile", "estimate"]])
    heights = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert set(heights) == {*rows.ci_lower, *rows.ci_upper} and panel.lines[0].get_c() == "red"


def test_each_visit_gets_a_line():
    data = make_dropout(n_visits=3, random_state=0)
    model = NaiveQR([0.3, 0.7]).fit(data.X, data.y)
    [legend] = CoefficientDisplay.from_estimator(model).figure_.legends
    assert [text.get_text() for text in legend.texts] == ["visit 0", "visit 1", "visit 2"]
    labels = ForestDisplay.from_estimator(model, visit=2).ax_[0].get_yticklabels()
    assert [text.get_text() for text in labels] == ["visit 2, τ = 0.3", "visit 2, τ = 0.7"]


@pytest.mark.parametrize(
    ("labels", "places"),
    [
        ([1, 2, 12], [1, 2, 12]),
        ([("y", 1), ("y", 2), ("y", 12)], [1, 2, 12]),
        (["start", "middle", "end"], [0, 1, 2]),
    ],
)
def test_a_terms_course_over_the_visits(labels, places):
    data = make_dropout(n_visits=3, random_state=0)
    model = NaiveQR([0.7, 0.3]).fit(data.X, pd.DataFrame(data.y, columns=pd.Index(labels)))
    [one] = CoefficientDisplay.from_estimator(model, terms="x0", over="visit", quantile=0.3).ax_
    assert_allclose(one.lines[0].get_xydata().T, [places, model.coef_[1, :, 0]])
    assert one.get_title() == "x0\nquantile 0.3" and one.get_xlabel() == "Visit"
    [both] = CoefficientDisplay.from_estimator(model, terms="x0", over="visit").ax_
    rows = model.summary(terms="x0").query("quantile == 0.7")
    ends = np.array(both.collections[1].get_segments())
    assert_allclose(ends[:, :, 1], rows[["ci_lower", "ci_upper"]])
    assert_allclose(ends[:, 0, 0], places, atol=0.2)
    assert both.get_legend_handles_labels()[1] == ["quantile 0.3", "quantile 0.7"]


def test_a_course_needs_visits():
    with pytest.raises(ValueError, match=r'single outcome.*over="quantile"'):
        CoefficientDisplay.from_estimator(NAIVE, over="visit")
    with pytest.raises(ValueError, match="over must be one of"):
        CoefficientDisplay.from_estimator(NAIVE, over="week")


def test_a_forest_of_two_methods_one_without_intervals():
    with collecting():  # a penalised fit has no intervals
        ipw = IPWQuantileRegressor(0.5, alpha=0.01).fit(X, Y)
    axes = plt.subplots(1, 3)[1]
    with pytest.warns(UserWarning, match="alpha > 0"):
        ForestDisplay.from_estimators({"naive": NAIVE, "IPW": ipw}, quantile=0.5, ax=axes)
    row = NAIVE.summary().query("term == 'x3' and quantile == 0.5")
    assert [line.get_xdata()[0] for line in axes[2].lines[:2]] == [NAIVE.coef_[2, 2], ipw.coef_[2]]
    assert_allclose(axes[2].collections[0].get_segments()[0][:, 0], [*row.ci_lower, *row.ci_upper])


def test_a_plot_warns_only_of_the_terms_that_it_shows():
    model = NaiveQR().fit(X.assign(rare=np.isin(np.arange(len(Y)), np.flatnonzero(SEEN)[:4])), Y)
    ForestDisplay.from_estimators({"with": model, "without": NAIVE}, terms="x2")
    with pytest.warns(UnreliableIntervalWarning, match="rare"):
        ForestDisplay.from_estimators({"with": model, "without": NAIVE}, terms=["x2", "rare"])


def test_probabilities_are_uncapped_and_weights_capped():
    pipe = make_pipeline(StandardScaler(), IPWQuantileRegressor(tilt=0.5, max_weight=3)).fit(X, Y)
    left, right = PropensityDisplay.from_estimator(pipe, X, Y).ax_
    assert_allclose(right.lines[0].get_xydata(), np.column_stack([Y, pipe[-1].weights_])[SEEN])
    assert left.lines[0].get_ydata().min() < 1 / 3 == 1 / right.lines[0].get_ydata().max()


@pytest.mark.parametrize("model", [NAIVE, ConformalQuantileRegressor(NAIVE, 0.8).fit(X, Y)])
def test_prediction_intervals_mark_the_misses(model):
    panel = PredictionIntervalDisplay.from_estimator(model, X, Y, feature="x2").ax_
    bounds, segments = model.predict_interval(X), np.array(panel.collections[0].get_segments())
    assert_allclose(segments[:, :, 1], bounds)
    assert_allclose(segments[:, 0, 0], X.x2)
    assert_allclose(panel.lines[1].get_ydata(), Y[(bounds[:, 0] > Y) | (bounds[:, 1] < Y)])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_prediction_intervals_by_category(library):
    sites = np.array(["south", "north", "west"])[np.arange(300) % 3]
    frame = pytest.importorskip(library).DataFrame({"x1": X.x1.to_numpy(), "site": sites})
    model = NaiveQR([0.1, 0.9]).fit(frame, Y)
    panel = PredictionIntervalDisplay.from_estimator(model, frame, feature="site").ax_
    names = np.array([label.get_text() for label in panel.get_xticklabels()])
    segments = np.array(panel.collections[0].get_segments())
    assert names[segments[:, 0, 0].round().astype(int)].tolist() == sites.tolist()
    assert_allclose(segments[:, :, 1], model.predict_interval(frame))


def test_prediction_intervals_of_a_reweighted_regressor():
    inner = make_pipeline(StandardScaler(), ReweightedRegressor(LinearRegression(), quantile=0.5))
    model = ConformalQuantileRegressor(inner, 0.8, random_state=0).fit(X, Y)
    display = PredictionIntervalDisplay.from_estimator(model, X, Y)
    assert_allclose(display.intervals, model.predict_interval(X))


def test_a_sensitivity_plot_has_a_line_for_each_value_of_the_other_parameter():
    model = IPWQuantileRegressor(n_bootstrap=5, random_state=0)
    result = sensitivity_analysis(model, X, Y, {"tilt": [0.3, 0], "max_weight": [2, 9]})
    [panel] = result.plot(terms="x1").ax_
    rows = result.table.query("term == 'x1' and max_weight == 9").sort_values("tilt")
    assert panel.lines[1].get_label() == "max_weight 9"
    assert_allclose(panel.lines[1].get_xydata(), rows[["tilt", "estimate"]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CoefficientDisplay.from_estimator(NAIVE, terms="age"), "no term 'age'"),
        (lambda: CoefficientDisplay.from_estimator(NAIVE, ax=plt.gca()), "each of 3 panels"),
        (lambda: CoefficientDisplay.from_estimator(NaiveQR()), "not fitted"),
        (lambda: ForestDisplay.from_estimators([NAIVE]), "must be a dict"),
        (lambda: PropensityDisplay.from_estimator(NAIVE, X, Y), "no propensity model"),
        (lambda: PredictionIntervalDisplay.from_estimator(NAIVE, X, feature="age"), "not a column"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        CoefficientDisplay.from_estimator(NAIVE)
