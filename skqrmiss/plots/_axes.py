"""Figures, panels and legends, which all displays share."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from skqrmiss.plots._text import LEGEND_GUARD, extent, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.typing import ColorType

Panels: TypeAlias = NDArray[np.object_]
AxesLike: TypeAlias = "Axes | Sequence[Axes] | Panels | None"

_MAX_COLUMNS = 4
_MAX_PANELS = 48
_CHARACTERS_PER_INCH = 9.5  # of a title or an axis label, with some to spare


class Style(TypedDict, total=False):
    """Keyword arguments for a matplotlib artist: these, and any others that it takes."""

    color: "ColorType"
    label: str


def pyplot() -> ModuleType:
    """Import matplotlib, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error
    return plt


def panels(
    ax: AxesLike,
    count: int,
    size: tuple[float, float] = (3.1, 2.8),
    *,
    margin: float = 0.6,
    n_columns: int | None = None,
) -> Panels:
    """An array of `count` axes: those given, or a new figure's, each about `size` inches.

    A new figure is wider by `margin` inches, for what only the first column or the last shows.
    """
    plt = pyplot()
    from skqrmiss.plots._ticks import space_numbers

    if ax is not None:
        axes = np.ravel(np.asarray(ax, dtype=object))
        if len(axes) != count:
            raise ValueError(f"ax holds {len(axes)} axes. Pass one for each of {count} panels.")
    elif count > _MAX_PANELS:
        raise ValueError(f"That would be {count} panels. Choose fewer terms or quantiles.")
    else:
        n_rows = -(-count // (n_columns or _MAX_COLUMNS))
        n_columns = -(-count // n_rows)
        inches = max(size[0] * n_columns + margin, 5.5), max(size[1] * n_rows + 0.6, 3.6)
        figure = plt.figure(figsize=inches, layout="constrained")
        axes = np.array([figure.add_subplot(n_rows, n_columns, j + 1) for j in range(count)])
    for panel in axes:
        space_numbers(panel)
    return axes


def width_for(names: Sequence[str], each: float, least: float, most: float) -> float:
    """A panel's width in inches, with `each` for a tick; or more, if a few names then lie level."""
    level = len(names) * (0.25 + 0.13 * max(map(len, names), default=0))
    return float(np.clip(max(each * len(names), level * (level <= 4.6)), least, most))


def set_labels(
    panel: "Axes",
    *,
    title: object = None,
    xlabel: object = None,
    ylabel: object = None,
    margin: float = 0.0,
) -> None:
    """Label `panel` with text as typed, in lines no longer than the panel's sides.

    The figure is not laid out yet, so `margin` says how many inches of its width are spoken for.
    """
    dpi = panel.figure.dpi
    sides = min(panel.bbox.width, panel.figure.bbox.width - margin * dpi), panel.bbox.height
    width, height = (max(int(_CHARACTERS_PER_INCH * pixels / dpi), 16) for pixels in sides)
    if title is not None:
        if literal(title, width).count("\n") < 2:
            panel.set_title(literal(title, width))
        else:
            panel.set_title(literal(title, int(1.3 * width)), size="medium")
    if xlabel is not None:
        panel.set_xlabel(literal(xlabel, int(1.2 * width)))
    if ylabel is not None:
        panel.set_ylabel(literal(ylabel, int(1.2 * height)))


def name_ticks(axis: "Axis", names: Sequence[object]) -> None:
    """Put `names` at 0, 1, 2 and so on, as typed and without collisions."""
    from skqrmiss.plots import _ticks

    _ticks.name_ticks(axis, names)


def label_left_column(axes: Panels, own_figure: bool, label: str) -> None:
    """Name the vertical axis once in each row of a new figure, or in the first of the user's."""
    for panel in axes if own_figure else axes[:1]:
        if not own_figure or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(label)


def style(defaults: Mapping[str, object], given: Mapping[str, object]) -> Style:
    """Line properties, in which the user's win under any of matplotlib's aliases."""
    from matplotlib.cbook import normalize_kwargs

    return cast(Style, {**defaults, **normalize_kwargs(dict(given), pyplot().Line2D)})


def mark_zero(panel: "Axes", direction: Literal["x", "y"] = "y") -> None:
    """A line at zero, unless that would squeeze the data into a corner."""
    low, high = panel.get_ylim() if direction == "y" else panel.get_xlim()
    if low - (high - low) < 0 < high + (high - low):
        line = panel.axhline if direction == "y" else panel.axvline
        line(0, color="0.5", linewidth=0.8, linestyle="--", zorder=0)


def add_legend(axes: Panels, own_figure: bool) -> None:
    """One legend for all panels: under a new figure, or in the first of the user's axes."""
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    if own_figure:
        figure = axes[0].figure
        longest, tallest = extent(entries)
        n_columns = int(np.clip(figure.get_figwidth() / (0.7 + 0.085 * longest), 1, len(entries)))
        options = {"loc": "outside lower center", "ncols": n_columns, "frameon": False}
        legend = figure.legend(entries.values(), entries, **options)
        # A long legend gets room of its own, or it would squeeze the panels.
        n_lines = -(-len(entries) // n_columns) * tallest
        figure.set_figheight(figure.get_figheight() + 0.21 * (n_lines - 1))
    else:
        legend = axes[0].legend(entries.values(), entries)
    for text in legend.get_texts():
        text.set_text(text.get_text().removeprefix(LEGEND_GUARD))
