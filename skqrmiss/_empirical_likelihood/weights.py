"""Inverse probability weights for the smoothed scores, and what fitting them adds to each row."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from skqrmiss._empirical_likelihood.corrections import (
    balancing_influence,
    leave_out_factor,
    tilt_correction,
)
from skqrmiss._numerics.linalg import score_covariance
from skqrmiss._numerics.newton import newton_step
from skqrmiss._propensity.at_random import LogisticPropensity
from skqrmiss._propensity.balance import TiltKind
from skqrmiss._propensity.calibration import CalibratedPropensity
from skqrmiss._propensity.classifier import Classifier, predict_logit
from skqrmiss._propensity.design import GroupTilts, MissingnessDesign
from skqrmiss._propensity.kernel.influence import at_random_influence
from skqrmiss._propensity.kernel.smoother import KernelPropensity
from skqrmiss._propensity.kernel.tilt import TiltedKernelPropensity, TiltedSmoother
from skqrmiss._propensity.response import PropensityFit, PropensityModel, inverse_probability
from skqrmiss._propensity.tilt_profile import TiltPrior
from skqrmiss._typing import Floats, Ints

# From what δ/π multiplies in each row (n, d) to the row's influence through the propensity (n, d).
Corrector = Callable[[Floats], Floats]


class PropensityRecord(TypedDict):
    """A fitted propensity in the user's units, as it is pickled.

    The log odds of being observed are `coef` times (1, z, y), plus those of the `learner` at z, if
    there is one. z is the columns `covariates` of X. With a tilt by group, the groups' indicators
    follow them in z, and y is multiplied by its row's tilt.
    """

    covariates: Ints
    coef: Floats
    learner: KernelPropensity | Classifier | None


def observed_weights(
    propensity: PropensityRecord | None, X: Floats, y: Floats, tilts: GroupTilts | None
) -> Floats:
    """Return δ/π for new rows."""
    known = ~np.isnan(y)
    weights = known * 1.0
    if propensity is not None and known.any():
        z, coef = _with_groups(X[:, propensity["covariates"]], tilts)[known], propensity["coef"]
        tilted = y if tilts is None else y * (tilts.groups @ tilts.values)
        logit = coef[0] + z @ coef[1:-1] + coef[-1] * tilted[known]
        if propensity["learner"] is not None:
            logit += predict_logit(propensity["learner"], z)
        weights[known] = inverse_probability(logit)
    return weights


def tilted_model(
    design: MissingnessDesign,
    clusters: Ints | None,
    tilt: float | GroupTilts | None,
    *,
    kernel: bool,
    verbose: bool = False,
    prior: TiltPrior | None = None,
) -> PropensityModel:
    """Return the MNAR propensity at the assumed `tilt`, or at the one the instruments identify."""
    # Tilts by group are in the design's outcome already, which leaves a factor of one.
    factor = 1.0 if isinstance(tilt, GroupTilts) else tilt
    if kernel:
        return TiltedKernelPropensity(
            design.response, design.z, clusters, factor, verbose=verbose, prior=prior
        )
    return CalibratedPropensity(design.response, clusters, factor, prior=prior)


def _with_groups(covariates: Floats, tilts: GroupTilts | None) -> Floats:
    return covariates if tilts is None else np.hstack([covariates, tilts.groups])


@dataclass(frozen=True)
class Weighting:
    """The propensity model of one sample. `has_auxiliary`: it sees columns that f does not."""

    design: MissingnessDesign
    model: PropensityModel
    clusters: Ints | None
    tilt: TiltKind
    has_auxiliary: bool
    prior: TiltPrior | None = None

    def assuming(self, tilt: float) -> "Weighting":
        """Return the same kind of model at an assumed `tilt`, per unit of y."""
        kernel = isinstance(self.model, TiltedKernelPropensity)
        model = tilted_model(self.design, self.clusters, tilt, kernel=kernel)
        return replace(self, model=model, tilt="assumed", prior=None)

    @property
    def is_tilted(self) -> bool:
        """Whether being observed depends on y."""
        return self.tilt != "none"

    def ipw(self, fit: PropensityFit) -> Floats:
        """Return δ/π (n,)."""
        ipw = np.zeros(len(self.design.X))
        ipw[self.design.response.seen] = inverse_probability(fit.logit)
        return ipw

    def record(self, fit: PropensityFit) -> PropensityRecord:
        """Return the fitted model in the user's units."""
        response, covariates = self.design.response, self.design.covariates
        coef, learner = np.zeros(len(covariates) + 2), fit.state
        if fit.theta is not None:
            coef, learner = response.in_user_units(fit.theta), None
        elif isinstance(fit.state, TiltedSmoother):
            tilt_alone = np.append(np.zeros(response.z.shape[1]), fit.state.tilt)
            coef, learner = response.in_user_units(tilt_alone), fit.state.smoother
        return {"covariates": covariates, "coef": coef, "learner": learner}

    def corrector(self, fit: PropensityFit, weights: Floats) -> Corrector | None:
        """Return what allows for having fitted the propensity, or None if nothing need or can.

        Under MAR without auxiliary columns, a score has mean zero given all that π depends on, so
        the fit of π has no influence. A classifier's influence is unknown.
        """
        if self.is_tilted:
            return self._tilt_corrector(fit, weights)
        response = self.design.response
        if self.has_auxiliary and isinstance(fit.state, KernelPropensity):
            arrays = self.design.X, response.observed, weights
            return functools.partial(at_random_influence, fit.state, *arrays)
        if self.has_auxiliary and isinstance(self.model, LogisticPropensity):
            return functools.partial(self.model.weighting_influence, fit, weights)
        return None

    def _tilt_corrector(self, fit: PropensityFit, weights: Floats) -> Corrector:
        response, excess = self.design.response, self.ipw(fit) - 1
        excess[response.unmatched] = 0.0  # the calibration leaves them out
        if isinstance(fit.state, TiltedSmoother):
            instruments = fit.state.calibrator.instruments
            at_fixed_tilt = fit.state.influence
        else:
            instruments = response.v
            at_fixed_tilt = functools.partial(balancing_influence, response.z, excess, weights)
        balanced, is_estimated = response.z, self.tilt == "estimated"
        if is_estimated:
            moments = at_fixed_tilt(instruments)
            covariance = score_covariance(moments, weights, self.clusters)
            exposure = np.zeros(len(weights))
            exposure[response.seen] = weights[response.seen] * response.g
            balanced, shrink = np.hstack([response.z, response.v]), 1.0
            if self.prior is not None:  # which leaves the tilt its posterior variance
                information = float(
                    exposure @ moments @ newton_step(covariance, exposure @ moments)
                )
                shrink = np.sqrt(information / (information + self.prior.precision))
        factor = leave_out_factor(balanced, excess, weights, self.clusters)

        def correct(values: Floats) -> Floats:
            influence = at_fixed_tilt(values)
            if is_estimated:
                influence += shrink * tilt_correction(influence, moments, covariance, exposure)
            # The last term is in the estimating function already.
            return factor[:, None] * influence - excess[:, None] * values

        return correct
