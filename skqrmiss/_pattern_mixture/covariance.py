"""The sampling covariance of the quantile coefficients, jointly over levels and visits.

Coefficients are on the design, in the order (level, visit, term). A level whose likelihood was not
maximised gets NaN.
"""

from dataclasses import replace

import numpy as np

from skqrmiss._inference.covariance import matrix_root
from skqrmiss._inference.uncertainty import Uncertainty, from_influence
from skqrmiss._inference.units import Units
from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._pattern_mixture.departure import Departure
from skqrmiss._pattern_mixture.fitting import Fit
from skqrmiss._pattern_mixture.information import subject_scores
from skqrmiss._typing import Floats


def uncertainty(fits: list[Fit], cohort: Cohort, departure: Departure, units: Units) -> Uncertainty:
    """From the observed information; with clusters, strata or sampling weights, a sandwich."""
    if units.clusters is not None:
        return from_influence(np.hstack([_influences(f, cohort, departure) for f in fits]), units)
    # Each visit's regression on the covariates and the earlier visits uses up some subjects.
    df = np.maximum(cohort.visit_sizes - cohort.n_coefficients, 1.0)
    by_coefficient = np.tile(np.repeat(df, len(cohort.basis.to_design)), len(fits))
    found = Uncertainty(_information_covariance(fits, cohort, departure), by_coefficient)
    # How the visits vary together is learnt from the same subjects, so a joint test is Hotelling's.
    most = max(cohort.visit_sizes.max() - cohort.basis.rank, 1.0)
    found.ceiling = replace(found.ceiling, variance_df=np.full(len(by_coefficient), most))
    return found


def _influences(fit: Fit, cohort: Cohort, departure: Departure) -> Floats:
    """(n, J d) what a unit of each row's weight adds to the coefficients, in the given order."""
    rows = _on_design(fit, cohort, fit.maximum.inverse)
    found = np.full((len(cohort.y), len(rows)), np.nan)
    if fit.maximum.converged:
        scores = subject_scores(fit.likelihood(cohort, departure), fit.maximum.theta)
        found[cohort.order] = scores @ rows.T
    return found


def _information_covariance(fits: list[Fit], cohort: Cohort, departure: Departure) -> Floats:
    """Each level's inverse information, with the correlations that the subjects' scores show.

    Each level is a separate fit, so only the scores can tell how two levels vary together. They
    are first rotated as little as possible to have exactly the information as their covariance.
    Levels that are one model in two parameterisations then agree with the delta method.
    """
    width = cohort.n_visits * len(cohort.basis.to_design)
    covariance = np.zeros((len(fits) * width,) * 2)
    if len(fits) > 1:
        factors = np.hstack([_matched_influences(fit, cohort, departure) for fit in fits])
        covariance = factors.T @ factors
    for index, fit in enumerate(fits):
        own = slice(index * width, (index + 1) * width)
        rows = _on_design(fit, cohort, fit.maximum.inverse)
        covariance[own, own] = _on_design(fit, cohort, rows.T)
        if not fit.maximum.converged:
            covariance[own] = covariance[:, own] = np.nan
    return (covariance + covariance.T) / 2


def _matched_influences(fit: Fit, cohort: Cohort, departure: Departure) -> Floats:
    """(n, J d) influences whose cross product is the inverse information, where rank allows."""
    if not fit.maximum.converged:
        return np.zeros((len(cohort.y), cohort.n_visits * len(cohort.basis.to_design)))
    root = matrix_root(fit.maximum.inverse)
    scores = subject_scores(fit.likelihood(cohort, departure), fit.maximum.theta)
    scores *= np.sqrt(cohort.weights)[:, None]
    values, vectors = np.linalg.eigh(root.T @ (scores.T @ scores) @ root)
    kept = values > 1e-8
    inverse_root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    return scores @ (root @ inverse_root @ _on_design(fit, cohort, root).T)


def _on_design(fit: Fit, cohort: Cohort, matrix: Floats) -> Floats:
    """Take the rows of `matrix` from the parameter vector to the (J d) coefficients."""
    by_visit = matrix[fit.layout.quantiles].reshape(cohort.n_visits, -1, matrix.shape[1])
    scaled = cohort.unit[:, None, None] * (cohort.basis.to_design @ by_visit)
    return scaled.reshape(-1, matrix.shape[1])
