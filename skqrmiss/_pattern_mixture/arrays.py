"""The named arrays that the compiled kernels read and fill, all in standardised units.

Shapes: J visits, P patterns, K components, G groups of equal covariates and n subjects. Indices
are j and m for visits, k for patterns, c for components, g for groups and i for subjects. In
pattern k, visit j is

    Y_j = moves_kj Δ_j + [j = 0] effect_k + [j ≥ seen_k] shift_j + own_shift_kj
          + Σ_m lag_kjm Y_m + scale_kj spread_j ε_j

where the offset Δ, the effect, the shift and the spread depend on the covariates. A name that
starts with `by_` is the log-likelihood's derivative in the quantity of that name.
"""

from typing import NamedTuple

import numpy as np

from skqrmiss._pattern_mixture.error_law import ErrorLaw
from skqrmiss._typing import Floats, Ints


class Patterns(NamedTuple):
    """What no covariate affects."""

    seen: Ints  # (P,) each pattern's last visit, counted from 1; the last pattern completes
    moves: Floats  # (P, J) 1 where a visit's mean includes the offset, else 0
    own_shifts: Floats  # (P, J) what the pattern itself adds to the mean of an unseen visit
    lags: Floats  # (P, J, J) coefficients on the earlier visits
    scales: Floats  # (P, J) σ
    loadings: Floats  # (P, J, J) so that Y_j = its mean + Σ_m loading_kjm spread_m ε_m


class Predictors(NamedTuple):
    """The linear predictors of each group."""

    quantiles: Floats  # (J, G) x'γ
    effects: Floats  # (P, G) x'b
    log_odds: Floats  # (P, G)
    log_spreads: Floats  # (J, G) x'α
    shifts: Floats  # (J, G) x'h


class Table(NamedTuple):
    """Taylor polynomials of the distribution function of each standardised visit.

    An axis of patterns or visits that has length 1 serves them all.
    """

    coefficients: Floats  # (P, J, 8, n_nodes) in units of the nodes' spacing
    radius: float  # the nodes run from -radius up to, but not including, radius


class Marginals(NamedTuple):
    """Each visit's law in each pattern, at the solution of the marginal constraint."""

    probabilities: Floats  # (P, G) φ
    spreads: Floats  # (J, G) exp(x'α)
    offsets: Floats  # (J, G) Δ, or NaN where the constraint has no solution
    roots: Floats  # (J, G) the quantile less the completers' mean, kept as a warm start
    means: Floats  # (J, P, G)
    deviations: Floats  # (J, P, G) standard deviations
    z: Floats  # (J, P, G) (quantile - mean) / deviation
    cdf: Floats  # (J, P, G) at the quantile
    density: Floats  # (J, P, G) at the quantile


class Subjects(NamedTuple):
    """The data, and each subject's results."""

    y: Floats  # (n, J)
    weights: Floats  # (n,)
    group: Ints  # (n,)
    last_seen: Ints  # (n,) the last visit attended, counted from 1
    n_unbroken: Ints  # (n,) how many visits were attended before the first one missed
    errors: Floats  # (n, J) receives ε at those visits
    log_likelihood: Floats  # (n,) receives each subject's


class GroupGradient(NamedTuple):
    """The gradient in what varies between groups; the first four are `Predictors`."""

    quantiles: Floats
    effects: Floats
    log_odds: Floats
    log_spreads: Floats
    offsets: Floats
    probabilities: Floats


class SharedGradient(NamedTuple):
    """The gradient in what all groups share."""

    lags: Floats
    log_scales: Floats
    loadings: Floats
    law: ErrorLaw
    table: Floats  # empty for normal errors, whose table is fixed


def split_rows(matrix: Floats, *heights: int) -> list[Floats]:
    """Views of consecutive bands of rows."""
    bands, top = [], 0
    for height in heights:
        bands.append(matrix[top : top + height])
        top += height
    return bands


def split_predictors(matrix: Floats, n_visits: int, n_patterns: int) -> Predictors:
    """Name the bands of a matrix with 3 J + 2 P rows."""
    return Predictors(*split_rows(matrix, n_visits, n_patterns, n_patterns, n_visits, n_visits))


def empty_marginals(n_visits: int, n_patterns: int, n_groups: int) -> Marginals:
    by_visit = np.zeros((3, n_visits, n_groups))
    by_pattern = np.empty((5, n_visits, n_patterns, n_groups))
    return Marginals(np.empty((n_patterns, n_groups)), *by_visit, *by_pattern)
