"""The quantile of one weighted sample."""

import numpy as np

from skqrmiss._typing import Floats

_ROUNDING = 1e-9  # of the total weight


def sample_quantile(y: Floats, weights: Floats, level: float, step: float = 0.0) -> float:
    """The minimum of the check loss, or the middle of its minima, as with the usual median.

    With a `step`, each outcome is spread evenly over one step around its value.
    """
    values, place = np.unique(y, return_inverse=True)
    shares = np.bincount(place, weights) / weights.sum()
    if not step:
        ends = np.searchsorted(np.cumsum(shares)[:-1], [level - _ROUNDING, level + _ROUNDING])
        return float(values[ends].mean())
    # The distribution function is linear between the ends of the steps.
    knots = np.append(values - step / 2, values + step / 2)
    order = np.argsort(knots, kind="stable")
    knots, slopes = knots[order], np.cumsum(np.append(shares, -shares)[order])[:-1] / step
    reached = np.append(0.0, np.cumsum(np.maximum(slopes, 0.0) * np.diff(knots)))
    return float(np.interp([level - _ROUNDING, level + _ROUNDING], reached, knots).mean())
