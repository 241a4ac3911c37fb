"""Ticks whose labels do not collide. It imports matplotlib, so import it only when drawing."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import AutoLocator, FixedLocator

from skqrmiss.plots._text import TICK_WIDTH, extent, literal

# In multiples of the font's size.
_CHARACTER_WIDTH = 0.64
_LINE_HEIGHT = 1.3
_GAP = 0.8


class SpacedLocator(AutoLocator):
    """matplotlib's usual ticks, but fewer if their labels are too long for a horizontal axis."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, XAxis)
        low, high = self.axis.get_view_interval()
        self.set_params(nbins="auto")
        ticks = self.tick_values(low, high)
        for bins in range(len(ticks) - 2, 0, -1):
            labels = self.axis.get_major_formatter().format_ticks(list(ticks))
            room = _length(self.axis) * abs((ticks[1] - ticks[0]) / (high - low))
            if _CHARACTER_WIDTH * extent(labels)[0] + _GAP <= room:
                break
            self.set_params(nbins=bins)
            ticks = self.tick_values(low, high)
        return ticks


class ThinnedLocator(FixedLocator):
    """Evenly spaced ticks, of which as many are shown as leave each label `room` font sizes."""

    def __init__(self, places: Sequence[float], room: float) -> None:
        super().__init__(places)
        self._places, self._room = list(places), room

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        if len(self._places) < 2:
            return self._places
        apart = abs((self._places[1] - self._places[0]) / np.ptp(self.axis.get_view_interval()))
        return self._places[:: max(int(np.ceil(self._room / (apart * _length(self.axis)))), 1)]


def space_numbers(panel: Axes) -> None:
    """Keep the numbers under `panel` apart, unless its owner has chosen the ticks."""
    if type(panel.xaxis.get_major_locator()) is AutoLocator:
        panel.xaxis.set_major_locator(SpacedLocator())


def name_ticks(axis: Axis, names: Sequence[object], places: Sequence[float] | None = None) -> None:
    """Put `names` at evenly spaced `places`, by default 0, 1, 2 and so on.

    Under a horizontal axis they are broken into lines or turned upright, as the width demands.
    If there is still no room for all, every second or third is shown.
    """
    places = list(range(len(names)) if places is None else places)
    characters = int((0.95 * _length(axis) / len(names) - _GAP) / _CHARACTER_WIDTH)
    longest = max(len(str(name)) for name in names)
    wraps_well = characters >= max(10, longest / 4)
    level = isinstance(axis, XAxis) and (longest <= characters or wraps_well)
    labels = [literal(name, characters if level else TICK_WIDTH) for name in names]
    width, height = extent(labels)
    room = _CHARACTER_WIDTH * width + _GAP / 2 if level else _LINE_HEIGHT * height
    by_place = dict(zip(places, labels, strict=True))
    axis.set_major_locator(ThinnedLocator(places, room))
    axis.set_major_formatter(_Lookup(by_place))
    if isinstance(axis, XAxis):
        axis.set_tick_params(labelrotation=0 if level else 90)


def odds_ratio_ticks(axis: Axis, limits: tuple[float, float], outcome_sd: float) -> None:
    """Label an axis of tilts with the odds ratios that they imply, at round ratios if possible."""
    low, high = np.sort(limits) * outcome_sd
    for ratios in ([1.1, 1.2, 1.3], [1.25, 1.5], [1.5, 2, 3], [2, 4, 8], [3, 10, 30], [10, 100]):
        logs = np.log([*(1 / np.array(ratios[::-1])), 1, *ratios])
        logs = logs[(low <= logs) & (logs <= high)]
        if len(logs) >= 3 and min(np.diff(logs).min() * 7, np.ptp(logs) * 2) >= high - low:
            break
    else:
        logs = np.linspace(low, high, 9)[1::2]
    with np.errstate(over="ignore"):
        axis.set_ticks(logs / outcome_sd, [f"{ratio:.3g}" for ratio in np.exp(logs)])


class _Lookup:
    """A formatter that, unlike a lambda, lets a figure be pickled."""

    def __init__(self, labels: dict[float, str]) -> None:
        self._labels = labels

    def __call__(self, place: float, _position: float | None = None) -> str:
        return self._labels.get(place, "")


def _length(axis: Axis) -> float:
    """The length of `axis` as now laid out, in multiples of its labels' font size."""
    box = axis.axes.bbox
    pixels = box.width if isinstance(axis, XAxis) else box.height
    size = float(axis.majorTicks[0].label1.get_fontsize())
    return max(pixels * 72 / axis.axes.figure.dpi / size, 1.0)
