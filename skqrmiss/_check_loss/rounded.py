"""The check loss of y + U, averaged over noise U that is uniform across one step of rounding.

That is the estimand of Machado and Santos Silva (2005), without their random draws. In units of
the step, the loss is the check loss beyond half a step, and a parabola within it.
"""

import numpy as np

from skqrmiss._numerics.linalg import weighted_gram
from skqrmiss._numerics.newton import minimise
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Matrix

_STEPS, _STEPS_PER_COLUMN = 200, 5


def rounded_scores(residual: Floats, level: Floats | float) -> Floats:
    """τ − P(y + U < fit), from residuals in steps."""
    return level - 0.5 + np.clip(residual, -0.5, 0.5)


def minimise_rounded(matrix: Matrix, residual: Floats, weights: Floats, level: float) -> Floats:
    """(k,) the change from a check-loss fit, whose `residual` (n,) this is; both in steps.

    That fit passes through k rows, so Newton's method starts where the loss is curved every way.
    """
    shares, before = weights / weights.sum(), np.clip(residual, -0.5, 0.5)

    def objective(change: Floats) -> tuple[float, Floats]:
        # Taken from the start, so that far rows cost the others no digits.
        moved = matrix @ change
        inside = np.clip(residual - moved, -0.5, 0.5)
        loss = (inside - before) * (residual - (inside + before) / 2)
        return float(shares @ (loss - moved * (level - 0.5 + inside))), inside

    def derivatives(inside: Floats) -> tuple[Floats, Floats]:
        near = np.flatnonzero(np.abs(inside) < 0.5)
        gradient = -(shares * rounded_scores(inside, level)) @ matrix
        return gradient, weighted_gram(matrix[near], shares[near])

    k = matrix.shape[1]
    found = minimise(objective, derivatives, np.zeros(k), max_steps=_STEPS + _STEPS_PER_COLUMN * k)
    if not found.converged:
        report(
            "not_converged",
            "The fit to the rounded outcomes did not converge, so its estimates may be inaccurate",
            "Use fewer columns, or cap extreme weights",
        )
    return found.point
