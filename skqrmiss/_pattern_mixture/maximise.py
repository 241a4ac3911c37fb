"""Quasi-Newton ascent, started and checked with the observed information."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._numerics.bfgs import minimise
from skqrmiss._pattern_mixture.information import BoundaryError, observed_information
from skqrmiss._pattern_mixture.likelihood import DropoutLikelihood
from skqrmiss._typing import Floats

# A normal prior with a standard deviation of 30 keeps runaway parameters finite, and moves
# well-determined ones by a negligible share of their standard error.
RIDGE = 1e-3
# The precision that holds `Layout.pinned` at zero, for each unit of weight.
_PIN = 1e4
# Tolerances are on g' H^-1 g, the squared distance to the maximum in standard errors.
_TIGHT, _ACCEPTED = 1e-10, 1e-5
_MAX_ROUNDS, _STEPS_PER_ROUND = 25, 40
# An ascent that keeps meeting the limit on the tables would crawl along it, at great cost.
_MAX_OVERSIZED = 10
# One-sided differences err by about 1e-6, which the inverse divides by the least eigenvalue.
_WELL_CONDITIONED = 1e-3
# In a direction that only the ridge holds, that error decides the eigenvalue's sign.
_FLAT = -1e-6


@dataclass(frozen=True)
class Maximum:
    """Where the ascent ended: `value` includes the penalty; `inverse` is of the information."""

    theta: Floats
    value: float
    inverse: Floats
    converged: bool


class Objective:
    """The log-likelihood less a quadratic penalty on the parameters that data may not fix."""

    def __init__(self, likelihood: DropoutLikelihood, precision: float = RIDGE) -> None:
        layout, self.total_weight = likelihood.layout, float(likelihood.cohort.weights.sum())
        self.likelihood, self._ridge = likelihood, layout.ridge(precision)
        self._pinned = np.zeros((len(layout.pinned), layout.size))
        self._pinned[:, layout.quantiles] = layout.pinned * np.sqrt(_PIN * self.total_weight)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self.likelihood(theta)
        pull = self._pull(theta)
        return value - float(pull @ theta) / 2, gradient - pull

    def negated(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self(theta)
        return -value, -gradient

    def penalty(self, theta: Floats) -> float:
        return float(self._pull(theta) @ theta) / 2

    def _pull(self, theta: Floats) -> Floats:
        """The penalty's gradient."""
        return self._ridge * theta + (self._pinned @ theta) @ self._pinned

    def is_stuck(self) -> bool:
        return self.likelihood.n_oversized > _MAX_OVERSIZED

    def inverse_information(self, theta: Floats, central: bool) -> tuple[Floats, float]:
        """The inverse curvature, made positive definite, and its least eigenvalue before that.

        The eigenvalue is of the curvature scaled to a unit diagonal.
        """
        try:
            information = observed_information(self.likelihood, theta, central)
        except BoundaryError:
            return np.eye(len(theta)) / self.total_weight, -np.inf
        information += np.diag(self._ridge) + self._pinned.T @ self._pinned
        size = np.sqrt(np.maximum(np.abs(information.diagonal()), RIDGE))
        values, vectors = np.linalg.eigh(information / size / size[:, None])
        vectors /= size[:, None]
        return (vectors / np.maximum(np.abs(values), 1e-10)) @ vectors.T, float(values[0])


def approach(
    objective: Objective, theta: Floats, inverse: Floats | None = None, tolerance: float = _TIGHT
) -> Maximum:
    """Climb until BFGS is content, taking the curvature afresh between rounds."""
    reached = np.inf
    for _ in range(_MAX_ROUNDS):
        fresh = inverse is None
        descent = minimise(
            objective.negated,
            theta,
            objective.inverse_information(theta, central=False)[0] if inverse is None else inverse,
            tolerance=tolerance,
            max_steps=_STEPS_PER_ROUND,
            max_move=2.0,
            noise=1e-11 * objective.total_weight,  # rounding, and the tables' error
            give_up=objective.is_stuck,
        )
        if descent.converged or objective.is_stuck() or (fresh and descent.value >= reached - 1e-9):
            break
        theta, inverse, reached = descent.point, None, descent.value
    return Maximum(descent.point, -descent.value, descent.inverse_hessian, descent.converged)


def maximise(objective: Objective, theta: Floats, inverse: Floats | None = None) -> Maximum:
    """Climb to a point that the observed information confirms as a maximum."""
    for _ in range(4):
        result = approach(objective, theta, inverse)
        theta = result.theta
        exact, least = objective.inverse_information(theta, central=False)
        if least < _WELL_CONDITIONED:
            exact, least = objective.inverse_information(theta, central=True)
        gradient, inverse = objective(theta)[1], exact
        converged = least > _FLAT and bool(gradient @ exact @ gradient < _ACCEPTED)
        if converged or not result.converged:
            break
    return Maximum(theta, result.value, exact, converged)
