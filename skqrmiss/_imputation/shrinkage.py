"""A quantile process for few donors, whose slopes are shrunk towards one set for all levels.

An outer quantile of few rows passes through as many of them as it has columns, and its slopes can
be anything. Over many visits such slopes multiply into draws that cannot be real.
"""

import numpy as np

from skqrmiss._imputation.process import QuantileProcess, fit_process
from skqrmiss._numerics.linalg import least_squares
from skqrmiss._typing import Floats, Ints

_PRIOR_ROWS = 10  # for each column: so many donors give a level's own slopes half of the weight
_OUTLYING = 4.0  # median absolute residuals, which is 2.7 standard deviations of a normal law


def fit_shrunk_process(
    predictors: Floats,
    y: Floats,
    weights: Floats,
    levels: Floats,
    step: float,
    arms: Ints,
    donors: int,
) -> QuantileProcess:
    """As `fit_process`, for so many `donors`. Each arm keeps the shape of its own residuals.

    A level with fewer rows beyond it than there are columns takes the slopes of the last that has
    them, as in Wang, Li and He (2012).
    """
    columns_per_donor = predictors.shape[1] / donors
    inner = levels[np.abs(levels - 0.5) <= max(0.5 - columns_per_donor, 0.1) + 1e-9]
    own = fit_process(predictors, y, weights, inner, step)
    # One step of Huber's estimator is nearly as precise as least squares, and outliers leave it be.
    common = own.coef.mean(axis=0)
    residuals = y - predictors @ common
    reach = _OUTLYING * np.median(np.abs(residuals))
    common += least_squares(predictors, residuals.clip(-reach, reach), weights)

    coef = common + (own.coef_at(levels) - common) / (1 + _PRIOR_ROWS * columns_per_donor)
    residuals = y[:, None] - predictors @ coef.T
    members = arms[:, None] == np.unique(arms)
    intercepts = least_squares(predictors, members * 1.0, weights)
    for rows, intercept in zip(members.T, intercepts.T, strict=True):
        coef += np.outer(_quantile_of_each(residuals[rows], weights[rows], levels), intercept)
    return QuantileProcess(levels, coef)


def _quantile_of_each(columns: Floats, weights: Floats, levels: Floats) -> Floats:
    """(K,) the weighted quantile of each of the `columns` (m, K) at its own level."""
    order = np.argsort(columns.T, axis=1)
    ranks = (weights[order].cumsum(axis=1) - weights[order] / 2) / weights.sum()
    # Laid end to end, all columns take one interpolation.
    apart, own = np.arange(len(levels)), levels.clip(ranks[:, 0], ranks[:, -1])
    ordered = np.take_along_axis(columns.T, order, axis=1)
    return np.interp(apart + own, (apart[:, None] + ranks).ravel(), ordered.ravel())
