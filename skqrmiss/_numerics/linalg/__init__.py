"""Matrix routines that every layer shares: weighted products, whitening, repeated rows."""

from skqrmiss._numerics.linalg.aliasing import ridged_cholesky
from skqrmiss._numerics.linalg.null_space import along, leaves, null_space, pinned_columns
from skqrmiss._numerics.linalg.products import (
    as_dense,
    cluster_sums,
    column_norms,
    row_blocks,
    score_covariance,
    squared_row_norms,
    weighted_gram,
)
from skqrmiss._numerics.linalg.repeats import merge_rows, row_keys, sorted_groups
from skqrmiss._numerics.linalg.whitening import (
    Whitening,
    has_intercept,
    independent_columns,
    least_squares,
    whiten,
    whiten_sparse,
)

__all__ = [
    "Whitening",
    "along",
    "as_dense",
    "cluster_sums",
    "column_norms",
    "has_intercept",
    "independent_columns",
    "least_squares",
    "leaves",
    "merge_rows",
    "null_space",
    "pinned_columns",
    "ridged_cholesky",
    "row_blocks",
    "row_keys",
    "score_covariance",
    "sorted_groups",
    "squared_row_norms",
    "weighted_gram",
    "whiten",
    "whiten_sparse",
]
