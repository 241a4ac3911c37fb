"""The sandwich's meat: the covariance of the scores, joint across levels and visits."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import linalg, sparse

from skqrmiss._inference.cluster_leverage import correct_for_leverage
from skqrmiss._inference.covariance import matrix_root
from skqrmiss._inference.matrices import (
    Product,
    Tall,
    combine_rows,
    dense,
    gram,
    scale_rows,
    with_ridge,
)
from skqrmiss._inference.row_scores import Block, RowScores
from skqrmiss._inference.signs import balanced_signs
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import as_dense
from skqrmiss._typing import Floats

# Takes a block's number and the scores (n, d) of all rows, and returns them corrected.
Adjustment = Callable[[int, Floats], Floats]

_MOST_NUMBERS = 2**23  # in the units' scores at all levels and visits together
_MOST_PRODUCTS = 2e9  # in their joint covariance


def joint_factors(
    blocks: Sequence[Block], units: Units, adjust: Adjustment | None, sampled: Sequence[RowScores]
) -> list[Floats]:
    """An (r, k) matrix F for each block, such that F_a' F_b is the covariance of their scores.

    `sampled` serves if the rows are independent and there is nothing to `adjust`.
    """
    scores: Iterator[Tall]
    if units.independent and adjust is None:
        count, scores = len(sampled[0].sizes), (own.scores() for own in sampled)
    else:
        count = units.n_units if units.replicates is None else units.replicates.shape[1]
        scores = (_unit_scores(*numbered, units, adjust) for numbered in enumerate(blocks))

    if len(blocks) == 1:
        return [_root(own) for own in scores]
    if count <= (most := _most_units(blocks)):
        return [dense(own) for own in scores]
    # Each block keeps its own covariance. Those between blocks come from groups of units.
    fold = _random_groups(count, most)
    return [_orthonormal(dense(combine_rows(fold, own))) @ _root(own) for own in scores]


def _most_units(blocks: Sequence[Block]) -> int:
    """How many units' scores can be afforded, at all levels and visits together."""
    widths = [block.rows.rank for block in blocks]
    total = max(sum(widths), 1)
    affordable = max(_MOST_PRODUCTS / total**2, np.sqrt(_MOST_PRODUCTS / total))
    return int(max(min(affordable, _MOST_NUMBERS / total), 2 * max(widths), 256))


def _root(scores: Tall) -> Floats:
    """(k, k) a factor with the same sum of squares as `scores`."""
    return matrix_root(gram(scores)).T


def _unit_scores(number: int, block: Block, units: Units, adjust: Adjustment | None) -> Tall:
    """(units, k) the whitened scores of the independent units, centred within strata."""
    rows = block.rows
    if units.grouped and block.bread.signs is None:
        signs = balanced_signs(rows, block.level, block.bread.below, block.bread.on_fit)
    else:
        signs = block.signs()
    deviations: Tall
    if adjust is not None:
        scores = np.zeros((len(units.weights), rows.design.shape[1]))
        design = as_dense(rows.design)
        scores[rows.places] = scale_rows(design, signs * rows.weights / units.weights[rows.places])
        deviations = units.deviations(adjust(number, scores)) @ rows.transform
    elif units.replicates is not None:
        changes = units.replicates[rows.places].T * (signs * rows.weights)
        deviations = changes @ rows.whitened(slice(None))
    else:
        deviations = units.centred(rows.cluster_totals(signs * rows.weights, units))
    too_many = isinstance(deviations, Product) and units.n_units * rows.rank > _MOST_NUMBERS
    if not units.grouped or too_many or units.replicates is not None:
        return deviations
    return correct_for_leverage(dense(deviations), rows, units)


def _random_groups(count: int, groups: int) -> sparse.csr_array:
    """(groups, count) sums units, with fixed random signs, into fewer that are independent too."""
    rng = np.random.default_rng(0)
    places = (rng.permutation(count) % groups, np.arange(count))
    return sparse.csr_array((rng.choice([-1.0, 1.0], count), places), shape=(groups, count))


def _orthonormal(factor: Floats) -> Floats:
    """`factor` (r, k) with its columns made orthonormal, each by means of those before it."""
    root = np.linalg.cholesky(with_ridge(factor.T @ factor))
    return linalg.solve_triangular(root, factor.T, lower=True, check_finite=False).T


def nearest_orthonormal(factor: Floats) -> Floats:
    """As `_orthonormal`, but moving the columns least, so that their order does not matter."""
    values, vectors = np.linalg.eigh(with_ridge(factor.T @ factor))
    return factor @ (vectors / np.sqrt(values)) @ vectors.T
