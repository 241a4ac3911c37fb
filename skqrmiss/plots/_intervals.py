"""Prediction intervals, with the outcomes that they aim at."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skqrmiss._data.arrays import to_floats
from skqrmiss._data.censoring import has_limits
from skqrmiss._data.inputs import check_y
from skqrmiss._estimators.interface import visit_labels
from skqrmiss._estimators.unwrap import unwrap, unwrap_fitted
from skqrmiss._reporting import report, warns_once
from skqrmiss._typing import Floats, MatrixLike
from skqrmiss.plots import _axes, _columns

_MAX_ROWS = 1_500


class PredictionIntervalDisplay:
    """Each row's prediction interval, and its outcome where that is known.

    Of a large sample, 1,500 evenly spread rows are drawn. Build it with `from_estimator`.

    Parameters
    ----------
    intervals : ndarray of shape (n_samples, 2)
        Lower and upper bounds.
    y : ndarray of shape (n_samples,), default=None
        Outcomes, with NaN where missing.
    x : ndarray of shape (n_samples,), default=None
        Where to draw each row. By default, at the rank of its interval's midpoint.
    x_label : str, default=None
        The name of `x`.
    categories : list, default=None
        Names for the places 0, 1, 2 and so on, if `x` stands for a category column.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        The figure that holds it.

    Examples
    --------
    >>> from skqrmiss import IPWQuantileRegressor
    >>> from skqrmiss.datasets import make_nonignorable
    >>> from skqrmiss.plots import PredictionIntervalDisplay
    >>> data = make_nonignorable(random_state=0)
    >>> model = IPWQuantileRegressor([0.05, 0.95], tilt=0.5).fit(data.X, data.y)
    >>> PredictionIntervalDisplay.from_estimator(model, data.X, data.y).intervals.shape
    (500, 2)
    """

    def __init__(
        self,
        *,
        intervals: Floats,
        y: Floats | None = None,
        x: Floats | None = None,
        x_label: str | None = None,
        categories: Sequence[object] | None = None,
    ) -> None:
        self.intervals = intervals
        self.y = y
        self.x = x
        self.x_label = x_label
        self.categories = categories

    @classmethod
    @warns_once
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike | None = None,
        *,
        feature: str | int | None = None,
        visit: Hashable = None,
        confidence_level: float | None = None,
        ax: _axes.AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Plot a fitted model's intervals at the rows of X.

        Parameters
        ----------
        estimator : estimator of this package
            Fitted; or a pipeline or search that ends in one.
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples, [n_visits]), default=None
            Outcomes, which may be missing.
        feature : str or int, default=None
            The column of X to plot against. By default, and within each category of a category
            column, rows are sorted by interval.
        visit : label, default=None
            Which visit to show; by default the last.
        confidence_level : float, default=None
            As in ``predict_interval``.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        PredictionIntervalDisplay
            The display.
        """
        visits = visit_labels(unwrap_fitted(estimator, weights=True)[0])
        model, inner_X = unwrap(estimator, X)
        intervals = model.predict_interval(inner_X, confidence_level)
        if y is not None and has_limits(y):
            raise ValueError(
                "A censored outcome does not show whether its interval holds it. Leave y out, or "
                "draw it with QuantileCurveDisplay."
            )
        outcome = None if y is None else check_y(y, len(intervals))
        if outcome is not None and outcome.shape != intervals.shape[:-1]:
            raise ValueError(f"y has shape {outcome.shape}; pass one of {intervals.shape[:-1]}.")
        place = _columns.visit_place(visit, visits)
        if visits:
            intervals = intervals[:, place]
            outcome = None if outcome is None else outcome[:, place]
        if feature is None:
            return cls(intervals=intervals, y=outcome).plot(ax, **kwargs)
        column = _columns.column_of(_columns.as_frame(X), feature, "feature")
        x, categories = _places(column, _ranks(intervals))
        if n_gaps := int(np.isnan(x).sum()):
            report(
                "rows_left_out",
                f"{n_gaps} rows have no value of {column.name!r}, and are not drawn",
                "To see them, leave feature at None",
            )
        name = str(column.name)
        display = cls(intervals=intervals, y=outcome, x=x, x_label=name, categories=categories)
        return display.plot(ax, **kwargs)

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the intervals.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the outcomes.

        Returns
        -------
        PredictionIntervalDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        axes = _axes.panels(ax, 1, (6.4, 3.6))
        panel, n = axes[0], len(self.intervals)
        y = np.full(n, np.nan) if self.y is None else self.y
        values = np.r_[self.intervals.ravel(), y]
        finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        lower, upper = self.intervals.clip(finite.min(), finite.max()).T  # unbounded: to the edge
        x = _ranks(self.intervals) if self.x is None else self.x
        shown = np.zeros(n, dtype=bool)
        shown[np.argsort(x)[np.linspace(0, n - 1, _MAX_ROWS).astype(int)]] = True

        bars = {"color": "#b7d4ea", "linewidth": float(np.clip(350 / shown.sum(), 0.8, 3))}
        panel.vlines(x[shown], lower[shown], upper[shown], label="interval", zorder=1, **bars)
        inside, outside = (lower <= y) & (y <= upper), (y < lower) | (y > upper)
        for rows, label, color in ((inside, "inside", "C0"), (outside, "outside", "C3")):
            if np.any(rows & shown):
                points = {"linestyle": "none", "marker": ".", "markersize": 4, "color": color}
                style = _axes.style({**points, "label": f"outcome {label}"}, kwargs)
                panel.plot(x[rows & shown], y[rows & shown], **style)
        if self.categories is not None:
            _axes.name_ticks(panel.xaxis, self.categories)
        default = "Rows, by the interval's midpoint" if self.x is None else ""
        _axes.set_labels(panel, xlabel=self.x_label or default, ylabel="Outcome")
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = panel, panel.figure
        return self


def _ranks(intervals: Floats) -> Floats:
    """Each row's place in the order of the midpoints, in which an unbounded end counts as 0."""
    sums = np.where(np.isfinite(intervals), intervals, 0.0).sum(axis=1)
    return np.argsort(np.argsort(sums)).astype(np.float64)


def _places(column: pd.Series, ranks: Floats) -> tuple[Floats, list[object] | None]:
    """Where each row goes, and any categories. A category's rows fan out in the order of rank."""
    if not _columns.is_grouping(column):
        return to_floats(column, "X"), None
    codes, categories = pd.factorize(column, sort=True)
    within = pd.Series(ranks).groupby(codes)
    share = ((within.rank() - 0.5) / within.transform("size")).to_numpy()
    return np.where(codes < 0, np.nan, codes + 0.8 * (share - 0.5)), list(categories)
