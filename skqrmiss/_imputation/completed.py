"""Fit one completed data set after another, on a design that is prepared once."""

import copy

import numpy as np

from skqrmiss._check_loss import CheckLoss
from skqrmiss._check_loss.preparation import outcome_units
from skqrmiss._imputation import composite
from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.rows import weighted_rows
from skqrmiss._inference.sandwich import SandwichOptions, sandwich
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import has_intercept
from skqrmiss._typing import Floats


class _PreparedDesign(CheckLoss):
    """A check-loss problem that waits for its outcome."""

    def __init__(self, design: Floats, weights: Floats) -> None:
        # An outcome without ties keeps the solver from merging rows.
        super().__init__(design, np.arange(len(design), dtype=np.float64), weights, "simplex")

    def with_outcome(self, y: Floats) -> CheckLoss:
        """The problem of `y` (n,), which shares this one's whitened design."""
        new = copy.copy(self)
        new._location, new.scale = outcome_units(y, intercept=has_intercept(self._design))
        new._y, new._outcome = y, (y - new._location) / new.scale
        new._prepare_pivots(self._weights, 0)
        return new


class CompletedFitter:
    """Fits `levels` to completed outcomes (n, J), in which the lowest and highest are −∞ and ∞.

    Given the `observed` outcomes, it fits the visits that have no gaps only once. `step` is
    that to which they were rounded, or 0.
    """

    def __init__(
        self,
        design: Floats,
        weights: Floats,
        levels: Floats,
        observed: Floats | None = None,
        step: float = 0.0,
    ) -> None:
        self._design, self._weights, self._levels, self._step = design, weights, levels, step
        self._problem = _PreparedDesign(design, weights)
        visits = enumerate([] if observed is None else observed.T)
        self._settled = {j: self._fit_visit(y) for j, y in visits if not np.isnan(y).any()}

    def fit(self, y: Floats) -> Floats:
        """(q, J, d) the coefficients."""
        visits = enumerate(composite.with_numbers(y, composite.FAR).T)
        fits = [self._settled[j] if j in self._settled else self._fit_visit(v) for j, v in visits]
        return np.stack(fits, axis=1)

    def uncertainty(
        self,
        y: Floats,
        coef: Floats,
        units: Units,
        comparisons: Comparisons | None,
        kind: str = "auto",
    ) -> Uncertainty:
        """The sandwich of ``coef = fit(y)``, for `units` with the fitter's weights."""
        design, whitening = self._design, self._problem.whitening
        rows = [
            weighted_rows(design, visit, self._weights, units, slice(None), whitening)
            for visit in composite.beside_the_fit(design, y, coef).T
        ]
        options = SandwichOptions(kind, self._step, alone=False)
        return sandwich(rows, self._levels, coef, units, None, comparisons, options)

    def _fit_visit(self, y: Floats) -> Floats:
        return self._problem.with_outcome(y).solve(self._levels, step=self._step).coef
