"""The probit model of who is observed."""

import numpy as np
from scipy import special

from skqrmiss._numerics.linalg import weighted_gram
from skqrmiss._numerics.newton import minimise
from skqrmiss._typing import Bools, Floats

_LARGEST_INDEX = 5.0  # beyond it, a copula's formula has no digits left


def fit_probit(
    z: Floats, observed: Bools, weights: Floats, start: Floats | None = None
) -> tuple[Floats, bool]:
    """Coefficients on the well-scaled columns `z`, and whether they converged."""
    share, side = weights / weights.sum(), np.where(observed, 1.0, -1.0)

    def objective(coef: Floats) -> tuple[float, Floats]:
        index = side * (z @ coef)
        return float(-share @ special.log_ndtr(index)), index

    def derivatives(index: Floats) -> tuple[Floats, Floats]:
        ratio, curvature = mills(index)
        return -(share * side * ratio) @ z, weighted_gram(z, share * curvature)

    coef, _, converged = minimise(
        objective, derivatives, np.zeros(z.shape[1]) if start is None else start
    )
    return coef, converged


def mills(index: Floats) -> tuple[Floats, Floats]:
    """The slope of log Φ at `index`, which is the inverse Mills ratio, and minus its own slope."""
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(index, 30) / np.sqrt(2))
    return ratio, ratio * (ratio + index)


def probability(index: Floats) -> Floats:
    """Φ(`index`), kept just inside (0, 1)."""
    return special.ndtr(index.clip(-_LARGEST_INDEX, _LARGEST_INDEX))
