"""How plausible each tilt is, by the instruments' statistic S and any normal prior.

Tilts are in the units of `Response.g`.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._propensity.response import Response
from skqrmiss._propensity.tilt_search import Statistic
from skqrmiss._typing import Floats

# Per standard deviation of g(y). The lattice is even up to the cut, an odds ratio of 20.
_CUT, _SPACING, _PRIOR_END = 3.0, 0.5, 16.0
_HALF_LATTICE = np.append(np.arange(0, _CUT, _SPACING), _CUT * 1.5 ** np.arange(30))
_LATTICE = np.unique(np.append(-_HALF_LATTICE, _HALF_LATTICE))
_REACH = 4.5  # the distance beyond which a tilt is left out
# The most that √S may change between evaluations, beside a dip, and between interpolated tilts.
_STEP, _STEP_AT_DIP, _FINE_STEP = 1.0, 0.3, 0.04
_MOST_ROUNDS, _HUGE = 30, 1e12


@dataclass(frozen=True)
class TiltProfile:
    """Increasing `tilts`, close together wherever they are plausible.

    Attributes
    ----------
    distances : the evidence against each, as the size of a standard normal score.
    shares : their posterior probabilities, under the prior or a flat one.
    searched : the least and the greatest tilt that was considered.
    """

    tilts: Floats
    distances: Floats
    shares: Floats
    searched: Floats

    @property
    def mean(self) -> float:
        """The posterior mean."""
        return float(self.shares @ self.tilts)

    def anchors(self) -> Floats:
        """At most seven increasing tilts, between which a fit can be interpolated."""
        best = self.tilts[self.distances.argmin()]
        ends = self.tilts[self.distances <= 2.0][[0, -1]]  # about those of the 95% set
        return np.unique([best, *ends, *(ends + best) / 2, *self.tilts[[0, -1]]])


def spread_of_g(response: Response, weights: Floats) -> float:
    """The standard deviation of the observed g(y), under the case `weights` (n,)."""
    return float(np.sqrt(np.cov(response.g, aweights=weights[response.seen], ddof=0)))


@dataclass(frozen=True)
class TiltPrior:
    """A normal law around zero, of standard deviation `size`, for the tilt times `spread`."""

    size: float
    spread: float

    @property
    def precision(self) -> float:
        """One over the variance of the tilt."""
        return (self.spread / self.size) ** 2

    def profile(self, statistic: Statistic, n_instruments: int) -> TiltProfile:
        """The profile of `statistic` under this prior."""
        grid = _LATTICE[np.abs(_LATTICE) < _PRIOR_END] / self.spread
        return _profile(statistic, n_instruments, grid, self.precision)


def flat_profile(
    statistic: Statistic, n_instruments: int, spread: float, fitted: float, pieces: Floats
) -> TiltProfile:
    """The profile up to the cut, and beyond it as far as the data point.

    That is to the `fitted` tilt, and to the finite ends of those `pieces` (k, 2) of the confidence
    set that hold it or reach within the cut; of all, if none does.
    """
    fitted, pieces = fitted * spread, pieces * spread
    low, high = pieces.T
    near = ((low < _CUT) & (high > -_CUT)) | ((low <= fitted) & (fitted <= high))
    wanted = np.append(pieces[near] if near.any() else pieces, fitted)
    wanted = wanted[np.isfinite(wanted) & (np.abs(wanted) > _CUT)]
    wanted = np.sign(wanted) * (np.ceil(np.abs(wanted) / _SPACING) + 1) * _SPACING
    first, last = wanted.min(initial=-_CUT), wanted.max(initial=_CUT)
    grid = np.unique(np.clip(_LATTICE, first, last))
    return _profile(statistic, n_instruments, grid / spread, 0.0)


def _profile(statistic: Statistic, m: int, grid: Floats, precision: float) -> TiltProfile:
    statistic = functools.cache(statistic)
    reach = np.sqrt(special.chdtri(m, 2 * special.ndtr(-_REACH)))

    def objective(tilt: float) -> float:
        penalty = precision * tilt**2
        hopeless = penalty > statistic(0.0) + 4 * reach**2
        return min(penalty if hopeless else penalty + statistic(tilt), _HUGE)

    tilts, values = _traced(objective, grid, reach)
    roots = np.sqrt(values - values.min())
    # Between evaluations, the root is close to linear.
    near = np.minimum(roots[:-1], roots[1:]) < reach
    counts = np.where(near, np.clip(np.abs(np.diff(roots)) / _FINE_STEP, 4, 50), 1).astype(int)
    places = np.append(0.0, np.cumsum(np.repeat(1 / counts, counts)))
    fine, roots = (np.interp(places, np.arange(len(tilts)), own) for own in (tilts, roots))
    gaps = np.pad(np.diff(fine), 1)
    shares = np.exp(-(roots**2) / 2) * (gaps[:-1] + gaps[1:])
    largest = (values - precision * tilts**2)[values < _HUGE].max(initial=1.0)
    distances = _distances(roots**2, m, largest)
    kept = distances <= _REACH
    return TiltProfile(
        fine[kept], distances[kept], shares[kept] / shares[kept].sum(), grid[[0, -1]]
    )


def _traced(objective: Statistic, grid: Floats, reach: float) -> tuple[Floats, Floats]:
    """Tilts and their values, with the gaps of `grid` halved until the low values are resolved."""
    known: dict[float, float] = {}
    new = sorted(grid.tolist(), key=lambda tilt: (tilt < 0, abs(tilt)))  # each warms the next
    for _ in range(_MOST_ROUNDS):
        known |= {tilt: objective(tilt) for tilt in new}
        tilts, values = np.array(sorted(known.items())).T
        roots = np.sqrt(values - values.min())
        steps = np.abs(np.diff(roots))
        split = (np.minimum(roots[:-1], roots[1:]) < reach) & (steps > _STEP)
        # A dip may hide a deeper one on either side, by about as much as its steeper wall rises.
        walls, padded = np.pad(steps, 1), np.pad(roots, 1, constant_values=np.inf)
        wall = np.maximum(walls[:-1], walls[1:])
        dips = (roots < padded[:-2]) & (roots <= padded[2:])
        dips &= (wall > _STEP_AT_DIP) & (roots - wall < reach)
        split |= dips[:-1] | dips[1:]
        if not (new := ((tilts[:-1] + tilts[1:]) / 2)[split].tolist()):
            break
    return tilts, values


def _distances(excess: Floats, m: int, largest: float) -> Floats:
    """Normal scores for S less its minimum, as in a conditional likelihood ratio test.

    That `excess` is χ² on one degree of freedom if the `largest` S is large, and on up to `m` if
    the m instruments are weak. A scaled χ² matches its law in two moments.
    """
    share = np.minimum(excess / largest, 1.0)
    mean = 1 + (m - 1) * share
    scale = (1 + (m - 1) * share**2) / mean
    return np.abs(special.ndtri(special.chdtrc(mean / scale, excess / scale) / 2))
