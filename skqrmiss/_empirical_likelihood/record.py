"""What a fitted estimator keeps for its tests and intervals, and how they are rebuilt from it."""

from typing import NotRequired, TypedDict

import numpy as np

from skqrmiss._empirical_likelihood.corrections import design_correction
from skqrmiss._empirical_likelihood.fitting import EstimatingEquation, LevelFit
from skqrmiss._empirical_likelihood.inference import RatioInference
from skqrmiss._empirical_likelihood.likelihood import EmpiricalLikelihood
from skqrmiss._empirical_likelihood.model import ModelFunction, NonlinearModel
from skqrmiss._inference.rows import observed_rows
from skqrmiss._inference.units import Units
from skqrmiss._numerics.robust import location_and_scale
from skqrmiss._typing import Bools, Floats, Ints


class SampleRecord(TypedDict):
    """The training data and the estimating equation's settings.

    Attributes
    ----------
    inputs : the quantile model's design; without the intercept if there is a `model`.
    auxiliary : (n, a), the centred auxiliary columns if scores are imputed from them, or None.
    y, weights, clusters, strata, sampled : as in the sample and its `Units`.
    model, jacobian : the user's functions, or None.
    order, imputed : the kernel's order, and whether scores are imputed.
    comparisons : the fields of a linear model's `Comparisons`, or None.
    """

    inputs: Floats
    auxiliary: Floats | None
    y: Floats
    weights: Floats
    clusters: Ints | None
    strata: Ints | None
    sampled: NotRequired[Ints | None]
    model: ModelFunction | None
    jacobian: ModelFunction | None
    order: int
    imputed: bool
    comparisons: tuple[Floats, Bools] | None


class LevelRecord(TypedDict):
    """The fields of a `LevelFit`."""

    level: float
    params: Floats
    pilot: Floats
    bandwidth: float
    automatic: float
    tied: bool
    converged: bool


class Record(SampleRecord):
    """The sample and its fit. It is pickled: only arrays, numbers and the user's functions.

    Attributes
    ----------
    inverse : (n,) δ/π, or δ for complete cases.
    fits : one for each level.
    corrections : for each level that is smoothed, each row's influence (n, d) through the fitted
        propensity; None where that influence vanishes in large samples.
    tilted : whether the propensity depends on y.
    design_based : whether the ratio allows for strata and for few or unequal clusters. That of
        format 1 does not.
    """

    inverse: Floats
    fits: list[LevelRecord]
    corrections: list[Floats | None] | None
    tilted: bool
    design_based: bool


def nonlinear_model(record: SampleRecord, inputs: Floats) -> NonlinearModel:
    """Return the user's recorded model on the rows `inputs`."""
    y, function = record["y"], record["model"]
    assert function is not None
    spread = location_and_scale(y[~np.isnan(y)])[1]
    return NonlinearModel(function, record["jacobian"], inputs, spread)


def make_equation(record: SampleRecord) -> EstimatingEquation:
    """Return the estimating equation of the recorded sample."""
    inputs = record["inputs"]
    model = inputs if record["model"] is None else nonlinear_model(record, inputs)
    settings = record["order"], record["imputed"], record["auxiliary"]
    return EstimatingEquation(model, record["y"], record["clusters"], *settings)


def units_of(record: SampleRecord) -> Units:
    """Return how the recorded rows were sampled."""
    return Units(record["weights"], record["clusters"], record["strata"], record.get("sampled"))


def restore_likelihood(record: Record, place: int) -> EmpiricalLikelihood:
    """Return the ratio of one recorded level, before any allowance for the design."""
    fit, corrections = LevelFit(**record["fits"][place]), record["corrections"]
    return make_equation(record).likelihood(
        fit, record["weights"], record["inverse"], corrections[place] if corrections else None
    )


def restore_inference(record: Record, place: int, clusters: Floats | None) -> RatioInference:
    """Return the tests and intervals of one level, given each parameter's effective `clusters`."""
    likelihood, units = restore_likelihood(record, place), units_of(record)
    if record["design_based"] and (units.grouped or units.strata is not None):
        rows = observed_rows(likelihood.curve.tangent, record["y"], units, record["inverse"])
        likelihood = likelihood.corrected(design_correction(likelihood.at_estimate(), rows, units))
    fit = record["fits"][place]
    bandwidth = max(fit["bandwidth"], fit["automatic"])
    return RatioInference(likelihood, bandwidth, record["tilted"], clusters)


def from_format_1(record: Record) -> Record:
    """Return a record of release 0.1.0 with the entries that it lacks."""
    tilted = bool(record["corrections"])
    return {**record, "auxiliary": None, "strata": None, "tilted": tilted, "design_based": False}
