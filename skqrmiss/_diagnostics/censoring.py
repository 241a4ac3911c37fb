"""What censored outcomes leave unknown, and censoring that other estimators were not told of."""

import bisect
from dataclasses import replace

import numpy as np

from skqrmiss._censoring.problem import CensoredFit, CensoredProblem
from skqrmiss._censoring.redistribution import Level
from skqrmiss._data.sample import Sample
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._numerics.linalg import pinned_columns
from skqrmiss._reporting import Cell, cells_at, describe, report
from skqrmiss._typing import Floats

# benchmarks/validation/censoring.py measures what lies on either side of these.
_FEW_BEYOND = 10
_MOST_REPLICATES_LOST = 0.05
_LEAST_HEAP, _HEAP_OVER_NEIGHBOURS, _NEIGHBOURS = 5, 3, 3
_LEAST_CROSSING, _MUCH_CROSSING = 0.01, 0.05  # of the rows


def with_unidentified(
    estimates: Estimates, problem: CensoredProblem, fit: CensoredFit
) -> Estimates:
    """The estimates without what the exact outcomes do not identify, which is reported."""
    known = estimates.estimability
    open_at = [_unidentified(problem, found, known) for found in fit.levels]
    if cells := estimates.names.cells(np.flatnonzero([own.any(axis=1) for own in open_at])):
        path = sorted([*fit.grid, *fit.levels], key=lambda found: found.level)
        count = bisect.bisect(path, 0, key=lambda own: _unidentified(problem, own, known).size)
        beyond, towards = ("above", "up to") if problem.side > 0 else ("below", "down to")
        remedy = (
            "Merge or drop the categories that have no exact outcome, as no level has all terms"
        )
        if count:
            remedy = (
                f"Use quantiles {towards} {problem.as_given(path[count - 1]):g}, at which all "
                "terms can be had, or use fewer terms"
            )
        report(
            "censored_quantile",
            f"There is no estimate of {describe(cells)}: that quantile lies among the censored "
            f"values, with no exact outcomes {beyond} it to place it",
            remedy,
            "Those terms are NaN, and so are the predictions that need them.",
            cells=cells,
        )
    return replace(estimates, estimability=replace(known, open_at=open_at))


def _unidentified(problem: CensoredProblem, found: Level, known: Estimability) -> Floats:
    """Beside what is `known` to be aliased, or to have no outcome at all."""
    basis = problem.data.unidentified(found)
    spanned = np.union1d(np.flatnonzero(known.aliased), pinned_columns(known.lost[0]))
    return basis[:, ~np.isin(pinned_columns(basis), spanned)]


def check_beyond(
    sample: Sample, estimates: Estimates, problem: CensoredProblem, fit: CensoredFit, lost: Floats
) -> None:
    """Report the estimates that few exact outcomes lie beyond, or that replicates have `lost`.

    `lost` (q, d) is each coefficient's share of those replicates.
    """
    weights = (sample.weights * fit.inverse)[problem.seen]
    counts = sample.weights[problem.seen] if sample.clusters is None else np.ones(len(weights))
    sizes = np.full(len(fit.levels), np.inf)
    for place, found in enumerate(fit.levels):
        if not found.is_ordinary and (rows := problem.data.beyond(found.coef)).any():
            sizes[place] = weights[rows].sum() ** 2 / np.sum(weights[rows] ** 2 / counts[rows])
    few = (sizes[:, None] < _FEW_BEYOND) | (lost > _MOST_REPLICATES_LOST)
    few &= estimates.estimability.coefficients[:, 0]
    if cells := estimates.names.cells(np.flatnonzero(few)):
        detail = f"In effect there are as few as {sizes[few.any(axis=1)].min():.0f} for all terms."
        if lost[few].any():
            detail = f"They run out in up to {lost[few].max():.0%} of the bootstrap's replicates."
        report(
            "few_exact_outcomes",
            f"Intervals and p-values are unreliable for {describe(cells)}: few exact outcomes lie "
            "between that quantile and the censored end",
            f"Use {'lower' if problem.side > 0 else 'higher'} quantiles, or merge rare categories",
            detail,
            cells=cells,
        )


def check_heaps(sample: Sample, estimates: Estimates) -> None:
    """Report fitted lines that cross a heap at the smallest or largest y, as at a limit."""
    cells: list[Cell] = []
    worst, words = 0.0, ""
    for j, y in enumerate(sample.by_visit.T):
        rows = ~np.isnan(y) if sample.censored is None else ~np.isnan(y) & (sample.censored == 0)
        for side, end in (-1, "smallest"), (1, "largest"):
            if sample.censored is not None and side in sample.censored:
                continue
            if (heap := _heap(side * y[rows])) is None:
                continue
            fitted = side * (sample.without_gaps().design @ estimates.values[:, j].T)
            shares = np.average(fitted > heap[1] + 1e-9 * abs(heap[1]), 0, sample.weights)
            # A fit that lies wholly on the heap is tied, and crosses nothing.
            crosses = (shares > _LEAST_CROSSING) & (shares < 1 - _LEAST_CROSSING)
            cells += cells_at(estimates.names.levels[crosses].tolist(), sample.visit_labels([j]))
            if (share := shares[crosses].max(initial=0)) > worst:
                count = np.count_nonzero(side * y[rows] == heap[0])
                words = f"{count} outcomes{sample.at_visit(j)} are {side * heap[0]:.6g}, the {end}"
                worst, mask = share, "below" if side < 0 else "above"
    if cells:
        remedy = (
            "If that is a floor, a ceiling or a stand-in for a limit, use CensoredQuantileRegressor"
            f" with censored_outcome(values, {mask}=mask), and the limit as those rows' values"
        )
        report(
            "crossed_heap",
            f"{words} value, and the line at {describe(cells)} passes the outcomes beside them for "
            f"up to {worst:.0%} of the rows, so its slopes depend on that number",
            remedy if sample.censored is None else "Use quantiles further from that end",
            "Quantiles further from that end are not affected." * (sample.censored is None),
            severity="serious" if worst > _MUCH_CROSSING else "note",
            cells=cells,
        )


def _heap(y: Floats) -> tuple[float, float] | None:
    """The largest value and the next, if it is far more common than those just under it."""
    top = y.max(initial=-np.inf)
    if (count := np.count_nonzero(y == top)) < max(_LEAST_HEAP, _LEAST_CROSSING * len(y)):
        return None
    values, counts = np.unique(y[y < top], return_counts=True)
    if len(values) <= _NEIGHBOURS or count < _HEAP_OVER_NEIGHBOURS * counts[-_NEIGHBOURS:].max():
        return None
    return float(top), float(values[-1])
