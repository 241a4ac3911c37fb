"""Whether an instrument identifies the tilt."""

from dataclasses import asdict

import numpy as np
from sklearn.utils import Bunch

from skqrmiss._data.sample import Sample
from skqrmiss._numerics.linalg import whiten
from skqrmiss._propensity.calibration import tapered_statistic
from skqrmiss._propensity.design import MissingnessDesign
from skqrmiss._propensity.identification import first_stage, identify, weaknesses
from skqrmiss._propensity.tilt_search import Statistic, counted
from skqrmiss._reporting import report
from skqrmiss._typing import Floats

_CLEARLY = 10.0  # an F


def check_instrument(sample: Sample, design: MissingnessDesign) -> None:
    """Refuse instruments that cannot say anything about the tilt."""
    names = [sample.features[j] for j in design.instruments]
    response = design.response
    if response.v.shape[1] == 0:
        raise ValueError(
            f"The instrument {names} is constant or a linear combination of the other columns, "
            "so it cannot identify the tilt. For a categorical instrument name all of its "
            "dummies; otherwise choose another column, or assume a tilt."
        )
    if np.ptp(response.g) == 0:
        raise ValueError(
            "The observed y (after any outcome_transform) is constant, so no instrument can show "
            "how being observed depends on it. Set instrument=None."
        )
    if first_stage(response, sample.weights, None)[0] == 0:
        raise ValueError(
            f"The instrument {names} explains nothing of y among the {len(response.seen)} rows "
            "where y is observed: there it is constant or collinear with the other columns, or "
            "the rows are too few. Choose another instrument, use fewer columns, or assume a tilt."
        )


def diagnose_instrument(
    sample: Sample,
    design: MissingnessDesign,
    tilt: float,
    *,
    models_outcome: bool = False,
    warn: bool = True,
    statistic: Statistic | None = None,
    verbose: bool = False,
) -> Bunch:
    """Return ``identification_`` for the fitted `tilt`, and warn if the instrument is weak.

    `statistic` is S(tilt) in the units of ``design.response``; by default that of calibration.
    """
    response = design.response
    statistic = statistic or tapered_statistic(response, sample.weights, sample.clusters)
    with counted(statistic, "Tilts tested" if verbose else None) as shown:
        found = identify(response, sample.weights, sample.clusters, shown, tilt)
    reasons = weaknesses(found, models_outcome=models_outcome)
    if reasons and warn:
        names = [sample.features[j] for j in design.instruments]
        pieces = " and ".join(f"[{low:.3g}, {high:.3g}]" for low, high in found.tilt_confidence_set)
        detail = (
            f"Partial R² = {found.partial_r2:.3f}, F = {found.f_statistic:.1f}, fitted tilt = "
            f"{tilt:.3g}, 95% confidence set: {pieces or 'empty'}. The estimates may be far off. "
            "Their intervals allow for that only as far as identification_.tilt_range or a "
            "tilt_prior admits, and only if the instrument is valid."
        )
        if found.f_statistic < _moves_who_is_observed(design, sample.weights) > _CLEARLY:
            detail += (
                " It mainly predicts who is observed. If it has no effect of its own on y, it is "
                "an exclusion: use SelectionQuantileRegressor(exclusion=...)."
            )
        if response.transform is not None:
            detail += (
                " A nonlinear outcome_transform can identify the tilt through its form alone; the "
                "fit is then right only if that form is, which these data can hardly check."
            )
        report(
            "weak_instrument",
            f"The instrument {names} does not pin down how missingness depends on y: "
            f"{'; '.join(reasons)}",
            "Assume values with tilt=, and compare them with sensitivity_analysis",
            detail,
        )
    return Bunch(**asdict(found), weak=bool(reasons))


def _moves_who_is_observed(design: MissingnessDesign, weights: Floats) -> float:
    """The instruments' F in a linear model of being observed, given the other columns."""
    response = design.response
    whitening, observed = whiten([response.z, response.v], weights), response.observed * 1.0
    coef = (weights * observed) @ whitening.matrix / weights.sum()
    own, left = coef[whitening.kept >= response.z.shape[1]], observed - whitening.matrix @ coef
    return float(np.mean(own**2) * weights.sum() / np.average(left**2 + 1e-300, weights=weights))
