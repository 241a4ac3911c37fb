"""Parameters as users name them: by name or position, with a value for each."""

import numbers
from collections.abc import Iterable, Mapping

import numpy as np

from skqrmiss._typing import Floats, Ints


def read_values(given: object) -> tuple[list[object] | None, Floats | None]:
    """Return the keys, if `given` has any, and a copy of its values if they are finite numbers."""
    keys = None
    if hasattr(given, "keys") and hasattr(given, "__getitem__"):  # a mapping or a Series
        keys = list(given.keys())
        given = [given[key] for key in keys]
    if isinstance(given, Mapping | str):
        return keys, None
    try:
        values = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        return keys, None
    return keys, values if values.ndim == 1 and len(values) and np.isfinite(values).all() else None


def parameter_positions(given: Iterable[object], names: list[str]) -> Ints:
    """Return the positions among `names` of distinct parameters given by name or position."""
    positions, d = [], len(names)
    for term in (given := list(given)):
        if isinstance(term, str) and term in names:
            positions.append(names.index(term))
        elif isinstance(term, numbers.Integral) and -d <= int(term) < d:
            positions.append(int(term) % d)
        else:
            raise ValueError(
                f"{term!r} is not a parameter. Choose from {names} or positions 0 to {d - 1}."
            )
    if len(set(positions)) < len(positions):
        raise ValueError(f"{given} names one parameter twice. Name each once.")
    return np.array(positions, dtype=np.intp)
