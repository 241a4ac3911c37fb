"""The Monte Carlo error, and quantiles that the lowest or highest outcomes reach."""

import numpy as np
from scipy import special

from skqrmiss._imputation.problem import AUTO_ERROR
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._reporting import describe, report
from skqrmiss._typing import Bools, Floats

_LARGE_ERROR = 0.25  # standard errors; 20 imputations reach it only with a bootstrap's
_SEEDS_REACH = 1.65  # Monte Carlo errors: a chance of 5% that endless imputations would disagree


def check_monte_carlo(estimates: Estimates, between: Floats, m: int, tested: Bools) -> None:
    """Report a large Monte Carlo error, and note one that could move a p-value across 0.05.

    `between` is the variance between the `m` imputations, and `tested` (d,) the terms whose
    p-values a reader acts on.
    """
    if estimates.uncertainty is None:
        return
    shape, error = estimates.values.shape, np.sqrt(between / m).reshape(estimates.values.shape)
    std_error, df = (
        v.reshape(shape) for v in (estimates.uncertainty.std_error, estimates.uncertainty.df)
    )
    known = estimates.estimability.coefficients & (std_error > 0)
    share = np.divide(error, std_error, out=np.zeros(shape), where=known)
    # The seed moves the estimate, and the standard error through the variance between imputations.
    critical = special.stdtrit(df, 0.975)
    noise = error * np.sqrt(1 + (critical * share) ** 2 * m / 2)
    margin = np.abs(np.abs(estimates.values) - critical * std_error)
    hinges = tested & (margin < _SEEDS_REACH * noise) & (share > 1.25 * AUTO_ERROR)
    large = share > _LARGE_ERROR
    if (noisy := large if large.any() else hinges).any():
        cells = estimates.names.cells(np.flatnonzero(noisy))
        outcome = "them noticeably" if large.any() else "their p-values to the other side of 0.05"
        report(
            "monte_carlo_error",
            f"With {m} imputations, the Monte Carlo error of {describe(cells)} is up to "
            f"{share[noisy].max():.0%} of the standard error, so another random_state could move "
            f"{outcome}",
            'Set n_imputations="auto"',
            "imputation_summary() shows the error of each estimate.",
            severity="caution" if large.any() else "note",
            cells=cells,
        )


def check_reach(names: CoefficientNames, reached: Bools, nearly: Bools, *, bootstrap: bool) -> None:
    """Report the fits (q, J) that the lowest or highest outcomes have `reached`, or `nearly`."""
    if cells := names.fits(reached):
        report(
            "quantile_reached",
            f'There is no estimate at {describe(cells)}: the outcomes counted as "lowest" or '
            '"highest", such as deaths, reach that quantile for some rows of X',
            "Use quantiles further from that end, or merge small categories",
            "It is NaN, since it would depend on the number given to them.",
            cells=cells,
        )
    if cells := names.fits(nearly & ~reached):
        effect = "they reach it in some bootstrap replicates, and it has no standard error"
        report(
            "quantile_nearly_reached",
            f'The outcomes counted as "lowest" or "highest" nearly reach {describe(cells)}, so '
            f"{effect if bootstrap else 'its intervals may be too short on that side'}",
            "Use quantiles further from that end",
            cells=cells,
        )
