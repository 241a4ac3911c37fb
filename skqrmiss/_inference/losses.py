"""Losses of quantile predictions, on rows whose outcome is known."""

from typing import NamedTuple

import numpy as np

from skqrmiss._inference.censored_losses import CensoredLoss
from skqrmiss._typing import Floats, Ints


def weighted_quantile(values: Floats, weights: Floats, levels: Floats | float) -> Floats:
    """The smallest values with at least `levels` of the weight at or below them."""
    order = np.argsort(values)
    mass = np.cumsum(weights[order])
    place = np.searchsorted(mass, np.asarray(levels) * mass[-1] * (1 - 1e-12))
    return values[order[place]]


def mean_pinball(
    y: Floats, predicted: Floats, levels: Floats, weights: Floats, censored: Ints | None = None
) -> Floats:
    """The mean check loss at each level, for `predicted` (n, q) or (q,).

    `censored` is 1 where the outcome lies above its `y`, −1 where it lies below, and else 0.
    """
    if censored is not None and censored.any():
        return CensoredLoss(y, censored, weights).mean(predicted, levels)
    if censored is not None:  # these rows do not show on which side an unknown quantile lies
        predicted = np.where(np.isnan(predicted), weighted_quantile(y, weights, levels), predicted)
    residual = y[:, None] - predicted
    return weights @ (residual * (levels - (residual < 0))) / weights.sum()


def mean_d2(
    y: Floats, predicted: Floats, levels: Floats, weights: Floats, censored: Ints | None = None
) -> float:
    """The share of the best constant's check loss that `predicted` removes, over the levels."""
    if censored is not None and censored.any():
        constants = CensoredLoss(y, censored, weights).best_constants(levels)
    else:
        constants = weighted_quantile(y, weights, levels)
    loss, null = (mean_pinball(y, own, levels, weights, censored) for own in (predicted, constants))
    # As in scikit-learn, a constant y scores 1 when it is hit and 0 when it is not.
    unexplained = np.divide(loss, null, out=(loss > 0) * 1.0, where=null > 0)
    return float(np.mean(1 - unexplained))


class Known(NamedTuple):
    """The rows of one visit that count, with their predictions (m, q)."""

    y: Floats
    predicted: Floats
    weights: Floats
    censored: Ints | None

    def pinball(self, levels: Floats) -> Floats:
        """Their `mean_pinball`."""
        return mean_pinball(self.y, self.predicted, levels, self.weights, self.censored)

    def d2(self, levels: Floats) -> float:
        """Their `mean_d2`."""
        return mean_d2(self.y, self.predicted, levels, self.weights, self.censored)


def known_outcomes(
    y: Floats, predicted: Floats, weights: Floats, censored: Ints | None = None
) -> list[Known]:
    """Split into visits, and keep the rows that count.

    `y` and `weights` are (n,) or (n, J); `predicted` has the same axes, and perhaps one more.
    """
    n = len(y)
    y, weights = y.reshape(n, -1), weights.reshape(n, -1)
    predicted = predicted.reshape(*y.shape, -1)
    weights = np.broadcast_to(weights, y.shape)
    visits = []
    for j in range(y.shape[1]):
        rows = ~np.isnan(y[:, j]) & (weights[:, j] > 0)
        if not rows.any():
            where = f" at visit {j + 1} of {y.shape[1]}" if y.shape[1] > 1 else ""
            raise ValueError(
                f"There is no observed y{where} among the {n} rows to score. Use fewer folds, or "
                "skqrmiss.model_selection.MissingnessKFold, which shares the outcomes among them."
            )
        sides = None if censored is None else censored[rows]
        visits.append(Known(y[rows, j], predicted[rows, j], weights[rows, j], sides))
    return visits
