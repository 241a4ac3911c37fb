"""The sandwich's meat: the covariance of the scores, joint across levels and visits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from skqrmiss._inference.cluster_leverage import correct_for_leverage
from skqrmiss._inference.covariance import matrix_root
from skqrmiss._inference.density import Bread
from skqrmiss._inference.matrices import (
    Product,
    Tall,
    combine_rows,
    dense,
    gram,
    scale_rows,
    with_ridge,
)
from skqrmiss._inference.rows import WeightedRows, draw_in_proportion
from skqrmiss._inference.signs import balanced_signs
from skqrmiss._inference.units import Units
from skqrmiss._typing import Bools, Floats, Ints

# Takes a block's number and the scores (n, d) of all rows, and returns them corrected.
Adjustment = Callable[[int, Floats], Floats]

_MOST_NUMBERS = 2**23  # in the units' scores at all levels and visits together
_MOST_PRODUCTS = 2e9  # in their joint covariance
_LEVELS_CONSULTED = 5  # in judging which rows have large scores
_SAMPLED_ROWS, _SAMPLED_ROWS_PER_COLUMN = 10_000, 1_000


@dataclass(frozen=True)
class Block:
    """The fit of one level to one outcome."""

    level: float
    rows: WeightedRows
    bread: Bread

    @property
    def score_spread(self) -> float:
        """The standard deviation of each whitened score's total, if the weights are counts."""
        if self.bread.signs is None:
            return float(np.sqrt(self.level * (1 - self.level) * self.rows.total))
        return float(np.sqrt(self.rows.weights @ self.bread.signs**2))


def joint_factors(blocks: Sequence[Block], units: Units, adjust: Adjustment | None) -> list[Floats]:
    """An (r, k) matrix F for each block, such that F_a' F_b is the covariance of their scores."""
    scores: Iterator[Tall]
    if units.grouped or units.strata is not None or adjust is not None:
        count = units.n_units
        scores = (_unit_scores(*numbered, units, adjust) for numbered in enumerate(blocks))
    else:
        chosen, stands_for = _sample_of_rows(blocks, len(units.weights))
        count, scores = len(chosen), _row_scores(blocks, chosen, stands_for)

    if len(blocks) == 1:
        factors = [_root(own) for own in scores]
    elif count <= (most := _most_units(blocks)):
        factors = [dense(own) for own in scores]
    else:
        # Each block keeps its own covariance. Those between blocks come from groups of units.
        fold = _random_groups(count, most)
        factors = [_orthonormal(dense(combine_rows(fold, own))) @ _root(own) for own in scores]
    if units.clusters is None and adjust is None:
        # Counts need no estimate of a block's own covariance, only of those between blocks.
        factors = [
            b.score_spread * _nearest_orthonormal(f) for b, f in zip(blocks, factors, strict=True)
        ]
    return factors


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
        signs = _signs(block, slice(None))
    deviations: Tall
    if adjust is not None:
        scores = np.zeros((len(units.weights), rows.design.shape[1]))
        design = rows.design if isinstance(rows.design, np.ndarray) else rows.design.toarray()
        scores[rows.places] = scale_rows(design, signs * rows.weights / units.weights[rows.places])
        deviations = units.deviations(adjust(number, scores)) @ rows.transform
    else:
        deviations = units.centred(rows.cluster_totals(signs * rows.weights, units))
    too_many = isinstance(deviations, Product) and units.n_units * rows.rank > _MOST_NUMBERS
    if not units.grouped or too_many:
        return deviations
    return correct_for_leverage(dense(deviations), rows, units)


def _signs(block: Block, rows: Ints | slice) -> Floats:
    """τ − 1{y < fit}. A row on the fit gets a score of the usual size, on its dual value's side."""
    level, bread = block.level, block.bread
    if bread.signs is not None:
        return bread.signs[rows]
    signs = balanced_signs(block.rows, level, bread.below, bread.on_fit)
    signs[bread.on_fit] = np.copysign(np.sqrt(level * (1 - level)), signs[bread.on_fit] + 1e-9)
    return signs[rows]


def _sample_of_rows(blocks: Sequence[Block], n: int) -> tuple[Ints, Floats]:
    """A sample that favours large scores, and how many rows each stands for; all rows if few."""
    size = max(_SAMPLED_ROWS, _SAMPLED_ROWS_PER_COLUMN * blocks[0].rows.rank)
    if n <= 2 * size or blocks[0].rows.is_sparse:
        return np.arange(n), np.ones(n)
    importance = np.zeros(n)
    for rows in {id(block.rows): block.rows for block in blocks}.values():
        sharing = [block for block in blocks if block.rows is rows]
        own = np.zeros(len(rows.y))
        for place in np.unique(np.linspace(0, len(sharing) - 1, _LEVELS_CONSULTED).round()):
            block = sharing[int(place)]
            odds = block.level / (1 - block.level)
            own += np.where(block.bread.below, 1 / odds, odds)
        own *= rows.weights
        own *= rows.weights if rows.probe.norms is None else rows.weights * rows.probe.norms
        own /= rows.counts
        importance[rows.places] += own
    return draw_in_proportion(importance, size)


def _row_scores(blocks: Sequence[Block], chosen: Ints, stands_for: Floats) -> Iterator[Tall]:
    """Each block's scores of the `chosen` rows, whose sum of squares estimates that of all rows."""
    rows = None
    for block in blocks:
        if block.rows is not rows:
            rows = block.rows
            own, seen = _find(chosen, rows)
            sizes = seen * rows.weights[own] * np.sqrt(stands_for / rows.counts[own])
            whitened = rows.whitened(own)
        yield scale_rows(whitened, sizes * _signs(block, own))


def _find(chosen: Ints, rows: WeightedRows) -> tuple[Ints | slice, Bools | bool]:
    """Where the sample's `chosen` rows stand among `rows`, and whether they are there at all."""
    if isinstance(rows.places, slice):
        return slice(None) if len(chosen) == len(rows.y) else chosen, True
    own = np.minimum(np.searchsorted(rows.places, chosen), len(rows.places) - 1)
    return own, rows.places[own] == chosen


def _random_groups(count: int, groups: int) -> sparse.csr_array:
    """(groups, count) sums units, with fixed random signs, into fewer that are independent too."""
    rng = np.random.default_rng(0)
    places = (rng.permutation(count) % groups, np.arange(count))
    return sparse.csr_array((rng.choice([-1.0, 1.0], count), places), shape=(groups, count))


def _orthonormal(factor: Floats) -> Floats:
    """`factor` (r, k) with its columns made orthonormal, each by means of those before it."""
    root = np.linalg.cholesky(with_ridge(factor.T @ factor))
    return linalg.solve_triangular(root, factor.T, lower=True, check_finite=False).T


def _nearest_orthonormal(factor: Floats) -> Floats:
    """As `_orthonormal`, but moving the columns least, so that their order does not matter."""
    values, vectors = np.linalg.eigh(with_ridge(factor.T @ factor))
    return factor @ (vectors / np.sqrt(values)) @ vectors.T
