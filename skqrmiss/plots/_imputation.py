"""Observed values beside imputed ones."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Self, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skqrmiss._data.arrays import to_floats
from skqrmiss._data.categories import factorize
from skqrmiss._data.columns import select_positions
from skqrmiss._data.frames import as_pandas
from skqrmiss._data.inputs import check_weights, check_y
from skqrmiss._data.readers import without_blanks
from skqrmiss._estimators.unwrap import unwrap
from skqrmiss._report.tables import label_of
from skqrmiss._reporting import warns_once
from skqrmiss._typing import Bools, Floats, MatrixLike
from skqrmiss.plots import _axes, _columns, _imputed_values
from skqrmiss.plots._imputed_values import LEVELS, RANKS, Row
from skqrmiss.plots._text import TICK_WIDTH, legend_label, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IMPUTATIONS, _MOST_COLUMNS = 20, 12
_COLOURS = {"observed": "#2171b5", "imputed": "#d94801"}
_FILLS = {"observed": "#b7d4ea", "imputed": "#fdc692"}
_SIDES = {"observed": -0.2, "imputed": 0.2}


class _Patch(TypedDict):
    facecolor: str
    edgecolor: str
    linewidth: float


class ImputationDisplay:
    """The observed values of each variable, beside those imputed for its gaps.

    Visits are drawn as boxes, other numbers as distribution functions, and categories as bars. The
    outcome has a panel for each arm. The two sets need not agree, as those who are missing differ
    from the rest: look for values that cannot be, and for differences that you cannot explain.
    Build it with `from_estimator`.

    Parameters
    ----------
    quantiles : DataFrame
        A row for each ``variable``, ``group``, ``visit`` and ``source``, with its number of
        ``rows``, and a column for each level 0, 0.005, ..., 1. The source is "observed" or
        "imputed"; or "lowest" or "highest" for outcomes that have only a rank.
    shares : DataFrame
        For columns of categories or of a few values: each ``variable``, ``source`` and
        ``category``, with the source's ``rows`` and the category's ``share`` of them.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes
        The outcome's panels, and then one for each column of X.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from skqrmiss import ImputedQuantileRegressor
    >>> from skqrmiss.datasets import make_dropout
    >>> from skqrmiss.plots import ImputationDisplay
    >>> data = make_dropout(300, n_visits=3, random_state=0)
    >>> model = ImputedQuantileRegressor(arm=0, random_state=0).fit(data.X, data.y)
    >>> ImputationDisplay.from_estimator(model, data.X, data.y).ax_.shape
    (2,)
    """

    def __init__(self, *, quantiles: pd.DataFrame, shares: pd.DataFrame) -> None:
        self.quantiles = quantiles
        self.shares = shares

    @classmethod
    @warns_once
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        reasons: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        replicate_weights: ArrayLike | None = None,
        columns: str | int | Sequence[str | int] | None = None,
        ax: _axes.AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Plot what a fitted model imputes, in its first 20 completed data sets together.

        Parameters
        ----------
        estimator : ImputedQuantileRegressor
            Fitted; or a pipeline or search that ends in one. Columns are then shown as it sees
            them.
        X, y, reasons, sample_weight, clusters, strata, replicate_weights
            As in its ``impute``. Distributions are weighted by `sample_weight`.
        columns : str, int or list of them, default=None
            The columns of X to show. By default, the 12 with the most imputed values.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        ImputationDisplay
            The display.
        """
        model, X = unwrap(estimator, X)
        if not hasattr(model, "impute"):
            raise ValueError(
                f"{type(model).__name__} imputes nothing. Pass a fitted ImputedQuantileRegressor, "
                "or a pipeline or search that ends in one. To see the gaps themselves, use "
                "MissingnessDisplay.from_data(X, y)."
            )
        by_row = reasons, sample_weight, clusters, strata
        completions = model.impute(X, y, *by_row, replicate_weights=replicate_weights)
        frame = without_blanks(_columns.as_frame(X))
        weights = check_weights(sample_weight, len(frame))
        kept, outcomes = weights > 0, check_y(y, len(frame)).reshape(len(frame), -1)
        frame, weights, outcomes = frame[kept], weights[kept], outcomes[kept]
        gaps = frame.isna().to_numpy()

        drawn_y: list[Floats] = []
        drawn_X: dict[int, list[pd.Series]] = {int(k): [] for k in np.flatnonzero(gaps.any(axis=0))}
        for full_X, full_y in itertools.islice(completions, _MOST_IMPUTATIONS):
            full = check_y(full_y, len(kept)).reshape(len(kept), -1)[kept]
            drawn_y.append(
                _imputed_values.with_ranks(full, outcomes, model._imputed_with_["strategy"])
            )
            filled = _columns.as_frame(full_X)[kept]
            for place, parts in drawn_X.items():
                parts.append(filled.iloc[gaps[:, place], place])
        # A column that a formula does not use keeps its gaps.
        unused = without_blanks(filled).isna().to_numpy().any(axis=0)
        shown = _chosen_columns(columns, X, frame, gaps.sum(axis=0) * ~unused)

        names = _columns.short_labels(_columns.outcome_names(y, outcomes.shape[1]))
        if len(names) == 1 and names[0] in list(frame.columns[shown]):  # such as its baseline
            names = ["Outcome"]
        draws = np.array(drawn_y)
        quantiles: list[Row] = []
        shares: list[Row] = []
        for group, rows in _arms(model._imputed_with_["arm"], X, frame).items():
            for j, name in enumerate(names):
                keys: Row = {"variable": name, "group": group}
                if len(names) > 1:
                    keys |= {"variable": "Outcome", "visit": name}
                own = outcomes[rows, j], draws[:, rows & np.isnan(outcomes[:, j]), j], weights[rows]
                quantiles += _imputed_values.quantile_rows(*own, keys)
        for place in shown:
            given, drawn = frame.iloc[:, place], pd.concat(drawn_X[place])
            if _imputed_values.is_discrete(given, drawn):
                shares += _imputed_values.share_rows(given, drawn, weights)
            else:
                own = to_floats(given, "X"), to_floats(drawn, "X").reshape(len(draws), -1), weights
                quantiles += _imputed_values.quantile_rows(*own, {"variable": given.name})
        tables = _imputed_values.as_tables(quantiles, shares)
        return cls(quantiles=tables[0], shares=tables[1]).plot(ax, **kwargs)

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None
            One for each panel. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the distribution functions and the boxes' medians.

        Returns
        -------
        ImputationDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        keys = self.quantiles[["variable", "group"]].map(repr).sum(axis=1)
        numbers = [rows for _, rows in self.quantiles.groupby(keys, sort=False)]
        categories = [rows for _, rows in self.shares.groupby("variable", sort=False)]
        visits = self.quantiles["visit"].dropna().drop_duplicates().tolist()
        names = [label_of(visit) for visit in visits]
        # Long names of visits stand upright, and those of categories beside their bars.
        width = _axes.width_for(names, 0.42, 3.5 + _room_for(self.shares["category"]), 12)
        height = 2.9 + _room_for(names)
        count, n_columns = len(numbers) + len(categories), max(int(14.5 / width), 1)
        axes = _axes.panels(ax, count, (width, height), n_columns=n_columns)
        first_of: dict[Hashable, Axes] = {}
        for panel, rows in zip(axes, numbers, strict=False):
            first = first_of.setdefault(rows["variable"].iloc[0], panel)
            has_visits = rows["visit"].notna().any()
            if first is not panel and ax is None:
                (panel.sharey if has_visits else panel.sharex)(first)
            if has_visits:
                _draw_visits(panel, rows, visits, kwargs)
            else:
                _draw_distributions(panel, rows, kwargs)
        for panel, rows in zip(axes[len(numbers) :], categories, strict=True):
            _draw_shares(panel, rows)
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = axes, axes[0].figure
        return self


def _room_for(names: Iterable[object]) -> float:
    """The inches that tick labels take across their axis, beyond what a panel has to spare."""
    longest = max((len(str(name)) for name in names), default=0)
    return 0.08 * float(np.clip(longest - 8, 0, TICK_WIDTH))


def _positions(spec: object, X: MatrixLike, frame: pd.DataFrame, parameter: str) -> list[int]:
    names = [str(name) for name in frame.columns]
    return select_positions(spec, names, as_pandas(X), parameter)


def _arms(arm: object, X: MatrixLike, frame: pd.DataFrame) -> dict[str | None, Bools]:
    if arm is None:
        return {None: np.ones(len(frame), dtype=bool)}
    column = frame.iloc[:, _positions(arm, X, frame, "arm")[0]]
    if _columns.is_grouping(column):
        codes, labels = factorize(column)
    else:  # numbers, which a pipeline may have scaled
        values, codes = np.unique(to_floats(column, "X"), return_inverse=True)
        labels = [f"{value:.8g}" if value % 1 == 0 else f"{value:g}" for value in values]
    return {f"{column.name} = {label}": codes == code for code, label in enumerate(labels)}


def _chosen_columns(
    columns: object, X: MatrixLike, frame: pd.DataFrame, n_imputed: Floats
) -> list[int]:
    if columns is None:
        most = np.sort(np.argsort(-n_imputed, kind="stable")[:_MOST_COLUMNS])
        return [int(place) for place in most if n_imputed[place]]
    chosen = list(dict.fromkeys(_positions(columns, X, frame, "columns")))
    if whole := [frame.columns[place] for place in chosen if not n_imputed[place]]:
        raise ValueError(
            f"Nothing is imputed in the columns {whole}. Choose from "
            f"{list(frame.columns[n_imputed > 0])}, or leave columns at None."
        )
    return chosen


def _filled(source: str) -> _Patch:
    return {"facecolor": _FILLS[source], "edgecolor": _COLOURS[source], "linewidth": 0.8}


def _set_title(panel: "Axes", name: object, rows: pd.DataFrame) -> None:
    """The `name`, above such counts as "120 observed, 30 imputed"."""
    counts = {"observed": 0, "imputed": 0} | dict(zip(rows["source"], rows["rows"], strict=True))
    words = [f"{count:,} {'ranked ' * (own in RANKS)}{own}" for own, count in counts.items()]
    lines = [literal(name, 36), ", ".join(words[:2]), ", ".join(words[2:])]
    panel.set_title("\n".join(filter(None, lines)), size="medium")


def _draw_distributions(panel: "Axes", rows: pd.DataFrame, given: Mapping[str, object]) -> None:
    for _, row in rows[~rows["source"].isin(RANKS)].iterrows():
        source, values = row["source"], row[LEVELS].to_numpy(float)
        line = {"color": _COLOURS[source], "label": source, "drawstyle": "steps-post"}
        ends = {
            "marker": ".",
            "markevery": [0, -1],
            "linewidth": 2.5 if source == "observed" else 1.2,
        }
        panel.plot(values, 100 * LEVELS, **_axes.style({**line, **ends}, given))
    variable, group = rows[["variable", "group"]].iloc[0]
    _set_title(panel, variable if pd.isna(group) else f"{variable}, {group}", rows)
    _axes.set_labels(panel, xlabel="Value", ylabel="At or below it (%)")


def _draw_visits(
    panel: "Axes", rows: pd.DataFrame, visits: list[Hashable], given: Mapping[str, object]
) -> None:
    places = np.array([visits.index(visit) for visit in rows["visit"]])
    for source, colour in _COLOURS.items():
        own = (rows["source"] == source).to_numpy()
        if not own.any():
            continue
        x, levels = places[own] + _SIDES[source], [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]
        least, low, lower, median, upper, high, most = rows.loc[own, levels].to_numpy(float).T
        panel.vlines(x, low, high, color=colour, linewidth=1, zorder=1)
        box = _filled(source)
        panel.fill_between([], [], label=source, **box)
        for bar in panel.bar(x, upper - lower, 0.32, lower, zorder=2, **box):
            bar.sticky_edges.y.clear()
        panel.scatter([x, x], [least, most], s=5, color=colour, linewidths=0)
        across = np.ravel(x[:, None] + [-0.16, 0.16, np.nan])
        panel.plot(across, median.repeat(3), **_axes.style({"color": colour}, given))
    panel.fill_between([], [], facecolor="none", edgecolor="0.3", label="quartiles and median")
    panel.plot([], [], "|", color="0.3", markersize=11, label=legend_label("5% to 95%"))
    panel.scatter([], [], s=8, color="0.3", linewidths=0, label="least and greatest")
    _count_at_edges(panel, rows, places)
    panel.set_xlim(-0.6, len(visits) - 0.4)
    _axes.name_ticks(panel.xaxis, [label_of(visit) for visit in visits])
    group = rows["group"].iloc[0]
    title = None if pd.isna(group) else group
    _axes.set_labels(panel, title=title, xlabel="Visit", ylabel=rows["variable"].iloc[0])


def _count_at_edges(panel: "Axes", rows: pd.DataFrame, places: Floats) -> None:
    """Print how many rows are imputed at each visit, and how many have only a rank."""
    heights = {"imputed": 0.96, "highest": 0.89, "lowest": 0.04}
    panel.margins(y=0.26 if (rows["source"] == "highest").any() else 0.12)
    if (rows["source"] == "imputed").any():
        panel.plot([], [], linestyle="none", label="numbers: rows imputed")
    edge = panel.get_xaxis_transform()
    for place, source, count in zip(places, rows["source"], rows["rows"], strict=True):
        if source == "observed":
            continue
        x, height = place + _SIDES["imputed"], heights[source]
        colour, align = (_COLOURS[source], "center") if source == "imputed" else ("0.2", "left")
        if source in RANKS:
            marker, label = (
                "v" if source == "lowest" else "^",
                f"rows ranked {source}",
            )
            panel.plot(x - 0.14, height, marker, color=colour, ms=4, transform=edge, label=label)
            x -= 0.05
        text = panel.text(x, height, literal(count), transform=edge, size="x-small", color=colour)
        text.set(ha=align, va="center", in_layout=False)


def _draw_shares(panel: "Axes", rows: pd.DataFrame) -> None:
    for source, own in rows.groupby("source", sort=False):
        name = str(source)
        panel.barh(
            np.arange(len(own)) + _SIDES[name],
            100 * own["share"],
            0.36,
            label=name,
            **_filled(name),
        )
    panel.set_ylim(len(own) - 0.4, -0.6)
    _axes.name_ticks(panel.yaxis, own["category"].tolist())
    _set_title(panel, rows["variable"].iloc[0], rows)
    _axes.set_labels(panel, xlabel="Share (%)")
