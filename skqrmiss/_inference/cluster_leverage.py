"""Small-sample corrections for clusters, which draw a fit to themselves and so hide their noise."""

import numpy as np

from skqrmiss._inference.matrices import dense, gram, row_products, squared_norms
from skqrmiss._inference.rows import WeightedRows
from skqrmiss._inference.tuning import MOST_LEVERAGE, MOST_MEAN_LEVERAGE
from skqrmiss._inference.units import Units
from skqrmiss._typing import Floats


def correct_for_leverage(deviations: Floats, rows: WeightedRows, units: Units) -> Floats:
    """Restore what the fit took from the whitened scores (clusters, k) of clusters that drive it.

    This is Bell and McCaffrey's (I − P)^(−1/2), with P a cluster's share of the design, taken
    along the score's own direction so that no matrix is inverted for each cluster.
    """
    assert units.clusters is not None
    along = row_products(rows.whitened(slice(None)), deviations, units.clusters[rows.places])
    pulled = dense(rows.cluster_totals(along * rows.weights / rows.total, units))
    lengths = np.maximum(squared_norms(deviations), np.finfo(float).tiny)
    leverage = np.clip(np.einsum("gk,gk->g", deviations, pulled) / lengths, 1e-9, MOST_LEVERAGE)
    gain = (1 / np.sqrt(1 - leverage) - 1) / leverage
    # Centring has already allowed for the leverage that an intercept gives every cluster.
    return (deviations + gain[:, None] * pulled) * np.sqrt(1 - 1 / units.n_units)


def widen_replicates(deviations: Floats, rows: WeightedRows, units: Units) -> Floats:
    """Stretch the bootstrap's `deviations` (r, d) in the directions that few clusters determine.

    Exponential weights give the mean of m clusters (m − 1) / (m + 1) of its variance. In a
    regression, the clusters' mean leverage in each direction takes the place of 1 / m.
    """
    leverage, directions = np.linalg.eigh(_mean_leverage(rows, units))
    if units.strata is not None:  # stratified weights are already right for a plain mean
        leverage -= 1 / units.n_units
    leverage = np.clip(leverage, 0.0, MOST_MEAN_LEVERAGE)
    basis, kept = rows.transform @ directions, rows.transform.any(axis=1)
    coordinates = np.linalg.solve(basis[kept], deviations[:, kept].T).T
    return deviations + (coordinates * (np.sqrt((1 + leverage) / (1 - leverage)) - 1)) @ basis.T


def _mean_leverage(rows: WeightedRows, units: Units) -> Floats:
    """(k, k) about Σ P², with P a cluster's share of the whitened design."""
    assert units.clusters is not None
    shares, clusters = rows.weights / rows.total, units.clusters[rows.places]
    sizes = np.maximum(np.bincount(clusters, shares, units.n_units), 1e-100)
    totals = rows.cluster_totals(shares, units)
    # Along its mean row a cluster has the leverage of that row; across it, that of its size.
    between = gram(totals, squared_norms(totals) / sizes**2 - 1)
    return between + gram(rows.whitened(slice(None)), shares * sizes[clusters])
