"""From the caller's X to a design matrix, at fit and afterwards."""

from collections.abc import Collection, Iterable
from contextlib import nullcontext

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from skqrmiss._data import categories
from skqrmiss._data.arrays import check_dense_size, to_floats
from skqrmiss._data.encoding import Column, Table
from skqrmiss._data.frames import as_pandas, is_sparse
from skqrmiss._data.magnitudes import check_magnitudes
from skqrmiss._numerics.linalg import row_blocks
from skqrmiss._reporting import collecting, report
from skqrmiss._typing import Floats, Ints, Matrix

# A design stays sparse if it has this many columns and cells, and at most this share is not zero.
_SPARSE_COLUMNS, _SPARSE_CELLS, _SPARSE_SHARE = 50, 1_000_000, 0.15
_GAP, _UNSEEN = -1, -2


def read_table(
    estimator: BaseEstimator, X: object, *, reset: bool, as_objects: bool = False
) -> Table:
    """X as a pandas frame or as floats; record its columns on `estimator`, or check them.

    If `as_objects`, an array may hold the categories of the frame that was fitted.
    """
    table = as_pandas(X)
    if table is None:
        if is_sparse(X) and X.ndim == 2:
            table = sparse.csr_array(X, dtype=np.float64)
        elif as_objects:
            table = pd.DataFrame(check_array(X, dtype=object, ensure_all_finite=False))
        else:
            table = to_floats(X, "X")
        if table.shape[1:] == (0,) and (reset or estimator.n_features_in_):
            raise ValueError(
                f"Found array with 0 feature(s) (shape={table.shape}) while a minimum of 1 is "
                "required. For a plain quantile, pass a data frame with no columns, such as "
                "X[[]] or pd.DataFrame(index=range(len(y)))."
            )
    if table.ndim != 2 or table.shape[0] == 0:
        check_array(table, estimator=estimator, dtype=None, ensure_all_finite=False)  # words it
    validate_data(estimator, table, reset=reset, skip_check_array=True)
    return table


def frame_of(table: Table) -> pd.DataFrame | None:
    """`table` if it is a data frame."""
    return table if isinstance(table, pd.DataFrame) else None


def columns_at(table: Table, positions: list[int]) -> pd.DataFrame:
    """Some columns, as a frame of the caller's own."""
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, positions].copy(deep=False)
    return pd.DataFrame(to_floats(table[:, positions], "X"))


def has_categories(columns: Iterable[Column]) -> bool:
    """Whether any of them is coded as dummies."""
    return any(column.categories for column in columns)


def column_names(estimator: BaseEstimator, X: object = None) -> list[str]:
    """The names of the columns that `estimator` was fitted to, or x0, x1, ..."""
    if hasattr(estimator, "feature_names_in_"):
        return [str(name) for name in estimator.feature_names_in_]
    # patsy's matrices are arrays that know their names.
    names = getattr(getattr(X, "design_info", None), "column_names", None)
    return list(names or (f"x{j}" for j in range(estimator.n_features_in_)))


def design_matrix(
    table: Table,
    columns: list[Column],
    fit_intercept: bool,
    *,
    keep_sparse: bool = False,
    unseen_as_gaps: bool = False,
    unused: Collection[Column] = (),
) -> Matrix:
    """A column of ones if `fit_intercept`, then the coded columns; NaN at gaps.

    A category that `columns` lack is reported, and coded as the training rows' average or as a
    gap. In an `unused` column it is a gap, and no news.
    """
    shape = table.shape[0], fit_intercept + sum(column.width for column in columns)
    if isinstance(table, sparse.csr_array):
        if keep_sparse and _stays_sparse(shape, table.nnz + shape[0]):
            ones = sparse.csr_array(np.ones((shape[0], int(fit_intercept))))
            return sparse.hstack([ones, table], format="csr")
        return with_intercept(to_floats(table, "X"), fit_intercept)
    if all(column.categories is None for column in columns):
        return with_intercept(to_floats(table, "X"), fit_intercept)
    parts = [_nonzeros(np.ones(shape[0]), 0)] if fit_intercept else []
    first = int(fit_intercept)
    for (_, values), column in zip(pd.DataFrame(table).items(), columns, strict=True):
        values = values if values.name == column.name else values.rename(column.name)
        with collecting() if column in unused else nullcontext():
            parts.append(_term_entries(values, column, first, unseen_as_gaps or column in unused))
        first += column.width
    if keep_sparse and _stays_sparse(shape, sum(len(entries) for *_, entries in parts)):
        rows, places, entries = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((entries, (rows, places)), shape)
    check_dense_size(shape, "X")
    design = np.zeros(shape)
    for rows, places, entries in parts:
        design[rows, places] = entries
    return design


def _stays_sparse(shape: tuple[int, int], n_entries: int) -> bool:
    cells = shape[0] * shape[1]
    large = shape[1] >= _SPARSE_COLUMNS and cells >= _SPARSE_CELLS
    return large and n_entries <= _SPARSE_SHARE * cells


def with_intercept(X: Floats, fit_intercept: bool) -> Floats:
    """The design matrix, in C order."""
    if not fit_intercept:
        return np.ascontiguousarray(X)
    design = np.empty((len(X), X.shape[1] + 1))
    for rows in row_blocks(*design.shape):  # a frame is stored by column, so copy within the cache
        design[rows, 0], design[rows, 1:] = 1.0, X[rows]
    return design


def _nonzeros(values: Floats, place: int) -> tuple[Ints, Ints, Floats]:
    rows = np.flatnonzero(values)
    return rows, np.full(len(rows), place), values[rows]


def _term_entries(
    values: pd.Series, column: Column, first: int, unseen_as_gaps: bool
) -> tuple[Ints, Ints, Floats]:
    """The rows, places and values of one column's terms that are not zero, from place `first`."""
    if column.categories is None:
        return _nonzeros(to_floats(values, "X"), first)
    codes = _category_codes(values, column, unseen_as_gaps)
    own = np.flatnonzero(codes >= column.has_reference)
    rows, places, entries = [own], [codes[own] - column.has_reference], [np.ones(len(own))]
    average = np.array(column.shares[column.has_reference :])
    for code, fill in ((_GAP, average * np.nan), (_UNSEEN, average)):
        others = np.flatnonzero(codes == code)
        rows.append(np.repeat(others, column.width))
        places.append(np.tile(np.arange(column.width), len(others)))
        entries.append(np.tile(fill, len(others)))
    return np.concatenate(rows), first + np.concatenate(places), np.concatenate(entries)


def _category_codes(values: pd.Series, column: Column, unseen_as_gaps: bool) -> Ints:
    known = {label: place for place, label in enumerate(column.categories or ())}
    codes, labels = categories.factorize(values)
    places = np.array([*(known.get(label, _UNSEEN) for label in labels), _GAP])[codes]
    if unseen := [label for label in labels if label not in known]:
        treated = "as if it were missing" if unseen_as_gaps else "as the average of those it saw"
        report(
            "unseen_category",
            f"Column {column.name!r} of X has categories that the fit never saw, {unseen[:10]}, "
            f"in {np.count_nonzero(places == _UNSEEN)} rows",
            "Check the spelling, or merge rare categories",
            f"Their category is treated {treated} ({list(known)[:10]}), so results for them are "
            "rough.",
        )
    return np.maximum(places, _GAP) if unseen_as_gaps else places


def check_finite(
    design: Matrix, columns: list[Column], fit_intercept: bool, may_have_gaps: Collection[Column]
) -> None:
    """Refuse infinity, and gaps in all columns but those that `may_have_gaps`."""
    with np.errstate(all="ignore"):
        if np.isfinite(design.sum()):
            return
    for column in columns:
        first = fit_intercept + column.first
        values = to_floats(design[:, first : first + min(column.width, 1)], "X")
        if np.isinf(values).any():
            raise ValueError(
                f"Column {column.name!r} of X contains infinity. Correct those values or drop "
                "their rows."
            )
        if (gaps := np.isnan(values).sum()) and column not in may_have_gaps:
            raise ValueError(
                f"Column {column.name!r} of X contains NaN in {gaps} rows, and this estimator "
                "takes gaps only in y. Use ImputedQuantileRegressor, which draws them given y and "
                "allows for that in its intervals; filling them beforehand biases the slopes."
            )


def check_sizes(design: Matrix, columns: list[Column], fit_intercept: bool) -> None:
    """Require of the training rows that each column has values, of a workable size."""
    names = ["the intercept"] * fit_intercept
    names += [f"column {term!r} of X" for column in columns for term in column.terms]
    if not isinstance(design, np.ndarray):
        design = abs(design).max(axis=0).toarray().reshape(1, -1)
    for j in np.flatnonzero(np.isnan(design[0])):
        if np.isnan(design[:, j]).all():
            raise ValueError(f"Every value in {names[j]} is missing (NaN). Drop that column.")
    check_magnitudes(design, names)
