"""Finite numbers that still cannot be meant: beyond the range of a fit, or codes for "missing"."""

import re
from collections.abc import Sequence

import numpy as np

from skqrmiss._reporting import report
from skqrmiss._typing import Floats

_LARGEST = 1e100  # squares must neither overflow nor vanish
_PROBE_ROWS = 32


def check_magnitudes(values: Floats, names: Sequence[str]) -> None:
    """Require that each column of `values` (n, k), unless all zero, is of a workable size."""
    if values.size == 0:
        return
    head = np.nan_to_num(np.abs(values[:_PROBE_ROWS])).max(axis=0)
    # Two passes over the whole array are far quicker than one over each column.
    huge = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None)) > _LARGEST
    for j in np.flatnonzero(huge | (head < 1 / _LARGEST)).tolist():
        size = np.fmax.reduce(np.abs(values[:, j]))
        if size > 0 and not 1 / _LARGEST <= size <= _LARGEST:
            raise ValueError(
                f"The largest value of {names[j]} has size {size:g}, and a fit needs it between "
                f"{1 / _LARGEST:g} and {_LARGEST:g}. Correct that value, or rescale the column."
            )


def warn_of_missing_codes(y: Floats) -> None:
    """Warn of a value such as -999 that lies far from all other outcomes."""
    for code in {np.fmin.reduce(y, axis=None), np.fmax.reduce(y, axis=None)}:
        if not re.fullmatch(r"-9+|99+", f"{code:.12g}"):
            continue
        rest = y[(y != code) & ~np.isnan(y)]
        if len(rest) and np.abs(rest - code).min() > np.ptp(rest) > 0:
            report(
                "missing_code",
                f"y is {code:.0f} in {np.count_nonzero(y == code)} entries, far from its other "
                f"values ({rest.min():g} to {rest.max():g}), and they are fitted as real outcomes",
                "If that number is a code for missing, replace it with NaN",
            )
