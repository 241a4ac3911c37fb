"""Coefficients against one assumption, or their significance over two."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from skqrmiss.plots import _axes, _bands, _heat_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS_LABELLED = 3


class SensitivityDisplay:
    """Each coefficient with its confidence band as an assumption varies, or a heat map over two.

    A diamond on the line at zero marks a tipping point. The heat map colours each cell by its
    p-value, prints the estimates where they fit, and draws a line where the interval reaches zero.
    Get it from the ``plot`` method of what `skqrmiss.sensitivity_analysis` returns.

    Parameters
    ----------
    table : DataFrame
        Rows of the analysis's table, in which `parameter` is numeric. A column ``tipping_point``,
        if there is one, holds each line's.
    parameter : str
        The column on the horizontal axis.
    by : list of str
        The columns whose values each get a line, or a heat map.
    outcome_sd : float, default=None
        For a tilt: adds an axis of odds ratios per this much of the outcome.
    vertical : str, default=None
        The numeric column on the vertical axis of a heat map. By default, lines are drawn.
    vertical_outcome_sd : float, default=None
        As `outcome_sd`, for that axis.
    labels : dict, default=None
        What to call columns in the figure, if not by their names.
    confidence_level : float, default=0.95
        The level of the table's intervals, at which a heat map changes colour.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, of shape (n_panels,)
        One for each term; in a heat map, for each term and value of `by`.
    figure_ : matplotlib Figure
        The figure that holds them.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        parameter: str,
        by: list[str],
        outcome_sd: float | None = None,
        vertical: str | None = None,
        vertical_outcome_sd: float | None = None,
        labels: Mapping[str, str] | None = None,
        confidence_level: float = 0.95,
    ) -> None:
        self.table = table
        self.parameter = parameter
        self.by = by
        self.outcome_sd = outcome_sd
        self.vertical = vertical
        self.vertical_outcome_sd = vertical_outcome_sd
        self.labels = labels
        self.confidence_level = confidence_level

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None
            One for each panel. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the estimates, or to ``pcolormesh`` for a heat map.

        Returns
        -------
        SensitivityDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        if self.vertical is None:
            axes = self._plot_lines(ax, kwargs)
        else:
            axes = self._plot_heat_maps(self.vertical, ax, kwargs)
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = axes, axes[0].figure
        return self

    def _plot_lines(self, ax: _axes.AxesLike, given: Mapping[str, object]) -> _axes.Panels:
        groups = self.table.groupby("term", sort=False)
        axes = _axes.panels(ax, len(groups), (3.5, 3.4 if self.outcome_sd else 3.0))
        for panel, (term, rows) in zip(axes, groups, strict=True):
            curves = _bands.draw_bands(panel, rows, self.parameter, self.by, given)
            _axes.mark_zero(panel)
            if "tipping_point" in rows:
                _mark_tipping_points(panel, curves)
            title = _title(term, rows, self.by)
            _axes.set_labels(panel, title=title, xlabel=self._label(self.parameter))
            if self.outcome_sd:
                _add_odds_ratios(panel, "top", self.outcome_sd)
        _axes.label_left_column(axes, ax is None, "Coefficient")
        return axes

    def _plot_heat_maps(
        self, vertical: str, ax: _axes.AxesLike, given: Mapping[str, object]
    ) -> _axes.Panels:
        if self.table["ci_lower"].isna().all():
            raise ValueError(
                "A heat map needs intervals, and these rows have none. Set n_bootstrap (200, say) "
                'on the estimator, or draw the estimates alone with kind="lines".'
            )
        table = self.table.iloc[np.argsort(self.table["term"].factorize()[0], kind="stable")]
        names = np.array(_bands.curve_names(table, self.by))
        groups = table.groupby([table["term"].to_numpy(), names], sort=False)
        extra = 0.7 if self.vertical_outcome_sd else 0.0
        axes = _axes.panels(ax, len(groups), (4.6 + extra, 4.2 + extra), margin=1.2, n_columns=3)
        for panel, ((term, _), rows) in zip(axes, groups, strict=True):
            mesh = _heat_map.draw(
                panel, rows, self.parameter, vertical, self.confidence_level, given
            )
            xlabel, ylabel = self._label(self.parameter), self._label(vertical)
            title = _title(term, rows, self.by, also=_bands.varying(table, self.by))
            _axes.set_labels(panel, title=title, xlabel=xlabel, ylabel=ylabel)
            for side, spread in (("top", self.outcome_sd), ("right", self.vertical_outcome_sd)):
                if spread:
                    _add_odds_ratios(panel, side, spread)
        shrink = min(1.0, 1.5 / np.ceil(len(axes) / 3))
        axes[0].figure.colorbar(mesh, ax=list(axes), label="p-value", format="%g", shrink=shrink)
        return axes

    def _label(self, column: str) -> str:
        return (self.labels or {}).get(column, column.split("__")[-1])


def _title(term: object, rows: pd.DataFrame, by: list[str], also: list[str] | None = None) -> str:
    """The term, and the level and visit where a panel shows just one; and the columns `also`."""
    fixed = [name for name in ("quantile", "visit") if name not in _bands.varying(rows, by)]
    shown = [name for name in by if name in rows and name in (*fixed, *(also or []))]
    details = ", ".join(_bands.named(name, rows[name].iloc[0]) for name in shown)
    return f"{term}\n{details}" if details else str(term)


def _mark_tipping_points(panel: "Axes", curves: list[_bands.Curve]) -> None:
    points = [(rows["tipping_point"].iloc[0], color) for rows, color in curves]
    points = sorted((found for found in points if np.isfinite(found[0])), key=lambda p: p[0])
    if not points:
        return
    places, colors = zip(*points, strict=True)
    diamonds = functools.partial(panel.scatter, marker="D", s=36, edgecolors="black", zorder=3)
    diamonds(places, np.zeros(len(places)), color=colors)
    diamonds([], [], color="white", label="tipping point")
    if len(points) > _MAX_POINTS_LABELLED:
        return
    # Numbers go on the side of zero that has more room, and close ones at different heights.
    away = 1 if sum(panel.get_ylim()) > 0 else -1
    width = np.ptp(panel.get_xlim())
    decimals = max(2 - int(np.floor(np.log10(width))), 0)
    rank, previous = 0, -np.inf
    for place, color in points:
        rank, previous = rank + 1 if place - previous < 0.18 * width else 0, place
        panel.annotate(
            f"{place:z.{decimals}f}".replace("-", "\N{MINUS SIGN}"),
            (place, 0),
            xytext=(0, away * 13 * (rank + 1)),
            textcoords="offset points",
            ha="center",
            va="center",
            color=color,
            size="small",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8},
        )


def _add_odds_ratios(panel: "Axes", side: str, outcome_sd: float) -> None:
    """A second scale, that restates the tilt as an odds ratio."""
    from skqrmiss.plots._ticks import odds_ratio_ticks

    on_top = side == "top"
    axis = panel.secondary_xaxis("top").xaxis if on_top else panel.secondary_yaxis("right").yaxis
    odds_ratio_ticks(axis, panel.get_xlim() if on_top else panel.get_ylim(), outcome_sd)
    axis.set_label_text("odds ratio per SD of the outcome", size="small")
