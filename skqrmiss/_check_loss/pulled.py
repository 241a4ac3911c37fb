"""The check loss less a linear term, which gives each row a level of its own.

ρ_G(r) = ρ_τ(r) + (G − τ) r, so rows at the levels G pull on the fit at τ by Σ w (G − τ) x.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skqrmiss._check_loss.problem import CheckLoss, CheckLossFit
from skqrmiss._typing import Floats, Ints, Matrix

_FAR = 1e4  # times the largest outcome


class PulledCheckLoss(CheckLoss):
    """Minimise Σ w ρ_τ(y − x'β) − pull'β, for any positive weights, level and pull.

    Each of the solver's coordinates gets a row far above the fit and its mirror image, whose
    weights make up the pull. They also stop a fit that the pull would carry away for ever.
    """

    def __init__(self, design: Matrix, y: Floats, weights: Floats) -> None:
        super().__init__(design, y, weights, "simplex")

    def _prepare_pivots(self, weights: Floats, n_added: int) -> None:
        matrix, k = self.whitening.matrix, len(self.whitening.kept)
        walls = np.vstack([np.eye(k), -np.eye(k)])
        if isinstance(matrix, np.ndarray):
            matrix = np.hstack([matrix.T, walls.T]).T  # which keeps it column-major
        else:
            matrix = sparse.vstack([matrix, sparse.csr_array(walls)], format="csr")
        self._far = _FAR * (1 + np.abs(self._outcome).max())
        self._outcome = np.append(self._outcome, np.full(2 * k, self._far))
        self.whitening = replace(self.whitening, matrix=matrix)
        super()._prepare_pivots(np.append(weights, np.full(2 * k, 1e-9 * weights.min())), 2 * k)

    def solve_pulled(
        self,
        level: float,
        weights: Floats,
        pull: Floats,
        start: CheckLossFit | None = None,
        *,
        polish: bool = False,
    ) -> CheckLossFit:
        """Fit one `level` under the `pull` (d,), from an earlier fit. `polish` is as in `solve`."""
        w, own = self._row_weights(weights), pull @ self.whitening.transform / level
        w = np.concatenate([w, np.maximum(np.append(own, -own), 0) + w[0]])
        return self._solve(np.array([level]), w, start, polish=polish)

    def has_escaped(self, fit: CheckLossFit) -> bool:
        """Whether the loss has no minimum, so that only the far rows have stopped the `fit`."""
        if (fit.bases >= 0).all():
            return bool((fit.bases >= len(self._y)).any())
        fitted = self._design @ fit.coef[0]
        return bool(np.abs(fitted - self._location).max() > self.scale * self._far / 10)

    def _through_rows(self, betas: Floats, bases: Ints) -> Floats:
        if (bases >= len(self._y)).any():
            return self.in_user_units(betas)
        return super()._through_rows(betas, bases)
