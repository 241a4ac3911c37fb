"""The columns of X and y that a plot is drawn against."""

from collections.abc import Hashable

import pandas as pd
from numpy.typing import ArrayLike

from skqrmiss._data.arrays import to_floats
from skqrmiss._data.categories import factorize, holds_categories
from skqrmiss._data.frames import as_pandas, as_pandas_series, column_labels
from skqrmiss._typing import Ints, MatrixLike

_MOST_GROUPS = 12


def as_frame(X: MatrixLike) -> pd.DataFrame:
    """X with labelled columns; an array's are x0, x1 and so on."""
    frame = as_pandas(X)
    return pd.DataFrame(to_floats(X, "X"), copy=False).add_prefix("x") if frame is None else frame


def column_of(frame: pd.DataFrame, name: object, parameter: str) -> pd.Series:
    """The column with that name, or else at that position."""
    names = list(frame.columns)
    if name not in names and name not in range(len(names)):
        raise ValueError(f"{parameter}={name!r} is not a column of X. Choose from {names}.")
    return frame.iloc[:, (names if name in names else list(range(len(names)))).index(name)]


def is_grouping(column: pd.Series) -> bool:
    """Whether it holds categories or truth values."""
    return holds_categories(column) or pd.api.types.is_bool_dtype(column)


def few_groups(column: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's code, or -1 at a gap, and the labels; if they are few enough to draw."""
    codes, labels = factorize(column)
    if len(labels) > _MOST_GROUPS:
        raise ValueError(
            f"by={column.name!r} has {len(labels):,} distinct values, and at most {_MOST_GROUPS} "
            "groups can be drawn. Add a column of a few bands to X, as from pd.cut, and name that."
        )
    return codes, labels


def outcome_names(y: ArrayLike, n_visits: int) -> list[Hashable]:
    """The labels of y's columns, or the name of a single outcome."""
    if (labels := column_labels(y)) and len(labels) == n_visits:  # a censored y has two for one
        return labels
    name = getattr(as_pandas_series(y), "name", None)
    return list(range(n_visits)) if n_visits > 1 else ["y" if name is None else name]


def short_labels(visits: list[Hashable]) -> list[Hashable]:
    """The visits alone, where a pivot has labelled its columns (value, visit)."""
    labels = [visit[-1] if isinstance(visit, tuple) else visit for visit in visits]
    return labels if len(set(labels)) == len(visits) else visits


def visit_place(visit: Hashable, visits: list[Hashable] | None) -> int:
    """Where `visit` is among the `visits`; by default the last."""
    if visit is not None and visit not in (visits or []):
        raise ValueError(f"There is no visit {visit!r}. Choose from {visits or []}.")
    return -1 if visit is None else (visits or []).index(visit)
