"""The marginal constraint Σ_k φ_k P(Y_j ≤ quantile_j | pattern k) = τ, solved visit by visit."""

import math

import numpy as np

from skqrmiss._numerics.compilation import kernel, njit
from skqrmiss._pattern_mixture.arrays import Marginals, Patterns, Predictors, Table
from skqrmiss._pattern_mixture.kernels.roots import Equation, find_roots
from skqrmiss._typing import Floats


@kernel
def solve(
    level: float,
    patterns: Patterns,
    table: Table,
    predictors: Predictors,
    marginals: Marginals,
    for_offsets: bool,
) -> bool:
    """Fill `marginals`, and say whether every group has a solution.

    With `for_offsets`, find the offsets that give the quantiles. Otherwise keep the offsets, and
    write the quantiles that follow from them into `predictors`.
    """
    _softmax(predictors.log_odds, marginals.probabilities)
    _exponentials(predictors.log_spreads, marginals.spreads)
    for j in range(len(marginals.offsets)):
        _deviations(j, patterns.loadings, marginals.spreads, marginals.deviations[j])
        _means_without_offset(j, patterns, predictors, marginals.means)
        if for_offsets:
            _solve_offsets(level, j, patterns.moves, table, predictors.quantiles[j], marginals)
        _add_offsets(j, patterns.moves, marginals.offsets[j], marginals.means[j])
        if not for_offsets:
            _solve_quantiles(level, j, table, predictors.quantiles[j], marginals)
    return not math.isnan(marginals.roots.sum())


@njit
def _softmax(log_odds: Floats, probabilities: Floats) -> None:
    n_patterns, n_groups = log_odds.shape
    for g in range(n_groups):
        top, total = -math.inf, 0.0
        for k in range(n_patterns):
            top = max(top, log_odds[k, g])
        for k in range(n_patterns):
            probabilities[k, g] = 1.0 if log_odds[k, g] == top else math.exp(log_odds[k, g] - top)
            total += probabilities[k, g]
        for k in range(n_patterns):
            probabilities[k, g] /= total


@njit
def _exponentials(log_spreads: Floats, spreads: Floats) -> None:
    for j in range(spreads.shape[0]):
        for g in range(spreads.shape[1]):
            spreads[j, g] = 1.0 if log_spreads[j, g] == 0 else math.exp(log_spreads[j, g])


@njit
def _deviations(j: int, loadings: Floats, spreads: Floats, deviations: Floats) -> None:
    """deviation_k² = Σ_m (loading_kjm spread_m)²."""
    n_patterns, n_groups = deviations.shape
    for k in range(n_patterns):
        for g in range(n_groups):
            deviations[k, g] = 0.0
        for m in range(j + 1):
            for g in range(n_groups):
                deviations[k, g] += (loadings[k, j, m] * spreads[m, g]) ** 2
        for g in range(n_groups):
            deviations[k, g] = math.sqrt(deviations[k, g])


@njit
def _means_without_offset(
    j: int, patterns: Patterns, predictors: Predictors, means: Floats
) -> None:
    """mean_jk = [j = 0] effect_k + [j ≥ seen_k] shift_j + own_shift_kj + Σ_m lag_kjm mean_mk."""
    _, n_patterns, n_groups = means.shape
    for k in range(n_patterns):
        for g in range(n_groups):
            means[j, k, g] = predictors.effects[k, g] if j == 0 else 0.0
            if j >= patterns.seen[k]:
                means[j, k, g] += predictors.shifts[j, g] + patterns.own_shifts[k, j]
        for m in range(j):
            for g in range(n_groups):
                means[j, k, g] += patterns.lags[k, j, m] * means[m, k, g]


@njit
def _add_offsets(j: int, moves: Floats, offsets: Floats, means: Floats) -> None:
    for k in range(means.shape[0]):
        for g in range(means.shape[1]):
            means[k, g] += moves[k, j] * offsets[g]


@njit
def _solve_offsets(
    level: float, j: int, moves: Floats, table: Table, quantiles: Floats, marginals: Marginals
) -> None:
    """Δ = quantile - the completers' mean without it - root."""
    means = marginals.means[j]
    gaps, slopes = np.empty(means.shape), np.empty(len(means))
    for k in range(len(means)):
        slopes[k] = moves[k, j]
        for g in range(len(quantiles)):
            gaps[k, g] = (means[-1, g] if slopes[k] > 0 else quantiles[g]) - means[k, g]
    find_roots(Equation(level, j, gaps, slopes), table, marginals)
    for g in range(len(quantiles)):
        marginals.offsets[j, g] = quantiles[g] - means[-1, g] - marginals.roots[j, g]


@njit
def _solve_quantiles(
    level: float, j: int, table: Table, quantiles: Floats, marginals: Marginals
) -> None:
    """quantile = the completers' mean + root."""
    means = marginals.means[j]
    gaps, slopes = np.empty(means.shape), np.empty(len(means))
    for k in range(len(means)):
        slopes[k] = 1.0
        for g in range(len(quantiles)):
            gaps[k, g] = means[-1, g] - means[k, g]
    find_roots(Equation(level, j, gaps, slopes), table, marginals)
    for g in range(len(quantiles)):
        quantiles[g] = means[-1, g] + marginals.roots[j, g]
