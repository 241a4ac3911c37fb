"""Quantiles of the outcome for new rows with gaps, given what is known of each."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._imputation.process import GRID, fit_process
from skqrmiss._numerics.linalg import least_squares, merge_rows, row_blocks
from skqrmiss._typing import Bools, Floats

_MOST_KEPT_ROWS = 5_000
_ROWS_PER_BIN, _MOST_BINS = 150, 10
# A Fibonacci lattice pairs ranks of the gaps with ranks of the outcome evenly, and without chance.
_POINTS, _STRIDE = 1597, 987
_RANKS = (np.arange(_POINTS) + 0.5) / _POINTS
_OUTCOME_RANKS = _RANKS[np.arange(_POINTS) * _STRIDE % _POINTS]


@dataclass(frozen=True)
class CompletedRows:
    """Training rows without gaps: the model's `design` (m, d), `y` (m, J) and `weights` (m,)."""

    design: Floats
    y: Floats
    weights: Floats

    def thinned(self) -> "CompletedRows":
        """A copy of as many rows as predictions need."""
        n = len(self.y)
        rows = np.random.default_rng(0).choice(n, min(n, _MOST_KEPT_ROWS), replace=False)
        return CompletedRows(self.design[rows], self.y[rows], self.weights[rows])


def predict_with_gaps(
    design: Floats, coef: Floats, levels: Floats, training: CompletedRows
) -> Floats:
    """(n, J, q) the quantiles of each row's mixture over the values that its gaps may have.

    That is the fit `coef` (q, J, d) at the gaps' expected values, moved by as much as their spread
    moves the quantiles of a process fitted to the `training` rows.
    """
    processes = [fit_process(training.design, y, training.weights, GRID) for y in training.y.T]
    paths = [process.coef_at(_OUTCOME_RANKS) for process in processes]
    predicted = np.empty((len(design), len(paths), len(levels)))
    gaps = np.isnan(design)
    first, pattern = merge_rows(gaps.astype(np.float64))
    by_pattern = np.split(np.argsort(pattern), np.cumsum(np.bincount(pattern))[:-1])
    for missing, rows in zip(gaps[first], by_pattern, strict=True):
        expected, fitted = _regress(missing, training, design[rows])
        filled = design[rows]
        filled[:, missing] = expected
        spread = _Spread(missing, fitted, training.design[:, missing] - fitted, training.weights)
        for visit, path in enumerate(paths):
            predicted[rows, visit] = filled @ coef[:, visit].T + spread.moves(filled, path, levels)
    return predicted


def _regress(missing: Bools, training: CompletedRows, design: Floats) -> tuple[Floats, Floats]:
    """Least-squares values of the `missing` columns, for `design` and for the training rows."""
    new, old = (np.insert(rows[:, ~missing], 0, 1.0, axis=1) for rows in (design, training.design))
    slopes = least_squares(old, training.design[:, missing], training.weights)
    return new @ slopes, old @ slopes


@dataclass(frozen=True)
class _Spread:
    """How the `missing` columns vary about their `fitted` values (m, w) in the training rows."""

    missing: Bools
    fitted: Floats
    residuals: Floats
    weights: Floats

    def moves(self, filled: Floats, path: Floats, levels: Floats) -> Floats:
        """(n, q) how far it moves the quantiles of `filled` rows; `path` is β at `_OUTCOME_RANKS`.

        A row takes the residuals of training rows whose gaps would add about as much to y.
        """
        slopes = path[:, self.missing]
        effect = slopes.mean(axis=0)
        expected = self.fitted @ effect
        edges = _bin_edges(expected)
        old_bins, new_bins = (
            np.searchsorted(edges, values)
            for values in (expected, filled[:, self.missing] @ effect)
        )
        moves = np.empty((len(filled), len(levels)))
        for number in np.unique(new_bins):
            added = np.einsum("pw,pw->p", self._even_draws(old_bins == number, effect), slopes)
            alike = np.flatnonzero(new_bins == number)
            for block in row_blocks(len(alike), _POINTS):
                plain = filled[alike[block]] @ path.T
                moves[alike[block]] = _quantiles(plain + added, levels) - _quantiles(plain, levels)
        return moves

    def _even_draws(self, rows: Bools, effect: Floats) -> Floats:
        """The residuals of `rows` at evenly spaced ranks of what they add to y."""
        residuals = self.residuals[rows]
        order = np.argsort(residuals @ effect)
        reach = np.cumsum(self.weights[rows][order])
        return residuals[order[np.searchsorted(reach, _RANKS * reach[-1])]]


def _bin_edges(values: Floats) -> Floats:
    """Edges of bins of about equal size, each between values that differ by more than rounding."""
    ordered = np.sort(values)
    breaks = np.flatnonzero(np.diff(ordered) > 1e-9 * np.abs(ordered).max())
    breaks = breaks[(breaks >= _ROWS_PER_BIN / 3) & (breaks < len(values) - _ROWS_PER_BIN / 3)]
    n_bins = min(len(values) // _ROWS_PER_BIN, _MOST_BINS)
    if n_bins < 2 or not len(breaks):
        return np.zeros(0)
    wanted = np.arange(1, n_bins) * len(values) / n_bins
    chosen = np.unique(breaks[np.abs(breaks - wanted[:, None]).argmin(axis=1)])
    return (ordered[chosen] + ordered[chosen + 1]) / 2


def _quantiles(values: Floats, levels: Floats) -> Floats:
    return np.sort(values, axis=1)[:, (levels * _POINTS).astype(np.intp)]
