"""What the weights stand for, and which rows are independent of which."""

import numpy as np
import pandas as pd

from skqrmiss._data.labels import read_codes
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import merge_rows
from skqrmiss._typing import Bools, Floats

WEIGHT_TYPES = ("auto", "frequency", "sampling")
_FILLED = 0.25  # of its cells, by a frequency table


def read_units(
    weights: Floats, clusters: object, strata: object, rows: Bools, weight_type: str
) -> Units:
    """Read the design of the chosen `rows`, whose positive `weights` these are."""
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
    layers = None if strata is None else read_codes(strata, "strata", rows)
    if codes is not None and layers is not None:
        # Surveys number their clusters afresh in each stratum.
        codes = pd.factorize(layers * (codes.max() + 1) + codes)[0].astype(np.intp)
    if codes is not None and codes.max() == 0:
        raise ValueError(
            "All rows are in one cluster, which leaves no independent units to compare. Label "
            "the independent groups, such as patients, or pass clusters=None."
        )
    if not whole or layers is not None or (weight_type == "sampling" and not equal_to_one):
        weights = weights / weights.mean()
        codes = np.arange(len(weights)) if codes is None else codes
    return Units(weights, codes, layers)


def is_frequency_table(X: Floats, y: Floats) -> bool:
    """Whether the rows are the cells of a table of X by y.

    They fill so many of its cells that a sample of subjects would have equal rows, and have none.
    """
    cells = n_groups = len(merge_rows(X)[0])
    for outcome in np.atleast_2d(y.T):
        values = np.unique(outcome[~np.isnan(outcome)])
        cells *= 1 + (np.ptp(values) / np.diff(values).min() if len(values) > 1 else 0)
    return len(y) >= max(_FILLED * cells, 2 * n_groups) and len(merge_rows(X, y)[0]) == len(y)
