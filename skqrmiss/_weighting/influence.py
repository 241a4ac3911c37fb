"""Each row's influence on the weighted estimating equation, the fit of the weights included.

The equation is Σ w W ψ = 0, where W is δ/π or its doubly robust version and ψ = x (τ − 1{y < x'β}).
Stacking it with the equations that determine W gives the sandwich of an M-estimator.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from skqrmiss._inference.meat import Adjustment
from skqrmiss._inference.rows import observation_counts
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import weighted_gram
from skqrmiss._numerics.newton import newton_step
from skqrmiss._propensity.at_random import LogisticPropensity
from skqrmiss._propensity.calibration import CalibratedPropensity
from skqrmiss._propensity.response import PropensityFit, PropensityModel
from skqrmiss._typing import Floats
from skqrmiss._weighting.doubly_robust import DoublyRobustFit, DoublyRobustProblem
from skqrmiss._weighting.problem import WeightedFit, WeightedProblem

_MOST_LEVERAGE = 0.75


@runtime_checkable
class HasInfluence(Protocol):
    """A missingness model whose fit has a known derivative in the case weights."""

    def weighting_influence(self, fit: PropensityFit, weights: Floats, values: Floats) -> Floats:
        """(n, c) each row's influence on Σ w (δ/π) `values` (n, c) through the fitted π."""


def propensity_adjustment(problem: WeightedProblem, fit: WeightedFit, units: Units) -> Adjustment:
    """The function from a level's scores W ψ to the rows' whole influence."""
    model, per_weight = problem.model, _reciprocal_if_free(fit.inverse, problem.max_weight)
    assert isinstance(model, HasInfluence)

    def adjust(_: int, scores: Floats) -> Floats:
        values = scores * per_weight[:, None]
        return scores + model.weighting_influence(fit.propensity, units.weights, values)

    return adjust


def doubly_robust_adjustment(
    problem: DoublyRobustProblem, fit: DoublyRobustFit, units: Units
) -> Adjustment:
    """As `propensity_adjustment`, for calibrated weights. It takes the outcome model as given.

    Calibration replaces each missing row's score by its regression on m, so an observed row is
    left with its own score and r times its residual.
    """
    plain, weights = problem.plain, units.weights
    model, response = plain.model, plain.design.response
    assert isinstance(model, HasInfluence)
    seen, odds = response.seen, plain.capped(fit.propensity)[response.seen] - 1
    per_odds = _reciprocal_if_free(odds, plain.max_weight - 1)
    counts = observation_counts(plain.quantiles.design, response.y, units, seen)

    def adjust(place: int, scores: Floats) -> Floats:
        stands_for = fit.levels[place].stands_for
        moments = problem.moments(fit.levels[place].probability, weights)
        own = (
            scores[seen] * _reciprocal_if_free(fit.inverse[place, seen], plain.max_weight)[:, None]
        )
        mass = weights[seen] * stands_for
        solved = newton_step(weighted_gram(moments[seen], mass), moments[seen].T)
        influence = moments @ ((solved * mass) @ own)
        influence[response.unmatched] = 0.0
        residual = stands_for[:, None] * (own - influence[seen])
        # A row of large weight draws the regression to itself, which hides its residual.
        leverage = np.einsum("ic,ci->i", moments[seen], solved)
        leverage *= mass / counts
        restored = residual / (1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None]
        influence[seen] = scores[seen] - stands_for[:, None] * own + restored

        values = np.zeros(scores.shape)
        values[seen] = residual * per_odds[:, None]
        return influence + model.weighting_influence(fit.propensity, weights, values)

    return adjust


def coefficient_covariance(model: PropensityModel, theta: Floats, units: Units) -> Floats | None:
    """The covariance of the missingness model in the user's units; None if it has no formula."""
    if not isinstance(model, LogisticPropensity | CalibratedPropensity):
        return None
    if isinstance(model, LogisticPropensity) and units.clusters is None:
        information = model.information(theta, units.weights)
        covariance = np.pad(newton_step(information, np.eye(len(information))), (0, 1))
    else:
        deviations = units.deviations(model.influence(theta, units.weights))
        covariance = deviations.T @ deviations
    convert = model.response.in_user_units
    return convert(convert(covariance).T)


def _reciprocal_if_free(values: Floats, cap: float) -> Floats:
    """One over `values`; 0 where they are 0 or held at the `cap`, so that π cannot move them."""
    free = (values > 0) & (values < cap)
    return np.divide(1.0, values, out=np.zeros(len(values)), where=free)
