"""The display of imputations draws what `impute` gives."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqrmiss import ImputedQuantileRegressor, NaiveQR
from skqrmiss.datasets import make_dropout
from skqrmiss.plots import ImputationDisplay

pytestmark = pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.UnreliableIntervalWarning")

DATA = make_dropout(200, n_visits=3, random_state=0)
X = pd.DataFrame({"arm": np.where(DATA.X[:, 0], "drug", "placebo"), "base": DATA.X[:, 1]})
Y = pd.DataFrame(DATA.y, columns=[2, 4, 8])
ROW = np.arange(200)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def imputer(**options):
    return ImputedQuantileRegressor(n_imputations=3, random_state=0, **options)


def row_of(display, **keys):
    table = display.quantiles
    [(_, row)] = table[(table[list(keys)] == pd.Series(keys)).all(axis=1)].iterrows()
    return row


def test_each_arm_and_visit_has_the_quantiles_of_its_observed_and_its_imputed_values():
    model, before = imputer(arm="arm").fit(X, Y), Y.copy()
    display = ImputationDisplay.from_estimator(model, X, Y)
    assert [panel.get_title() for panel in display.ax_] == ["arm = drug", "arm = placebo"]
    own, gaps = Y[8][X.arm == "placebo"], Y[8].isna() & (X.arm == "placebo")
    draws = np.ravel([full[8][gaps] for _, full in model.impute(X, Y)])
    boxes = display.ax_[1].containers
    for source, values, box in (("observed", own.dropna(), 0), ("imputed", draws, 1)):
        expected = np.quantile(values, [0, 0.25, 0.75, 1], method="inverted_cdf")
        row = row_of(display, group="arm = placebo", visit=8, source=source)
        assert_array_equal(row[[0, 0.25, 0.75, 1]], expected)
        assert_allclose(boxes[box][-1].get_bbox().intervaly, expected[1:3])
    assert display.ax_[1].texts[-1].get_text() == str(gaps.sum())
    assert display.ax_[0].get_ylim() == display.ax_[1].get_ylim() and Y.equals(before)


def test_outcomes_that_have_only_a_rank_are_counted_and_not_drawn():
    reasons = np.take(["died", "cured", "moved"], ROW % 3)
    strategy = {"died": "lowest", "cured": "highest", "moved": "at_random"}
    model = imputer(strategy=strategy, rounding=0.5).fit(
        X, y := (2 * Y).round() / 2, reasons=reasons
    )
    display = ImputationDisplay.from_estimator(model, X, y, reasons=reasons)
    gone = y[8].isna().to_numpy()
    for source, reason in (("lowest", "died"), ("highest", "cured"), ("imputed", "moved")):
        assert row_of(display, visit=8, source=source).rows == np.sum(gone & (reasons == reason))
    draws = np.ravel([f[8][gone & (reasons == "moved")] for _, f in model.impute(X, y, reasons)])
    ends = row_of(display, visit=8, source="imputed").loc[[0.0, 1.0]]
    assert_array_equal(ends, [min(draws), max(draws)])


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])
def test_one_outcome_and_gaps_in_columns_are_weighted(container):
    gapped = X.mask(np.column_stack([ROW % 7 == 0, ROW % 9 == 0]))
    given, y, weights = container(gapped), Y[8].rename("score"), ROW % 4 * 1.5
    model = imputer().fit(given, y, weights)
    display = ImputationDisplay.from_estimator(model, given, y, sample_weight=weights)
    assert [panel.get_title().split()[0] for panel in display.ax_] == ["score", "base", "arm"]
    completed = [full for full, _ in model.impute(given, y, sample_weight=weights)]
    for name in ("base", "arm"):
        rows = gapped[name].isna().to_numpy() & (weights > 0)
        drawn = np.ravel([np.asarray(full[name])[rows] for full in completed])
        own = np.tile(weights[rows], 3)
        if name == "base":
            median = np.quantile(drawn, 0.5, weights=own, method="inverted_cdf")
            assert_array_equal(display.ax_[1].lines[1].get_xydata()[100], [median, 50])
        else:
            share = 100 * np.average(drawn == "drug", weights=own)
            assert display.ax_[2].containers[1][0].get_width() == pytest.approx(share)
        assert f"{rows.sum()} imputed" in display.ax_[1 + (name == "arm")].get_title()


def test_columns_are_chosen_among_those_that_are_imputed():
    gapped = X.assign(unused=np.nan, site=pd.Series(ROW % 15).astype("category").mask(ROW < 9))
    model = imputer(formula="base + site").fit(gapped, DATA.y_full[:, 0])
    shares = ImputationDisplay.from_estimator(model, gapped, DATA.y_full[:, 0]).shares
    assert set(shares.variable) == {"site"} and shares.category.iloc[-1] == "4 others"
    assert_allclose(shares.groupby("source").share.sum(), 1)
    assert len(ImputationDisplay.from_estimator(model, gapped, Y[2], columns="site").ax_) == 2
    with pytest.raises(ValueError, match=r"columns \['base'\]. Choose from \['site'\]"):
        ImputationDisplay.from_estimator(model, gapped, Y[2], columns="base")


def test_a_pipeline_with_nothing_missing_shows_the_observed_alone():
    model = make_pipeline(StandardScaler(), imputer()).fit(DATA.X, Y[2])
    [panel] = ImputationDisplay.from_estimator(model, DATA.X, Y[2]).ax_
    assert panel.get_title().endswith("200 observed, 0 imputed") and len(panel.lines) == 1


def test_only_a_fitted_imputation_is_taken():
    with pytest.raises(ValueError, match="NaiveQR imputes nothing"):
        ImputationDisplay.from_estimator(NaiveQR().fit(X, Y), X, Y)
    with pytest.raises(NotFittedError):
        ImputationDisplay.from_estimator(imputer(), X, Y)
