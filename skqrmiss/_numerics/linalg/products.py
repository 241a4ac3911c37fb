"""Weighted sums and products of the rows of a dense or sparse matrix."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from skqrmiss._typing import Floats, Ints, Matrix


def row_blocks(n_rows: int, row_size: int, budget: int = 32_768) -> Iterator[slice]:
    """Slices of rows that hold about `budget` numbers, so that temporaries stay in cache."""
    step = max(budget // max(row_size, 1), 64)
    return (slice(first, first + step) for first in range(0, n_rows, step))


def as_dense(matrix: Matrix) -> Floats:
    """`matrix` as an array; itself, if it is one."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def weighted_gram(matrix: Matrix, weights: Floats) -> Floats:
    """Return ``matrix' diag(weights) matrix``, dense, without a copy of `matrix`."""
    gram = np.zeros((matrix.shape[1],) * 2)
    if not isinstance(matrix, np.ndarray):
        from skqrmiss._numerics.linalg.sparse_loops import add_half_gram, rows_of

        add_half_gram(rows_of(matrix), np.array(weights, dtype=np.float64), gram)
        return gram + gram.T
    for rows in row_blocks(len(matrix), len(gram), budget=max(32_768, 4 * gram.size)):
        block = matrix[rows].T
        gram += (block * weights[rows]) @ block.T
    return gram


def column_norms(matrix: sparse.csr_array, if_empty: float = 0.0) -> Floats:
    """The Euclidean length of each column."""
    squares = np.bincount(matrix.indices, matrix.data**2, minlength=matrix.shape[1])
    return np.where(squares > 0, np.sqrt(squares), if_empty)


def squared_row_norms(matrix: sparse.csr_array) -> Floats:
    """The sum of squares of each row."""
    squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
    return squares @ np.ones(matrix.shape[1])


def cluster_sums(scores: Matrix, clusters: Ints) -> Matrix:
    """Sum the rows of `scores` (n, k) within clusters. Sparse scores give sparse sums."""
    if isinstance(scores, np.ndarray):
        return np.column_stack([np.bincount(clusters, column) for column in scores.T])
    n = len(clusters)
    return sparse.csr_array((np.ones(n), (clusters, np.arange(n)))) @ scores


def score_covariance(scores: Matrix, weights: Floats, clusters: Ints | None) -> Floats:
    """The covariance of Σ w·score, for weights that are counts or for independent clusters."""
    if clusters is None:
        return weighted_gram(scores, weights)
    sums = cluster_sums(scores * weights[:, None], clusters)
    return sums.T @ sums if isinstance(sums, np.ndarray) else (sums.T @ sums).toarray()
