"""The marginal constraint and the likelihood, as loops for numba.

Shapes: G groups of equal covariates, n subjects, J visits, P patterns. `predictors` is
(G, J + 2 P): the marginal quantiles, then the patterns' effects on the first visit, then their
log odds. `lags` (P, J, J), `scales` and `spreads` (P, J) give each pattern's lag coefficients,
the scale of each error and the standard deviation of each visit. `moves` (P, J) is 1 where a
visit's mean includes the offset Δ, and 0 where it does not.
"""

import math

import numpy as np

from skqrmiss._typing import Floats, Ints

_HALF_LOG_TWO_PI = 0.9189385332046727
# Below this density the distribution function is flat to rounding, and fixes no quantile.
_FLAT = 1e-11


def _solve(
    level: float,
    root: float,
    j: int,
    work: Floats,
    spreads: Floats,
    table: Floats,
    radius: float,
    found: Floats,
) -> float:
    """Solve Σ share F((gap + slope root) / spread) = level by bracketed Newton, or return NaN.

    The rows of `work` are the share, gap and slope of each pattern. ``found[j]`` receives each
    pattern's distribution function, density and standardised argument at the root.
    """
    n_patterns, n_nodes = work.shape[1], table.shape[2]
    per_unit = n_nodes / (2 * radius)
    visit = min(j, table.shape[1] - 1)
    low, high, unit = math.inf, -math.inf, math.inf
    for k in range(n_patterns):
        if work[2, k] > 0:
            low = min(low, -work[1, k] - radius * spreads[k, j])
            high = max(high, -work[1, k] + radius * spreads[k, j])
            unit = min(unit, spreads[k, j])
    if not low < root < high:
        root = (low + high) / 2
    previous = high - low
    for _ in range(200):
        excess, slope = -level, 0.0
        for k in range(n_patterns):
            inverse = 1 / spreads[k, j]
            z = (work[1, k] + work[2, k] * root) * inverse
            position = (z + radius) * per_unit
            value, density = 0.0, 0.0
            if position >= n_nodes - 0.5:
                value = 1.0
            elif position > 0:
                node, law = int(position + 0.5), min(k, table.shape[0] - 1)
                t = position - node
                for r in range(7, -1, -1):
                    density = density * t + value
                    value = value * t + table[law, visit, node, r]
                density *= per_unit * inverse
            found[j, k, 0], found[j, k, 1], found[j, k, 2] = value, density, z
            excess += work[0, k] * value
            slope += work[0, k] * work[2, k] * density
        if excess > 0:
            high = root
        else:
            low = root
        step = excess / slope
        if abs(step) < 1e-10 * unit or abs(excess) < 4e-16:
            return root - step if slope * unit > _FLAT else math.nan
        if high - low < 1e-10 * unit:
            return root if abs(excess) < 1e-8 and slope * unit > _FLAT else math.nan
        if not (low < root - step < high and abs(step) < 0.7 * previous):
            step = root - (low + high) / 2
        previous = abs(step)
        root -= step
    return math.nan


def solve_constraint(
    level: float,
    predictors: Floats,
    shifts: Floats,
    seen: Ints,
    lags: Floats,
    moves: Floats,
    spreads: Floats,
    table: Floats,
    radius: float,
    given_offsets: bool,
    roots: Floats,
    g: int,
    work: Floats,
    means: Floats,
    found: Floats,
    solved: Floats,
) -> bool:
    """Find group g's offsets from its quantiles, or with `given_offsets` the other way round.

    The answer goes to ``solved[g]``, the patterns' means to `means`, and their probabilities to
    ``work[0]``. `roots` holds warm starts: the quantile less the last pattern's mean.
    """
    n_patterns, n_visits = spreads.shape
    odds = n_visits + n_patterns
    top, total = -math.inf, 0.0
    for k in range(n_patterns):
        top = max(top, predictors[g, odds + k])
    for k in range(n_patterns):
        below = predictors[g, odds + k] - top
        work[0, k] = 1.0 if below == 0 else math.exp(below)
        total += work[0, k]
    for k in range(n_patterns):
        work[0, k] /= total

    for j in range(n_visits):
        given = predictors[g, j]
        for k in range(n_patterns):
            mean = predictors[g, n_visits + k] if j == 0 else 0.0
            if j >= seen[k]:
                mean = shifts[g, j]
            for m in range(j):
                mean += lags[k, j, m] * means[k, m]
            means[k, j] = mean + moves[k, j] * given if given_offsets else mean
        last = means[n_patterns - 1, j]
        for k in range(n_patterns):
            work[2, k] = 1.0 if given_offsets else moves[k, j]
            work[1, k] = (last if work[2, k] > 0 else given) - means[k, j]
        root = _solve(level, roots[g, j], j, work, spreads, table, radius, found)
        if math.isnan(root):
            return False
        roots[g, j] = root
        if given_offsets:
            solved[g, j] = last + root
        else:
            solved[g, j] = given - last - root
            for k in range(n_patterns):
                means[k, j] += moves[k, j] * solved[g, j]
    return True


def _log_density(z: float, weight: float, law: Floats, by_law: Floats) -> tuple[float, float]:
    """The error's log density at z and its slope, adding its gradient to `by_law`.

    The rows of `law` are the components' weights, means, inverse scales and log heights, and
    a spare one for their shares of the density.
    """
    n_components = law.shape[1]
    if n_components == 1:
        return -0.5 * z * z - _HALF_LOG_TWO_PI, -z
    top, total, slope = -math.inf, 0.0, 0.0
    for m in range(n_components):
        u = (z - law[1, m]) * law[2, m]
        law[4, m] = law[3, m] - 0.5 * u * u
        top = max(top, law[4, m])
    for m in range(n_components):
        law[4, m] = 1.0 if law[4, m] == top else math.exp(law[4, m] - top)
        total += law[4, m]
    for m in range(n_components):
        share, u = law[4, m] / total, (z - law[1, m]) * law[2, m]
        slope -= share * u * law[2, m]
        by_law[0, m] += weight * share / law[0, m]
        by_law[1, m] += weight * share * u * law[2, m]
        by_law[2, m] += weight * share * (u * u - 1) * law[2, m]
    return top + math.log(total) - _HALF_LOG_TWO_PI, slope


def log_likelihood(
    level: float,
    predictors: Floats,
    shifts: Floats,
    seen: Ints,
    lags: Floats,
    moves: Floats,
    spreads: Floats,
    table: Floats,
    radius: float,
    given_offsets: bool,
    roots: Floats,
    solved: Floats,
    bounds: Ints,
    y: Floats,
    pattern: Ints,
    weights: Floats,
    scales: Floats,
    law: Floats,
    by_subject: Floats,
    by_predictors: Floats,
    by_lags: Floats,
    by_scales: Floats,
    by_law: Floats,
    by_table: Floats,
) -> int:
    """Solve the constraint in every group, and add up its subjects' likelihood and gradient.

    `by_subject` receives each subject's log-likelihood, bar the logs of `scales`. The other
    `by_` arrays receive the gradient of the weighted sum; ``by_scales`` is (2, P, J), for the
    log scales and then the spreads. Groups without subjects only have their constraint solved.
    Returns the number of groups in which the constraint has no solution; they get NaN.
    """
    n_patterns, n_visits = spreads.shape
    odds = n_visits + n_patterns
    n_nodes = table.shape[2]
    work = np.empty((3, n_patterns))
    means = np.empty((n_patterns, n_visits))
    by_means = np.empty((n_patterns, n_visits))
    found = np.empty((n_visits, n_patterns, 3))
    n_failed = 0

    for g in range(len(predictors)):
        if not solve_constraint(
            level, predictors, shifts, seen, lags, moves, spreads, table, radius,
            given_offsets, roots, g, work, means, found, solved,
        ):  # fmt: skip
            solved[g, 0] = math.nan
            n_failed += 1
            continue
        if bounds[g] == bounds[g + 1]:
            continue

        # The first J columns hold the gradient in the offsets until the sweep below.
        for c in range(odds + n_patterns):
            by_predictors[g, c] = 0.0
        group_weight = 0.0
        for i in range(bounds[g], bounds[g + 1]):
            k, weight = pattern[i], weights[i]
            total = math.log(work[0, k])
            group_weight += weight
            by_predictors[g, odds + k] += weight
            for j in range(seen[k]):
                rest = y[i, j] - solved[g, j] - (predictors[g, n_visits + k] if j == 0 else 0.0)
                for m in range(j):
                    rest -= lags[k, j, m] * y[i, m]
                z = rest / scales[k, j]
                value, slope = _log_density(z, weight, law, by_law)
                total += value
                by_scales[0, k, j] -= weight * (slope * z + 1)
                pull = -weight * slope / scales[k, j]
                by_predictors[g, j] += pull
                if j == 0:
                    by_predictors[g, n_visits + k] += pull
                for m in range(j):
                    by_lags[k, j, m] += pull * y[i, m]
            by_subject[i] = total

        # Last visit first, the implicit function theorem turns each offset's gradient into one
        # for what the constraint holds. work[1] gathers that of the pattern probabilities.
        for k in range(n_patterns):
            work[1, k] = 0.0
            for j in range(n_visits):
                by_means[k, j] = 0.0
        for j in range(n_visits - 1, -1, -1):
            by_offset, moving, density = by_predictors[g, j], 0.0, 0.0
            for k in range(n_patterns):
                by_offset += moves[k, j] * by_means[k, j]
                moving += moves[k, j] * work[0, k] * found[j, k, 1]
                density += work[0, k] * found[j, k, 1]
            multiplier = by_offset / moving
            by_predictors[g, j] = multiplier * density
            for k in range(n_patterns):
                work[1, k] += multiplier * found[j, k, 0]
                pull, z = multiplier * work[0, k] * found[j, k, 1], found[j, k, 2]
                by_scales[1, k, j] -= pull * z
                by_mean = by_means[k, j] - pull
                if j == 0:
                    by_predictors[g, n_visits + k] += by_mean
                for m in range(j):
                    by_lags[k, j, m] += by_mean * means[k, m]
                    by_means[k, m] += by_mean * lags[k, j, m]
                position = (z + radius) * (n_nodes / (2 * radius))
                if law.shape[1] > 1 and 0 < position < n_nodes - 0.5:
                    node, term = int(position + 0.5), multiplier * work[0, k]
                    for r in range(8):
                        by_table[min(k, table.shape[0] - 1), j, node, r] += term
                        term *= position - node
        average = group_weight
        for k in range(n_patterns):
            average += work[0, k] * work[1, k]
        for k in range(n_patterns):
            by_predictors[g, odds + k] += work[0, k] * (work[1, k] - average)
    return n_failed
