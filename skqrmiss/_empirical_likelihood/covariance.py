"""The sandwich covariance of smoothed fits, joint across levels.

To first order a smoothed fit is the check-loss fit of the model's tangent, so the package's one
sandwich serves, once the imputed scores and the corrections are added to each row.
"""

import numpy as np

from skqrmiss._check_loss import CheckLoss
from skqrmiss._empirical_likelihood.likelihood import EmpiricalLikelihood
from skqrmiss._empirical_likelihood.record import (
    Record,
    make_equation,
    restore_likelihood,
)
from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.rows import WeightedRows, observed_rows
from skqrmiss._inference.sandwich import SandwichOptions, sandwich
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import weighted_gram
from skqrmiss._numerics.newton import newton_step
from skqrmiss._typing import Floats


def linearised_rows(record: Record, units: Units) -> list[WeightedRows]:
    """The observed rows of the linear problem that each level's estimate solves.

    A linear model has one problem for all levels.
    """
    model, ipw = make_equation(record).model, record["inverse"]
    if isinstance(model, np.ndarray):
        return [observed_rows(model, record["y"], units, ipw)]
    rows = []
    for params in (fit["params"] for fit in record["fits"]):
        jacobian = model.jacobian(params)
        working_response = record["y"] - model.values(params) + jacobian @ params
        rows.append(observed_rows(jacobian, working_response, units, ipw))
    return rows


def smoothed_sandwich(record: Record, units: Units, kind: str = "auto") -> Uncertainty:
    """The uncertainty of all levels' parameters; NaN at a level whose outcomes are tied."""
    fits = record["fits"]
    levels = np.array([fit["level"] for fit in fits])
    rows = linearised_rows(record, units)
    # Smoothing draws a row for each parameter near to the curve, which would pass for density.
    # The check-loss fit puts those rows on it, where the sandwich knows to leave them out.
    params = _check_loss_fits(rows, levels)
    is_smoothed = np.array([fit["bandwidth"] > 0 for fit in fits])

    def adjust(place: int, scores: Floats) -> Floats:
        if not is_smoothed[place] or not (record["corrections"] or record["imputed"]):
            return scores
        return _whole_influence(restore_likelihood(record, place), scores)

    comparisons = Comparisons(*record["comparisons"]) if record["comparisons"] else None
    is_weighted = not np.isin(record["inverse"], (0, 1)).all() or record["imputed"]
    own = adjust if is_weighted else None
    found = sandwich(rows, levels, params, units, own, comparisons, SandwichOptions(kind))
    known = np.repeat(np.where(is_smoothed, 1.0, np.nan), params.shape[1])
    return found.replacing(found.covariance.scaled(known))


def _check_loss_fits(rows: list[WeightedRows], levels: Floats) -> Floats:
    """The (q, d) coefficients, from one set of `rows` for all levels or from one for each."""
    parts = zip(rows, np.split(levels, len(rows)), strict=True)
    return np.vstack(
        [
            CheckLoss(own.design, own.y, own.weights, "simplex").solve(part).coef
            for own, part in parts
        ]
    )


def _whole_influence(likelihood: EmpiricalLikelihood, scores: Floats) -> Floats:
    """The check loss's `scores` (n, d), with what imputing and the fitted propensity add."""
    curve, score, weights = likelihood.curve, likelihood.score, likelihood.weights
    # The estimating functions are those of the check loss with the sign reversed.
    influence = scores @ curve.transform
    if likelihood.correction is not None:
        influence -= likelihood.correction
    if score.imputation is not None:
        imputed, density = score.imputation(curve.base)
        influence -= curve.tangent * ((1 - score.ipw) * (imputed - score.level))[:, None]
        # The equation's slope comes from all rows, and the sandwich's from the weighted observed
        # ones. The two differ if the propensity is wrong.
        density = density + 0.05 * np.average(density, weights=weights)
        observed = weighted_gram(curve.tangent, weights * score.ipw * density)
        influence = influence @ newton_step(
            weighted_gram(curve.tangent, weights * density), observed
        )
    share = weights * score.ipw / (weights @ score.ipw)
    return influence @ ((curve.tangent.T * share) @ curve.model_jacobian())
