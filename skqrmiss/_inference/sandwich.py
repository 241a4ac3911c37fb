"""The sandwich covariance of check-loss fits, joint across levels and visits."""

from collections.abc import Callable, Sequence

import numpy as np

from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.covariance import Covariance, matrix_root
from skqrmiss._inference.density import estimate_bread, window_share
from skqrmiss._inference.effective_size import effective_size
from skqrmiss._inference.meat import Adjustment, Block, joint_factors
from skqrmiss._inference.rows import WeightedRows, observed_rows
from skqrmiss._inference.tuning import PRIOR_ROWS
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._inference.units import Units
from skqrmiss._typing import Floats, Matrix


def check_loss_sandwich(
    design: Matrix,
    y: Floats,
    levels: Floats,
    coef: Floats,
    units: Units,
    *,
    fit_weights: Floats | None = None,
    adjust: Callable[[int, Floats], Floats] | None = None,
    comparisons: Comparisons | None = None,
) -> Uncertainty:
    """The uncertainty of `coef`, which minimises the weighted check loss of the observed rows.

    Parameters
    ----------
    design : (n, d), all rows.
    y : (n,) or (n, J), NaN where missing.
    levels : (q,), increasing.
    coef : (q, d) or (q, J, d).
    units : the case weights, clusters and strata.
    fit_weights : (n,), or (q, n) if they differ by level. Further weights, such as 1/π.
    adjust : allows for estimated `fit_weights`, or for further terms of the estimating equation.
        It takes the place of a level (of a level and visit, visits running fastest) and the
        scores (n, d) of all rows, ``fit_weights × (τ − 1{y < fit}) × x`` or 0 where y is missing.
        It returns each row's whole influence on the equation. Neither includes the case weights.
    comparisons : further combinations to count the rows behind.
    """
    outcomes = y.reshape(len(y), -1).T
    by_level = [None] if fit_weights is None else np.atleast_2d(fit_weights)
    rows = [observed_rows(design, y, units, weights) for weights in by_level for y in outcomes]
    if fit_weights is not None and adjust is None:
        return sandwich(rows, levels, coef, units, lambda _, scores: scores, comparisons)
    return sandwich(rows, levels, coef, units, adjust, comparisons)


def sandwich(
    rows: Sequence[WeightedRows],
    levels: Floats,
    coef: Floats,
    units: Units,
    adjust: Adjustment | None = None,
    comparisons: Comparisons | None = None,
) -> Uncertainty:
    """As `check_loss_sandwich`, given the rows of each visit, or of each level and visit."""
    fits = coef.reshape(-1, coef.shape[-1])
    block_levels = np.repeat(levels, len(fits) // len(levels))
    blocks = []
    for number, (level, fit) in enumerate(zip(block_levels, fits, strict=True)):
        own = rows[number % len(rows)]
        blocks.append(Block(level, own, estimate_bread(own, fit, level)))
    if units.clusters is None and adjust is None and len(rows) == 1:
        covariance = _covariance_under_counts(blocks)
    else:
        covariance = _empirical_covariance(blocks, joint_factors(blocks, units, adjust))

    size = effective_size(rows, units, len(fits), comparisons)
    shares = np.array([window_share(block.level, block.rows.size) for block in blocks])
    in_window = shares[:, None] * size.rows
    kernel_df = in_window * (1 + PRIOR_ROWS / in_window) ** 2
    tails = np.minimum(block_levels, 1 - block_levels)[:, None]
    return Uncertainty(covariance).sized(size, tails, kernel_df)


def _response(block: Block) -> Floats:
    """(d, k) the change in the coefficients for a change in the whitened score."""
    transform = block.rows.transform
    if block.bread.hessian is None:
        return np.full(transform.shape, np.nan)
    return np.linalg.solve(block.bread.hessian, transform.T).T.astype(np.float64, copy=False)


def _covariance_under_counts(blocks: Sequence[Block]) -> Covariance:
    """The scores of levels τ ≤ υ then have the covariance τ (1 − υ) Σ w x x'."""
    levels = np.array([block.level for block in blocks])
    spread = np.sqrt(levels * (1 - levels))
    correlation = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / np.outer(
        spread, spread
    )
    # joblib stores any other layout in this one, which would move the last digit of a sum.
    roots = np.ascontiguousarray([_response(block) for block in blocks])
    roots *= np.array([block.score_spread for block in blocks])[:, None, None]
    return Covariance(np.zeros((0, roots.shape[0] * roots.shape[1])), roots, correlation)


def _empirical_covariance(blocks: Sequence[Block], factors: list[Floats]) -> Covariance:
    stacked = np.hstack(factors)
    if len(stacked) > stacked.shape[1]:
        stacked = matrix_root(stacked.T @ stacked).T
    parts = np.split(stacked, np.cumsum([block.rows.rank for block in blocks])[:-1], axis=1)
    return Covariance(
        np.hstack([part @ _response(block).T for part, block in zip(parts, blocks, strict=True)])
    )
