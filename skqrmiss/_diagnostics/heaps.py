"""A heap at either end of y that the fit reaches, as when a number stands in for a limit."""

from typing import NamedTuple

import numpy as np

from skqrmiss._check_loss.program import subsample
from skqrmiss._data.sample import Sample
from skqrmiss._inference.estimates import Estimates
from skqrmiss._reporting import Cell, cells_at, describe, report
from skqrmiss._typing import Bools, Floats

_PROBE_ROWS = 4_000
_LEAST_ROWS, _LEAST_SHARE = 5, 0.01
_OVER_NEIGHBOURS, _NEIGHBOURS = 3, 3
_MUCH = 0.05  # of the rows
_ENDS = {-1: ("lower", "below"), 1: ("upper", "above")}


class _Heap(NamedTuple):
    """A `value` near the top of y, its `share` of the rows, and the next value under it.

    It `is_apart` if it lies a whole range above most outcomes, and `is_coarse` if those tie too.
    """

    value: float
    share: float
    beside: float
    is_apart: bool
    is_coarse: bool

    def reached_by(self, fitted: Floats) -> Bools:
        """Which fits pass the values beside it. One on a real floor or ceiling is only tied."""
        rounding = 1e-9 * max(abs(self.value), abs(self.beside))
        is_on = np.abs(fitted - self.value) <= rounding
        return (fitted > self.beside + rounding) & (self.is_apart | ~is_on)


def _top_heap(y: Floats) -> _Heap | None:
    """The highest value that is far more common than those under it, and than all above it."""
    values, counts = np.unique(y, return_counts=True)
    above, least = len(y) - np.cumsum(counts), max(_LEAST_ROWS, _LEAST_SHARE * len(y))
    for place in np.flatnonzero((counts >= least) & (counts >= _OVER_NEIGHBOURS * above)):
        under = counts[:place][-_NEIGHBOURS:]
        if place > _NEIGHBOURS and counts[place] >= _OVER_NEIGHBOURS * under.max():
            value, beside = values[place], values[place - 1]
            is_apart = value - beside > 0.9 * (beside - values[0]) and 2 * counts[place] < len(y)
            return _Heap(
                value, counts[place] / len(y), beside, is_apart, under[-1] > _MUCH * len(y)
            )
    return None


def check_heaps(sample: Sample, estimates: Estimates) -> None:
    """Report fits that cross a heap at either end of y."""
    if sample.censored is not None:
        return _check_other_end(sample)
    rows = subsample(len(sample.y), _PROBE_ROWS)
    cells: list[Cell] = []
    found = []
    for j, y in enumerate(sample.by_visit[rows].T):
        for side in _ENDS:
            if (heap := _top_heap(side * y[~np.isnan(y)])) is None:
                continue
            fitted = side * (sample.without_gaps().design[rows] @ estimates.values[:, j].T)
            shares = np.average(heap.reached_by(fitted), 0, sample.weights[rows])
            if (crosses := shares > _LEAST_SHARE).any():
                levels = estimates.names.levels[crosses].tolist()
                cells += cells_at(levels, sample.visit_labels([j]))
                # A few rows more or less on one side are within the sampling error.
                is_much = shares.max() > max(_MUCH, 2 / np.sqrt(np.count_nonzero(~np.isnan(y))))
                is_serious = heap.is_apart or (is_much and not heap.is_coarse)
                found.append((is_serious, shares.max(), j, side, heap))
    if not found:
        return
    is_serious, share, j, side, heap = max(found)
    end, mask = _ENDS[side]
    detail = "If the outcome truly is that value there, the line is only an approximation."
    if heap.is_apart:
        detail = "If it stands for deaths, as impute writes them, such a quantile means nothing."
    report(
        "crossed_heap",
        f"{heap.share:.0%} of the outcomes{sample.at_visit(j)} are {side * heap.value + 0:.6g}, at "
        f"y's {end} end, and the fit at {describe(cells)} passes the values beside that for up to "
        f"{share:.0%} of the rows, so the estimates depend on that number",
        "Use quantiles further from that end; or if it stands for values beyond a limit, use "
        f"CensoredQuantileRegressor with censored_outcome(values, {mask}=mask), and the limit as "
        "those rows' values",
        detail,
        severity="serious" if is_serious else "note",
        cells=cells,
    )


def _check_other_end(sample: Sample) -> None:
    """Report a heap at the uncensored end of y, from which a censored fit sets out."""
    assert sample.censored is not None
    side, rows = 1 if sample.censored.min() < 0 else -1, subsample(len(sample.y), _PROBE_ROWS)
    y = sample.y[rows][sample.censored[rows] == 0]
    if (heap := _top_heap(side * y[~np.isnan(y)])) is not None:
        report(
            "crossed_heap",
            f"{heap.share:.0%} of the exact outcomes are {side * heap.value + 0:.6g}, at y's "
            f"{_ENDS[side][0]} end; if that is a second limit, the quantiles are not linear there, "
            "which biases all the others",
            "Keep to a range of X in which only one limit is reached",
            severity="note" if heap.is_coarse or heap.share < _MUCH else "serious",
        )
