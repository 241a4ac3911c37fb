"""Whether a tilt that rests on a model of y agrees with calibration's, which needs none."""

import numpy as np
from scipy.special import chdtri
from sklearn.utils import Bunch

from skqrmiss._data.sample import Sample
from skqrmiss._propensity.calibration import CalibratedPropensity
from skqrmiss._propensity.design import MissingnessDesign
from skqrmiss._propensity.identification import MIN_F, MIN_PARTIAL_R2
from skqrmiss._propensity.joint import JointState
from skqrmiss._propensity.linearity import linearity_pvalue
from skqrmiss._propensity.response import PropensityFit, inverse_probability
from skqrmiss._reporting import report
from skqrmiss._typing import Floats

# The gap between the tilts, in calibration's standard errors. The two estimates move together, so
# a small gap is already more than chance; it counts if the outcome's model is rejected too.
# benchmarks/validation/propensity_misfit.py measures the power and the false alarms.
_CLEAR_GAP, _SMALL_GAP = 2.58, 0.75
_LINEARITY_LEVEL = 0.01
_MAX_ROWS = 20_000


def check_agreement(
    sample: Sample,
    design: MissingnessDesign,
    fit: PropensityFit,
    identification: Bunch,
    outcome_design: Floats,
) -> None:
    """Report if calibration contradicts the joint or normal `fit`.

    `outcome_design` (n, d) holds the columns of the joint method's grid of quantiles.
    """
    if identification.f_statistic < MIN_F or identification.partial_r2 < MIN_PARTIAL_R2:
        return  # a weak instrument explains any gap, and has its own warning
    response = design.response
    statistic = chdtri(response.v.shape[1], identification.tilt_pvalue)
    gap = np.sqrt(max(statistic - np.nan_to_num(identification.overidentification_statistic), 0))
    if gap < _SMALL_GAP:
        return
    pvalue = _linearity(sample, design, fit, outcome_design)
    if gap < _CLEAR_GAP and pvalue >= _LINEARITY_LEVEL:
        return
    try:
        other = CalibratedPropensity(response, sample.clusters, None).fit(sample.weights, fit)
    except ValueError:  # there is no calibration to compare with
        return
    own, calibrated = (response.in_user_units(found.coefficients)[-1] for found in (fit, other))
    cause = "This method relies on a model of y, which is probably wrong"
    if pvalue < _LINEARITY_LEVEL:
        cause = (
            "The joint method needs every quantile of y to be linear in X, and the data reject "
            f"that (p = {max(pvalue, 1e-16):.1g})"
        )
    report(
        "tilts_disagree",
        f"The estimates of the tilt disagree, {own:.3g} by this method and {calibrated:.3g} by "
        "calibration, so the estimates may be biased",
        'Use method="calibration", which needs no model of y, or transform y or add terms to X',
        f"{cause}.",
    )


def _linearity(
    sample: Sample, design: MissingnessDesign, fit: PropensityFit, outcome_design: Floats
) -> float:
    if not isinstance(fit.state, JointState):  # only the joint method has a grid
        return 1.0
    response = design.response
    some = np.arange(len(response.seen))
    if len(some) > _MAX_ROWS:
        some = np.random.default_rng(0).choice(some, _MAX_ROWS, replace=False)
    rows = response.seen[some]
    instruments = design.X[np.ix_(rows, design.instruments)]
    return linearity_pvalue(
        outcome_design[rows],
        instruments - instruments.mean(axis=0),
        sample.y[rows],
        fit.state.grid.coef,
        inverse_probability(fit.logit[some]),
        sample.weights[rows],
        None if sample.clusters is None else sample.clusters[rows],
    )
