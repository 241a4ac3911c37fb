"""The estimates of ImputedQuantileRegressor, from its pooled fits and their bootstrap."""

from dataclasses import replace

import numpy as np

from skqrmiss._diagnostics.imputation import caveats
from skqrmiss._estimators.fit import Fit
from skqrmiss._imputation.problem import ImputationProblem
from skqrmiss._inference.estimates import Estimates
from skqrmiss._typing import Bools


def pooled_estimates(fit: Fit, problem: ImputationProblem) -> Estimates:
    """The pooled fits, without those that depend on the lowest or highest outcomes."""
    pooled, names = fit.solution.state, fit.bare.names
    if fit.replicates is not None:
        estimates = fit.bootstrapped(fit.observed_rows())
        nearly = without_errors = reached_in_replicates(fit).sum(axis=0) > 0
    else:
        estimates = fit.with_uncertainty(pooled.uncertainty)
        nearly, without_errors = problem.nearly_reached(pooled.first), pooled.reached
    caveats.check_reach(names, pooled.reached, nearly, bootstrap=fit.replicates is not None)
    return replace(
        estimates,
        values=np.where(pooled.reached[..., None], np.nan, estimates.values),
        estimability=replace(estimates.estimability, reached=pooled.reached | without_errors),
    )


def reached_in_replicates(fit: Fit) -> Bools:
    """(replicates, q, J) whether the lowest or highest outcomes reach each fit."""
    assert fit.replicates is not None
    return fit.replicates.nuisance.reshape(-1, *fit.bare.values.shape[:2]) > 0
