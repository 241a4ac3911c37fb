"""What the fits of a pool found, and what is to be said of pooling them."""

from collections.abc import Sequence

import numpy as np

from skqrmiss._inference.estimates import Estimates
from skqrmiss._reporting import Finding, describe, report
from skqrmiss._typing import Floats

_LARGE_ERROR = 0.25  # standard errors


def merged_findings(fits: Sequence[Estimates]) -> list[Finding]:
    """One finding for each cause, in the first fit's words, with the estimates of all."""
    by_cause: dict[tuple[str, ...], dict[int, list[Finding]]] = {}
    for number, fit in enumerate(fits):
        for found in fit.findings:
            if found.code != "nothing_missing" or found.rank:  # as completed data should be
                by_cause.setdefault(found.cause, {}).setdefault(number, []).append(found)
    merged = []
    for by_fit in by_cause.values():
        every = [found for own in by_fit.values() for found in own]
        cells = tuple(dict.fromkeys(cell for found in every for cell in found.cells))
        count = f"This was found in {len(by_fit)} of the {len(fits)} fits."
        for first in next(iter(by_fit.values())):
            merged.append(Finding(first.code, first.severity, f"{first.message} {count}", cells))
    return merged


def check_distinct(fits: Sequence[Estimates], *, bootstrapped: bool) -> None:
    """Report fits that all agree. A bootstrap's errors differ even on the same data."""

    def agree(arrays: list[Floats]) -> bool:
        return all(
            np.allclose(own, arrays[0], rtol=1e-12, atol=0, equal_nan=True) for own in arrays
        )

    if agree([fit.values for fit in fits]):
        same = bootstrapped or agree([fit.known_uncertainty().std_error for fit in fits])
        report(
            "identical_fits",
            f"All {len(fits)} fits have the same estimates, so the intervals make no allowance for "
            "the imputed values",
            "Check that each is a fit to another data set, and that a list holds clones, as "
            "[clone(model).fit(X, y) for X, y in completed] does",
            "If nothing that the model uses was imputed, one fit is enough.",
            severity="serious" if same else "note",
        )


def check_same_rows(facts: Sequence[dict[str, str]]) -> None:
    """Report fits whose reports tell of other rows, or of other missing outcomes."""
    for title in "Missing", "Rows":
        lines = [own.get(title) for own in facts]
        if (other := next((k for k, line in enumerate(lines) if line != lines[0]), 0)) > 0:
            report(
                "unlike_fits",
                f"Models 0 and {other} were not fitted to completions of the same data",
                "Leave out any fit to the incomplete data, such as mice's imputation 0",
                f'Their reports have "{title}: {lines[0]}" and "{title}: {lines[other]}" Rows may '
                "rightly differ in a subgroup that an imputed column defines.",
                severity="serious" if title == "Missing" else "caution",
            )
            return


def check_intervals(fits: Sequence[Estimates], pooled: Estimates, between: Floats) -> None:
    """Report a change in the kind of interval, and a large Monte Carlo error."""
    if any(
        fit.is_profiled or fit.draws is not None or fit.known_uncertainty().score_tests is not None
        for fit in fits
    ):
        report(
            "pooled_by_wald",
            "Rubin's rules pool variances, so the intervals are Wald's, where each fit's own "
            "invert a test or are percentiles",
            "Expect small differences from the fits' own tables",
        )
    error, std_error = np.sqrt(between.ravel() / len(fits)), pooled.known_uncertainty().std_error
    known = pooled.estimability.coefficients.ravel() & (std_error > 0)
    share = np.divide(error, std_error, out=np.zeros(len(error)), where=known)
    if (noisy := share > _LARGE_ERROR).any():
        cells = pooled.names.cells(np.flatnonzero(noisy))
        report(
            "monte_carlo_error",
            f"With {len(fits)} imputations, the Monte Carlo error of {describe(cells)} is up to "
            f"{share.max():.0%} of the standard error, so other imputations could move them "
            "noticeably",
            "Pool 20 or more completed data sets",
            "imputation_summary() shows the error of each estimate.",
            cells=cells,
        )
