"""The quantile process: linear quantile regressions on a grid of levels, joined by lines."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._check_loss import CheckLoss, CheckLossFit, FitOptions
from skqrmiss._imputation.bounds import Bounds
from skqrmiss._numerics.linalg import least_squares, row_blocks
from skqrmiss._typing import Floats

_TAIL = np.array([1e-4, 1e-3, 0.005, 0.01])
GRID: Floats = np.concatenate([_TAIL, np.arange(1, 50) / 50, 1 - _TAIL[::-1]])
# Densities are differences of quantiles, which a grid as fine as `GRID` would make noisy.
_DENSITY_TAIL = np.array([0.002, 0.01, 0.025])
DENSITY_GRID: Floats = np.concatenate(
    [_DENSITY_TAIL, np.arange(1, 20) / 20, 1 - _DENSITY_TAIL[::-1]]
)

_WARM_FROM = 2_000  # rows; with fewer, each level is solved sooner from its neighbour
_LARGE = 2_000_000  # rows × columns
# The places in `GRID` of 0.01, 0.04, 0.12, 0.3, 0.5 and their mirror images.
_KNOTS = np.array([3, 5, 9, 18, 28, 38, 47, 51, 53])


@dataclass(frozen=True)
class QuantileProcess:
    """Q(u | x) = x'β(u), with β known at the increasing `levels` (K,) as `coef` (K, d)."""

    levels: Floats
    coef: Floats

    def coef_at(self, ranks: Floats) -> Floats:
        """(m, d) β(u) at each of `ranks`; beyond the grid, that of its end."""
        return _between(self.coef, self.levels, ranks)

    def at(self, predictors: Floats, ranks: Floats, bounds: Bounds) -> Floats:
        """(m,) each row's quantile at its own rank, in its law truncated to the `bounds`.

        With uniform ranks these are draws.
        """
        values = np.empty(len(ranks))
        for rows in row_blocks(*predictors.shape):
            values[rows] = np.einsum("ik,ik->i", predictors[rows], self.coef_at(ranks[rows]))
            if not bounds.is_open:
                table = self.table(predictors[rows])
                cut = bounds.exclude(table[:, [0, -1]]).any(axis=1)
                values[rows][cut] = self._truncated(table[cut], ranks[rows][cut], bounds)
        return values

    def _truncated(self, table: Floats, ranks: Floats, bounds: Bounds) -> Floats:
        # A heap on a bound is a run of quantiles, which rounding must not push outside.
        slack = 1e-6 * np.ptp(table, axis=1, keepdims=True)
        ends = (bounds.ends + slack * [-1, 1]).clip(table[:, :1] - slack, table[:, -1:] + slack)
        places = np.arange(len(self.levels))
        lower, upper = np.interp(place_in_table(table, ends), places, self.levels).T
        within = np.interp(lower + ranks * (upper - lower), self.levels, places)
        return quantiles_at(table, within[:, None])[:, 0]

    def rank_limits(self, predictors: Floats, y: Floats, step: float) -> Floats:
        """(m, 2) the levels between which the rank of each outcome lies, given its rounding."""
        levels, limits = np.concatenate([[0], self.levels, [1]]), np.empty((len(y), 2))
        for rows in row_blocks(len(y), len(levels)):
            offsets = predictors[rows] @ self.coef.T - y[rows, None]
            reach = step / 2 + 1e-9 * np.ptp(offsets, axis=1, keepdims=True)
            limits[rows, 0] = levels[np.count_nonzero(offsets < -reach, axis=1)]
            limits[rows, 1] = levels[np.count_nonzero(offsets <= reach, axis=1) + 1]
        return limits

    def table(self, predictors: Floats) -> Floats:
        """(m, K) each row's quantiles, rearranged so that they never cross."""
        return np.sort(predictors @ self.coef.T, axis=1)


def fit_process(
    predictors: Floats, y: Floats, weights: Floats, levels: Floats, step: float = 0.0
) -> QuantileProcess:
    """The process of `y` (n,), which has no gaps, spread across any `step` of rounding."""
    fit = CheckLoss(predictors, y, weights, "simplex").solve(levels, step=step, polish=False)
    return QuantileProcess(levels, fit.coef)


def fit_normal_process(
    predictors: Floats, y: Floats, weights: Floats, levels: Floats
) -> QuantileProcess:
    """The process of a least-squares fit with normal errors of one spread."""
    slopes, constant = least_squares(predictors, np.column_stack([y, np.ones(len(y))]), weights).T
    spread = np.sqrt(np.average((y - predictors @ slopes) ** 2, weights=weights))
    return QuantileProcess(levels, slopes + np.outer(spread * special.ndtri(levels), constant))


def fit_smooth_tailed_process(
    predictors: Floats, y: Floats, weights: Floats, levels: Floats
) -> QuantileProcess:
    """As `fit_process`, with logistic tails beyond the 5% and 95% levels.

    The outermost quantiles pass through a few rows each. If a column's largest values are the
    missing ones, such quantiles keep its draws from ever reaching them.
    """
    inner = levels[(levels > 0.049) & (levels < 0.951)]
    coef, known = fit_process(predictors, y, weights, inner).coef, special.logit(inner)
    tails = []
    for end, within, beyond in ((0, 4, levels < inner[0]), (-1, -5, levels > inner[-1])):
        slope = (coef[end] - coef[within]) / (known[end] - known[within])
        tails.append(coef[end] + np.outer(special.logit(levels[beyond]) - known[end], slope))
    return QuantileProcess(levels, np.vstack([tails[0], coef, tails[1]]))


class ProcessFitter:
    """Fits the process of fixed rows on `GRID`, under one set of random weights after another."""

    def __init__(self, predictors: Floats, y: Floats, weights: Floats, options: FitOptions) -> None:
        check_loss = CheckLoss(predictors, y, weights, "simplex")
        self._solve = functools.partial(check_loss.solve, step=options.step)
        self._is_large = predictors.size >= _LARGE
        self._start = None
        if len(y) >= _WARM_FROM:
            self._start = self._solve(GRID, n_jobs=options.n_jobs, verbose=bool(options.verbose))

    def refit(self, weights: Floats) -> QuantileProcess:
        """The process under `weights`.

        In a large sample the weights move it little, and alike at neighbouring levels. That
        change is then found at a few levels, and interpolated.
        """
        start = self._start
        if start is None or not self._is_large:
            return QuantileProcess(GRID, self._solve(GRID, weights, start).coef)
        knots = CheckLossFit(start.coef[_KNOTS], start.bases[_KNOTS])
        change = self._solve(GRID[_KNOTS], weights, knots).coef - knots.coef
        return QuantileProcess(GRID, start.coef + _between(change, GRID[_KNOTS], GRID))


def _between(values: Floats, levels: Floats, ranks: Floats) -> Floats:
    """Interpolate the rows of `values`, one for each of `levels`, at `ranks`."""
    place = np.interp(ranks, levels, np.arange(len(levels)))
    below = np.minimum(place.astype(np.intp), len(levels) - 2)
    return values[below] + (place - below)[:, None] * (values[below + 1] - values[below])


def quantiles_at(table: Floats, places: Floats) -> Floats:
    """(m, C) the rows of `table` (m, K), each continued linearly to its `places` (m, C)."""
    below = places.clip(0, table.shape[1] - 2).astype(np.intp)
    flat = below + table.shape[1] * np.arange(len(table))[:, None]
    lower = table.take(flat)
    return lower + (places - below) * (table.take(flat + 1) - lower)


def place_in_table(table: Floats, values: Floats) -> Floats:
    """(m, C) the inverse of `quantiles_at` for sorted rows; the middle of a run of ties."""
    rounding = 1e-9 * (table[:, -1:] - table[:, :1])
    n_below = np.count_nonzero(table[:, None] < (values - rounding)[..., None], axis=2)
    n_up_to = np.count_nonzero(table[:, None] <= (values + rounding)[..., None], axis=2)
    below = np.clip(n_below - 1, 0, table.shape[1] - 2)
    lower, step = (np.take_along_axis(part, below, axis=1) for part in (table, np.diff(table)))
    share = np.divide(values - lower, step, out=(values > lower) * 1.0, where=step > rounding)
    return np.where(n_up_to > n_below, (n_below + n_up_to - 1) / 2, below + share)
