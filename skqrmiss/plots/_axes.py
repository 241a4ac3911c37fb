"""Figures, panels and the drawing that several displays share."""

from typing import Any

import numpy as np

_MAX_COLUMNS = 4
_MAX_PANELS = 48


def pyplot() -> Any:
    """Import matplotlib, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error
    return plt


def panels(ax: Any, count: int, size: tuple[float, float] = (3.1, 2.8)) -> Any:
    """An array of `count` axes: those given, or a new figure's, each about `size` inches."""
    plt = pyplot()
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) != count:
            raise ValueError(f"ax holds {len(axes)} axes. Pass one for each of {count} panels.")
        return axes
    if count > _MAX_PANELS:
        raise ValueError(f"That would be {count} panels. Choose fewer terms or quantiles.")
    n_rows = -(-count // _MAX_COLUMNS)
    n_columns = -(-count // n_rows)
    inches = max(size[0] * n_columns + 0.6, 5.5), max(size[1] * n_rows + 0.6, 3.6)
    figure = plt.figure(figsize=inches, layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, j + 1) for j in range(count)])


def style(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Line properties, in which the user's win under any of matplotlib's aliases."""
    from matplotlib.cbook import normalize_kwargs

    return defaults | normalize_kwargs(given, pyplot().Line2D)


def draw_bands(panel: Any, rows: Any, x: str, by: list[str], given: dict[str, Any]) -> None:
    """Draw summary `rows` against column `x`, a line and a band for each value of `by`."""
    by = [name for name in by if name in rows and rows[name].astype(str).nunique() > 1]
    labels = [
        ", ".join(f"{name} {label_of(rows[name].iloc[i])}" for name in by) for i in range(len(rows))
    ]
    for label, part in rows.groupby(np.array(labels), sort=False):
        part = part.sort_values(x)
        line = style({"marker": "o", "markersize": 3, "label": label or None}, given)
        color = panel.plot(part[x], part["estimate"], **line)[0].get_color()
        ends = part["ci_lower"], part["ci_upper"]
        if part[x].nunique() > 1:
            panel.fill_between(part[x], *ends, color=color, alpha=0.18, linewidth=0)
        else:
            panel.vlines(part[x], *ends, color=color)


def mark_zero(panel: Any, direction: str = "y") -> None:
    """A line at zero, unless that would squeeze the data into a corner."""
    low, high = getattr(panel, f"get_{direction}lim")()
    if low - (high - low) < 0 < high + (high - low):
        line = panel.axhline if direction == "y" else panel.axvline
        line(0, color="0.5", linewidth=0.8, linestyle="--", zorder=0)


def add_legend(axes: Any, own_figure: bool) -> None:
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
        fits = int(figure.get_figwidth() / (0.7 + 0.085 * max(map(len, entries))))
        options = {"loc": "outside lower center", "ncols": max(min(len(entries), fits), 1)}
        figure.legend(entries.values(), entries, frameon=False, **options)
    else:
        axes[0].legend(entries.values(), entries)


def label_of(value: Any) -> str:
    """A short label for a level, a visit or a parameter's value."""
    return f"{value:g}" if isinstance(value, float) else str(value)
