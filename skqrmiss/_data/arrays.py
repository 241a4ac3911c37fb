"""Turn users' tables and columns into float arrays, or say why they cannot be."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from skqrmiss._data.frames import as_pandas, as_pandas_series, column_labels, is_sparse
from skqrmiss._data.readers import STATA_REMEDY, with_true_zeros
from skqrmiss._typing import Floats

__all__ = ["check_dense_size", "column_labels", "to_floats"]

MAX_DENSE_CELLS = 250_000_000  # 2 GB
_TEXT_REMEDY = {
    "X": (
        'X arrived as an array. If a pipeline made it so, call set_output(transform="pandas"). '
        "If it was one already, make it numeric or pass X as a data frame, at fit as at predict."
    ),
    "column of X": "The model takes numbers there, so make it numeric, with NaN for a gap.",
    "y": (
        'Make it numeric, with NaN where it is missing. A value such as "<5" is censored, '
        "not missing: use CensoredQuantileRegressor, with skqrmiss.datasets.censored_outcome(y)."
    ),
}


def check_dense_size(shape: tuple[int, ...], name: str) -> None:
    """Refuse to make dense what would fill the memory."""
    if np.prod(shape, dtype=float) > MAX_DENSE_CELLS:
        raise ValueError(
            f"{name} of shape {shape}, with any categories as dummies, is too large: this "
            f"estimator makes it dense, and takes at most {MAX_DENSE_CELLS:,} cells. Use NaiveQR, "
            "which keeps dummies sparse, or fewer columns, as from OneHotEncoder(min_frequency=9)."
        )


def to_floats(data: object, name: str) -> Floats:
    """Convert to float64, with NaN for None, pd.NA, nulls and masked entries.

    The result may share memory with `data`, so never write to it.
    """
    return with_true_zeros(_as_floats(data, name))


def _as_floats(data: object, name: str) -> Floats:
    if is_sparse(data):
        check_dense_size(data.shape, name)
        return _convert(data.toarray(), name, None)
    if (frame := as_pandas(data)) is not None:
        if all(_is_plain_number(dtype) for dtype in frame.dtypes):
            return frame.to_numpy(np.float64)
        return np.column_stack([_convert(column, name, label) for label, column in frame.items()])
    if not isinstance(data, np.ndarray) and (series := as_pandas_series(data)) is not None:
        return _convert(series, name, series.name)
    return _convert(data, name, None)


def _is_plain_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def _convert(data: object, name: str, label: Hashable) -> Floats:
    if isinstance(data, np.ma.MaskedArray):
        hidden = np.ma.getmaskarray(data)
        return np.where(hidden, np.nan, _convert(data.filled(0), name, label))
    if isinstance(data, pd.Series) and data.dtype.kind in "fiub":
        return data.to_numpy(np.float64, na_value=np.nan)
    where = name if label is None else f"Column {label!r} of {name}"
    values = np.asarray(data)
    if values.dtype.kind in "US" and not isinstance(data, np.ndarray):
        values = np.asarray(data, dtype=object)  # a list whose numbers numpy would turn to text
    if values.dtype.names:
        raise ValueError(
            f"{where} has the named fields {values.dtype.names}. Make them columns; for a survival "
            "outcome, pass skqrmiss.datasets.censored_outcome(time, above=~event)."
        )
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {where} must be real.")
    if values.dtype.kind in "mM":
        raise _date_error(where)
    if values.dtype.kind not in "OUST":
        return values.astype(np.float64, copy=False)

    numbers = np.empty(values.size)
    for place, value in enumerate(values.flat):
        if isinstance(value, str | bytes):
            column = place % values.shape[1] if values.ndim == 2 else None
            text = _worst_text(values if column is None else values[:, column])
            where = where if column is None else f"Column {column} of {name}"
            kind = "column of X" if name == "X" and isinstance(data, pd.Series) else name
            remedy = _TEXT_REMEDY.get(kind, "Make it numeric.")
            if isinstance(getattr(data, "dtype", None), pd.CategoricalDtype):
                remedy += f" {STATA_REMEDY}"
            raise ValueError(f"{where} holds text, such as {text!r}. {remedy}")
        if hasattr(value, "isoformat"):
            raise _date_error(where)
        if label is not None and isinstance(value, list | dict | np.ndarray):
            raise ValueError(
                f"{where} holds lists or records. Give each entry a column of its own."
            )
        is_gap = value is None or value is pd.NA or isinstance(value, StataMissingValue)
        numbers[place] = np.nan if is_gap else float(value)
    return numbers.reshape(values.shape)


def _worst_text(values: np.ndarray) -> str:
    """The first text that is not a number, since that is what spoiled the column."""
    texts = [str(value) for value in values.flat if isinstance(value, str | bytes)]
    for text in texts:
        try:
            float(text)
        except ValueError:
            return text
    return texts[0]


def _date_error(where: str) -> ValueError:
    return ValueError(
        f"{where} holds dates or durations. Convert it to numbers in a unit of your choice, "
        "such as days since the first date."
    )
