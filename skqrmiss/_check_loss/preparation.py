"""The rows that the solvers are given: how they are stored, merged and added to."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from skqrmiss._check_loss.program import subsample
from skqrmiss._numerics.linalg import (
    Whitening,
    column_norms,
    merge_rows,
    ridged_cholesky,
    row_keys,
    weighted_gram,
)
from skqrmiss._numerics.robust import location_and_scale
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Ints, Matrix

_PROBE_ROWS = 2048
# A dense design is solved as sparse from this many columns and cells, if this share is non-zero.
_SPARSE_COLUMNS, _SPARSE_CELLS, _SPARSE_SHARE = 50, 300_000, 0.2
_LIGHT = 1e-5  # as a share of the mean weight, to which the sparse coordinates do not adapt


def stored_best(design: Matrix) -> Matrix:
    """`design`, made sparse if it is wide and mostly zero."""
    if not isinstance(design, np.ndarray):
        return _with_short_indices(sparse.csr_array(design))
    if design.shape[1] < _SPARSE_COLUMNS or design.size < _SPARSE_CELLS:
        return design
    if np.mean(design[subsample(len(design), 256)] != 0) > _SPARSE_SHARE:
        return design
    (n, d), places = design.shape, np.flatnonzero(design != 0)
    starts = np.searchsorted(places, d * np.arange(n + 1))
    return _with_short_indices(sparse.csr_array((design.take(places), places % d, starts), (n, d)))


def _with_short_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    """32-bit indices spare every later product a conversion."""
    if matrix.nnz >= 2**30:
        return matrix
    indices, starts = (np.asarray(v, np.int32) for v in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, indices, starts), matrix.shape)


def distinct_rows(design: Matrix, y: Floats) -> tuple[Matrix, Floats, Ints | None]:
    """Merge equal rows, and give each row's group; or None if a probe finds too few to pay."""
    rows = subsample(len(y), _PROBE_ROWS)
    m = len(rows)
    needed = max(8, m * m / (4 * len(y)))
    if np.count_nonzero(np.diff(np.sort(y[rows])) == 0) < needed:
        return design, y, None
    if m - len(np.unique(row_keys(design[rows], y[rows]))) < needed:
        return design, y, None
    first, group = merge_rows(design, y)
    return design[first], y[first], group


def with_penalty_rows(design: Matrix, penalty: Floats) -> tuple[Matrix, Floats]:
    """Add two rows for each penalised column, and give their weights per unit of total weight.

    With an outcome of zero they cost ρ_τ(β) + ρ_τ(−β) = |β|, at any level. Each is as long as
    its column's spread, so that tolerances treat it like any other row.
    """
    columns = np.flatnonzero(penalty)
    if isinstance(design, np.ndarray):
        probe = design[subsample(len(design), _PROBE_ROWS)][:, columns]
        spread, size = probe.std(axis=0), np.abs(probe).max(axis=0)
        spread = np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))
    else:
        spread = column_norms(design, 1.0)[columns] / np.sqrt(design.shape[0])
    m = len(columns)
    half = sparse.csr_array((spread, columns, np.arange(m + 1)), (m, design.shape[1]))
    prices = np.tile(penalty[columns] / spread, 2)
    # A price above the column's mean distance from zero holds it at zero, and so would any more.
    prices = np.minimum(prices, 1e6)
    if isinstance(design, np.ndarray):
        return np.vstack([design, half.toarray(), -half.toarray()]), prices
    return sparse.vstack([design, half, -half], format="csr"), prices


def typical_sizes(design: Matrix, n_penalty: int) -> Floats:
    """(d,) each column's largest absolute value, among a probe and the penalty's rows."""
    n = design.shape[0]
    rows = np.append(subsample(n, _PROBE_ROWS), np.arange(n - n_penalty, n))
    largest = abs(design[rows]).max(axis=0)
    return np.ravel(largest if isinstance(largest, np.ndarray) else largest.toarray())


def outcome_units(y: Floats, *, intercept: bool) -> tuple[float, float]:
    """The solver's origin and unit for `y`. Only an intercept lets the origin move."""
    location, spread = location_and_scale(y)
    if intercept:
        return location, spread
    if abs(location) > 1e6 * spread and np.ptp(y) > 0:
        report(
            "rounding_error",
            "The outcome varies only beyond its sixth digit and the model has no intercept, so "
            "rounding error matters and the estimates may be inaccurate",
            "Fit an intercept",
        )
    return location_and_scale(y, center=False)


def report_doubts(
    whitening: Whitening[Matrix], weights: Floats, n_penalty: int, terms: Sequence[str] | None
) -> None:
    """Warn if rounding may have moved the fit."""
    if len(whitening.doubtful):
        names = "Some columns"
        if terms is not None:
            names = f"Columns {[terms[j] for j in whitening.doubtful[:10]]}"
        report(
            "rounding_error",
            f"{names} are so nearly a combination of earlier columns that rounding error matters, "
            "and the estimates may be inaccurate",
            "Centre a column before taking its powers or products, drop columns that repeat "
            "others, and cap extreme weights",
        )
    elif _are_swamped(whitening.matrix, weights, n_penalty):
        report(
            "rounding_error",
            "Some coefficients rest on rows of so little weight that rounding error matters, and "
            "their estimates may be inaccurate",
            "Cap extreme weights",
        )


def _are_swamped(matrix: Matrix, weights: Floats, n_penalty: int) -> bool:
    """Whether only very light rows tell some column from those before it.

    Whitening makes up for that, but not in a sparse design or beside a penalty's rows.
    """
    n = len(weights) - n_penalty
    adapts = isinstance(matrix, np.ndarray) and not n_penalty
    if adapts or weights[:n].min() > _LIGHT * weights[:n].mean():
        return False
    grams = [weighted_gram(matrix[:n], w / w.sum()) for w in (weights[:n], np.ones(n))]
    sizes = np.diag(grams[1]).copy()
    weighted, plain = (np.diag(ridged_cholesky(gram)) ** 2 for gram in grams)
    if n_penalty:  # which keeps aliased columns
        return bool(np.any((weighted < _LIGHT * plain) & (plain > 1e-9 * sizes)))
    return bool(np.any(weighted < _LIGHT * plain + 1e-11))
