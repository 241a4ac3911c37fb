"""What the weights stand for, and which rows are independent of which."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqrmiss._data.labels import read_codes
from skqrmiss._data.replicates import read_replicates
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import merge_rows
from skqrmiss._typing import Bools, Floats, Ints

WEIGHT_TYPES = ("auto", "frequency", "sampling")
_FILLED = 0.25  # of its cells, by a frequency table


def settings_of(wrapper: BaseEstimator) -> dict[str, object]:
    """The arguments about the design that a `wrapper` sets for the estimator within it."""
    settings = {} if wrapper.weight_type == "auto" else {"weight_type": wrapper.weight_type}
    if wrapper.replicate_scale is not None:
        settings["replicate_scale"] = wrapper.replicate_scale
    return settings


def read_units(
    estimator: object,
    weights: Floats,
    rows: Bools,
    clusters: object = None,
    strata: object = None,
    replicate_weights: object = None,
) -> Units:
    """Read the design of the chosen `rows`, whose positive `weights` these are."""
    weight_type = getattr(estimator, "weight_type", "auto")
    replicate_scale = getattr(estimator, "replicate_scale", None)
    if replicate_weights is not None:
        _check_replicates_stand_alone(clusters, strata, weight_type)
        units = read_replicates(replicate_weights, replicate_scale, weights, rows)
    elif replicate_scale is not None:
        raise ValueError(
            "replicate_scale is set, and fit was given no replicate_weights, so the standard "
            "errors would ignore the survey's design. Pass them, or set replicate_scale=None."
        )
    else:
        units = _labelled_units(weights, clusters, strata, rows, weight_type)
    if units.n_units == 1 and (clusters is not None or replicate_weights is not None):
        raise ValueError(
            "All rows are in one cluster, which leaves no independent units to compare. Label "
            "the independent groups, such as patients, or pass clusters=None."
        )
    return units


def _check_replicates_stand_alone(clusters: object, strata: object, weight_type: str) -> None:
    if clusters is not None or strata is not None:
        raise ValueError(
            "replicate_weights already carry the survey's clusters and strata. Pass either "
            "replicate_weights, or clusters and strata."
        )
    if weight_type == "frequency":
        raise ValueError(
            'replicate_weights go with sampling weights. Set weight_type="sampling" or "auto".'
        )


def _labelled_units(
    weights: Floats, clusters: object, strata: object, rows: Bools, weight_type: str
) -> Units:
    whole, equal_to_one = np.array_equal(weights, np.rint(weights)), bool(np.all(weights == 1))
    if weight_type == "frequency" and not whole:
        raise ValueError(
            'weight_type="frequency" counts repeated rows, and sample_weight is not all whole '
            'numbers. For survey or inverse-probability weights, set weight_type="sampling".'
        )
    if weight_type == "frequency" and strata is not None and clusters is None and not equal_to_one:
        raise ValueError(
            'Counts cannot be combined with strata. Set weight_type="sampling" if these are '
            "survey weights, or repeat each row as often as it occurs."
        )
    codes = None if clusters is None else read_codes(clusters, "clusters", rows)
    if strata is not None:
        codes = np.arange(len(rows)) if codes is None else codes
        return _stratified(
            weights / weights.mean(), codes, read_codes(strata, "strata", rows), rows
        )
    codes = None if codes is None else codes[rows]
    if not whole or (weight_type == "sampling" and not equal_to_one):
        weights = weights / weights.mean()
        codes = np.arange(len(weights)) if codes is None else codes
    return Units(weights, codes)


def _stratified(weights: Floats, clusters: Ints, strata: Ints, rows: Bools) -> Units:
    """From the codes of all rows, since those of weight 0 stay in the design."""
    # Surveys number their clusters afresh in each stratum.
    nested = strata * (clusters.max() + 1) + clusters
    labelled = np.unique(nested[(strata >= 0) & (clusters >= 0)])
    sampled = np.bincount(labelled // (clusters.max() + 1))[: strata[rows].max() + 1]
    return Units(weights, pd.factorize(nested[rows])[0].astype(np.intp), strata[rows], sampled)


def is_frequency_table(X: Floats, y: Floats) -> bool:
    """Whether the rows are the cells of a table of X by y.

    They fill so many of its cells that a sample of subjects would have equal rows, and have none.
    """
    cells = n_groups = len(merge_rows(X)[0])
    for outcome in np.atleast_2d(y.T):
        values = np.unique(outcome[~np.isnan(outcome)])
        cells *= 1 + (np.ptp(values) / np.diff(values).min() if len(values) > 1 else 0)
    return len(y) >= max(_FILLED * cells, 2 * n_groups) and len(merge_rows(X, y)[0]) == len(y)
