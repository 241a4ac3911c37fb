"""The evenly spaced values to which an outcome was rounded."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from skqrmiss._typing import Bools, Floats

_BLUR = 0.02  # of a step: what a file's format or a change of units may leave
_HEAP = 0.001  # the same, of a large residual
_LEAST_TIED = 10
_ON_LATTICE = 0.9  # the least share of the values; the rest may be prorated or mistyped
_MOST_STEPS = 10_000  # across the central values; on a finer lattice ties are too rare to matter
_MOST_VALUES = 20_000
_CANDIDATES = 12
_MULTIPLES = np.array([*range(2, 13), 15, 20, 25, 30, 50, 60, 100])
_HEAPED, _LEAST_HEAPED = 0.35, 50  # the share on the heaps beyond their due, and the values needed


@dataclass(frozen=True)
class Lattice:
    """The values ``origin + k * step``, for whole k."""

    origin: float
    step: float

    @classmethod
    def through(cls, values: Floats, step: float) -> "Lattice":
        """The lattice of this `step` that passes through the commonest of the `values`."""
        mode = float(np.median(values[_at_mode(values, step)]))
        origin = mode - step * round(mode / step)
        return cls(0.0 if abs(origin) <= _BLUR * step else origin, step)

    def nearest(self, values: Floats) -> Floats:
        """Each value, rounded to the lattice."""
        steps = np.rint((values - self.origin) / self.step)
        # Dividing gives 0.3 for three steps of 0.1, as the data have it.
        per_unit = 1 / self.step
        return self.origin + (steps / per_unit if per_unit.is_integer() else steps * self.step)

    def share(self, values: Floats) -> float:
        """The share of the `values` that lie on it, the commonest aside, which any lattice hits."""
        others = values[~_at_mode(values, self.step)]
        on = np.abs(others - self.nearest(others)) <= _BLUR * self.step
        return float(on.mean()) if len(others) else 1.0

    def heaps(self, values: Floats) -> "Lattice | None":
        """A coarser lattice that the `values` prefer, as answers prefer multiples of five."""
        steps = np.rint((values - self.origin) / self.step)
        distinct, counts = np.unique(steps, return_counts=True)
        mode, others = distinct[counts.argmax()], np.arange(len(counts)) != counts.argmax()
        apart, counts = distinct[others] - mode, counts[others]
        if counts.sum() < _LEAST_HEAPED:
            return None
        on = apart % _MULTIPLES[:, None] == 0
        # A few heaps could be the peaks of a short scale.
        excess = (on @ counts / counts.sum() - 1 / _MULTIPLES) * (on.sum(axis=1) >= 3)
        if excess.max() < _HEAPED:
            return None
        return Lattice(self.origin + mode * self.step, self.step * _MULTIPLES[excess.argmax()])


def find_lattice(values: Floats) -> Lattice | None:
    """The coarsest lattice that holds nearly all of the finite `values`, if there is one."""
    values = np.sort(values)
    values = values[np.linspace(0, len(values) - 1, min(len(values), _MOST_VALUES)).astype(np.intp)]
    distinct = np.unique(values)
    span = np.subtract(*np.quantile(distinct, [0.99, 0.01]))
    gaps = np.diff(distinct)
    if not len(gaps := gaps[gaps > span / _MOST_STEPS]):
        return None
    bins, counts = np.unique(np.rint(np.log(gaps) / _BLUR), return_counts=True)
    common = np.exp(bins[np.argsort(-counts, kind="stable")[:_CANDIDATES]] * _BLUR)
    # A few scattered values may have no two that are neighbours.
    decimal = 10.0 ** np.floor(np.log10(gaps.min() * (1 + _BLUR)))
    for step in sorted({decimal, *(_refined(values, gap) for gap in common)}, reverse=True):
        if (lattice := Lattice.through(values, float(step))).share(values) >= _ON_LATTICE:
            return lattice
    return None


def blurred_ties(distance: Floats, y: Floats) -> Bools:
    """Which of the `distance`s (n, q) from `y` (n,) to q fits lie in a narrow heap at zero.

    A file's format can leave equal values slightly apart. Unlike a peak of the density, their heap
    has a gap around it, and is one of several on a lattice.
    """
    few = slice(None, None, len(y) // _MOST_VALUES + 1)
    distinct = np.unique(y[few], return_index=True)[1]
    large = int(0.95 * (len(distinct) - 1) + 0.5)
    blur = _HEAP * np.partition(distance[few][distinct], large, axis=0)[large]
    heap = distance <= blur
    count = heap.sum(axis=0)
    heap &= (count >= _LEAST_TIED) & (np.sum(distance <= 10 * blur, axis=0) < 1.25 * count)
    lattice = find_lattice(y) if heap.any() else None
    return heap & (lattice is not None and np.ptp(y) > 1.5 * lattice.step)


def _refined(values: Floats, gap: float) -> float:
    """The distance between heaps of the sorted `values` about `gap` apart, as a plain fraction."""
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 2 * _BLUR * gap)
    lasts = np.append(firsts[1:], len(values)) - 1
    distances = np.diff(values[(firsts + lasts) // 2])
    if not len(distances := distances[np.abs(distances / gap - 1) < 3 * _BLUR]):
        return gap
    step, blur = float(np.median(distances)), float(np.median(values[lasts] - values[firsts]))
    unit = Fraction(10) ** round(np.log10(step))
    for most in (4, 100):
        plain = float((Fraction(step) / unit).limit_denominator(most) * unit)
        if abs(plain - step) <= max(blur, float(np.ptp(distances)) / 2, 1e-6 * step):
            return plain
    return step


def _at_mode(values: Floats, step: float) -> Bools:
    """Which `values` lie in the tallest heap."""
    ordered = np.sort(values)
    ends = np.searchsorted(ordered, ordered + _BLUR * step, side="right")
    first = np.argmax(ends - np.arange(len(ordered)))
    return (values >= ordered[first]) & (values <= ordered[ends[first] - 1])
