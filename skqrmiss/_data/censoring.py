"""An outcome of two columns, lower and upper, between which each true value lies."""

import numpy as np

from skqrmiss._data.arrays import to_floats
from skqrmiss._typing import Floats, Ints

_FORM = (
    "A censored y has the columns lower and upper: equal where it is exact, -inf or inf on the "
    "open side of a limit, and NaN where it is missing. skqrmiss.datasets.censored_outcome makes it"
)


def read_censored(y: object) -> tuple[Floats, Ints]:
    """(n,) each: the outcome or its limit, and 1 above that limit, −1 below it or 0.

    A y of one column is exact.
    """
    ends = to_floats(y, "y")
    if ends.ndim != 2 or ends.shape[1] == 1:
        return ends, np.zeros(ends.shape[:1], np.intp)
    if ends.shape[1] != 2:
        raise ValueError(f"y has {ends.shape[1]} columns. {_FORM}; there are no visits.")
    lower, upper = ends.T
    above, below = upper == np.inf, lower == -np.inf
    values = np.where(above & below, np.nan, np.where(below, upper, lower))
    if (half := np.isnan(lower) != np.isnan(upper)).any():
        raise ValueError(
            f"y has NaN in only one column, in {half.sum()} rows. If that is the logarithm of "
            f"-inf, take np.log(y.clip(0)). {_FORM}."
        )
    if np.isinf(values).any():
        raise ValueError(
            f"y contains infinity as an outcome or a limit, in {np.isinf(values).sum()} rows, as "
            "the log of 0 would give. Correct them, or set both columns to NaN if they are missing."
        )
    if (reversed_ := lower > upper).any():
        raise ValueError(
            f"In {reversed_.sum()} rows, the first column of y is above the second. If that is an "
            f"indicator of events, pass censored_outcome(time, above=event == 0). {_FORM}."
        )
    if (wide := (lower < upper) & ~above & ~below).any():
        raise ValueError(
            f"In {wide.sum()} rows, the two columns of y are finite and differ. Outcomes that are "
            "known only to lie in an interval are not supported: take the middle of a narrow one "
            f"as exact, and write (0, limit) as (-inf, limit). {_FORM}."
        )
    censored = above.astype(np.intp) - below
    if censored.min(initial=0) < 0 < censored.max(initial=0):
        raise ValueError(
            f"y is censored on both sides: {np.sum(censored < 0)} outcomes lie below a limit and "
            f"{np.sum(censored > 0)} above one. Only one side is supported, and passing the "
            "other's limits as exact values would bias every quantile. Keep to a range of X in "
            "which only one limit is reached."
        )
    return values, censored


def has_limits(y: object) -> bool:
    """Whether y has two columns with an open end somewhere, which visits never have."""
    ends = to_floats(y, "y")
    return _is_two_ends(ends) and bool(
        np.any((ends[:, 0] == -np.inf) ^ (ends[:, 1] == np.inf)) and np.isfinite(ends).any()
    )


def is_censored_beside(y: object, n_predicted: int) -> bool:
    """Whether y is censored, though perhaps in no row: visits would have more predictions."""
    ends = to_floats(y, "y")
    return has_limits(ends) or (_is_two_ends(ends) and n_predicted == len(ends))


def _is_two_ends(y: Floats) -> bool:
    """Whether y could be a censored outcome: two columns that agree wherever both are finite."""
    return y.shape[1:] == (2,) and not np.any((y[:, 0] != y[:, 1]) & np.isfinite(y).all(axis=1))
