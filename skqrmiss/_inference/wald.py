"""The Wald test that several linear combinations of the estimates are all zero."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._inference.support import Support, reciprocal
from skqrmiss._inference.tuning import AVERAGING
from skqrmiss._typing import Floats

_SINGULAR = 1e-9  # of the largest singular value


@dataclass(frozen=True)
class WaldTestResult:
    """The result of a Wald test.

    Attributes
    ----------
    statistic : float
        The Wald statistic, which is about χ² on `df` degrees of freedom in a large sample.
    df : int
        The number of restrictions.
    pvalue : float
        From an F law, which allows for the noise in the covariance.
    denominator_df : float
        That law's second degrees of freedom.
    """

    statistic: float
    df: int
    pvalue: float
    denominator_df: float


@dataclass(frozen=True)
class Noise:
    """The mean reciprocal degrees of freedom of a hypothesis's parts.

    Attributes
    ----------
    each : from every source.
    pieces : from the few clusters or replicates that the covariance is made of.
    clusters : not a reciprocal, but the parts' harmonic mean of effective clusters.
    """

    each: float
    pieces: float
    clusters: float

    @classmethod
    def of(cls, support: Support, shares: Floats, most_df: float) -> "Noise":
        """Each part counts for its share. `most_df` is what the replicates or units allow."""
        each, pieces = (
            shares @ (1 / support.df),
            shares @ (1 / np.minimum(support.clusters, most_df)),
        )
        return cls(each, min(pieces, each), float(reciprocal(shares @ (1 / support.clusters))))


def wald_test(estimate: Floats, std_error: Floats, root: Floats, noise: Noise) -> WaldTestResult:
    """Test that m combinations are all zero; NaN if their covariance `root` `root`' is singular."""
    count = len(estimate)
    untestable = WaldTestResult(np.nan, count, np.nan, np.nan)
    if not np.all(std_error > 0):
        return untestable
    axes, spread, _ = np.linalg.svd(root / std_error[:, None], full_matrices=False)
    if len(spread) < count or spread[-1] < _SINGULAR * spread[0]:
        return untestable
    statistic = float(np.sum((axes.T @ (estimate / std_error) / spread) ** 2))

    kept, denominator_df = _reference_law(count, noise.each, noise.pieces)
    pvalue = float(special.fdtrc(count, denominator_df, kept * statistic / count))
    return WaldTestResult(statistic, count, pvalue, denominator_df)


def _reference_law(count: int, each: float, pieces: float) -> tuple[float, float]:
    """A factor c and degrees ν such that c × statistic / restrictions is about F(restrictions, ν).

    A covariance made of few clusters or replicates is noisy in every direction, which is
    Hotelling's T². Noise in the densities only scales each restriction, and partly averages out.
    With one restriction, the test is that of its t interval.
    """
    kept = max(1 - (count - 1) * pieces, 0.1)
    return kept, 1 / max(pieces / kept + (each - pieces) / count**AVERAGING, 1e-9)
