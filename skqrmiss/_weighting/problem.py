"""Inverse-probability-weighted regression as a problem for the bootstrap."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._check_loss import CheckLossFit, ObservedFit
from skqrmiss._problem import Solution
from skqrmiss._propensity.calibration import CalibratedPropensity
from skqrmiss._propensity.design import MissingnessDesign
from skqrmiss._propensity.response import PropensityFit, PropensityModel, inverse_probability
from skqrmiss._typing import Floats


@dataclass(frozen=True)
class WeightedFit:
    """The two fits of a solution, and the capped δ/π (n,) that joins them."""

    propensity: PropensityFit
    quantiles: CheckLossFit
    inverse: Floats


class WeightedProblem:
    """Fits who is observed, then the quantiles with weights 1/π of at most `max_weight`.

    A solution's `nuisance` is the missingness model's coefficients in the user's units.
    """

    def __init__(
        self,
        design: MissingnessDesign,
        model: PropensityModel,
        quantiles: ObservedFit,
        max_weight: float,
    ) -> None:
        self.design, self.model = design, model
        self.quantiles, self.max_weight = quantiles, max_weight

    def solve(
        self, weights: Floats, start: Solution[WeightedFit] | None = None
    ) -> Solution[WeightedFit]:
        """Fit under the case `weights` (n,)."""
        propensity = self.model.fit(weights, None if start is None else start.state.propensity)
        inverse = self.capped(propensity)
        fit = self.quantiles.solve(
            weights * inverse, None if start is None else start.state.quantiles
        )
        state = WeightedFit(propensity, fit, inverse)
        return Solution(fit.coef, state, propensity.converged, self.coefficients(propensity))

    def assuming(self, tilt: float) -> "WeightedProblem":
        """The same problem at an assumed `tilt`, per unit of g(y)."""
        model = CalibratedPropensity(self.design.response, None, tilt)
        return WeightedProblem(self.design, model, self.quantiles, self.max_weight)

    def coefficients(self, propensity: PropensityFit) -> Floats:
        """The missingness model's coefficients in the user's units; none for a learner."""
        theta = propensity.theta
        return np.zeros(0) if theta is None else self.design.response.in_user_units(theta)

    def capped(self, propensity: PropensityFit) -> Floats:
        """δ/π (n,), at most `max_weight`."""
        return np.minimum(self.uncapped(propensity), self.max_weight)

    def uncapped(self, propensity: PropensityFit) -> Floats:
        """δ/π (n,)."""
        response = self.design.response
        inverse = np.zeros(len(response.observed))
        inverse[response.seen] = inverse_probability(propensity.logit)
        return inverse
