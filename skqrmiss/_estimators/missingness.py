"""The missingness arguments that the IPW and smoothed empirical likelihood estimators share."""

from collections.abc import Hashable, Mapping

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Bunch

from skqrmiss._data.columns import select_columns
from skqrmiss._data.parameters import check_number, draw_seed
from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import Multiplier, is_zero, read_key, values_of
from skqrmiss._diagnostics.departures import check_applies
from skqrmiss._diagnostics.derived import check_derived
from skqrmiss._diagnostics.propensity.instrument import check_instrument
from skqrmiss._diagnostics.propensity.overlap import check_overlap
from skqrmiss._propensity.balance import TiltKind
from skqrmiss._propensity.classifier import Learner
from skqrmiss._propensity.design import (
    GroupTilts,
    MissingnessDesign,
    at_random_model,
    missingness_design,
)
from skqrmiss._propensity.response import PropensityModel, Transform
from skqrmiss._propensity.tilt_profile import TiltPrior, spread_of_g
from skqrmiss._report.facts import named
from skqrmiss._report.tables import label_of
from skqrmiss._typing import ColumnSpec, Floats, Ints, RandomState

Tilt = float | dict[Hashable, float]


def check_propensity(propensity: object) -> None:
    """Require "logistic", "kernel" or a classifier that gives probabilities."""
    if isinstance(propensity, str) and propensity in ("logistic", "kernel"):
        return
    if isinstance(propensity, type) or not hasattr(propensity, "predict_proba"):
        raise ValueError(
            'propensity must be "logistic", "kernel" or an instance of a scikit-learn classifier '
            f"with predict_proba; got {propensity!r}."
        )


def check_tilt(tilt: object) -> None:
    """Require None, a number, or a dict of numbers."""
    if isinstance(tilt, Mapping):
        for key, value in tilt.items():
            check_number(f"tilt[{key!r}]", value)
    elif tilt is not None:
        check_number("tilt", tilt)


def check_tilt_prior(size: object, kind: TiltKind) -> None:
    """Require None, or a positive number and a tilt to estimate."""
    if size is None:
        return
    check_number("tilt_prior", size, 0, above=True)
    if kind == "assumed":
        raise ValueError(
            "tilt assumes the tilt, and tilt_prior is for estimating it. Set one of them to None."
        )
    if kind == "none":
        raise ValueError(
            "tilt_prior needs an instrument, without which the data say nothing about the tilt. "
            "Name one with instrument=, or assume values with tilt= in a sensitivity_analysis."
        )


def tilt_prior(size: float | None, sample: Sample, design: MissingnessDesign) -> TiltPrior | None:
    """The prior that the argument `tilt_prior` describes."""
    if size is None:
        return None
    # Beyond these bounds it is a point or flat, and its precision could overflow.
    return TiltPrior(float(np.clip(size, 1e-6, 1e6)), spread_of_g(design.response, sample.weights))


def tilt_kind(tilt: object, instrument: object) -> TiltKind:
    """Whether these arguments assume a tilt, estimate one, or have none."""
    if tilt is not None:
        return "assumed"
    return "none" if instrument is None else "estimated"


def read_tilt(
    tilt: float | Mapping[Hashable, float] | None, sample: Sample
) -> tuple[Tilt, list[Multiplier]]:
    """``tilt_`` before any is estimated, and for a dict the rows that each key means."""
    missing = ~sample.observed
    if not isinstance(tilt, Mapping):
        check_applies({"tilt": bool(missing.any())} if tilt else {}, sample)
        return float(tilt or 0.0), []
    values = {key: float(value) for key, value in tilt.items()}
    groups = {key: read_key(key, sample, "tilt") for key in tilt}
    applies = {
        f"tilt[{k}]": bool(values_of(groups[k], sample)[missing].any()) for k in tilt if tilt[k]
    }
    check_applies(applies, sample)
    return values or 0.0, list(groups.values())


def group_tilts(groups: list[Multiplier], tilt: Tilt, X: Floats) -> GroupTilts | None:
    """What `read_tilt` gave, at the rows of the coded columns `X`; None for one tilt."""
    if not isinstance(tilt, dict):
        return None
    return GroupTilts(
        np.column_stack([group.at(X) for group in groups]), np.array([*tilt.values()])
    )


def instrument_columns(sample: Sample, instrument: ColumnSpec | None) -> Ints:
    """The places in ``sample.X`` of `instrument`, which may be None."""
    if instrument is None:
        return np.zeros(0, np.intp)
    return select_columns(instrument, sample, "instrument")


def checked_design(
    sample: Sample,
    instruments: Ints,
    *,
    tilt_given: bool = False,
    transform: Transform | None = None,
    tilts: GroupTilts | None = None,
) -> MissingnessDesign:
    """The design of a sample with some y missing, once its instruments and overlap are checked."""
    design = missingness_design(sample.X, sample.y, sample.weights, instruments, transform, tilts)
    check_derived(sample, instruments, "instrument")
    if len(instruments) and not tilt_given:
        check_instrument(sample, design)
    check_overlap(sample, design, tilted=tilt_given or len(instruments) > 0)
    return design


def chosen_model(
    sample: Sample, design: MissingnessDesign, propensity: Learner, random_state: RandomState
) -> PropensityModel:
    """The model under missing at random that the argument `propensity` names."""
    if isinstance(propensity, FrozenEstimator):
        _check_frozen(propensity, sample)
    seed = 0 if isinstance(propensity, str) else draw_seed(random_state)
    return at_random_model(design, propensity, sample.clusters, seed)


def assumption(sample: Sample, instruments: Ints, kind: TiltKind, tilt: Tilt, g: object) -> str:
    """Words for the report. `g` is any transform of y."""
    if sample.observed.all():
        return "None about missing outcomes, as there are none."
    if kind == "none" or (kind == "assumed" and is_zero(tilt)):
        return (
            "Outcomes are missing at random (MAR): being observed depends on the columns of X, and "
            "given those not on the outcome. The propensity model is right."
        )
    outcome = "y" if g is None else f"{getattr(g, '__name__', 'g')}(y)"
    words = (
        "Outcomes are missing not at random (MNAR): the log odds of being observed change by "
        f"{label_of(tilt) if kind == 'assumed' else format(tilt, '.3g')} per unit of {outcome}, a "
        f"tilt that is {kind}."
    )
    if len(instruments):
        names = named([sample.features[j] for j in instruments])
        words += f" The instrument ({names}) has no effect of its own on being observed."
    return words + " The data cannot confirm this."


def tilt_limits(identification: Bunch | None, prior: float | None) -> str:
    """Words on what an estimated tilt and the intervals rest on, to follow the `assumption`."""
    if identification is None or "tilt_range" not in identification:
        return ""
    words = " Confidence intervals allow for every tilt that the instrument"
    if prior is not None:
        return (
            " The tilt per standard deviation of the outcome has a normal prior around 0, with "
            f"standard deviation {prior:g} (tilt_prior).{words} and that prior leave open."
        )
    low, high = identification.tilt_range
    return f"{words} leaves open, and assume that it lies between {low:.3g} and {high:.3g}."


def propensity_words(propensity: Learner) -> str:
    """Such as "a logistic propensity model"."""
    if isinstance(propensity, str):
        return f"a {propensity} propensity model"
    if isinstance(propensity, FrozenEstimator):
        return f"a given {type(propensity.estimator).__name__} for the propensity"
    return f"a {type(propensity).__name__} for the propensity"


def _check_frozen(classifier: FrozenEstimator, sample: Sample) -> None:
    """Require a classifier of who is observed, fitted to the columns that it will be given."""
    classes = np.asarray(getattr(classifier, "classes_", [0, 1])).tolist()
    if classes != [0, 1]:
        raise ValueError(
            "A frozen propensity must be fitted to labels that are True, or 1, where y is observed "
            f"and False, or 0, where it is missing; its classes are {classes}."
        )
    names = [str(name) for name in getattr(classifier, "feature_names_in_", [])]
    count = getattr(classifier, "n_features_in_", len(sample.features))
    if count != len(sample.features) or (
        names and sample.frame is not None and names != sample.features
    ):
        raise ValueError(
            f"The frozen propensity was fitted to {names or count} as its columns, and is given "
            f"{sample.features}, with categories as dummies. Fit it to those, in that order."
        )
