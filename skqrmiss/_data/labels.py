"""Arguments that give each row a label: clusters, strata and reasons for leaving."""

from collections.abc import Sized

import numpy as np
import pandas as pd

from skqrmiss._data.frames import as_pandas, as_pandas_series
from skqrmiss._data.readers import XPORT_ZERO
from skqrmiss._typing import Bools, Ints, Labels


def check_length(name: str, values: Sized, n_rows: int) -> None:
    """Require one entry for each row of X."""
    if len(values) != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {len(values)} rows where "
            f"{n_rows} were expected. Keep the rows whose outcome is missing, with NaN in y."
        )


def as_label(value: object) -> str:
    """A category as text, with 1 and 1.0 alike."""
    if isinstance(value, float | np.floating) and float(value) % 1 in (0, XPORT_ZERO):
        return str(int(value))
    return str(value)


def _one_for_each_row(given: object, name: str, n_rows: int) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(object), np.nan)
    for read in (as_pandas, as_pandas_series):
        given = given if (converted := read(given)) is None else converted
    values = np.asarray(given, dtype=None if hasattr(given, "dtype") else object)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise ValueError(f"{name} must hold one label per row; got shape {values.shape}.")
    check_length(name, values, n_rows)
    return values


def read_labels(given: object, name: str, n_rows: int) -> Labels:
    """(n,) each row's label as text, or None where it has none."""
    codes, values = pd.factorize(_one_for_each_row(given, name, n_rows))
    return np.array([*map(as_label, values), None], dtype=object)[codes]


def read_codes(given: object, name: str, rows: Bools) -> Ints:
    """Number all labels, the chosen `rows`' first. Only other rows may lack one, and get −1."""
    order, codes = np.argsort(~rows, kind="stable"), np.empty(len(rows), np.intp)
    codes[order] = pd.factorize(_one_for_each_row(given, name, len(rows))[order])[0]
    if codes[rows].min() < 0:
        raise ValueError(f"{name} has missing labels. Give each such row a label.")
    return codes
