"""The Wald test that several linear combinations of the estimates are all zero."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._inference.support import Support, reciprocal
from skqrmiss._inference.tuning import AVERAGING
from skqrmiss._typing import Floats, Ints

_SINGULAR = 1e-9  # of the largest singular value
# In standard errors: the spread and the size of a difference that only an optimiser has left.
_SAME, _EQUAL = 1e-5, 1e-2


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
        clusters = reciprocal(shares @ (1 / support.clusters))
        return cls(float(each), float(min(pieces, each)), float(clusters))


def wald_test(
    estimate: Floats, weights: Floats, root: Floats, fits: Ints, noise: Noise
) -> WaldTestResult:
    """Test that the combinations `weights` (m, s), whose values are `estimate`, are all zero.

    `root` (s, r) is that of the estimates' covariance, and `fits` (s,) each one's level and visit.
    What the model holds equal between fits is no restriction (Moore, 1977). If the covariance is
    singular for any other reason, the test is NaN.
    """
    untestable = WaldTestResult(np.nan, len(estimate), np.nan, np.nan)
    if np.isnan(root).any() or (whiten := _whitening(weights, root, fits)) is None:
        return untestable
    axes, spread, _ = np.linalg.svd(whiten @ weights @ root, full_matrices=False)
    axes, spread, estimate = axes[:, spread > _SAME], spread[spread > _SAME], whiten @ estimate
    along, count = axes.T @ estimate, len(spread)
    if count < len(estimate):
        for_want_of_pieces = (count + 1) * noise.pieces > 1
        if for_want_of_pieces or np.abs(estimate - axes @ along).max() > _EQUAL:
            return untestable
        if not count:
            return WaldTestResult(0.0, len(estimate), 1.0, np.inf)
    statistic = float(np.sum((along / spread) ** 2))

    kept, denominator_df = _reference_law(count, noise.each, noise.pieces)
    pvalue = float(special.fdtrc(count, denominator_df, kept * statistic / count))
    return WaldTestResult(statistic, count, pvalue, denominator_df)


def _whitening(weights: Floats, root: Floats, fits: Ints) -> Floats | None:
    """(m, m) what would whiten the combinations if the fits were independent; None if singular."""
    own = [fits == fit for fit in np.unique(fits)]
    apart = np.hstack(
        [weights[:, at] @ np.transpose(np.linalg.qr(root[at].T, mode="r")) for at in own]
    )
    sizes = np.linalg.norm(apart, axis=1)
    if not sizes.all() or apart.shape[1] < len(apart):
        return None
    axes, spread, _ = np.linalg.svd(apart / sizes[:, None], full_matrices=False)
    return None if spread[-1] < _SINGULAR * spread[0] else axes.T / spread[:, None] / sizes


def _reference_law(count: int, each: float, pieces: float) -> tuple[float, float]:
    """A factor c and degrees ν such that c × statistic / restrictions is about F(restrictions, ν).

    A covariance made of few clusters or replicates is noisy in every direction, which is
    Hotelling's T². Noise in the densities only scales each restriction, and partly averages out.
    With one restriction, the test is that of its t interval.
    """
    kept = max(1 - (count - 1) * pieces, 0.1)
    return kept, 1 / max(pieces / kept + (each - pieces) / count**AVERAGING, 1e-9)
