"""Plain metrics. Each averages over the known outcomes of a visit, and then over visits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from skqrmiss._data.arrays import to_floats
from skqrmiss._data.censoring import is_censored_beside, read_censored
from skqrmiss._data.inputs import check_weights, check_y
from skqrmiss._data.parameters import check_confidence_level, check_quantiles
from skqrmiss._inference.losses import Known, known_outcomes
from skqrmiss._typing import Floats


def mean_pinball_loss(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    quantile: float | Sequence[float] | Floats = 0.5,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the mean check loss of the known outcomes, averaged over quantiles and visits.

    Parameters
    ----------
    y_true : array-like of shape (n_samples, [n_visits])
        Outcomes, which may be missing. For the two columns of a censored outcome, a prediction
        counts only as far as its row's limit could have shown it.
    y_pred : array-like of shape (n_samples, [n_visits], [n_quantiles])
        Predictions, as ``predict`` returns them.
    quantile : float or sequence of float, default=0.5
        The levels that were predicted.
    sample_weight : array-like of shape (n_samples, [n_visits]), default=None
        Weights, such as one over the probability of being observed. Ignored, and so free to be
        NaN, where the outcome is missing.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> from skqrmiss.metrics import mean_pinball_loss
    >>> mean_pinball_loss([1, None, 4], [2, 2, 2], quantile=0.75)
    0.875
    """
    levels = check_quantiles(quantile)
    visits = _known(y_true, y_pred, len(levels), sample_weight)
    return float(np.mean([known.pinball(levels) for known in visits]))


def d2_pinball_score(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    quantile: float | Sequence[float] | Floats = 0.5,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the share of the best constant's check loss that the predictions remove.

    Parameters
    ----------
    y_true, y_pred, quantile, sample_weight
        As in `mean_pinball_loss`.

    Returns
    -------
    float
        At most 1; 0 is as good as the best constant.
    """
    levels = check_quantiles(quantile)
    visits = _known(y_true, y_pred, len(levels), sample_weight)
    return float(np.mean([known.d2(levels) for known in visits]))


def interval_coverage(
    y_true: ArrayLike, intervals: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """Return the weighted share of known outcomes that lie in their interval, ends included.

    Parameters
    ----------
    y_true : array-like of shape (n_samples, [n_visits])
        Outcomes, which may be missing.
    intervals : array-like of shape (n_samples, [n_visits], 2)
        Lower and upper bounds, as ``predict_interval`` returns them.
    sample_weight : array-like of shape (n_samples, [n_visits]), default=None
        As in `mean_pinball_loss`.

    Returns
    -------
    float
        Best when it equals the intervals' level.

    Examples
    --------
    >>> from skqrmiss.metrics import interval_coverage
    >>> interval_coverage([1, None, 4], [[0, 2]] * 3, sample_weight=[3, 1, 1])
    0.75
    """
    visits = _known_intervals(y_true, intervals, sample_weight)
    # A bound that passes through a tied outcome misses it by rounding as often as not.
    covered = [(_miss(y, ends) <= 1e-12 * np.abs(y), w) for y, ends, w, _ in visits]
    return float(np.mean([np.average(inside, weights=w) for inside, w in covered]))


def mean_interval_width(intervals: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Return the mean width over all rows and visits. It needs no outcome, so none is left out.

    Parameters
    ----------
    intervals : array-like of shape (n_samples, [n_visits], 2)
        Lower and upper bounds.
    sample_weight : array-like of shape (n_samples, [n_visits]), default=None
        Weights of the rows.

    Returns
    -------
    float
        In the units of y.
    """
    bounds = to_floats(intervals, "intervals")
    if bounds.ndim not in (2, 3):
        raise ValueError(f"intervals must be (n_samples, [n_visits], 2); got {bounds.shape}.")
    visits = _known_intervals(np.zeros(bounds.shape[:-1]), bounds, sample_weight)
    return float(np.mean([np.average(np.diff(ends)[:, 0], weights=w) for _, ends, w, _ in visits]))


def mean_interval_score(
    y_true: ArrayLike,
    intervals: ArrayLike,
    *,
    confidence_level: float,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Return the mean of the width plus ``2 / (1 - confidence_level)`` times any miss.

    Parameters
    ----------
    y_true, intervals, sample_weight
        As in `interval_coverage`.
    confidence_level : float
        The level of the central intervals.

    Returns
    -------
    float
        Lower is better; the true quantiles give the lowest expected value.
    """
    cost = 2 / (1 - check_confidence_level(confidence_level))
    visits = _known_intervals(y_true, intervals, sample_weight)
    scores = [(np.diff(ends)[:, 0] + cost * _miss(y, ends), w) for y, ends, w, _ in visits]
    return float(np.mean([np.average(score, weights=w) for score, w in scores]))


def _miss(y: Floats, ends: Floats) -> Floats:
    return np.maximum(ends[:, 0] - y, 0) + np.maximum(y - ends[:, 1], 0)


def _known_intervals(
    y_true: ArrayLike, intervals: ArrayLike, sample_weight: ArrayLike | None
) -> list[Known]:
    visits = _known(y_true, intervals, 2, sample_weight)
    if visits[0].censored is not None:
        raise ValueError(
            "A censored outcome does not show whether an interval holds it. Score the interval's "
            'ends by mean_pinball_loss, or use make_quantile_scorer("interval_score").'
        )
    if any(np.any(ends[:, 0] > ends[:, 1]) for _, ends, *_ in visits):
        raise ValueError(
            "Some lower bounds exceed their upper bounds. Put the lower bound first, and mend "
            "crossed quantiles with np.sort(intervals, axis=-1)."
        )
    return visits


def _known(
    y_true: ArrayLike, y_pred: ArrayLike, n_columns: int, sample_weight: ArrayLike | None
) -> list[Known]:
    predicted, censored = to_floats(y_pred, "The prediction"), None
    if y_true is not None and is_censored_beside(y_true, predicted.size // n_columns):
        y_true, censored = read_censored(y_true)
    y = check_y(y_true)
    if [size for size in predicted.shape if size != 1] != [
        size for size in (*y.shape, n_columns) if size != 1
    ]:
        raise ValueError(
            f"The predictions have shape {predicted.shape}, where outcomes of shape {y.shape} need "
            f"{n_columns} each. Pass what predict or predict_interval returns, with its quantile."
        )
    weights = to_floats(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if y.ndim == 2 and weights.shape == y.shape[:1]:
        weights = weights[:, None] * np.ones(y.shape)
    if weights.shape not in ((), y.shape):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Give one weight for each of the {len(y)} "
            "rows, or for each entry of y."
        )
    weights = np.where(np.isnan(y), 0.0, weights)
    if not np.isnan(y).all():
        check_weights(weights.ravel(), y.size)
    visits = known_outcomes(y, predicted, weights, censored)
    if censored is None and any(np.isnan(known.predicted).any() for known in visits):
        raise ValueError("The predictions contain NaN. Pass the outcomes first, then predictions.")
    return visits
