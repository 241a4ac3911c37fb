"""Intervals, p-values and the table that shows them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from skqrmiss._typing import Bools, Floats


@dataclass(frozen=True)
class Intervals:
    """Arrays shaped like the estimates; NaN where no inference is possible."""

    std_error: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


def wald_intervals(
    estimate: Floats, std_error: Floats, level: float, df: Floats | None = None
) -> Intervals:
    """Normal intervals, or Student's with `df` degrees of freedom."""
    # No spread at all comes from tied outcomes, and is no evidence against zero.
    score = -np.abs(estimate) / np.where(std_error > 0, std_error, np.nan)
    if df is None:
        width, tail = special.ndtri(0.5 + level / 2), special.ndtr(score)
    else:
        width, tail = special.stdtrit(df, 0.5 + level / 2), special.stdtr(df, score)
    return Intervals(
        std_error, estimate - width * std_error, estimate + width * std_error, 2 * tail
    )


def percentile_intervals(draws: Floats, level: float, df: Floats | None = None) -> Intervals:
    """Equal-tailed intervals from draws on the first axis, and the p-values that go with them.

    With `df`, they are stretched about the median as Student's t stretches a normal interval.
    """
    lower, middle, upper = np.quantile(draws, [0.5 - level / 2, 0.5, 0.5 + level / 2], axis=0)
    beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
    p_value = np.minimum(2 * (beyond + 1) / (len(draws) + 1), 1.0)
    if df is not None:
        stretch = special.stdtrit(df, 0.5 + level / 2) / special.ndtri(0.5 + level / 2)
        lower, upper = middle + stretch * (lower - middle), middle + stretch * (upper - middle)
        p_value = 2 * special.stdtr(df, special.ndtri(p_value / 2))
    return Intervals(draws.std(axis=0, ddof=1), lower, upper, p_value)


def rescaled(draws: Floats, std_error: Floats) -> Floats:
    """`draws`, stretched about their mean to have these standard deviations."""
    spread, mean = draws.std(axis=0, ddof=1), draws.mean(axis=0)
    stretch = np.divide(std_error, spread, out=np.ones(spread.shape), where=spread > 0)
    return draws + (stretch - 1) * (draws - mean)


def summary_table(
    axes: Mapping[str, Sequence[Hashable] | Floats],
    estimate: Floats,
    intervals: Intervals,
    estimable: Bools | bool = True,
) -> pd.DataFrame:
    """One row per estimate. `axes` names and labels each axis, but for any of length one."""
    places = np.indices([len(labels) for labels in axes.values()]).reshape(len(axes), -1)
    columns: dict[str, object] = {
        name: [labels[i] for i in place]
        for (name, labels), place in zip(axes.items(), places, strict=True)
    }
    columns["estimate"] = estimate.ravel()
    for name, values in {
        "std_error": intervals.std_error,
        "ci_lower": intervals.lower,
        "ci_upper": intervals.upper,
        "p_value": intervals.p_value,
    }.items():
        columns[name] = np.where(estimable, values, np.nan).ravel()
    return pd.DataFrame(columns)
