"""Coordinates for a design in which tolerances mean the same, whatever the units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from skqrmiss._numerics.compilation import plain
from skqrmiss._numerics.linalg.aliasing import dense_aliasing, sparse_aliasing, triangle
from skqrmiss._numerics.linalg.products import column_norms, row_blocks, weighted_gram
from skqrmiss._typing import Bools, Floats, Ints, Matrix

M = TypeVar("M", bound=Matrix, covariant=True)

_TALL_CELLS, _TALL_COLUMNS = 500_000, 24
_FULL = 0.9  # a column of a sparse design with this share of non-zeros is treated as dense
_SWAMPED = 1e-9  # a share of a column that is lost in sums which the heaviest rows dominate


@dataclass(frozen=True)
class Whitening(Generic[M]):
    """The unaliased columns of a design, in new coordinates.

    Attributes
    ----------
    kept : (k,) indices of the columns that earlier columns do not span.
    matrix : (n, k) the design in the new coordinates. If dense, it is column-major, and
        orthonormal under the weights. If sparse, its columns are only on a unit scale.
    transform : (d, k) with ``matrix = design @ transform``. It also takes coefficients back:
        ``coef = transform @ whitened_coef``, with zeros at aliased columns.
    doubtful : indices of columns, kept or not, so nearly aliased that rounding matters.
    """

    kept: Ints
    matrix: M
    transform: Floats
    doubtful: Ints


def has_intercept(design: Matrix) -> bool:
    """Whether the first column is all ones."""
    if design.shape[1] == 0:
        return False
    first = design[:, 0] if isinstance(design, np.ndarray) else design[:, :1].toarray()
    return bool(np.all(first == 1))


def whiten(design: Floats | Sequence[Floats], weights: Floats | None = None) -> Whitening[Floats]:
    """Drop aliased columns, later ones first, and orthonormalise the rest.

    `design` may be a list of matrices, which stand side by side.
    """
    parts = [design] if isinstance(design, np.ndarray) else design
    n, d = len(parts[0]), sum(part.shape[1] for part in parts)
    share = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    is_tall = len(parts) == 1 and n * d >= _TALL_CELLS and d <= _TALL_COLUMNS
    if is_tall and (whitening := _whiten_tall(parts[0], share)):
        return whitening
    columns = np.empty((d, n))
    for rows in row_blocks(n, d):
        np.concatenate([part[rows].T for part in parts], out=columns[:, rows])
    center = _center(columns, share)

    kept, doubtful = np.arange(d), np.arange(0)
    factor = _clear_factor(weighted_gram(columns.T, share), center)
    if factor is None:
        kept, doubtful = dense_aliasing(columns.T, center, np.sign(share))
        columns = columns[kept]
        factor = triangle(columns.T, share)
        spread = np.sqrt(np.mean(columns**2, axis=1))
        doubtful = np.union1d(doubtful, kept[np.diag(factor) < _SWAMPED * spread])
        np.fill_diagonal(factor, np.maximum(np.diag(factor), 1e-15 * spread))
    inverse = np.linalg.inv(factor)
    for rows in row_blocks(n, d, budget=max(32_768, 4 * d * d)):
        columns[:, rows] = inverse.T @ columns[:, rows]
    transform = np.zeros((d, len(kept)))
    transform[kept] = inverse
    if d:
        transform[0] -= center @ transform
    return Whitening(kept, columns.T, transform, doubtful)


def _whiten_tall(design: Floats, share: Floats) -> Whitening[Floats] | None:
    """`whiten` in two compiled passes, if it has an intercept and no column comes near aliasing."""
    from skqrmiss._numerics.linalg.dense_loops import multiply_in_place, transpose_with_gram

    (n, d), probe = design.shape, design[:: -max(len(design) // 2048, 1)]
    center = np.append(0.0, probe[:, 1:].mean(axis=0))  # the factor takes out what this leaves
    if not (has_intercept(probe) and design.flags.carray):
        return None
    columns = np.empty((d, n))
    factor = _clear_factor(transpose_with_gram(plain(design), center, share, columns), center)
    if factor is None or not has_intercept(columns.T):
        return None
    transform = np.asarray(np.linalg.inv(factor), np.float64)
    multiply_in_place(columns, transform)
    transform[0] -= center @ transform
    return Whitening(np.arange(d), columns.T, transform, np.arange(0))


def _center(columns: Floats, share: Floats) -> Floats:
    """If the first of `columns` (d, n) is an intercept, centre the others; return their means.

    An intercept may be zero in some rows, as it is in those that stand for a penalty.
    """
    center = np.zeros(len(columns))
    if len(columns) < 2:
        return center
    ones = columns[0] == 1
    if ones.all():
        center[1:] = columns[1:] @ share
        columns -= center[:, None]
    elif np.array_equal(ones, columns[0]) and (held := share @ columns[0]) > 0:
        center[1:] = columns[1:] @ (share * ones) / held
        np.subtract(columns, center[:, None], out=columns, where=ones)
    return center


def _clear_factor(gram: Floats, center: Floats) -> Floats | None:
    """R, with R'R the centred columns' `gram`; None unless each is clearly independent."""
    try:
        factor = np.asarray(np.linalg.cholesky(gram), np.float64).T
    except np.linalg.LinAlgError:
        return None
    floor = np.maximum(1e-3 * np.sqrt(np.diag(gram)), 1e-9 * np.abs(center))
    return factor if np.all(np.diag(factor) > floor) else None


def least_squares(design: Floats, y: Floats, weights: Floats) -> Floats:
    """The coefficients (d, ...) of `y` (n, ...), with zero at aliased columns."""
    whitening, shares = whiten(design, weights), weights / weights.sum()
    return whitening.transform @ ((whitening.matrix.T * shares) @ y)


def whiten_sparse(design: sparse.csr_array) -> Whitening[sparse.csr_array]:
    """Drop aliased columns, whiten the full ones among themselves, and scale the others."""
    n, d = design.shape
    is_full = np.bincount(design.indices, minlength=d) >= _FULL * n
    full, thin = np.flatnonzero(is_full), np.flatnonzero(~is_full)
    inner = whiten(design[:, full].toarray())
    scale = np.sqrt(n) / column_norms(design, 1.0)[thin]
    scaled = design[:, thin]
    scaled.data *= scale[scaled.indices]
    candidates = np.concatenate([full[inner.kept], thin])
    order = np.argsort(candidates)
    matrix = sparse.hstack([sparse.csr_array(inner.matrix), scaled], format="csr")
    indices = np.argsort(order).astype(matrix.indices.dtype)[matrix.indices]
    matrix = sparse.csr_array((matrix.data, indices, matrix.indptr), (n, len(order)))

    independent, doubtful = sparse_aliasing(matrix)
    doubtful = np.union1d(candidates[order[doubtful]], full[inner.doubtful])
    places = order[independent]
    transform = np.zeros((d, len(places)))
    own = np.flatnonzero(places >= len(inner.kept))
    transform[candidates[places[own]], own] = scale[places[own] - len(inner.kept)]
    own = np.flatnonzero(places < len(inner.kept))
    transform[np.ix_(full, own)] = inner.transform[:, places[own]]
    if len(places) < len(order):
        matrix = matrix[:, independent]
    return Whitening(candidates[places], matrix, transform, doubtful)


def independent_columns(design: Matrix, among: Bools | None = None) -> Ints:
    """Indices of the columns that earlier columns do not span, in all rows or `among` some."""
    if not isinstance(design, np.ndarray):
        return whiten_sparse(design if among is None else design[among]).kept
    rows = range(len(design)) if among is None else np.flatnonzero(among)
    n, d = len(rows), design.shape[1]
    # Full rank on a few rows settles it, and is the usual case.
    if n > 200 * d > 0:
        few = design[rows[:: n // (20 * d)]]
        share = np.full(len(few), 1 / len(few))
        center = _center(few.T, share)
        if _clear_factor(weighted_gram(few, share), center) is not None:
            return np.arange(d)
    return whiten(design if among is None else design[rows]).kept
