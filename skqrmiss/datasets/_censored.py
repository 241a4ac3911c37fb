"""Write censored values as the two columns that `CensoredQuantileRegressor` takes."""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skqrmiss._data.arrays import to_floats
from skqrmiss._data.frames import as_pandas_series
from skqrmiss._data.labels import check_length
from skqrmiss._typing import Bools, Floats

_SIGNED = re.compile(r"\s*(<=?|≤|>=?|≥|=)?\s*(.*?)\s*", re.DOTALL)
_SIDES = {"<": -1, "≤": -1, ">": 1, "≥": 1}


def censored_outcome(
    values: ArrayLike, *, below: ArrayLike | None = None, above: ArrayLike | None = None
) -> pd.DataFrame | Floats:
    """Turn values, some of which are only limits, into a lower and an upper end for each.

    Parameters
    ----------
    values : array-like of shape (n_samples,)
        Each outcome, or its limit where it is censored. Text such as ``"<5"`` or ``">= 200"`` marks
        a limit. NaN, None and blank text are missing.
    below, above : array-like of bool, default=None
        Where the true outcome lies below, or above, its entry in `values`. For a time to an event,
        `above` marks those who were still without it.

    Returns
    -------
    DataFrame or ndarray of shape (n_samples, 2)
        The columns ``lower`` and ``upper``, with -inf or inf on the open side of a limit. A pandas
        series gives a frame with its index. For a logarithm, take it of the numbers first; or,
        from text, use ``np.log(y.clip(0))``, which keeps the open ends.

    Examples
    --------
    >>> from skqrmiss.datasets import censored_outcome
    >>> censored_outcome(["7.5", "<5", None]).tolist()
    [[7.5, 7.5], [-inf, 5.0], [nan, nan]]
    >>> censored_outcome([310, 455], above=[False, True]).tolist()
    [[310.0, 310.0], [455.0, inf]]
    """
    numbers, sides = _read_values(values)
    is_below = (sides < 0) | _read_mask(below, "below", values, numbers)
    is_above = (sides > 0) | _read_mask(above, "above", values, numbers)
    if (both := is_below & is_above).any():
        raise ValueError(
            f"{both.sum()} values are marked as both below and above their limit, the first at "
            f"position {both.argmax()}. Give each one side."
        )
    ends = np.column_stack([np.where(is_below, -np.inf, numbers), numbers])
    ends[is_above, 1] = np.inf
    if isinstance(values, pd.Series):
        return pd.DataFrame(ends, values.index, ["lower", "upper"])
    return ends


def _read_values(values: ArrayLike) -> tuple[Floats, Floats]:
    """(n,) each: the numbers, and −1 or 1 where text puts the outcome below or above."""
    series = as_pandas_series(values)
    given = values if series is None else series
    if np.ndim(given) != 1:
        raise ValueError(f"values must hold one entry for each row; got shape {np.shape(given)}.")
    sides = np.zeros(np.shape(given))
    if getattr(getattr(given, "dtype", None), "kind", "O") not in "fiubmM":
        given = np.array(given, dtype=object)
        for place, entry in enumerate(given):
            if isinstance(entry, str | bytes):
                given[place], sides[place] = _read_text(entry, place)
    numbers = to_floats(given, "values")
    if np.isinf(numbers).any():
        raise ValueError(
            "values contains infinity, as the logarithm of 0 would give. Where an outcome is "
            "censored, give its limit."
        )
    return numbers, sides


def _read_text(entry: str | bytes, place: int) -> tuple[float, int]:
    text = entry.decode("latin-1") if isinstance(entry, bytes) else entry
    match = _SIGNED.fullmatch(text)
    assert match is not None
    sign, number = match.groups("")
    try:
        value = float(number) if text.strip() else np.nan
    except ValueError:
        value = None
    if value is None or (sign and np.isnan(value)):
        raise ValueError(
            f"values holds {text!r} at position {place}, which is neither a number nor a limit "
            'such as "<5" or ">200". Write it so, with a decimal point and no unit, or as None if '
            "it is missing."
        )
    return value, _SIDES.get(sign[:1], 0)


def _read_mask(mask: ArrayLike | None, name: str, values: ArrayLike, numbers: Floats) -> Bools:
    if mask is None:
        return np.zeros(len(numbers), dtype=bool)
    flags = to_floats(mask, name)
    if flags.ndim != 1:
        raise ValueError(
            f"{name} must be a mask, with True for each value that is only a limit. For one limit "
            f"of 5, pass values.clip(lower=5) with below=values < 5, and likewise for above."
        )
    check_length(name, flags, len(numbers))
    indexes = [own.index for own in (mask, values) if isinstance(own, pd.Series)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise ValueError(f"{name} and values have different indexes. Take both from the same rows.")
    is_missing = np.isnan(numbers)
    if not np.isin(flags[~is_missing], (0, 1)).all():
        raise ValueError(
            f"{name} must be True or False wherever there is a value; got "
            f"{np.unique(flags[~is_missing])[:6].tolist()}. Compare a status with its code for "
            f"censored, as in {name}=status == 1."
        )
    if (lacking := is_missing & (flags == 1)).any():
        raise ValueError(
            f"{name} marks {lacking.sum()} rows whose value is missing. Give each its limit as the "
            "value, or unmark it if nothing is known of it."
        )
    return flags == 1
