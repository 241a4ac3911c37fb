"""Measures of how well the model's assumptions suit the observed data."""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from skqrmiss._pattern_mixture.cohort import Cohort, least_squares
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


def outlier_share(residuals: Floats, weights: Floats, law: ErrorLaw, tail: float) -> float:
    """The share of the residuals' squares in those that the law gives less than `tail` beyond."""
    low, high = law.quantiles(np.array([tail / 2, 1 - tail / 2]))
    squares = weights * residuals**2
    return float(squares @ ((residuals < low) | (residuals > high)) / squares.sum())


def bulk_share(cohort: Cohort, visit: int) -> tuple[float, int]:
    """A robust scale of the visit's residuals over their standard deviation; the worst subject.

    The ratio is about 1 for normal errors, and tends to 0 as an outlier grows.
    """
    rows = cohort.attending(visit)
    regressors, y = cohort.regressors(rows, visit), cohort.y[rows, visit]
    weights = kept = cohort.weights[rows]
    spreads = []
    for _ in range(3):  # an outlier drags least squares, so fit again without the largest
        size = np.abs(y - regressors @ least_squares(regressors, y, kept))
        spreads.append(np.sqrt(np.average(size**2, weights=weights)))
        cut = np.quantile(size, 0.9, weights=weights, method="inverted_cdf")
        kept = weights * (size <= cut)
    return float(cut / ndtri(0.95) / spreads[0]), int(rows[size.argmax()])


def covariate_dependence(cohort: Cohort, visit: int, values: Floats) -> tuple[float, float]:
    """R² on the covariates of one value for each subject seen at `visit`, and its p-value."""
    rows, n_slopes = cohort.attending(visit), cohort.units.n_basis - 1
    if not n_slopes or not np.ptp(values):
        return 0.0, 1.0
    covariates, weights = cohort.covariates(rows), cohort.weights[rows]
    centered = values - np.average(values, weights=weights)
    explained = covariates @ least_squares(covariates, centered, weights)
    r_squared = float(weights @ explained**2 / (weights @ centered**2))
    return r_squared, float(chdtrc(n_slopes, cohort.effective_count(visit) * r_squared))


def unevenness(fit: Fit, cohort: Cohort, departure: Departure) -> Floats:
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
    quantiles, step = [], min(1.25 / np.sqrt(cohort.effective_count()), 0.2)
    for score in ndtri(level) + np.linspace(-3, 3, 5) * step:
        held.level = float(ndtr(score))
        quantiles.append(held.solve(parameters._replace(linear=linear), given_offsets=True))
    slopes = np.diff(quantiles, axis=0).mean(axis=1)
    return np.nan_to_num(slopes.max(axis=0) / slopes.min(axis=0), nan=np.inf)
