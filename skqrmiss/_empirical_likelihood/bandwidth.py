"""Choose how much to smooth the quantile score."""

import numpy as np

from skqrmiss._numerics.lattice import blurred_ties
from skqrmiss._numerics.robust import location_and_scale
from skqrmiss._numerics.special import hall_sheather_width
from skqrmiss._typing import Floats, Ints


def choose_bandwidth(
    y: Floats,
    fitted: Floats,
    weights: Floats,
    ipw: Floats,
    clusters: Ints | None,
    level: float,
    order: int,
    n_params: int,
) -> tuple[float, bool]:
    """Return the bandwidth for a check-loss fit of the observed rows, and whether y is tied at it.

    The window holds a share of the residuals that shrinks as n^(-1/3), by Hall and Sheather's
    rule, so it follows the units of y and its density at this level. The bandwidth is zero when
    ties would fill much of the window: smoothing would then only add bias.
    """
    residuals, mass = y - fitted, weights * ipw
    location, scale = location_and_scale(y)
    on_curve = np.abs(residuals) <= 1e-9 * scale + 1e-13 * abs(location)
    if (heap := blurred_ties(np.abs(residuals)[:, None], y)[:, 0]).sum() > 5 * n_params:
        on_curve |= heap
    if on_curve.all():
        return 0.0, True

    signs = np.where(on_curve, 0.0, (residuals < 0) - level)
    size = _effective_size(signs, weights, ipw, clusters)
    half = hall_sheather_width(level, size)
    ties = _tied_weight(weights[on_curve], n_params, are_counts=clusters is None) / weights.sum()
    if ties > max(half, 3 * np.sqrt(level * (1 - level) / size)):
        return 0.0, True

    # Half of Hall and Sheather's window: the whole of it biases tail quantiles enough to cost
    # a point of coverage. Each parameter needs some rows inside, or its profile is a staircase.
    share = min(half + n_params / size, 1.5 * min(level, 1 - level))
    width = 2 * mean_of_smallest(np.abs(residuals[~on_curve]), mass[~on_curve], share)
    if order == 4:
        width *= max(size, 1.0) ** (1 / 3 - 1 / 5)
    return width, bool(ties > 3 * np.sqrt(level * (1 - level) / size))


def mean_of_smallest(values: Floats, weights: Floats, share: float) -> float:
    """Return the mean of the smallest values that hold `share` of the weight."""
    rank = np.argsort(values)
    taken = np.diff(np.minimum(np.cumsum(weights[rank]), share * weights.sum()), prepend=0.0)
    return float(taken @ values[rank] / taken.sum())


def _tied_weight(on_curve: Floats, n_params: int, *, are_counts: bool) -> float:
    """The weight of the rows on the curve, less the `n_params` rows that any fit passes through.

    Under sampling weights those tend to be the heaviest.
    """
    if are_counts:
        return float(on_curve.sum()) - n_params
    return float(np.sort(on_curve)[::-1][n_params:].sum())


def _effective_size(signs: Floats, weights: Floats, ipw: Floats, clusters: Ints | None) -> float:
    """The number of independent, equally weighted rows whose mean sign would be as precise."""
    mass = weights * ipw
    if clusters is None:
        variance = float(weights @ (ipw * signs) ** 2)
    else:
        totals = np.bincount(clusters, mass * signs)
        variance = float(totals @ totals)
    numerator = mass.sum() * (mass @ signs**2)
    return float(numerator / max(variance, numerator / weights.sum()))
