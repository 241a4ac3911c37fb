"""Intervals for a fit to rounded outcomes, by inverting each coefficient's score test.

The density of a lattice jumps from step to step, so Wald's intervals rest on a rough guess of it.
A score test refits with the coefficient fixed, and the guess cancels from its statistic.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from skqrmiss._check_loss import CheckLoss
from skqrmiss._check_loss.rounded import rounded_scores
from skqrmiss._inference.intervals import Intervals
from skqrmiss._inference.matrices import dense
from skqrmiss._inference.row_scores import Block
from skqrmiss._reporting import collecting
from skqrmiss._typing import Floats

_TESTED = np.array([-6, -3.2, -2.3, -1.6, 1.6, 2.3, 3.2, 6])  # standard errors from the estimate
_MOST_ENTRIES, _MOST_TERMS = 60_000, 40  # of a design; beyond them the refits cost too much


@dataclass(frozen=True)
class ScoreTests:
    """The tests of a few values of each of p coefficients. Fitted estimators store it.

    Attributes
    ----------
    values : (p, K) increasing, with the estimate and 0 among them; NaN where none were tested.
    scores : (p, K) the evidence against each, as a standard normal score that rises with it.
    """

    values: Floats
    scores: Floats

    def intervals(self, wald: Intervals, level: float) -> Intervals:
        """The values that are not rejected; `wald`'s for a coefficient that has no tests."""
        lower, upper, p_value = (own.flatten() for own in (wald.lower, wald.upper, wald.p_value))
        critical = special.ndtri(0.5 + level / 2)
        for j in np.flatnonzero(np.isfinite(self.scores.sum(axis=1))):
            values, scores, error = self.values[j], self.scores[j], wald.std_error.flat[j]
            ends = np.array([-critical, critical])
            # Few outcomes beyond the quantile bound the score. Wald's slope then takes over.
            beyond = ends - np.clip(ends, scores[0], scores[-1])
            lower[j], upper[j] = np.interp(ends, scores, values) + error * beyond
            p_value[j] = 2 * special.ndtr(-abs(np.interp(0.0, values, scores)))
        shape = wald.std_error.shape
        return Intervals(wald.std_error, *(own.reshape(shape) for own in (lower, upper, p_value)))


def score_tests(
    blocks: Sequence[Block], coef: Floats, std_error: Floats, df: Floats, step: float
) -> ScoreTests | None:
    """Those of the fits `coef` (blocks, d), whose `std_error` and `df` are raveled; if any."""
    values = coef.reshape(-1, 1) + np.outer(std_error, np.append(_TESTED, 0.0))
    values = np.sort(np.column_stack([values, np.zeros(coef.size)]), axis=1)
    scores = np.full(values.shape, np.nan)
    for number, block in enumerate(blocks):
        rows = block.rows
        if rows.rank > _MOST_TERMS or rows.counts.sum() * rows.rank > _MOST_ENTRIES:
            continue
        residual = rows.y - rows.design @ coef[number]
        for term, place in enumerate(number * coef.shape[1] + np.arange(coef.shape[1])):
            if std_error[place] > 0:
                changes = values[place] - coef[number, term]
                distances = _distances(block, residual, rows.transform[term], changes, step)
                scores[place] = distances / std_error[place]
    if np.isnan(scores).all():
        return None
    tails = np.maximum(special.stdtr(df[:, None], -np.abs(scores)), 1e-300)
    return ScoreTests(values, -np.sign(scores) * special.ndtri(tails))


def _distances(
    block: Block, residual: Floats, term: Floats, changes: Floats, step: float
) -> Floats:
    """How far the scores say that a coefficient is off, after each of these `changes` to it.

    `term` (k,) gives that coefficient from the whitened ones. The others are fitted again.
    """
    assert block.bread.hessian is not None
    rows, levels = block.rows, np.array([block.level])
    whitened, response = (
        dense(rows.whitened(slice(None))),
        np.linalg.solve(block.bread.hessian, term),
    )
    influence, others = whitened @ response, whitened @ linalg.null_space(term[None])
    distances = np.zeros(len(changes))
    for place in np.flatnonzero(changes):
        left = residual - influence * (changes[place] / (term @ response))
        if others.size:
            with collecting():  # the fit itself has spoken of these rows
                refit = CheckLoss(others, left, rows.weights, "simplex").solve(levels, step=step)
            left -= others @ refit.coef[0]
        distances[place] = -(rows.weights * influence) @ rounded_scores(left / step, block.level)
    return np.maximum.accumulate(distances)
