"""The check-loss fit to the rows whose outcome is known."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skqrmiss._check_loss.non_crossing import uncross
from skqrmiss._check_loss.problem import CheckLoss, CheckLossFit
from skqrmiss._check_loss.wide_lasso import is_wide, solve_wide_lasso
from skqrmiss._numerics.linalg import leaves, null_space
from skqrmiss._numerics.parallel import progress_bar
from skqrmiss._typing import Bools, Floats, Matrix


@dataclass(frozen=True)
class FitOptions:
    """How to fit. `penalty` (d,) is each coefficient's L1 weight; `terms` name them in warnings.

    `step` is that to which y was rounded, or 0.
    """

    solver: str = "auto"
    penalty: Floats | None = None
    non_crossing: bool = False
    n_jobs: int | None = 1
    terms: Sequence[str] | None = None
    verbose: int = 0
    step: float = 0.0


class ObservedFit:
    """Fits fixed levels to the observed rows of `y` (n,), given weights for all n rows."""

    def __init__(
        self, design: Matrix, y: Floats, weights: Floats, levels: Floats, options: FitOptions
    ) -> None:
        seen = ~np.isnan(y)
        self.rows = slice(None) if seen.all() else np.flatnonzero(seen)
        self.design, self.y = design if seen.all() else design[self.rows], y[self.rows]
        self._weights, self._levels, self._options = weights[self.rows], levels, options
        self.step = options.step
        self._ordered_at = None
        if options.non_crossing and len(levels) > 1:
            self._ordered_at = design if seen.all() else _determined(design, seen)

    @functools.cached_property
    def _problem(self) -> CheckLoss:
        return self._prepare(self._options.penalty)

    @functools.cached_property
    def check_loss(self) -> CheckLoss:
        """The problem of the observed rows, without any penalty."""
        return self._problem if self._options.penalty is None else self._prepare(None)

    def _prepare(self, penalty: Floats | None) -> CheckLoss:
        solver, terms = self._options.solver, self._options.terms
        return CheckLoss(self.design, self.y, self._weights, solver, penalty=penalty, terms=terms)

    def solve(self, weights: Floats, start: CheckLossFit | None = None) -> CheckLossFit:
        """Fit under `weights`, whose entries at missing rows are ignored."""
        weights, levels = weights[self.rows], self._levels
        # Workers and the progress bar belong to the bootstrap when this is one of its replicates.
        n_jobs = self._options.n_jobs if start is None else 1
        verbose = start is None and bool(self._options.verbose)
        penalty, pivots = self._options.penalty, self._options.solver != "cvxpy"
        if penalty is not None and pivots and self._ordered_at is None and is_wide(self.design):
            return solve_wide_lasso(self.design, self.y, weights, levels, penalty, verbose)
        fit = self._problem.solve(levels, weights, start, n_jobs, step=self.step, verbose=verbose)
        if self._ordered_at is None:
            return fit
        with progress_bar("Non-crossing steps" if verbose else None, None) as advance:
            coef = uncross(self._problem, levels, weights, fit, self._ordered_at, advance)
        return CheckLossFit(self._problem.with_exact_zeros(coef), fit.bases)


def _determined(design: Matrix, seen: Bools) -> Matrix:
    """The rows whose fit the `seen` ones determine. The others' order depends on the coding."""
    apart = leaves(design, null_space(design, seen))
    return design[np.flatnonzero(~apart)] if apart.any() else design
