"""The covariance of the scores of independent rows, when the line may be only an approximation.

If the model is right, every row's score has the variance τ (1 − τ). If not, the scores' own squares
must stand in (Angrist, Chernozhukov and Fernández-Val, 2006). Those are noisy where few rows are
alike, so each is shrunk towards the common variance, as its density is in the bread.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skqrmiss._inference.density import Bread, trust
from skqrmiss._inference.matrices import Tall, gram, scale_rows, with_ridge
from skqrmiss._inference.rows import WeightedRows, draw_in_proportion
from skqrmiss._inference.signs import balanced_signs
from skqrmiss._typing import Bools, Floats, Ints

_LEVELS_CONSULTED = 5  # in judging which rows have large scores
_SAMPLED_ROWS, _SAMPLED_ROWS_PER_COLUMN = 10_000, 1_000


@dataclass(frozen=True)
class Block:
    """The fit of one level to one outcome."""

    level: float
    rows: WeightedRows
    bread: Bread

    @property
    def variance(self) -> float:
        """That of a row's score, if it is the same for all rows."""
        rows, signs = self.rows, self.bread.signs
        if signs is None:
            return self.level * (1 - self.level)
        return float(rows.weights @ signs**2 / rows.total)

    def signs(self) -> Floats:
        """(n,) τ − 1{y < fit}. A row on the fit gets the usual size, on its dual value's side."""
        level, bread = self.level, self.bread
        if bread.signs is not None:
            return bread.signs
        signs = balanced_signs(self.rows, level, bread.below, bread.on_fit)
        signs[bread.on_fit] = np.copysign(np.sqrt(self.variance), signs[bread.on_fit] + 1e-9)
        return signs


@dataclass(frozen=True)
class RowScores:
    """Some of a block's rows, whose sums of squares estimate those of all.

    Attributes
    ----------
    own : their places among the block's rows.
    whitened : (m, k) their design.
    sizes : (m,) what multiplies each one's sign in its score.
    leverage : (m,) that of one observation of each.
    """

    block: Block
    own: Ints | slice
    whitened: Tall
    sizes: Floats
    leverage: Floats

    def scores(self) -> Tall:
        """(m, k) the whitened scores."""
        return scale_rows(self.whitened, self.sizes * self.block.signs()[self.own])

    def if_right(self) -> Floats:
        """(k, k) the covariance of the total score, if the model is right."""
        return self.block.variance * gram(self.whitened, self.sizes**2)

    def excess(self, *, shrunk: bool = True) -> Floats:
        """(k, k) what the scores' own squares add to that."""
        block, tail = self.block, min(self.block.level, 1 - self.block.level)
        squares = block.bread.squared_signs(block.level, self.own) - block.variance
        if shrunk:
            squares *= trust(self.leverage, tail)
        return gram(self.whitened, self.sizes**2 * squares)

    def root_if_right(self) -> Floats:
        """(k, k) the symmetric root of `if_right`."""
        values, vectors = np.linalg.eigh(self.if_right())
        return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T

    def root_under_counts(self) -> Floats:
        """(k, k) the symmetric root of the larger of the two covariances, in each direction.

        Rows that a curve keeps far from the fit hide their variance until one of them crosses it.
        """
        variance = self.block.variance * self.block.rows.total
        if self.block.level == 0.5 or self.block.bread.signs is not None:
            return np.sqrt(variance) * np.eye(self.block.rows.rank)  # the squares say no more
        values, vectors = np.linalg.eigh(self.excess())
        return (vectors * np.sqrt(variance + np.maximum(values, 0.0))) @ vectors.T

    def steadying(self) -> Floats:
        """(k, k) what takes scores with the rows' own squares to scores with the shrunk ones."""
        base = with_ridge(self.if_right())
        shrunk = base + self.excess()
        values, vectors = linalg.eigh(with_ridge(base + self.excess(shrunk=False)), shrunk)
        return (vectors / np.sqrt(np.maximum(values, 1e-6))) @ (shrunk @ vectors).T


def row_scores(blocks: Sequence[Block], n: int, *, every: bool) -> Iterator[RowScores]:
    """Each block's share of one sample of the `n` rows, or of `every` row."""
    chosen, stands_for = (np.arange(n), np.ones(n)) if every else _sample_of_rows(blocks, n)
    rows = None
    for block in blocks:
        if block.rows is not rows:
            rows = block.rows
            own, seen = _find(chosen, rows)
            sizes = seen * rows.weights[own] * np.sqrt(stands_for / rows.counts[own])
            whitened = rows.whitened(own)
            leverage = rows.leverage(own, whitened)
        yield RowScores(block, own, whitened, sizes, leverage)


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


def _find(chosen: Ints, rows: WeightedRows) -> tuple[Ints | slice, Bools | bool]:
    """Where the sample's `chosen` rows stand among `rows`, and whether they are there at all."""
    if isinstance(rows.places, slice):
        return slice(None) if len(chosen) == len(rows.y) else chosen, True
    own = np.minimum(np.searchsorted(rows.places, chosen), len(rows.places) - 1)
    return own, rows.places[own] == chosen
