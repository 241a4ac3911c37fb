"""Whether whole-number weights that were read as counts are likely to be counts."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._data.survey import is_frequency_table
from skqrmiss._reporting import report

# Counts of equal rows are mostly small, and some are one. Above these means they are in doubt.
_LARGE, _LARGE_WITHOUT_ONES = 8.0, 4.0


def counts_in_doubt(sample: Sample, weight_type: str) -> bool:
    """Whether the weights were guessed to be counts, and seem not to be."""
    counts = sample.weights
    if weight_type != "auto" or sample.clusters is not None:
        return False
    if counts.mean() <= (_LARGE if counts.min() == 1 else _LARGE_WITHOUT_ONES):
        return False
    return not (isinstance(sample.X, np.ndarray) and is_frequency_table(sample.X, sample.y))


def check_counts(sample: Sample, weight_type: str) -> None:
    """Report counts that are in doubt."""
    if counts_in_doubt(sample, weight_type):
        counts = sample.weights
        report(
            "weights_read_as_counts",
            f"sample_weight holds whole numbers that look like survey weights, and the "
            f"{len(counts):,} rows were counted as {counts.sum():,.0f} independent ones",
            'Set weight_type="sampling", or "frequency" if they do count repeated rows',
            "If they are survey weights, intervals are about "
            f"{np.sqrt(counts @ counts / counts.sum()):.0f} times too narrow.",
        )
