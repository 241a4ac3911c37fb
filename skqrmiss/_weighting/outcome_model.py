"""The outcome model of doubly robust weights: a grid of linear quantiles of y on every column."""

import numpy as np
from scipy.special import ndtr, ndtri

from skqrmiss._check_loss import CheckLoss, CheckLossFit
from skqrmiss._numerics.linalg import row_blocks, weighted_gram
from skqrmiss._numerics.newton import minimise
from skqrmiss._numerics.robust import location_and_scale
from skqrmiss._typing import Floats

_GRID_SIZE = 25
_LEAST_WIDTH = 1e-3  # of y's scale; tied outcomes give neighbouring levels the same quantile


class OutcomeModel:
    """Each row's law of y, taken as uniform between its neighbouring fitted quantiles.

    That is a distribution even where the quantiles cross, so they need no sorting.

    Parameters
    ----------
    X : (n, p), every column, the auxiliary ones too, without an intercept.
    y : (n,), NaN where missing.
    weights : (n,), the case weights of the main fit.
    step : that to which y was rounded, or 0. The law is then that of y spread across it.
    size : the number of levels in the grid.
    """

    def __init__(
        self, X: Floats, y: Floats, weights: Floats, step: float = 0.0, size: int = _GRID_SIZE
    ) -> None:
        self._seen, self._step = np.flatnonzero(~np.isnan(y)), step
        self._design = np.column_stack([np.ones(len(X)), X])
        seen = self._seen
        self._check_loss = CheckLoss(self._design[seen], y[seen], weights[seen])
        self._scale = location_and_scale(y[seen])[1]
        # The outer levels leave about two rows for each column beyond them.
        outer = np.clip(2 * self._design.shape[1] / weights[seen].sum(), 0.001, 0.02)
        self._grid = ndtr(np.linspace(1, -1, size) * ndtri(outer))
        self._masses = np.diff(self._grid, prepend=0.0, append=1.0)

    def fit(
        self, weights: Floats, start: CheckLossFit | None = None, *, verbose: bool = False
    ) -> CheckLossFit:
        """Fit the grid to the observed rows, under the case `weights` (n,)."""
        return self._check_loss.solve(
            self._grid, weights[self._seen], start, step=self._step, polish=False, verbose=verbose
        )

    def implied_fit(
        self, grid: CheckLossFit, columns: Floats, weights: Floats, level: float, start: Floats
    ) -> tuple[Floats, Floats]:
        """The quantile regression on `columns` (n, k) of outcomes that follow this model.

        It minimises the expected check loss of all rows, from the coefficients `start`. The
        columns must be well scaled. Returns the coefficients, and P(y ≤ fit | row) (n,).
        """
        knots, share, scale = self._knots(grid), weights / weights.sum(), self._scale
        origin = columns @ start / scale

        def objective(change: Floats) -> tuple[float, Floats]:
            moved = columns @ change
            law = self._law_at(origin + moved, knots)
            return float(share @ (law[0] - level * moved)), law

        def derivatives(law: Floats) -> tuple[Floats, Floats]:
            return (share * (law[1] - level)) @ columns, weighted_gram(columns, share * law[2])

        found = minimise(
            objective, derivatives, np.zeros(len(start)), tolerance=1e-10, max_steps=30
        )
        return start + scale * found.point, found.terms[1]

    def _knots(self, grid: CheckLossFit) -> Floats:
        """(p + 1, K + 2) coefficients in units of y's scale, with the ends of the tails added."""
        coef = grid.coef / self._scale
        reach = 2 * self._masses[0] / self._masses[1]  # gives a tail an exponential one's mean
        ends = coef[[0, -1]] + reach * (coef[[0, -1]] - coef[[1, -2]])
        return np.vstack([ends[0], coef, ends[1]]).T

    def _law_at(self, points: Floats, knots: Floats) -> Floats:
        """(3, n) at each row's point t: E max(t − y, 0), the distribution function, the density."""
        law = np.empty((3, len(points)))
        for rows in row_blocks(len(points), knots.shape[1], budget=8192):
            above = points[rows, None] - self._design[rows] @ knots
            widths = np.maximum(np.abs(above[:, 1:] - above[:, :-1]), _LEAST_WIDTH)
            passed = (above[:, 1:] + above[:, :-1]) / (2 * widths) + 0.5
            covered = np.clip(passed, 0, 1)
            law[0, rows] = (widths * covered * (passed - covered / 2)) @ self._masses
            law[1, rows] = covered @ self._masses
            law[2, rows] = ((covered == passed) / widths) @ self._masses
        return law
