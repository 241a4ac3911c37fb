"""Intervals and tests that allow for an estimated tilt, however weak its instrument.

A value is rejected only if, at every tilt, the squared distance of that tilt and the Wald
statistic of the fit that assumes it add up to more than the critical value. This is the subset
form of Anderson and Rubin's test. Under a strong instrument it is the delta method.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._inference.covariance import Covariance
from skqrmiss._inference.intervals import Intervals
from skqrmiss._inference.matrices import squared_norms
from skqrmiss._numerics.linalg import row_blocks
from skqrmiss._typing import Floats, Ints


@dataclass(frozen=True)
class TiltPath:
    """How p estimates move over the plausible tilts. Fitted estimators store it.

    Attributes
    ----------
    moves : (k, p) the fits at k assumed tilts, less the estimates.
    positions : (t,) where each of t tilts lies among those k, as a fractional index.
    distances : (t,) the evidence against each, as the size of a standard normal score.
    covariance : that of the estimates at a known tilt.
    """

    moves: Floats
    positions: Floats
    distances: Floats
    covariance: Covariance

    @property
    def mixing(self) -> Floats:
        """(t, k) interpolates the fits."""
        return np.maximum(1 - np.abs(self.positions[:, None] - np.arange(len(self.moves))), 0.0)

    def total_covariance(self, shares: Floats) -> Covariance:
        """`covariance`, plus that of the fits when the tilts have these probabilities (t,)."""
        deviations = np.sqrt(shares)[:, None] * (self.mixing - shares @ self.mixing)
        return self.covariance.plus(np.linalg.qr(deviations, mode="r") @ self.moves)

    def of(self, weights: Floats | None, places: Ints) -> "CombinationPath":
        """The path of the combinations `weights` (m, s) of `places`; with None, of those."""
        if weights is None:
            variances = self.covariance.variances()[places]
            return CombinationPath(self, self.moves[:, places], np.sqrt(variances))
        root = self.covariance.root(places)
        unknown = np.isnan(root.sum(axis=1))
        variances = squared_norms(weights @ np.nan_to_num(root))
        variances[(weights[:, unknown] != 0).any(axis=1)] = np.nan
        return CombinationPath(self, self.moves[:, places] @ weights.T, np.sqrt(variances))

    def statistic(self, values: Floats, weights: Floats, places: Ints, root: Floats) -> float:
        """The least statistic against `weights` (m, s) of `places` being zero, not `values` (m,).

        `root` (s, r), that of the estimates' own covariance, serves where `covariance` is unknown.
        """
        own, combined = self.covariance.root(places), self.of(weights, places)
        root = weights @ (root if np.isnan(own).any() else own)
        sizes = np.sqrt(squared_norms(root))
        if len(values) == 1:
            return float(combined.squared_scores(values, sizes)[0])
        if not (sizes > 0).all():
            return np.inf
        whiten = np.linalg.pinv(root / sizes[:, None], rcond=1e-9) / sizes
        fits = self.mixing @ ((values + combined.moves) @ whiten.T)
        return float(np.min(self.distances**2 + squared_norms(fits)))


@dataclass(frozen=True)
class CombinationPath:
    """The `moves` (k, m) of m combinations along a `path`, and their errors at a known tilt."""

    path: TiltPath
    moves: Floats
    std_error: Floats

    def widened(self, found: Intervals, estimate: Floats, level: float, df: Floats) -> Intervals:
        """`found`, stretched to hold every value that some tilt does not reject."""
        shape, estimate, df = estimate.shape, estimate.ravel(), df.ravel()
        critical, own = special.stdtrit(df, 0.5 + level / 2), found.std_error.ravel()
        errors, ends = self._errors(own), np.empty((2, len(estimate)))
        near = self.path.distances <= np.nanmax(critical, initial=0.0)
        mixing, distances = self.path.mixing[near], self.path.distances[near, None]
        for at in row_blocks(len(estimate), len(mixing)):
            moves, room = mixing @ self.moves[:, at], critical[at] ** 2 - distances**2
            margin = np.where(room >= 0, np.sqrt(np.abs(room)) * errors[at], -np.inf)
            ends[:, at] = (moves - margin).min(axis=0), (moves + margin).max(axis=0)
        lower, upper = (estimate + ends).reshape(2, *shape)
        p_value = 2 * special.stdtr(df, -np.sqrt(self.squared_scores(estimate, own)))
        # The tilt itself has no error at a known tilt, and its path says all.
        counts = (self.std_error != 0).reshape(shape) | np.isnan(found.std_error)
        estimate = estimate.reshape(shape)
        return Intervals(
            found.std_error,
            np.minimum(np.where(counts, found.lower, estimate), lower),
            np.maximum(np.where(counts, found.upper, estimate), upper),
            np.maximum(np.where(counts, found.p_value, 0.0), p_value.reshape(shape)),
        )

    def squared_scores(self, estimate: Floats, own_error: Floats) -> Floats:
        """(m,) the least statistic against zero, or any value beyond it as seen from `estimate`."""
        errors, least = self._errors(own_error), np.empty(len(estimate))
        mixing, distances = self.path.mixing, self.path.distances[:, None]
        for at in row_blocks(len(estimate), len(mixing)):
            gaps = np.sign(estimate[at]) * (estimate[at] + mixing @ self.moves[:, at])
            with np.errstate(divide="ignore", over="ignore"):  # the tilt itself has no error
                scores = np.divide(gaps, errors[at], out=np.zeros(gaps.shape), where=gaps > 0)
                least[at] = (distances**2 + scores**2).min(axis=0)
        return least

    def _errors(self, own: Floats) -> Floats:
        """With tied outcomes a bootstrap has errors where the sandwich has none."""
        return np.where(np.isnan(self.std_error), own, self.std_error)
