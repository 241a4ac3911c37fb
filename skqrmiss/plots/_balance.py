"""Covariate balance before and after weighting, known as a Love plot."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skqrmiss._data.parameters import check_number
from skqrmiss._estimators.unwrap import unwrap_fitted
from skqrmiss._reporting import warns_once
from skqrmiss._typing import MatrixLike
from skqrmiss.plots import _axes
from skqrmiss.plots._text import extent, literal

_USUAL_LIMIT = 0.1  # standard deviations
_LABEL_WIDTH = 40


class BalanceDisplay:
    """How far the observed rows are from all rows in each term, before and after weighting.

    Under a sound propensity model the weighted differences are near zero. The shaded band is the
    customary limit of 0.1 standard deviations. Build it with `from_estimator`.

    Parameters
    ----------
    table : DataFrame
        Rows of `IPWQuantileRegressor.balance`, in the order in which to draw them.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The panel.
    figure_ : matplotlib Figure
        The figure that holds it.

    Examples
    --------
    >>> from skqrmiss import IPWQuantileRegressor
    >>> from skqrmiss.datasets import make_nonignorable
    >>> from skqrmiss.plots import BalanceDisplay
    >>> data = make_nonignorable(random_state=0)
    >>> model = IPWQuantileRegressor().fit(data.X, data.y)
    >>> len(BalanceDisplay.from_estimator(model, data.X, data.y).table)
    8
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    @warns_once
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        max_terms: int = 20,
        ax: _axes.AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Plot the balance of a fitted propensity model in columns, squares and products.

        Parameters
        ----------
        estimator : IPWQuantileRegressor or ReweightedRegressor
            Fitted; or a pipeline or search that ends in one.
        X, y, sample_weight
            As in `IPWQuantileRegressor.balance`.
        max_terms : int, default=20
            The most terms to draw. Half are those that differ most after weighting, and the rest
            those that differ most before it.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        BalanceDisplay
            The display.
        """
        check_number("max_terms", max_terms, 1, integer=True)
        model, X = unwrap_fitted(estimator, X, weights=True)
        if not hasattr(model, "balance"):
            raise ValueError(
                f"{type(model).__name__} has no balance table. Pass an IPWQuantileRegressor or a "
                "ReweightedRegressor."
            )
        table = model.balance(X, y, sample_weight)
        if table.empty:
            raise ValueError("No column of X varies, so there is no balance to plot.")
        return cls(_largest(table, max_terms)).plot(ax, **kwargs)

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the panel.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the weighted differences.

        Returns
        -------
        BalanceDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        labels = [literal(term, _LABEL_WIDTH) for term in self.table["term"]]
        longest, tallest = extent(labels)
        height = 0.8 + 0.2 * len(labels) * tallest
        axes = _axes.panels(ax, 1, (4.5, height), margin=0.085 * longest)
        panel, places = axes[0], np.arange(len(labels))
        before, after = self.table["smd_observed"], self.table["smd_weighted"]

        panel.axvspan(-_USUAL_LIMIT, _USUAL_LIMIT, color="0.93", linewidth=0, zorder=0)
        panel.hlines(places, before, after, color="0.7", linewidth=1, zorder=1)
        points = {"linestyle": "none", "marker": "o"}
        panel.plot(before, places, **points, color="0.4", markerfacecolor="white", label="Observed")
        weighted = {**points, "color": "C0", "label": "Observed and weighted"}
        panel.plot(after, places, **_axes.style(weighted, kwargs))
        _axes.mark_zero(panel, "x")
        panel.set_yticks(places, labels)
        panel.set_ylim(len(labels) - 0.5, -0.5)
        panel.set_xlabel("Standardised mean difference from all rows")
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = panel, panel.figure
        return self


def _largest(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The `count` rows most worth seeing, in order of their difference before weighting."""
    table = table.sort_values("smd_observed", key=abs, ascending=False, kind="stable")
    worst = table["smd_weighted"].abs().nlargest((count + 1) // 2).index
    rest = table.index.drop(worst)[: count - len(worst)]
    return table[table.index.isin([*worst, *rest])].reset_index(drop=True)
