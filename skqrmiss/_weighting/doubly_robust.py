"""Doubly robust weights, by calibration (compare Han, Kong, Zhao and Zhou, 2019).

An observed row weighs 1 + r, where r = (1/π − 1) exp(λ'm) is the number of missing rows that it
stands for, and m = (1, x, x (τ − F)). F is the outcome model's P(y ≤ x'b | row), and b is the
quantile regression that this model implies. λ solves Σ_observed w r m = Σ_missing w m.

If π is right, λ tends to zero. If the outcome model is right, x (τ − F) is a row's expected score,
so the weighted rows have the expected score of all rows. Either makes the estimate consistent.
"""

from dataclasses import dataclass

import numpy as np

from skqrmiss._check_loss import CheckLoss, CheckLossFit
from skqrmiss._numerics.linalg import weighted_gram, whiten
from skqrmiss._numerics.newton import minimise
from skqrmiss._numerics.parallel import progress_bar
from skqrmiss._problem import Solution
from skqrmiss._propensity.response import PropensityFit
from skqrmiss._typing import Floats
from skqrmiss._weighting.outcome_model import OutcomeModel
from skqrmiss._weighting.problem import WeightedProblem

# A penalty on λ, worth this many rows. A small category may have no exact solution.
RIDGE_ROWS = 0.1
_MAX_EXPONENT = 100.0


@dataclass(frozen=True)
class CalibratedLevel:
    """One level's weights, and the fit under them.

    Attributes
    ----------
    quantiles : the check-loss fit.
    implied : b, in whitened coordinates.
    probability : (n,) F; None without auxiliary columns.
    stands_for : (n_observed,) r.
    shortfall : the length of what is left of the equation for λ, in standard errors of a mean.
    """

    quantiles: CheckLossFit
    implied: Floats
    probability: Floats | None
    stands_for: Floats
    shortfall: float


@dataclass(frozen=True)
class DoublyRobustFit:
    """The two models, and each level's calibration. `inverse` (q, n) holds the capped weights."""

    propensity: PropensityFit
    grid: CheckLossFit | None
    levels: list[CalibratedLevel]
    inverse: Floats


class DoublyRobustProblem:
    """Calibrates the weights of the `plain` problem at each of its `levels`.

    `design` (n, d) is the quantile model's, and `check_loss` holds its observed rows. A penalty
    there leaves the weights as they are. Without auxiliary columns there is no `outcome` model:
    F would then be τ in every row, so m is (1, x). With `verbose`, the first fit shows progress.
    """

    def __init__(
        self,
        plain: WeightedProblem,
        design: Floats,
        check_loss: CheckLoss,
        levels: Floats,
        outcome: OutcomeModel | None,
        verbose: bool = False,
    ) -> None:
        self.plain, self._levels, self._outcome = plain, levels, outcome
        self._response = plain.design.response
        self._design, self._check_loss, self._verbose = design, check_loss, verbose
        self._columns = design @ whiten(design[self._response.seen]).transform

    def solve(
        self, weights: Floats, start: Solution[DoublyRobustFit] | None = None
    ) -> Solution[DoublyRobustFit]:
        """Fit under the case `weights` (n,)."""
        warm = start.state if start else None
        propensity = self.plain.model.fit(weights, warm.propensity if warm else None)
        inverse = self.plain.capped(propensity)
        grid, fits, verbose = None, [], self._verbose and start is None
        if self._outcome is not None:
            grid = self._outcome.fit(weights, warm.grid if warm else None, verbose=verbose)
        with progress_bar("Calibrated levels" if verbose else None, len(self._levels)) as advance:
            for place, level in enumerate(self._levels):
                earlier = warm.levels[place] if warm else None
                fits.append(self._fit_level(level, weights, inverse, grid, earlier))
                advance(1)
        final = np.array([self._final_weights(fit.stands_for) for fit in fits])
        return Solution(
            np.vstack([fit.quantiles.coef for fit in fits]),
            DoublyRobustFit(propensity, grid, fits, final),
            propensity.converged,
            self.plain.coefficients(propensity),
        )

    def moments(self, probability: Floats | None, weights: Floats) -> Floats:
        """(n, c) a basis of m, orthonormal in the rows that weights can stand for."""
        parts = [np.ones((len(weights), 1)), self._columns]
        if probability is not None:
            parts.append(self._columns * probability[:, None])
        return whiten(parts, self._matched(weights)).matrix

    def _fit_level(
        self,
        level: float,
        weights: Floats,
        inverse: Floats,
        grid: CheckLossFit | None,
        start: CalibratedLevel | None,
    ) -> CalibratedLevel:
        seen, unseen = self._response.seen, self._response.unseen
        if start is None:
            quantiles = self._check_loss_fit(level, weights * inverse, None)
            fitted = self._design[seen] @ quantiles.coef[0]
            implied = fitted @ self._columns[seen] / len(seen)
        else:
            quantiles, implied = start.quantiles, start.implied
        probability, matched = None, self._matched(weights)
        if self._outcome is not None and grid is not None:
            implied, probability = self._outcome.implied_fit(
                grid, self._columns, matched, level, implied
            )
        moments, share = self.moments(probability, weights), matched / matched.sum()
        odds, target = inverse[seen] - 1, share[unseen] @ moments[unseen]
        ridge = RIDGE_ROWS / matched.sum()
        stands_for = odds * calibration_factors(moments[seen], share[seen] * odds, target, ridge)
        left = (share[seen] * stands_for) @ moments[seen] - target
        quantiles = self._check_loss_fit(
            level, weights * self._final_weights(stands_for), quantiles
        )
        shortfall = float(np.linalg.norm(left) * np.sqrt(matched.sum()))
        return CalibratedLevel(quantiles, implied, probability, stands_for, shortfall)

    def _check_loss_fit(
        self, level: float, weights: Floats, start: CheckLossFit | None
    ) -> CheckLossFit:
        own, step = weights[self._response.seen], self.plain.quantiles.step
        return self._check_loss.solve(np.array([level]), own, start, step=step)

    def _final_weights(self, stands_for: Floats) -> Floats:
        final = np.zeros(len(self._columns))
        final[self._response.seen] = np.minimum(1 + stands_for, self.plain.max_weight)
        return final

    def _matched(self, weights: Floats) -> Floats:
        """The weights, with 0 at the missing rows that no observed row resembles."""
        matched = weights.copy()
        matched[self._response.unmatched] = 0.0
        return matched


def calibration_factors(moments: Floats, mass: Floats, target: Floats, ridge: float) -> Floats:
    """exp(λ'm) (n,), for the λ that minimises Σ mass exp(λ'm) − λ'target + ridge |λ|² / 2."""
    n, identity = len(mass), np.eye(len(target))

    def objective(multipliers: Floats) -> tuple[float, Floats]:
        factors = np.exp(np.minimum(moments @ multipliers, _MAX_EXPONENT))
        value = mass @ factors - multipliers @ (target - ridge / 2 * multipliers)
        return float(value), np.append(factors, multipliers)

    def derivatives(terms: Floats) -> tuple[Floats, Floats]:
        tilted, multipliers = mass * terms[:n], terms[n:]
        gradient = tilted @ moments - target + ridge * multipliers
        return gradient, weighted_gram(moments, tilted) + ridge * identity

    return minimise(objective, derivatives, np.zeros(len(target))).terms[:n]
