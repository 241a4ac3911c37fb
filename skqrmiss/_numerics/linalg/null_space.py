"""The null space of a design, in a basis that says how earlier columns span each later one."""

import numpy as np

from skqrmiss._numerics.linalg.products import column_norms, weighted_gram
from skqrmiss._numerics.linalg.whitening import independent_columns, whiten, whiten_sparse
from skqrmiss._typing import Bools, Floats, Ints, Matrix

_NEGLIGIBLE = 1e-9  # of the largest term in a relation
_ROUNDING = 1e-7  # of the terms that cancel


def null_space(design: Matrix, among: Bools | None = None) -> Floats:
    """(d, r) a basis for all rows, or `among` some. Each vector ends in 1, at a spanned column."""
    d, kept = design.shape[1], independent_columns(design, among)
    spanned = np.setdiff1d(np.arange(d), kept)
    basis = (np.arange(d)[:, None] == spanned).astype(np.float64)
    if not (len(spanned) and len(kept)):
        return basis
    rows = design if among is None else design[among]
    free, others = rows[:, kept], rows[:, spanned]
    whitening = whiten(free) if isinstance(free, np.ndarray) else whiten_sparse(free)
    matrix, ones = whitening.matrix, np.ones(rows.shape[0])
    products = matrix.T @ others
    products = products if isinstance(products, np.ndarray) else products.toarray()
    slopes = whitening.transform @ np.linalg.solve(weighted_gram(matrix, ones), products)
    norms = np.linalg.norm(free, axis=0) if isinstance(free, np.ndarray) else column_norms(free)
    sizes = np.abs(slopes) * norms[:, None]
    matters = (sizes > _NEGLIGIBLE * sizes.max(axis=0)) & (kept[:, None] < spanned)
    basis[kept] = np.where(matters, -slopes, 0.0)
    return basis


def pinned_columns(basis: Floats) -> Ints:
    """(r,) the spanned column of each vector that `null_space` gave."""
    return len(basis) - 1 - np.argmax(basis[::-1] != 0, axis=0)


def along(weights: Matrix, basis: Floats) -> Floats:
    """``weights @ basis``, with exact zeros where only rounding is left."""
    product = weights @ basis
    return np.where(np.abs(product) > _ROUNDING * (abs(weights) @ np.abs(basis)), product, 0.0)


def leaves(design: Matrix, basis: Floats) -> Bools:
    """(n,) the rows that are not orthogonal to `basis`, whatever their gaps in other columns."""
    used = np.flatnonzero(basis.any(axis=1))
    return np.count_nonzero(along(design[:, used], basis[used]), axis=1) > 0
