"""The sandwich covariance of check-loss fits, joint across levels and visits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.covariance import Covariance, matrix_root
from skqrmiss._inference.density import Bread, estimate_bread, window_share
from skqrmiss._inference.effective_size import effective_size
from skqrmiss._inference.meat import Adjustment, joint_factors, nearest_orthonormal
from skqrmiss._inference.row_scores import Block, row_scores
from skqrmiss._inference.rows import WeightedRows, observed_rows
from skqrmiss._inference.score_tests import score_tests
from skqrmiss._inference.textbook import textbook_hessian
from skqrmiss._inference.tuning import PRIOR_ROWS
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._inference.units import Units
from skqrmiss._typing import Floats, Matrix


@dataclass(frozen=True)
class SandwichOptions:
    """Which sandwich.

    Attributes
    ----------
    kind : the estimator's ``covariance_type``.
    step : that to which y was rounded, if the fit allowed for it.
    alone : whether it is used as it is, and not pooled with others. Score tests need that.
    """

    kind: str = "auto"
    step: float = 0.0
    alone: bool = True


DEFAULT = SandwichOptions()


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
    options: SandwichOptions = DEFAULT,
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
        adjust = lambda _, scores: scores  # noqa: E731
    return sandwich(rows, levels, coef, units, adjust, comparisons, options)


def sandwich(
    rows: Sequence[WeightedRows],
    levels: Floats,
    coef: Floats,
    units: Units,
    adjust: Adjustment | None = None,
    comparisons: Comparisons | None = None,
    options: SandwichOptions = DEFAULT,
) -> Uncertainty:
    """As `check_loss_sandwich`, given the rows of each visit, or of each level and visit."""
    kind, step = options.kind, options.step
    fits = coef.reshape(-1, coef.shape[-1])
    block_levels = np.repeat(levels, len(fits) // len(levels))
    blocks = []
    for number, (level, fit) in enumerate(zip(block_levels, fits, strict=True)):
        own = rows[number % len(rows)]
        bread = estimate_bread(own, fit, level, step)
        if kind != "auto":
            bread = Bread(textbook_hessian(kind, own, fit, level), bread.below, bread.on_fit)
        blocks.append(Block(level, own, bread))
    covariance = _covariance(blocks, units, adjust, textbook=kind != "auto", rounded=step > 0)

    size = effective_size(rows, units, len(fits), comparisons)
    tails = np.minimum(block_levels, 1 - block_levels)[:, None]
    if kind != "auto":
        spare = np.array([max(block.rows.counts.sum() - block.rows.rank, 1) for block in blocks])
        return Uncertainty(covariance).sized(size, tails).on_residual_df(spare)
    shares = np.array([window_share(block.level, block.rows.size) for block in blocks])
    in_window = shares[:, None] * size.rows
    kernel_df = in_window * (1 + PRIOR_ROWS / in_window) ** 2
    found = Uncertainty(covariance).sized(size, tails, kernel_df)
    if step and options.alone:
        df = Uncertainty(covariance).sized(size, tails).df  # the kernel's noise cancels
        found.score_tests = score_tests(blocks, fits, found.std_error, df, step)
    return found


def _covariance(
    blocks: Sequence[Block],
    units: Units,
    adjust: Adjustment | None,
    *,
    textbook: bool,
    rounded: bool,
) -> Covariance:
    """From a formula for the meat where one holds, and otherwise from the units' own scores."""
    sampled = [] if units.grouped else list(row_scores(blocks, len(units.weights), every=textbook))
    has_formula = units.independent if textbook else units.clusters is None and not rounded
    if has_formula and adjust is None:
        roots = [own.root_if_right() if textbook else own.root_under_counts() for own in sampled]
        if all(block.rows is blocks[0].rows for block in blocks):
            return _covariance_of_levels(blocks, roots)
        # Only the covariances between visits need the scores.
        factors = map(nearest_orthonormal, joint_factors(blocks, units, None, sampled))
        return _from_factors(blocks, [f @ root for f, root in zip(factors, roots, strict=True)])
    scores = joint_factors(blocks, units, adjust, sampled)
    if sampled and not textbook:
        scores = [factor @ own.steadying() for factor, own in zip(scores, sampled, strict=True)]
    return _from_factors(blocks, scores)


def _response(block: Block) -> Floats:
    """(d, k) the change in the coefficients for a change in the whitened score."""
    transform = block.rows.transform
    if block.bread.hessian is None:
        return np.full(transform.shape, np.nan)
    return np.linalg.solve(block.bread.hessian, transform.T).T.astype(np.float64, copy=False)


def _covariance_of_levels(blocks: Sequence[Block], meats: list[Floats]) -> Covariance:
    """From the `meats`' symmetric roots. The signs at τ ≤ υ have the covariance τ (1 − υ)."""
    levels = np.array([block.level for block in blocks])
    spread = np.sqrt(levels * (1 - levels))
    correlation = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / np.outer(
        spread, spread
    )
    # joblib stores any other layout in this one, which would move the last digit of a sum.
    roots = np.ascontiguousarray([_response(b) @ m for b, m in zip(blocks, meats, strict=True)])
    return Covariance(np.zeros((0, roots.shape[0] * roots.shape[1])), roots, correlation)


def _from_factors(blocks: Sequence[Block], factors: list[Floats]) -> Covariance:
    stacked = np.hstack(factors)
    if len(stacked) > stacked.shape[1]:
        stacked = matrix_root(stacked.T @ stacked).T
    parts = np.split(stacked, np.cumsum([block.rows.rank for block in blocks])[:-1], axis=1)
    return Covariance(
        np.hstack([part @ _response(block).T for part, block in zip(parts, blocks, strict=True)])
    )
