"""Whether enough data stands behind an interval or a test, in words for the user."""

from collections.abc import Callable

import numpy as np

from skqrmiss._codes import Severity
from skqrmiss._inference.support import Support
from skqrmiss._inference.tuning import (
    FEW_CLUSTERS,
    FEW_TAIL_ROWS,
    RESTRICTIONS_PER_CLUSTER,
    TOO_FEW_TAIL_ROWS,
)
from skqrmiss._inference.wald import WaldTestResult
from skqrmiss._reporting import Cell, report
from skqrmiss._typing import Bools, Floats

# From a mask of some answers to words for them, and the estimates that they concern.
Subject = Callable[[Bools], tuple[str, list[Cell]]]


def check_support(
    support: Support, std_error: Floats, subject: Subject, widened: bool, warned_of: Bools | bool
) -> None:
    """Report the answers that too few rows or clusters stand behind.

    Intervals that Student's t has `widened` hold with fewer rows. Answers whose rare categories
    have been `warned_of` are only noted.
    """
    known = std_error > 0
    few = known & (support.tail_rows < FEW_TAIL_ROWS)
    thin = few & np.logical_not(warned_of)
    if widened:
        thin &= support.tail_rows < TOO_FEW_TAIL_ROWS
    verdicts: list[tuple[Bools, Severity, str]] = [
        (thin, "caution", "Intervals and p-values are unreliable for {}: too few"),
        (few & ~thin, "note", "Intervals are rough for {}, as few"),
    ]
    for mask, severity, verdict in verdicts:
        if mask.any():
            words, cells = subject(mask)
            is_central = all(cell[0] == 0.5 for cell in cells)
            report(
                "few_tail_rows",
                f"{verdict.format(words)} observed outcomes beyond the quantile stand behind them",
                ("Merge" if is_central else "Use less extreme quantiles, merge")
                + " rare categories, transform skewed columns or trim extreme weights",
                _worst(support.tail_rows, mask, FEW_TAIL_ROWS, subject),
                severity=severity,
                cells=cells,
            )
    if (thin := known & (support.clusters < FEW_CLUSTERS)).any():
        words, cells = subject(thin)
        report(
            "few_clusters",
            f"Intervals and p-values are unreliable for {words}: too few clusters stand behind "
            "them, as the clusters are few or very unequal, or few differ in those columns",
            "Draw no conclusion from those p-values, since only more clusters would mend them",
            _worst(support.clusters, thin, FEW_CLUSTERS, subject),
            cells=cells,
        )


def _worst(counts: Floats, thin: Bools, needed: float, subject: Subject) -> str:
    least = counts[thin].min()
    where = "" if thin.sum() == 1 else f" for {subject(thin & (counts == least))[0]}"
    return f"In effect there are as few as {least:.1f}{where}; {needed:.0f} would do."


def check_errors(spoiled: Bools, subject: Subject) -> None:
    """Explain the standard errors that are NaN, or zero."""
    if spoiled.any():
        words, cells = subject(spoiled)
        report(
            "no_std_error",
            f"There is no standard error for {words}, so their p-values are NaN: the fit passes "
            "through most of the outcomes near it, as with tied outcomes or too few rows",
            "Report those estimates alone, or use fewer columns or other quantiles",
            cells=cells,
        )


def check_test(result: WaldTestResult, clusters: float, cells: list[Cell]) -> None:
    """Report reasons to distrust a joint test on so many `clusters`, beyond its parts' own."""
    if np.isnan(result.statistic):
        report(
            "untestable",
            f"The covariance of these {result.df} restrictions is singular or unknown, so the test "
            "is NaN",
            "Test fewer terms than there are clusters or bootstrap replicates, and see whether "
            "summary() gives each a standard error",
            cells=cells,
        )
    elif result.df > 1 and result.df / clusters > RESTRICTIONS_PER_CLUSTER:
        report(
            "untestable",
            f"The test has {result.df} restrictions and in effect only "
            f"{clusters:.0f} clusters, so its p-value is unreliable",
            "Test fewer terms or quantiles at once",
            cells=cells,
        )
