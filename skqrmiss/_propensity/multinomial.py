"""Which of several groups a row is in: a multinomial logit that stays finite under separation."""

import numpy as np
from scipy.special import log_softmax, softmax

from skqrmiss._numerics.linalg import weighted_gram, whiten
from skqrmiss._numerics.newton import minimise, newton_step
from skqrmiss._typing import Floats, Ints


class Multinomial:
    """P(group | row), with log odds that are linear in the `columns` (n, p) and an intercept.

    `groups` (n,) are codes 0, 1, ..., all of which occur. As in Clogg and others (1991), one
    further observation for each coefficient is spread over the rows, in the groups' overall
    proportions. That matters only where a group has few rows, as when three subjects are missing.

    Attributes
    ----------
    transform : (1 + p, k) takes coefficients to those of the intercept and the columns.
    z : (n, k) the intercept and then the columns, whitened under the main `weights`.
    members : (n, K) the groups' indicators.
    """

    def __init__(self, columns: Floats, groups: Ints, weights: Floats) -> None:
        whitening = whiten([np.ones((len(groups), 1)), columns], weights)
        self.z, self.transform = whitening.matrix, whitening.transform
        self.members = np.eye(groups.max() + 1)[groups]

    def fit(self, weights: Floats, start: Floats | None = None) -> tuple[Floats, bool]:
        """The coefficients (k, K − 1) against the first group, and whether they converged."""
        share, target, k = weights / weights.sum(), self._target(weights), self.z.shape[1]

        def objective(coef: Floats) -> tuple[float, Floats]:
            logs = log_softmax(self._logits(coef.reshape(-1, k).T), axis=1)
            return -float(share @ (target * logs).sum(axis=1)), logs

        def derivatives(logs: Floats) -> tuple[Floats, Floats]:
            chances = np.exp(logs)
            gradient = (share * (chances - target)[:, 1:].T) @ self.z
            return gradient.ravel(), self._information(chances, share)

        first = np.zeros(k * (target.shape[1] - 1)) if start is None else start.T.ravel()
        found = minimise(objective, derivatives, first)
        return found.point.reshape(-1, k).T, found.converged

    def chances(self, coef: Floats) -> Floats:
        """(n, K) each row's chance of each group."""
        return softmax(self._logits(coef), axis=1)

    def weighting_influence(
        self, chances: Floats, weights: Floats, group: int, values: Floats
    ) -> Floats:
        """(n,) each row's influence on Σ w `values` through the fit.

        `values` (n,) are zero outside `group`, and within it proportional to one over its chance.
        """
        slopes = (chances - np.eye(chances.shape[1])[group])[:, 1:]
        gradient = (weights * values * slopes.T) @ self.z
        step = newton_step(self._information(chances, weights), gradient.ravel())
        moves = self.z @ step.reshape(gradient.shape).T
        return (moves * (self._target(weights) - chances)[:, 1:]).sum(axis=1)

    def _target(self, weights: Floats) -> Floats:
        added = self.z.shape[1] / weights.sum()
        return (self.members + added * (weights @ self.members) / weights.sum()) / (1 + added)

    def _logits(self, coef: Floats) -> Floats:
        return np.column_stack([np.zeros(len(self.z)), self.z @ coef])

    def _information(self, chances: Floats, weights: Floats) -> Floats:
        others, k = chances[:, 1:].T, self.z.shape[1]
        spread = (others[:, None] * self.z.T).reshape(-1, len(self.z)).T
        information = -weighted_gram(spread, weights)
        for place, own in enumerate(others):
            block = slice(place * k, (place + 1) * k)
            information[block, block] += weighted_gram(self.z, weights * own)
        return information
