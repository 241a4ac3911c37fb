"""The joint estimator of Yu and others (2023): the tilt and the quantile process in turn.

The likelihood is Σ_observed log π + Σ_missing log E[1 − π], with the expectation taken over
fixed nodes of each missing row's fitted quantile function.
"""

import numpy as np

from skqrmiss._check_loss import CheckLoss
from skqrmiss._compile import compiled
from skqrmiss._linalg import row_blocks
from skqrmiss._propensity.logistic import LogisticPropensity
from skqrmiss._propensity.newton import newton_step
from skqrmiss._propensity.response import PropensityFit, Response, inverse_probability
from skqrmiss._typing import Floats

_MAX_LOGIT = 300.0  # its exponential and that one's inverse square stay in range
_MAX_STEP = 1.0


def auto_grid_size(n: float) -> int:
    """The paper's ⌊2n^0.4⌋ levels, held between 20 and 100."""
    return int(np.clip(2 * n**0.4, 20, 100))


def _add_rows(z: Floats, g: Floats, odds: Floats, w: Floats, sums: Floats) -> None:
    """Add the derivatives of Σ w log mean_nodes 1 / (1 + odds), where odds = exp(θ'(z, g)).

    ``sums[0]`` takes the observed information, ``sums[1]`` that of EM's weighted logistic
    regression, and ``sums[2, 0]`` the score.
    """
    k = z.shape[1]
    for i in range(len(w)):
        total = a0 = a1 = a2 = b0 = b1 = b2 = 0.0
        for node in range(g.shape[1]):
            x = g[i, node]
            miss = 1.0 / (1.0 + odds[i, node])
            a = miss * odds[i, node] * miss  # (1 − π) π
            b = a * miss
            total += miss
            a0 += a
            a1 += a * x
            a2 += a * x * x
            b0 += b
            b1 += b * x
            b2 += b * x * x
        share = w[i] / total
        c0 = share * (2.0 * b0 - a0 + a0 * (a0 / total))
        c1 = share * (2.0 * b1 - a1 + a0 * (a1 / total))
        for r in range(k):
            for c in range(k):
                sums[0, r, c] += c0 * z[i, r] * z[i, c]
                sums[1, r, c] += share * b0 * z[i, r] * z[i, c]
            sums[0, r, k] += c1 * z[i, r]
            sums[1, r, k] += share * b1 * z[i, r]
            sums[2, 0, r] -= share * a0 * z[i, r]
        sums[0, k, k] += share * (2.0 * b2 - a2 + a1 * (a1 / total))
        sums[1, k, k] += share * b2
        sums[2, 0, k] -= share * a1
    for r in range(k):
        sums[0, k, r], sums[1, k, r] = sums[0, r, k], sums[1, r, k]


class JointPropensity:
    """Alternates a Newton step on the missingness model with a refit of the quantile grid.

    `check_loss` holds the observed rows of `design`. A fit's `state` is the grid's solution.
    """

    def __init__(
        self,
        response: Response,
        design: Floats,
        check_loss: CheckLoss,
        *,
        n_grid: int,
        tol: float,
        max_iter: int,
        n_jobs: int | None = 1,
    ) -> None:
        self.response, self._check_loss = response, check_loss
        self._design = design[response.unseen]
        self._tol, self._max_iter, self._n_jobs = tol, max_iter, n_jobs
        self._levels = np.arange(1, n_grid + 1) / (n_grid + 1)
        # Two nodes in each gap between levels, and none in the tails beyond them.
        places = np.arange(2 * (n_grid - 1)) / 2 + 0.25
        self._interpolation = np.maximum(1 - np.abs(np.arange(n_grid)[:, None] - places), 0)
        # log π is log(1 − π) with the signs reversed, so an observed row is a row of one node.
        self._reversed = -response.z_seen, -response.g[:, None]

    def fit(self, weights: Floats, start: PropensityFit | None = None) -> PropensityFit:
        """Iterate under `weights` (n,), from `start` or else from the complete-case fit."""
        data, levels = self.response, self._levels
        seen, unseen = weights[data.seen], weights[data.unseen]
        n_jobs = self._n_jobs if start is None else 1
        if start is None:
            theta = LogisticPropensity(data).fit(weights).theta
            grid = self._check_loss.solve(levels, seen, None, n_jobs)
        else:
            theta = start.theta
            tilted = seen * inverse_probability(start.logit)
            grid = self._check_loss.solve(levels, tilted, start.state)
        assert theta is not None

        damping, previous, per_row = 1.0, np.zeros(len(theta)), 4 / weights.sum()  # π(1 − π) ≤ 1/4
        for n_iter in range(1, self._max_iter + 1):
            step, information = self._step(theta, grid.coef, seen, unseen)
            # Steps are measured by what they do to the probabilities: where a category is always
            # observed, its coefficient grows without end and soon changes nothing.
            felt = information @ step * per_row
            # The quantile fits move in jumps, across which an undamped step would swing for ever.
            damping = damping / 2 if felt @ previous < 0 else min(1.25 * damping, 1.0)
            bound = _MAX_STEP / max(np.abs(step).max(), _MAX_STEP)
            theta, previous = theta + damping * bound * step, step
            logit = data.logit(theta)
            if damping**2 * (felt @ step) < self._tol**2:
                return PropensityFit(logit, theta, True, n_iter, grid)
            grid = self._check_loss.solve(levels, seen * inverse_probability(logit), grid, n_jobs)
        return PropensityFit(logit, theta, False, self._max_iter, grid)

    def derivatives(self, theta: Floats, coef: Floats, seen: Floats, unseen: Floats) -> Floats:
        """The sums of `_add_rows` over all rows, with the grid's coefficients `coef` held fixed."""
        data, add = self.response, compiled(_add_rows)
        sums = np.zeros((3, len(theta), len(theta)))

        def include(z: Floats, g: Floats, w: Floats) -> None:
            z, g = (np.require(a, requirements=["C", "W", "E"]) for a in (z, g))
            odds = g * theta[-1]
            odds += (z @ theta[:-1])[:, None]
            np.exp(odds.clip(-_MAX_LOGIT, _MAX_LOGIT, out=odds), out=odds)
            add(z, g, odds, w, sums)

        include(*self._reversed, seen)
        nodes = coef.T @ self._interpolation
        for rows in row_blocks(len(unseen), nodes.shape[1]):
            include(data.z_unseen[rows], data.standard_g(self._design[rows] @ nodes), unseen[rows])
        return sums

    def _step(
        self, theta: Floats, coef: Floats, seen: Floats, unseen: Floats
    ) -> tuple[Floats, Floats]:
        """The Newton step, and the complete-data information."""
        observed, complete, (score, *_) = self.derivatives(theta, coef, seen, unseen)
        try:
            np.linalg.cholesky(observed)
        except np.linalg.LinAlgError:
            observed = complete
        return newton_step(observed, score), complete
