"""The check-loss fit to the rows whose outcome is known."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._check_loss.constrained import solve_constrained
from skqrmiss._check_loss.problem import CheckLoss, CheckLossFit
from skqrmiss._typing import Floats


@dataclass(frozen=True)
class FitOptions:
    """How to fit: `penalty` (d,) is each coefficient's L1 weight, or None."""

    solver: str = "auto"
    penalty: Floats | None = None
    non_crossing: bool = False
    n_jobs: int | None = 1


class ObservedFit:
    """Fits fixed levels to the observed rows of `y` (n,), given weights for all n rows."""

    def __init__(
        self, design: Floats, y: Floats, weights: Floats, levels: Floats, options: FitOptions
    ) -> None:
        seen = ~np.isnan(y)
        self.rows = slice(None) if seen.all() else np.flatnonzero(seen)
        self.design, self.y = design[self.rows], y[self.rows]
        self.check_loss = CheckLoss(self.design, self.y, weights[self.rows], options.solver)
        self._levels, self._options = levels, options
        self._ordered_at = design if options.non_crossing and len(levels) > 1 else None

    def solve(self, weights: Floats, start: CheckLossFit | None = None) -> CheckLossFit:
        """Fit under `weights`, whose entries at missing rows are ignored."""
        weights, penalty = weights[self.rows], self._options.penalty
        bases = np.zeros((len(self._levels), 0), np.intp)
        if penalty is None:
            # Workers belong to the bootstrap when this is one of its replicates.
            n_jobs = self._options.n_jobs if start is None else 1
            fit = self.check_loss.solve(self._levels, weights, start, n_jobs)
            if self._ordered_at is None or np.diff(self._ordered_at @ fit.coef.T).min() >= 0:
                return fit
            bases, penalty = fit.bases, np.zeros(self.design.shape[1])
        coef = solve_constrained(
            self.design, self.y, weights, self._levels, penalty, self._ordered_at
        )
        return CheckLossFit(coef, bases)
