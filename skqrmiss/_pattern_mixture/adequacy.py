"""Measures of how well the model's assumptions suit the observed data."""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._pattern_mixture.error_law import ErrorLaw
from skqrmiss._pattern_mixture.fitting import Fit
from skqrmiss._pattern_mixture.likelihood import Constraint
from skqrmiss._pattern_mixture.model import Departure, Model
from skqrmiss._typing import Floats


def kolmogorov_distance(residuals: Floats, weights: Floats, law: ErrorLaw) -> float:
    """The largest gap between the residuals' distribution function and the law's."""
    order = np.argsort(residuals)
    shares = weights[order] / weights.sum()
    gaps = np.cumsum(shares) - law.cdf(residuals[order])
    return float(max(gaps.max(), (shares - gaps).max()))


def dropout_dependence(cohort: Cohort, n_units: float) -> tuple[float, float]:
    """R² of the number of visits attended on the covariates, and a p-value for it being zero."""
    n_slopes = cohort.units.n_basis - 1
    if len(cohort.seen) == 1 or not n_slopes:
        return 0.0, 1.0
    shares = cohort.weights / cohort.weights.sum()
    attended = cohort.seen[cohort.pattern]
    centered = attended - shares @ attended
    slopes = np.bincount(cohort.group, shares * centered) @ cohort.basis[:, 1 : n_slopes + 1]
    r_squared = float(slopes @ slopes / (shares @ centered**2))
    return r_squared, float(chdtrc(n_slopes, n_units * r_squared))


def unevenness(fit: Fit, cohort: Cohort, departure: Departure, n_units: float) -> Floats:
    """(J,) how far from straight the quantile function is within sampling error of the level.

    It is the largest ratio of its slopes against the normal's, averaged over subjects: 1 for a
    normal outcome, and large near a gap between patterns, where an estimate may land on either
    side and standard errors mislead.
    """
    groups = cohort.group[:: max(len(cohort.group) // 40, 1)]
    level, model = fit.level, Model(fit.layout, cohort.seen, departure)
    basis, parameters = cohort.basis[groups], model.parameters(fit.maximum.theta)
    patterns = cohort.seen, model.moves, model.n_shapes
    offsets = Constraint(level, basis, departure.shift, *patterns).solve(parameters)
    # The offsets are not linear, so each group's become coefficients on an indicator of it.
    linear = np.vstack([offsets.T, parameters.linear[cohort.n_visits :] @ basis.T])
    held = Constraint(level, np.eye(len(basis)), departure.shift @ basis.T, *patterns)
    quantiles = []
    for score in ndtri(level) + np.linspace(-3, 3, 5) * min(1.25 / np.sqrt(n_units), 0.2):
        held.level = float(ndtr(score))
        quantiles.append(held.solve(parameters._replace(linear=linear), given_offsets=True))
    slopes = np.diff(quantiles, axis=0).mean(axis=1)
    return np.nan_to_num(slopes.max(axis=0) / slopes.min(axis=0), nan=np.inf)
