"""Who is missing: the patterns of gaps, and dropout by visit and group."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skqrmiss._data.inputs import values_and_limits, warn_if_misaligned
from skqrmiss._data.readers import without_blanks
from skqrmiss._imputation.subjects import after_dropout
from skqrmiss._report.tables import label_of
from skqrmiss._reporting import warns_once
from skqrmiss._typing import Bools, MatrixLike
from skqrmiss.plots import _axes, _columns
from skqrmiss.plots._text import legend_label, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATTERNS, _MOST_COLUMNS = 12, 20
_OBSERVED, _MISSING = "#b7d4ea", "#b2452f"


class MissingnessDisplay:
    """The commonest patterns of gaps, and how many outcomes each group has at each visit.

    Build it with `from_data`.

    Parameters
    ----------
    patterns : DataFrame
        True where a column is missing, with a row for each pattern. The index counts its rows.
    shares : DataFrame
        A row for each ``group`` and ``visit``, with its number of ``rows``, the share that is
        ``observed``, and the share that is ``in_study``: observed then or later.
    by : str, default=None
        The name of the column of groups.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes
        The patterns; and then the shares, if there are visits or groups.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from skqrmiss.datasets import load_nhanes
    >>> from skqrmiss.plots import MissingnessDisplay
    >>> data = load_nhanes()
    >>> display = MissingnessDisplay.from_data(data[["sex", "bmi"]], data["hba1c"], by="sex")
    >>> list(display.patterns.columns)
    ['bmi', 'hba1c']
    """

    def __init__(
        self, *, patterns: pd.DataFrame, shares: pd.DataFrame, by: str | None = None
    ) -> None:
        self.patterns = patterns
        self.shares = shares
        self.by = by

    @classmethod
    @warns_once
    def from_data(
        cls,
        X: MatrixLike,
        y: ArrayLike,
        *,
        by: str | int | None = None,
        ax: _axes.AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Plot the gaps of a study, before any model is fitted.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates. Only the columns with gaps are shown, and of those the 20 with the most.
        y : array-like of shape (n_samples, [n_visits])
            Outcomes, with the visits in time order.
        by : str or int, default=None
            A column of X with a few values, such as a trial's arm, whose groups are compared.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        MissingnessDisplay
            The display.
        """
        frame = without_blanks(_columns.as_frame(X))
        outcomes = values_and_limits(y, len(frame)).reshape(len(frame), -1)
        warn_if_misaligned(X, y=y)
        names = _columns.outcome_names(y, outcomes.shape[1])
        # The X of a formula may hold the outcomes too.
        gaps = frame.isna().loc[:, lambda own: own.any() & ~own.columns.isin(names)]
        gaps = gaps.iloc[
            :, np.sort(np.argsort(-gaps.sum().to_numpy(), kind="stable")[:_MOST_COLUMNS])
        ]
        table = np.column_stack([gaps.to_numpy(bool), np.isnan(outcomes)])
        distinct, counts = np.unique(table, axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        index = pd.Index(counts[order], name="rows")
        patterns = pd.DataFrame(distinct[order], index, [*gaps.columns, *names])

        groups, name = {"all": np.ones(len(frame), dtype=bool)}, None
        if by is not None:
            column = _columns.column_of(frame, by, "by")
            groups, name = _groups(column), str(column.name)
        seen, stays = ~np.isnan(outcomes), ~after_dropout(outcomes)
        shares = [
            (group, visit, int(rows.sum()), seen[rows, j].mean(), stays[rows, j].mean())
            for group, rows in groups.items()
            for j, visit in enumerate(names)
        ]
        columns = ["group", "visit", "rows", "observed", "in_study"]
        display = cls(patterns=patterns, shares=pd.DataFrame(shares, columns=columns), by=name)
        return display.plot(ax, **kwargs)

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the patterns and the shares.

        Parameters
        ----------
        ax : matplotlib Axes or a pair of them, default=None
            Two if there are visits or groups. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the shares.

        Returns
        -------
        MissingnessDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        axes = _axes.panels(ax, 1 + (len(self.shares) > 1), (4.6, 3.6))
        self._draw_patterns(axes[0])
        if self.shares["visit"].nunique() > 1:
            self._draw_dropout(axes[1], kwargs)
        elif len(axes) > 1:
            self._draw_groups(axes[1], kwargs)
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = axes, axes[0].figure
        return self

    def _draw_patterns(self, panel: "Axes") -> None:
        from matplotlib.colors import ListedColormap

        shown, counts = self.patterns.iloc[:_MOST_PATTERNS], self.patterns.index.to_numpy()
        edges = [np.arange(size + 1) - 0.5 for size in shown.shape[::-1]]
        cells, colours = shown.to_numpy(float), ListedColormap([_OBSERVED, _MISSING])
        width = min(1.0, 30 / cells.shape[1])
        panel.pcolormesh(*edges, cells, cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=width)
        panel.set_ylim(len(shown) - 0.5, -0.5)
        for label, colour in (("observed", _OBSERVED), ("missing", _MISSING)):
            panel.fill_between([], [], color=colour, label=label)
        _axes.name_ticks(panel.xaxis, [label_of(name) for name in shown.columns])
        sizes = [f"{count:,} ({count / counts.sum():.1%})" for count in shown.index]
        _axes.name_ticks(panel.yaxis, sizes)
        title, rest = "Patterns of gaps", counts[_MOST_PATTERNS:]
        if len(rest):
            title += f"; {rest.sum() / counts.sum():.1%} of the rows have rarer ones"
        is_cut = shown.shape[1] - self.shares["visit"].nunique() == _MOST_COLUMNS
        xlabel = f"The outcome, and the {_MOST_COLUMNS} columns with most gaps" if is_cut else None
        _axes.set_labels(panel, title=title, xlabel=xlabel, ylabel="Rows")

    def _draw_dropout(self, panel: "Axes", given: dict[str, object]) -> None:
        has_skips = not np.allclose(self.shares["observed"], self.shares["in_study"])
        for group, rows in self.shares.groupby("group", sort=False):
            name = "in the study" if self.by is None else f"{self.by} = {group}"
            line = {"marker": "o", "markersize": 3, "label": legend_label(name)}
            [drawn] = panel.plot(100 * rows["in_study"].to_numpy(), **_axes.style(line, given))
            if has_skips:
                panel.plot(100 * rows["observed"].to_numpy(), ":", color=drawn.get_color())
        if has_skips:
            panel.plot([], [], ":", color="0.4", label="observed at the visit")
        _axes.name_ticks(panel.xaxis, [label_of(name) for name in self.shares["visit"].unique()])
        panel.set_ylim(-2, 102)
        _axes.set_labels(panel, title="Dropout", xlabel="Visit", ylabel="Still in the study (%)")

    def _draw_groups(self, panel: "Axes", given: dict[str, object]) -> None:
        missing, places = 100 - 100 * self.shares["observed"].to_numpy(), range(len(self.shares))
        panel.hlines(places, 0, missing, color=_MISSING)
        point = {"marker": "o", "linestyle": "none", "color": _MISSING}
        panel.plot(missing, places, **_axes.style(point, given))
        names = [f"{row.group} ({row.rows:,})" for row in self.shares.itertuples()]
        _axes.name_ticks(panel.yaxis, names)
        panel.set(xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
        panel.set_xlabel(literal("Outcomes missing (%)"))
        _axes.set_labels(panel, title=f"By {self.by}")


def _groups(column: pd.Series) -> dict[str, Bools]:
    codes, labels = _columns.few_groups(column)
    groups = {label: codes == code for code, label in enumerate(labels)}
    return groups | ({"NaN": codes < 0} if (codes < 0).any() else {})
