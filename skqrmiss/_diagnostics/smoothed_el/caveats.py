"""Reasons to distrust a smoothed fit or its likelihood ratio, in words for the user."""

from skqrmiss._diagnostics.ties import report_ties
from skqrmiss._empirical_likelihood.fitting import LevelFit
from skqrmiss._reporting import Cell, cells_at, listed, report, scope_of
from skqrmiss._typing import Floats

_TAIL_ROWS_PER_PARAMETER = 3
# The smoothing bias grows as the square of the bandwidth: about half a standard error here.
_TOO_WIDE = 3.0
_TOO_NARROW = 0.25


def check_smoothing(fits: list[LevelFit], y: Floats, *, profiled: bool) -> None:
    """Report ties, and given bandwidths that are far from what the data suggest.

    `profiled` says that `summary` takes its intervals from the ratio, not from a bootstrap.
    """
    if tied := _levels([fit for fit in fits if fit.tied]):
        report_ties(cells_at(tied), y, " in IPWQuantileRegressor")
    if wide := [fit for fit in fits if fit.bandwidth > _TOO_WIDE * fit.automatic > 0]:
        report(
            "wide_bandwidth",
            f"bandwidth={wide[0].bandwidth:g} is over {_TOO_WIDE:g} times what the data suggest at "
            f"quantiles {listed(_levels(wide))} (as little as "
            f"{min(fit.automatic for fit in wide):.3g}), so the estimates may be biased",
            'Use bandwidth="auto", or a smaller value in the units of y',
            cells=cells_at(_levels(wide)),
        )
    narrow = [fit for fit in fits if fit.bandwidth < _TOO_NARROW * fit.automatic]
    if narrow and profiled:
        report(
            "narrow_bandwidth",
            f"bandwidth={narrow[0].bandwidth:g} leaves the ratio close to a staircase at quantiles "
            f"{listed(_levels(narrow))}, where profiling can stop early and give intervals that "
            "are too short",
            'Use bandwidth="auto", or set n_bootstrap',
            cells=cells_at(_levels(narrow)),
        )


def check_joint_ratio(level: float, size: float, df: int) -> None:
    """Report a test or region of more parameters, `df`, than the outcomes in the tail bear."""
    needed, beyond = _TAIL_ROWS_PER_PARAMETER * df**2, size * min(level, 1 - level)
    if df > 1 and beyond < needed:
        report(
            "small_joint_ratio",
            f"A joint test or region of {df} parameters needs about {needed} observed outcomes "
            f"beyond quantile {level:g}, and there are about {beyond:.0f}, so it rejects too often",
            "Test fewer parameters at once, or use a less extreme quantile or more data",
            cells=cells_at([level]),
        )


def no_ratio_for_ties(level: float) -> str:
    """Explain why a fit that is not smoothed has no ratio."""
    return (
        f"So many outcomes lie exactly on the fitted curve at quantile {level:g} that there is no "
        "valid likelihood ratio: it assumes a continuous y, and more observed rows than "
        "parameters. The estimates stand. If y was recorded in equal steps, use "
        'IPWQuantileRegressor(rounding="auto"); otherwise report them alone.'
    )


def no_ratio_for_terms(cells: list[Cell]) -> tuple[str, str, str]:
    """Why these parameters leave the ratio infinite almost everywhere, what to do, and more."""
    levels, _, terms = scope_of(cells)
    return (
        f"Terms {listed(terms)} rest on a single observed row or cluster, or on too few clusters, "
        f"so there is no valid likelihood ratio at quantiles {listed(levels)}",
        "For a ratio, merge rare categories or use fewer columns",
        "summary() gives Wald intervals there, and wald_test() works.",
    )


def _levels(fits: list[LevelFit]) -> list[float]:
    return [float(fit.level) for fit in fits]
