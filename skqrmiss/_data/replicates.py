"""A survey's replicate weights, and the clusters that they imply."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from skqrmiss._data.arrays import to_floats
from skqrmiss._data.labels import check_length
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import cluster_sums
from skqrmiss._reporting import report
from skqrmiss._typing import Bools, Floats, Ints

_SCALES = (
    "1/R for BRR and the bootstrap, 1/(R (1 - k)**2) for Fay's method (0.05 in PISA), 4/R in the "
    "ACS and CPS, (R - 1)/R for JK1 and 1 for JK2"
)
_UNCHANGED = 0.25  # of a row's largest change; raking moves the other replicates by less
_ALIKE, _ENOUGH_TO_CORRELATE, _MOST_COMPARED = 0.85, 30, 4_000  # a cosine, replicates, patterns
_FAR_OFF = 1.8  # a finite population's correction may explain less


def read_replicates(
    replicate_weights: object, scale: object, weights: Floats, rows: Bools
) -> Units:
    """The design of the chosen `rows`, whose positive `weights` these are."""
    table = to_floats(replicate_weights, "replicate_weights")
    if table.ndim != 2 or table.shape[1] < 2:
        raise ValueError(
            "replicate_weights must be a table with a row for each row of X and a column for each "
            f"replicate; got shape {table.shape}."
        )
    check_length("replicate_weights", table, len(rows))
    changes = table[rows] / weights[:, None] - 1
    if not np.isfinite(changes).all():
        raise ValueError(
            "replicate_weights contains NaN or infinity in rows of positive sample_weight. A row "
            "that a replicate leaves out has 0 there."
        )
    shares = weights / weights.sum()
    _check_centred(changes, shares)
    # Under any method, the scaled squares of a row's changes add up to about one.
    squares = shares @ changes**2
    scales = _read_scale(scale, squares)
    if not 1 / _FAR_OFF < (total := float(scales @ squares)) < _FAR_OFF:
        report(
            "replicate_scale",
            f"replicate_scale does not suit these {len(squares)} replicates, so standard errors "
            f"may be {np.sqrt(max(total, 1 / total)):.1f} times too "
            f"{'small' if total < 1 else 'large'}",
            f"Check the survey's codebook; the weights suggest about {1 / squares.sum():.3g}",
            f"For R replicates it is {_SCALES}. A smaller one is right if it holds the correction "
            "for a finite population, of which about half or more was sampled.",
        )
    return Units(weights / weights.mean(), _clusters(changes), replicates=changes * np.sqrt(scales))


def _check_centred(changes: Floats, shares: Floats) -> None:
    """Require replicates that scatter about each row's own weight, and about their total."""
    if np.abs(changes).max() < 1e-9:
        raise ValueError(
            "Every column of replicate_weights equals sample_weight, so they show no variance. "
            "Pass the survey's replicate weights."
        )
    totals, root = shares @ changes, np.sqrt(changes.shape[1])
    astray = np.abs(changes.mean(axis=1)) > 0.1 + 3 * changes.std(axis=1) / root
    if astray.mean() > 0.1 or abs(totals.mean()) > 0.02 + 4 * totals.std() / root:
        raise ValueError(
            "replicate_weights do not scatter about sample_weight. Pass the full sample's weight "
            "as sample_weight, and the replicates in the same units and row order. If they are "
            "factors, multiply them by it."
        )


def _read_scale(scale: object, squares: Floats) -> Floats:
    """(R,) each replicate's multiplier in the variance."""
    if scale is None:
        raise ValueError(
            "replicate_weights need replicate_scale, the number by which the survey's codebook "
            f"multiplies their squared deviations. For R replicates it is {_SCALES}. These "
            f"{len(squares)} suggest about {1 / squares.sum():.3g}. Set it on the estimator."
        )
    scales = to_floats(scale, "replicate_scale")
    is_positive = np.isfinite(scales).all() and (scales >= 0).all() and scales.any()
    if scales.shape not in ((), squares.shape) or not is_positive:
        raise ValueError(
            f"replicate_scale must be a positive number, or one for each of the {len(squares)} "
            f"replicates; got {scale!r}."
        )
    return np.broadcast_to(scales, squares.shape)


def _clusters(changes: Floats) -> Ints:
    """Codes for the rows that rise and fall together, as those of one sampling unit do."""
    sizes = np.abs(changes)
    pattern = np.sign(changes) * (sizes > _UNCHANGED * sizes.max(axis=1, keepdims=True))
    keys = pattern @ np.random.default_rng(0).integers(2**36, size=changes.shape[1])
    codes = pd.factorize(keys)[0].astype(np.intp)
    if changes.shape[1] < _ENOUGH_TO_CORRELATE or codes.max() >= _MOST_COMPARED:
        return codes
    # Calibration moves a unit's cells apart, which splits its pattern in a bootstrap's replicates.
    totals = cluster_sums(changes, codes)
    directions = totals / np.maximum(np.linalg.norm(totals, axis=1, keepdims=True), 1e-300)
    is_alike = directions @ directions.T > _ALIKE
    merged = csgraph.connected_components(sparse.csr_array(is_alike), directed=False)[1]
    return pd.factorize(merged[codes])[0].astype(np.intp)
