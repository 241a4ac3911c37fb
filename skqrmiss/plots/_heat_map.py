"""One panel of a two-way tipping-point analysis."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from skqrmiss._typing import Floats, Ints
from skqrmiss.plots._axes import Style
from skqrmiss.plots._text import legend_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

# Blue is significant and orange is not. Black text is legible on each.
_COLOURS = ["#6baed6", "#9ecae1", "#d3e5f3", "#fee6ce", "#fdc692", "#fd9f56"]
_FONT_SIZE = 7.0


def draw(
    panel: "Axes",
    rows: pd.DataFrame,
    x: str,
    y: str,
    confidence_level: float,
    given: Mapping[str, object],
) -> "QuadMesh":
    """Colour each cell of the columns `x` and `y` by its p-value, and outline significance."""
    from matplotlib.colors import BoundaryNorm, ListedColormap

    cells = rows.drop_duplicates([x, y]).pivot(index=y, columns=x)
    estimate, lower, upper, p_value = (
        cells[name].to_numpy(dtype=float)
        for name in ("estimate", "ci_lower", "ci_upper", "p_value")
    )
    xs, ys = cells["estimate"].columns.to_numpy(dtype=float), cells.index.to_numpy(dtype=float)

    alpha = round(1 - confidence_level, 12)
    above = [2 * alpha, 5 * alpha] if alpha < 0.2 else alpha + (1 - alpha) * np.array([0.2, 0.5])
    colours: dict[str, object] = {"cmap": ListedColormap(_COLOURS)}
    if not given.keys() & {"norm", "vmin", "vmax"}:
        n_colours = 256 if "cmap" in given else len(_COLOURS)
        colours["norm"] = BoundaryNorm([0, alpha / 50, alpha / 5, alpha, *above, 1], n_colours)
    options = cast(Style, {"shading": "nearest", **colours, **given})
    mesh = panel.pcolormesh(xs, ys, np.ma.masked_invalid(p_value), **options)
    panel.grid(False)

    _draw_boundary(panel, xs, ys, [lower, upper], confidence_level)
    corners = np.asarray(mesh.get_coordinates())
    _hatch_reversals(panel, xs, ys, corners, (lower > 0) * 1 - (upper < 0))
    _outline_zero(panel, xs, ys, corners)
    _print_estimates(panel, corners, estimate, mesh.to_rgba(p_value))
    return mesh


def _draw_boundary(
    panel: "Axes", xs: Floats, ys: Floats, ends: list[Floats], confidence_level: float
) -> None:
    """The contour on which an end of the interval is zero, interpolated as the table's is."""
    for end in map(np.ma.masked_invalid, ends):
        if min(end.shape) > 1 and end.count() and end.min() < 0 < end.max():
            panel.contour(xs, ys, end, [0], colors="black", linewidths=1.6)
            label = legend_label(f"the {100 * confidence_level:g}% interval reaches zero")
            panel.plot([], [], color="black", linewidth=1.6, label=label)


def _hatch_reversals(panel: "Axes", xs: Floats, ys: Floats, corners: Floats, sign: Ints) -> None:
    """Hatch the cells whose significant `sign` is opposite to that nearest the origin.

    A p-value has no sign, so its colour alone would pass a reversed effect off as a robust one.
    """
    from matplotlib.patches import Rectangle

    distance = np.hypot(*np.meshgrid(xs / np.abs(xs).max(), ys / np.abs(ys).max()))
    usual = sign.flat[np.where(sign == 0, np.inf, distance).argmin()]
    for count, (row, column) in enumerate(np.argwhere(sign * usual < 0)):
        cell = Rectangle(*_box(corners, row, column), fill=False, hatch="///", edgecolor="0.45")
        cell.set(linewidth=0, label=None if count else "the effect is reversed")
        panel.add_patch(cell)


def _box(corners: Floats, row: int, column: int) -> tuple[tuple[float, float], float, float]:
    """A cell's lower left corner, its width and its height."""
    (left, bottom), (right, top) = corners[row, column], corners[row + 1, column + 1]
    return (left, bottom), right - left, top - bottom


def _outline_zero(panel: "Axes", xs: Floats, ys: Floats, corners: Floats) -> None:
    """Frame the cell in which both numbers are zero: as a rule, the primary analysis."""
    from matplotlib.patches import Rectangle

    column, row = int(np.abs(xs).argmin()), int(np.abs(ys).argmin())
    if abs(xs[column]) <= 1e-12 * np.ptp(xs) and abs(ys[row]) <= 1e-12 * np.ptp(ys):
        frame = Rectangle(
            *_box(corners, row, column), label="both are 0", fill=False, clip_on=False
        )
        frame.set(edgecolor="#a50f15", linewidth=1.6, zorder=3)
        panel.add_patch(frame)


def _print_estimates(panel: "Axes", corners: Floats, estimate: Floats, colours: Floats) -> None:
    """Write each cell's estimate in it, clear of the contour, if the cells are large enough."""
    from matplotlib.patheffects import withStroke

    known = np.isfinite(estimate)
    sizes = np.abs(estimate[known & (estimate != 0)])
    decimals = max(1 - int(np.floor(np.log10(np.median(sizes)))), 0) if len(sizes) else 0
    texts = [f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}") for value in estimate[known]]
    sides = np.diff(corners[0, :, 0]), np.diff(corners[:, 0, 1])
    shares = np.array([side.min() / side.sum() for side in sides])
    width, height = shares * panel.bbox.size * 72 / panel.figure.dpi  # the least, in points
    size = min(_FONT_SIZE, width / (0.68 * max(map(len, texts), default=1)), height / 1.4)
    if size < 5:
        return
    centres = (corners[:-1, :-1] + corners[1:, 1:]) / 2
    for (x, y), text, colour in zip(centres[known], texts, colours[known], strict=True):
        label = panel.text(x, y, text, ha="center", va="center", size=size, color="0.15")
        label.set(in_layout=False, path_effects=[withStroke(linewidth=5, foreground=colour)])
    panel.plot([], [], linestyle="none", label="numbers in the cells are the estimates")
