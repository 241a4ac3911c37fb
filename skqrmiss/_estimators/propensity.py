"""The fitted missingness model of the IPW estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skqrmiss._data.outcome_transform import OutcomeTransform
from skqrmiss._data.shifts import Multiplier
from skqrmiss._estimators.fit import Fit
from skqrmiss._estimators.missingness import Tilt
from skqrmiss._estimators.tilt_refits import TiltRefits
from skqrmiss._inference.bootstrap import replicate_uncertainty
from skqrmiss._inference.effective_size import effective_size
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.rows import WeightedRows, observed_rows
from skqrmiss._inference.uncertainty import Uncertainty, from_draws
from skqrmiss._propensity.balance import TiltKind
from skqrmiss._propensity.classifier import Classifier, predict_logit
from skqrmiss._propensity.kernel import KernelPropensity
from skqrmiss._propensity.response import inverse_probability
from skqrmiss._typing import Bools, Floats, Ints
from skqrmiss._weighting.influence import coefficient_covariance
from skqrmiss._weighting.problem import WeightedProblem

_NEEDS_BOOTSTRAP = (
    "This fit kept no standard errors for the missingness model. Fit it again, with n_bootstrap "
    "(200, say) if that is not enough, or see identification_.tilt_confidence_set."
)


@dataclass(frozen=True)
class FittedPropensity:
    """``logit P(observed) = a'z + tilt * g(y)``, or a learner in its place. Estimators store it.

    Attributes
    ----------
    covariates : the places of z's columns among the coded columns.
    groups : for a tilt by group, what each key is worth in a row.
    coef : those of the intercept, the covariates and the groups; None for a `learner`.
    tilts : one for each group, or one for all rows.
    transform : g, or None for the identity.
    estimates : the table of the coefficients; None for a learner, or if nothing was missing.
    """

    covariates: Ints
    groups: list[Multiplier]
    coef: Floats | None
    tilts: Floats
    learner: KernelPropensity | Classifier | None
    transform: Callable[[Floats], ArrayLike] | None
    max_weight: float
    estimates: Estimates | None = None

    def logit(self, X: Floats, y: Floats) -> Floats:
        """(n,) the log odds of being observed, from the coded columns `X`."""
        z, p = X[:, self.covariates], len(self.covariates)
        if self.coef is None:
            assert self.learner is not None
            return predict_logit(self.learner, z)
        logit, groups = self.coef[0] + z @ self.coef[1 : p + 1], np.ones((len(X), 1))
        if self.groups:
            groups = np.column_stack([group.at(X) for group in self.groups])
            logit += groups @ self.coef[p + 1 :]
        if not self.tilts.any():
            return logit
        g, known = np.array(y), ~np.isnan(y)
        if self.transform is not None and known.any():
            g[known] = OutcomeTransform(self.transform).finite(y[known])
        return logit + groups @ self.tilts * g

    def inverse(self, X: Floats, y: Floats) -> Floats:
        """(n,) the capped δ/π."""
        inverse = np.minimum(inverse_probability(self.logit(X, y)), self.max_weight)
        return np.where(np.isnan(y), 0.0, inverse)


def tilt_values(tilt: Tilt) -> Floats:
    """``tilt_`` as an array, with an entry for each key or for all rows."""
    return np.array(list(tilt.values()) if isinstance(tilt, Mapping) else [tilt])


def tabulated(
    fit: Fit, problem: WeightedProblem, tilt: Tilt, kind: TiltKind, refits: TiltRefits | None
) -> Estimates:
    """The estimates of a logistic missingness model: intercept, covariates, groups and tilts."""
    sample, response, covariates = fit.sample, problem.design.response, problem.design.covariates
    keys = list(tilt) if isinstance(tilt, Mapping) else []
    tilts = [] if kind == "none" else [f"tilt[{key}]" for key in keys] or ["tilt"]
    terms = ["intercept", *(sample.features[j] for j in covariates), *map(str, keys), *tilts]
    estimable = np.append(response.estimable, np.full(len(tilts), kind == "estimated"))
    # A formula's own intercept is not shown, nor a group that the covariates span.
    constants = [column.first for column in sample.columns if column.role == "intercept"]
    groups = response.estimable[len(covariates) + 1 :]
    places = np.flatnonzero([True, *~np.isin(covariates, constants), *groups, *[True] * len(tilts)])
    coef = fit.solution.nuisance
    values = np.append(coef[:-1], tilt_values(tilt))[places]
    own, uncertainty = np.minimum(places, len(coef) - 1), None
    if kind != "estimated" or fit.replicates is not None:
        uncertainty = _uncertainty(fit, problem, own)
    estimates = estimates_of(values, [terms[k] for k in places], estimable[places], uncertainty)
    if refits is None:
        return estimates
    assert isinstance(refits.centre.problem, WeightedProblem)
    known = _uncertainty(refits.centre, refits.centre.problem, own)
    assert known is not None
    fits = np.array([solution.nuisance[own] for solution in refits.solutions])
    return refits.attached(estimates, refits.path(values, fits, known), known)


def _uncertainty(fit: Fit, problem: WeightedProblem, places: Ints) -> Uncertainty | None:
    """That of the coefficients at `places`; with clusters, for Student's t as in `summary`."""
    units, theta = fit.sample.units, fit.solution.state.propensity.theta
    if fit.replicates is not None:
        draws = fit.replicates.nuisance[:, places]
        if not units.grouped:
            return from_draws(draws)
        return replicate_uncertainty(draws[:, None, None], _rows(fit, problem, places), units, None)
    if (matrix := coefficient_covariance(problem.model, theta, units)) is None:
        return None
    uncertainty = Uncertainty(matrix[np.ix_(places, places)])
    if not units.grouped:
        return uncertainty
    return uncertainty.sized(effective_size(_rows(fit, problem, places), units, 1), 1.0)


def _rows(fit: Fit, problem: WeightedProblem, places: Ints) -> list[WeightedRows]:
    """All rows, with what each coefficient multiplies. A missing g(y) is at the median."""
    response, ones = problem.design.response, np.ones(len(fit.sample.y))
    g = np.zeros(len(ones))
    g[response.seen] = response.g
    design = np.column_stack([ones, problem.design.z, g])[:, places]
    return [observed_rows(design, np.arange(len(ones), dtype=np.float64), fit.sample.units)]


def estimates_of(
    values: Floats, terms: list[str], estimable: Bools, uncertainty: Uncertainty | None
) -> Estimates:
    """Of those not `estimable`, aliased terms and assumed tilts are shown. Others are infinite."""
    shown = ~estimable & (
        (values == 0) | np.array([term.split("[")[0] == "tilt" for term in terms])
    )
    reached = np.zeros((1, 1), dtype=bool)
    estimability = Estimability.of_masks(shown, (~estimable & ~shown)[None], reached)
    refusal = _NEEDS_BOOTSTRAP if uncertainty is None else ""
    names = CoefficientNames.of_terms(terms)
    return Estimates(values.reshape(names.shape), names, estimability, uncertainty, refusal)
