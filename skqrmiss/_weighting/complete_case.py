"""Complete-case regression as a problem for the bootstrap and the sandwich."""

import numpy as np

from skqrmiss._check_loss import FitOptions, ObservedFit
from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.rows import weighted_rows
from skqrmiss._inference.sandwich import SandwichOptions, sandwich
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._inference.units import Units
from skqrmiss._problem import Solution
from skqrmiss._typing import Floats, Matrix


class CompleteCaseProblem:
    """Fits each column of `y`, (n,) or (n, J), to its own observed rows."""

    def __init__(
        self, design: Matrix, y: Floats, weights: Floats, levels: Floats, options: FitOptions
    ) -> None:
        self._levels, self._shape = levels, (len(levels), *y.shape[1:], design.shape[1])
        self._visits = [
            ObservedFit(design, column, weights, levels, options) for column in np.atleast_2d(y.T)
        ]

    def solve(self, weights: Floats, start: Solution | None = None) -> Solution:
        """Fit under `weights` (n,)."""
        starts = [None] * len(self._visits) if start is None else start.state
        fits = [visit.solve(weights, s) for visit, s in zip(self._visits, starts, strict=True)]
        return Solution(np.stack([fit.coef for fit in fits], 1).reshape(self._shape), state=fits)

    def uncertainty(
        self, solution: Solution, units: Units, comparisons: Comparisons, kind: str
    ) -> Uncertainty:
        """The sandwich, for `units` with the weights that the problem was built with."""
        rows = [
            weighted_rows(
                visit.design,
                visit.y,
                units.weights[visit.rows],
                units,
                visit.rows,
                visit.check_loss.whitening,
            )
            for visit in self._visits
        ]
        options = SandwichOptions(kind, self._visits[0].step)
        return sandwich(rows, self._levels, solution.coef, units, None, comparisons, options)
