"""Estimates with confidence bands along an axis, several to a panel."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from skqrmiss._report.tables import label_of
from skqrmiss._typing import Floats
from skqrmiss.plots._axes import pyplot, style
from skqrmiss.plots._text import legend_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

# More filled bands than this blend into one colour, so they are drawn by their edges alone.
_MAX_FILLED = 3


class Curve(NamedTuple):
    """The rows that one line joins, in order, and its colour."""

    rows: pd.DataFrame
    color: "ColorType"


def varying(rows: pd.DataFrame, by: Sequence[str]) -> list[str]:
    """Those of the columns `by` that have several values."""
    return [name for name in by if name in rows and len(set(map(repr, rows[name]))) > 1]


def curve_names(rows: pd.DataFrame, by: Sequence[str]) -> list[str]:
    """For each row, such as "visit 2, quantile 0.5", from the columns `by` that vary."""
    parts = [[named(name, value) for value in rows[name]] for name in varying(rows, by)]
    return [", ".join(words) for words in zip(*parts, strict=True)] or [""] * len(rows)


def named(name: str, value: object) -> str:
    """Such as "visit 2" or "Week 2", but not "visit Week 2"."""
    if name == "visit" and isinstance(value, str) and not value[:1].isdigit():
        return value
    return f"{name} {label_of(value)}"


def draw_bands(
    panel: "Axes", rows: pd.DataFrame, x: str, by: Sequence[str], given: Mapping[str, object]
) -> list[Curve]:
    """Draw summary `rows` against column `x`, a line and a band for each value of `by`."""
    curves = rows.groupby(np.array(curve_names(rows, by)), sort=False)
    drawn = []
    for (name, curve), colour in zip(curves, _colours(len(curves)), strict=True):
        curve = curve.sort_values(x)
        line = {"marker": "o", "markersize": 3, "label": legend_label(name) or None, **colour}
        color = panel.plot(curve[x], curve["estimate"], **style(line, given))[0].get_color()
        ends = curve["ci_lower"].to_numpy(), curve["ci_upper"].to_numpy()
        if curve[x].nunique() == 1:
            panel.vlines(curve[x], *ends, color=color)
        elif len(curves) == 1:
            panel.fill_between(curve[x], *ends, color=color, alpha=0.18, linewidth=0)
        else:
            if len(curves) <= _MAX_FILLED:
                panel.fill_between(curve[x], *ends, color=color, alpha=0.08, linewidth=0)
            _draw_edges(panel, [np.column_stack([curve[x], end]) for end in ends], color)
        drawn.append(Curve(curve, color))
    return drawn


def draw_bars(
    panel: "Axes", rows: pd.DataFrame, x: str, by: Sequence[str], given: Mapping[str, object]
) -> None:
    """As `draw_bands`, with a bar for each interval. Lines are moved a little apart along `x`."""
    curves = rows.groupby(np.array(curve_names(rows, by)), sort=False)
    places = np.unique(rows[x])
    room = (
        min(0.6 * np.diff(places).min(), 0.02 * len(curves) * np.ptp(places))
        if len(places) > 1
        else 0.2
    )
    offsets = room * ((np.arange(len(curves)) + 0.5) / len(curves) - 0.5)
    for (name, curve), colour, offset in zip(curves, _colours(len(curves)), offsets, strict=True):
        line = {"marker": "o", "markersize": 3, "label": legend_label(name) or None, **colour}
        color = panel.plot(curve[x] + offset, curve["estimate"], **style(line, given))[
            0
        ].get_color()
        ends = curve["ci_lower"], curve["ci_upper"]
        panel.vlines(curve[x] + offset, *ends, color=color, linewidth=1, alpha=0.6)


def _draw_edges(panel: "Axes", edges: list[Floats], color: "ColorType") -> None:
    from matplotlib.collections import LineCollection

    panel.add_collection(LineCollection(edges, colors=[color], linewidths=0.8, linestyles=":"))
    panel.autoscale_view()


def _colours(count: int) -> list[dict[str, object]]:
    """The usual cycle for a few curves; for many, a scale that follows their order."""
    if count <= 6:
        return [{}] * count
    return [{"color": pyplot().get_cmap("viridis")(at)} for at in np.linspace(0, 0.9, count)]
