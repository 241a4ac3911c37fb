"""Quasi-Newton ascent, started and checked with the observed information."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._pattern_mixture.information import BoundaryError, observed_information
from skqrmiss._pattern_mixture.likelihood import Likelihood
from skqrmiss._typing import Floats

# A normal prior with a standard deviation of 30 keeps runaway parameters finite, and moves
# well-determined ones by a negligible share of their standard error.
RIDGE = 1e-3
# Tolerances are on g' H^-1 g, the squared distance to the maximum in standard errors.
_TIGHT, _ACCEPTED = 1e-10, 1e-5
_MAX_ROUNDS, _STEPS_PER_ROUND = 25, 40
# An ascent that keeps meeting the limit on the tables would crawl along it, at great cost.
_MAX_OVERSIZED = 10


@dataclass(frozen=True)
class Maximum:
    """Where the ascent ended: `value` includes the penalty; `inverse` is of the information."""

    theta: Floats
    value: float
    inverse: Floats
    converged: bool


class Objective:
    """The log-likelihood less ``ridge @ theta**2 / 2``."""

    def __init__(self, likelihood: Likelihood, precision: float = RIDGE) -> None:
        self.likelihood, self.ridge = likelihood, likelihood.layout.ridge(precision)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = self.likelihood(theta)
        pull = self.ridge * theta
        return value - float(pull @ theta) / 2, gradient - pull

    @property
    def is_stuck(self) -> bool:
        return self.likelihood.n_oversized > _MAX_OVERSIZED

    def inverse_information(self, theta: Floats, central: bool) -> tuple[Floats, bool]:
        """The inverse curvature, made positive definite, and whether it already was."""
        try:
            information = observed_information(self.likelihood, theta, central)
        except BoundaryError:
            return np.eye(len(theta)) / self.likelihood.cohort.weights.sum(), False
        information += np.diag(self.ridge)
        size = np.sqrt(np.maximum(np.abs(np.diag(information)), RIDGE))
        values, vectors = np.linalg.eigh(information / np.outer(size, size))
        vectors /= size[:, None]
        return (vectors / np.maximum(np.abs(values), 1e-10)) @ vectors.T, bool(values[0] > 0)


def climb(objective: Objective, theta: Floats, inverse: Floats, tolerance: float) -> Maximum:
    """One round of BFGS from `theta`, with `inverse` as the first inverse curvature."""
    value, gradient = objective(theta)
    # Rounding and the tables blur the value, so the last steps are judged by the gradient.
    blur = 1e-11 * objective.likelihood.cohort.weights.sum()
    converged = False
    for _ in range(_STEPS_PER_ROUND if value > -np.inf else 0):
        direction = inverse @ gradient
        gain = float(gradient @ direction)
        if (converged := gain < tolerance) or objective.is_stuck:
            break
        length = min(1.0, 2 / np.abs(direction).max())
        for _ in range(40):
            step = length * direction
            new_value, new_gradient = objective(theta + step)
            rise = new_value - value
            if rise > 1e-4 * length * gain or (rise > -blur and new_gradient @ direction > -gain):
                break
            # The top of the parabola through both points, within limits.
            length *= min(max(0.5 * length * gain / (length * gain - rise), 0.1), 0.5)
        else:
            break
        change = gradient - new_gradient
        curvature = float(step @ change)
        if curvature > 1e-8 * length * length * gain:
            image = inverse @ change / curvature
            half = np.outer(step, (1 + change @ image) / (2 * curvature) * step - image)
            inverse = inverse + half + half.T
        theta, value, gradient = theta + step, new_value, new_gradient
    return Maximum(theta, value, inverse, converged)


def approach(
    objective: Objective, theta: Floats, inverse: Floats | None = None, tolerance: float = _TIGHT
) -> Maximum:
    """Climb until BFGS is content, taking the curvature afresh between rounds."""
    reached = -np.inf
    for _ in range(_MAX_ROUNDS):
        fresh = inverse is None
        if inverse is None:
            inverse = objective.inverse_information(theta, central=False)[0]
        result = climb(objective, theta, inverse, tolerance)
        if result.converged or objective.is_stuck or (fresh and result.value <= reached + 1e-9):
            break
        theta, inverse, reached = result.theta, None, result.value
    return result


def maximise(objective: Objective, theta: Floats, inverse: Floats | None = None) -> Maximum:
    """Climb to a point that the observed information confirms as a maximum."""
    for _ in range(4):
        result = approach(objective, theta, inverse)
        theta = result.theta
        exact, definite = objective.inverse_information(theta, central=True)
        gradient, inverse = objective(theta)[1], exact
        converged = definite and bool(gradient @ exact @ gradient < _ACCEPTED)
        if converged or not result.converged:
            break
    return Maximum(theta, result.value, exact, converged)
