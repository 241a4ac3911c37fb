"""Whether a fit has so many terms that its quantiles are drawn towards the median.

A check-loss fit passes through as many rows as it has terms. With k terms for n rows, the fit at
level τ therefore lies above a share of about τ − (τ − ½) k / n of new outcomes.
"""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._inference.estimates import Estimates
from skqrmiss._numerics.linalg import as_dense
from skqrmiss._reporting import cells_at, listed, report
from skqrmiss._typing import Floats

_MOST_SHORTFALL = 0.03  # in the coverage of a prediction interval
_NOTABLE_SHIFT = 0.05  # of the tail beyond a level
# In standard errors of the level. A slope is biased only in so far as its column moves the spread.
_BIASES_THE_CENTRE, _BIASES_SLOPES = 1.0, 2.5


def check_levels(sample: Sample, estimates: Estimates, fit_weights: Floats) -> Floats:
    """Return how far each fit's level is drawn to the median (q, J), and report if that biases it.

    Coefficients of zero cost nothing.
    """
    levels, outcomes = estimates.names.levels, _effective_outcomes(sample, fit_weights)
    terms = np.count_nonzero(estimates.values, axis=-1)
    shifts = (levels[:, None] - 0.5) * np.minimum(terms / outcomes, 1.0)
    _check_bias(sample, levels, shifts, outcomes)
    return shifts


def _effective_outcomes(sample: Sample, fit_weights: Floats) -> Floats:
    """(J,) Kish's effective number of observed outcomes at each visit."""
    weights = sample.weights * fit_weights
    squares = weights**2 / sample.weights if sample.clusters is None else weights**2
    observed = np.atleast_2d(sample.observed.T)
    return np.array([weights[seen].sum() ** 2 / squares[seen].sum() for seen in observed])


def _check_bias(sample: Sample, levels: Floats, shifts: Floats, outcomes: Floats) -> None:
    """Report `shifts` that are large beside the sampling error."""
    tails, shifts = np.minimum(levels, 1 - levels)[:, None], np.abs(shifts)
    bias = shifts / np.sqrt(tails * (1 - tails) / outcomes) * (shifts > _NOTABLE_SHIFT * tails)
    if bias.max() > _BIASES_SLOPES:
        biased, term = bias > _BIASES_SLOPES, None
    elif bias.max() > _BIASES_THE_CENTRE and sample.fit_intercept:
        biased, term = bias * _centredness(sample) > _BIASES_THE_CENTRE, "intercept"
    else:
        return
    if biased.any():
        what = "the intercept" if term else "the intercept and any term that changes the spread"
        visits = sample.visits or [None]
        report(
            "overfit",
            f"With {len(sample.terms)} terms for in effect "
            f"{outcomes[biased.any(axis=0)].min():.0f} observed outcomes, the fits at quantiles "
            f"{listed(levels[biased.any(axis=1)].tolist())} are drawn towards the median, by up to "
            f"{shifts[biased].max():.2g} in level, which biases {what}, and the intervals do not "
            "allow for it",
            "Use fewer terms or less extreme quantiles",
            cells=[(float(levels[q]), visits[j], term) for q, j in np.argwhere(biased)],
        )


def _centredness(sample: Sample) -> float:
    """About the standard error of the fit at the mean row, over that of the intercept."""
    rows = sample.design[:: max(len(sample.y) // 2_000, 1), 1:]
    columns = as_dense(rows)
    columns = np.nan_to_num(columns[:, np.nanstd(columns, axis=0) > 0])
    return float(1 / np.sqrt(1 + np.sum(columns.mean(axis=0) ** 2 / columns.var(axis=0))))


def check_interval(pair: Floats, shifts: Floats) -> None:
    """Report if the interval between the levels `pair`, whose `shifts` are (2, J), is narrow."""
    nominal, shortfall = pair[1] - pair[0], float(np.max(shifts[1] - shifts[0]))
    if shortfall > _MOST_SHORTFALL:
        report(
            "narrow_predictions",
            f"These prediction intervals will cover about {nominal - shortfall:.0%} of new "
            f"outcomes or fewer, not {nominal:.0%}: the model has so many terms for its observed "
            "rows that it overfits them",
            "Wrap it in ConformalQuantileRegressor, which calibrates the intervals on rows that it "
            "holds out",
            cells=cells_at(pair.tolist()),
        )
