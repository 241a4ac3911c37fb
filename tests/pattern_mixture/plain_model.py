"""The pattern-mixture likelihood written plainly, sharing no code with the package.

It works in the units of the data, lists every component of every mixture, finds the offsets by
bisection, and integrates over gaps on a grid. The tests check the package against it, and the
speed benchmark times it.
"""

import itertools

import numpy as np
from scipy.special import ndtr


def weighted_sum_law(loadings, law):
    """Weights, means and standard deviations of all the normals in `loadings @ errors`."""
    choices = np.array(list(itertools.product(range(len(law[0])), repeat=loadings.shape[-1])))
    weights, means, scales = (part[choices] for part in law)
    return weights.prod(axis=1), loadings @ means.T, np.sqrt(loadings**2 @ scales.T**2)


def solve_offsets(
    level, quantiles, effects, probabilities, seen, lags, scales, law, spreads, *,
    shift=0.0, lag_shift=0.0, log_scale_shift=0.0, dropout_change=None, by_last_visit=None,
    n_halvings=45, reach=200.0,
):  # fmt: skip
    """(n, J) the offsets that meet the marginal constraint.

    `by_last_visit` maps a number of visits attended to a further shift of each unseen visit.
    """
    n, n_visits = quantiles.shape
    shift = np.broadcast_to(shift, quantiles.shape)
    lag_shift = np.broadcast_to(lag_shift, lags.shape)
    log_scale_shift = np.broadcast_to(log_scale_shift, n_visits)
    means = np.zeros((len(seen), n, n_visits))
    loadings = np.zeros((len(seen), n_visits, n_visits))
    offsets = np.zeros((n, n_visits))
    for j in range(n_visits):
        moves, parts = np.ones(len(seen)), []
        for k in range(len(seen)):
            row, scale = lags[j], scales[k, j]
            constant = effects[:, k] if j == 0 else 0.0
            if j >= seen[k]:
                row, constant = row + lag_shift[j], constant + shift[:, j]
                scale = scale * np.exp(log_scale_shift[j])
                if dropout_change is not None and j > 0:
                    row, constant, moves[k] = np.eye(n_visits)[j - 1], dropout_change, 0.0
                if by_last_visit and seen[k] in by_last_visit:
                    constant = constant + by_last_visit[seen[k]][j]
            means[k, :, j] = constant + means[k] @ row
            loadings[k, j] = row @ loadings[k]
            loadings[k, j, j] = scale
            parts.append(weighted_sum_law((loadings[k, j] * spreads)[:, : j + 1], law))
        low, high = quantiles[:, j] - reach, quantiles[:, j] + reach
        for _ in range(n_halvings):
            middle, share = (low + high) / 2, 0.0
            for k, (weights, centers, sds) in enumerate(parts):
                gap = quantiles[:, j] - means[k, :, j] - moves[k] * middle
                share += probabilities[:, k] * (ndtr((gap[:, None] - centers) / sds) @ weights)
            too_low = share > level
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        offsets[:, j] = (low + high) / 2
        means[:, :, j] += moves[:, None] * offsets[:, j]
    return offsets


def log_density(y, intercepts, lags, scales, law):
    """The log density of each row of `y`, whose only NaN are at its end."""
    residuals = y - intercepts - np.nan_to_num(y) @ lags.T
    z = ((residuals / scales)[:, :, None] - law[1]) / law[2]
    density = np.exp(-(z**2) / 2) @ (law[0] / law[2]) / (np.sqrt(2 * np.pi) * scales)
    return np.nansum(np.log(density + 1e-300), axis=1)


def log_likelihoods(
    level, y, quantiles, effects, probabilities, seen, lags, scales, law, spreads=None, **departure
):
    """Each subject's log-likelihood.

    `quantiles`, `spreads` and the shift are (n, J); `effects` and `probabilities` are (n, P);
    pattern k is last seen at visit `seen[k]`; `lags` is (J, J); `scales` is (P, J).
    """
    n, n_visits = y.shape
    spreads = np.ones((1, n_visits)) if spreads is None else spreads
    offsets = solve_offsets(
        level, quantiles, effects, probabilities, seen, lags, scales, law, spreads, **departure
    )
    last = (~np.isnan(y) * np.arange(1, n_visits + 1)).max(axis=1)
    own = np.searchsorted(seen, last)
    offsets[:, 0] += effects[np.arange(n), own]
    scales = scales[own] * spreads
    terms = log_density(y, offsets, lags, scales, law)
    for i in np.flatnonzero((~np.isnan(y)).sum(axis=1) < last):
        gaps, grid = np.flatnonzero(np.isnan(y[i, : last[i]])), np.arange(-10, 10, 0.2)
        filled = np.tile(y[i], (len(grid) ** len(gaps), 1))
        filled[:, gaps] = quantiles[i, gaps] + np.dstack(np.meshgrid(*[grid] * len(gaps))).reshape(
            -1, len(gaps)
        )
        densities = np.exp(log_density(filled, offsets[i], lags, scales[i], law))
        terms[i] = np.log(densities.sum() * 0.2 ** len(gaps))
    return terms + np.log((probabilities * (np.array(seen) == last[:, None])).sum(axis=1))


def two_visit_objective(level, design, y, n_components, shift=0.0, **bisection):
    """The papers' two-visit model as (a function giving each subject's term, its start).

    The vector holds both visits' quantile coefficients, the pattern effect, the log odds of
    completing, the lag, two log scales, and three numbers for each component after the first.
    """
    d, stays = design.shape[1], ~np.isnan(y[:, 1])

    def terms(theta):
        quantiles, effect = design @ theta[: 2 * d].reshape(2, d).T, design @ theta[2 * d : 3 * d]
        log_odds, lag, *log_scales = theta[3 * d : 3 * d + 4]
        odds, centers, logs = np.column_stack([np.zeros(3), theta[3 * d + 4 :].reshape(3, -1)])
        weights = np.exp(odds) / np.exp(odds).sum()
        stay = 1 / (1 + np.exp(-log_odds))
        return log_likelihoods(
            level, y, quantiles, np.column_stack([-effect, effect]),
            np.tile([1 - stay, stay], (len(y), 1)), [1, 2], np.array([[0, 0], [lag, 0]]),
            np.tile(np.exp(log_scales), (2, 1)),
            (weights, centers - weights @ centers, np.exp(logs)), shift=shift, **bisection,
        )  # fmt: skip

    def regress(regressors, outcome):
        coef = np.linalg.lstsq(regressors, outcome)[0]
        return coef, outcome - regressors @ coef

    first, rest_1 = regress(np.hstack([design, design * (2 * stays - 1)[:, None]]), y[:, 0])
    second, rest_2 = regress(np.column_stack([design, y[:, 0]])[stays], y[stays, 1])
    guess = design @ second[:d] + second[d] * y[:, 0] + shift + np.resize(rest_2, len(y))
    lines = []
    for outcome in (y[:, 0], np.where(stays, y[:, 1], guess)):
        coef, rest = regress(design, outcome)
        lines.append(coef + np.quantile(rest, level) * np.eye(d)[0])
    zeros = np.zeros(n_components - 1)
    scales = np.log([rest_1.std(), rest_2.std()]) - np.log(n_components)
    odds = np.log(stays.mean() / (1 - stays.mean()))
    law = [*zeros, *(3.0 * np.arange(1, n_components)), *zeros]
    return terms, np.concatenate([*lines, first[d:], [odds, second[d]], scales, law])
