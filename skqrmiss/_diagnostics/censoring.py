"""What censored outcomes leave unknown."""

import bisect
import itertools
from dataclasses import replace

import numpy as np

from skqrmiss._censoring.problem import CensoredFit, CensoredProblem
from skqrmiss._censoring.redistribution import Level
from skqrmiss._data.sample import Sample
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._numerics.linalg import pinned_columns
from skqrmiss._reporting import Cell, describe, report
from skqrmiss._typing import Floats

# benchmarks/validation/censoring.py measures what lies on either side of these.
_FEW_BEYOND = 10
_MOST_REPLICATES_LOST = 0.05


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
        alike: dict[tuple, list[Cell]] = {}  # the levels that lack the same terms
        for _, group in itertools.groupby(cells, key=lambda cell: cell[0]):
            own = list(group)
            alike.setdefault(tuple(term for *_, term in own), []).extend(own)
        words = ", or of ".join(map(describe, alike.values()))
        report(
            "censored_quantile",
            f"There is no estimate of {words}: that quantile lies among the censored "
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
