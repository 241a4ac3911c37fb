"""How many rows and clusters stand behind each coefficient."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.matrices import Tall, cluster_sums, scale_rows
from skqrmiss._inference.rows import WeightedRows
from skqrmiss._inference.tuning import WORKING_CORRELATION
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import row_blocks
from skqrmiss._typing import Floats


@dataclass(frozen=True)
class EffectiveSize:
    """Arrays (fits, d + m) for each coefficient and then each comparison; infinite if aliased.

    With a the weight of each row in a coefficient's least-squares estimate, its effective rows
    are (Σ a²)² / Σ a⁴. That is about the size of a small category, and a third of all rows for a
    normal column. Clusters are counted in the same way, by their shares of the variance.

    Attributes
    ----------
    rows : effective rows. Unequal weights reduce them only as they do Kish's effective size,
        because no outcome can pull a quantile far.
    weighted_rows : the same with the weights in full, which is how they enter a variance.
    clusters : effective clusters; infinite unless some cluster has several rows.
    all_rows, all_clusters : the most that a combination of the coefficients can have.
    rows_per_cluster : the most independent rows that an effective cluster's are worth.
    """

    rows: Floats
    weighted_rows: Floats
    clusters: Floats
    all_rows: Floats
    all_clusters: Floats
    rows_per_cluster: float
    comparisons: Comparisons


def effective_size(
    rows: Sequence[WeightedRows],
    units: Units,
    n_fits: int,
    comparisons: Comparisons | None = None,
) -> EffectiveSize:
    """The sizes behind `n_fits` fits, from the rows of each visit, or of each level and visit."""
    comparisons = comparisons or Comparisons.none(len(rows[0].transform))
    fields = zip(*(_sizes(own, units, comparisons.weights) for own in rows), strict=True)
    arrays = (np.resize(np.array(field), (n_fits, len(field[0]))) for field in fields)
    own, weighted, clusters, all_rows, all_clusters = arrays
    # The clusters that strata cost in degrees of freedom still hold outcomes.
    per_cluster = (units.n_units / units.df if units.grouped else 1.0) / WORKING_CORRELATION
    return EffectiveSize(own, weighted, clusters, all_rows, all_clusters, per_cluster, comparisons)


def _sizes(rows: WeightedRows, units: Units, compared: Floats) -> tuple[Floats, ...]:
    """The arrays of `EffectiveSize` for one outcome's coefficients, and the `compared` (m, d)."""
    transform = np.vstack([rows.transform, compared @ rows.transform])
    lengths = np.linalg.norm(transform, axis=1)
    directions = transform.T / np.where(lengths > 0, lengths, 1.0)
    own_rows, all_rows = _effective_rows(rows, directions), np.full(len(lengths), rows.size)
    if not units.grouped:
        unlimited = np.full(len(lengths), np.inf)
        return *own_rows, unlimited, all_rows, unlimited
    sums = rows.cluster_totals(rows.weights / rows.total, units)
    centre = np.ones(units.n_units) @ sums
    clusters = _effective_clusters(rows, units, sums, np.column_stack([directions, centre]))
    # Each stratum's mean costs a degree of freedom, of two or more. Few replicates cap the rest.
    clusters = np.minimum(clusters * max(units.df / units.n_units, 0.5), units.df)
    own_clusters = np.where(lengths > 0, clusters[:-1], np.inf)
    return *own_rows, own_clusters, all_rows, np.maximum(own_clusters, clusters[-1])


def _effective_rows(rows: WeightedRows, directions: Floats) -> tuple[Floats, Floats]:
    """(Σ a²)² / Σ a⁴, with the weights' square roots in a, and then with the weights."""
    probe = rows.probe
    counts = rows.counts[probe.rows]
    each, mass = rows.weights[probe.rows] / counts / rows.total, counts * probe.expansion
    in_squares = np.stack([each, each**2])
    second, fourth = np.zeros((2, 2, directions.shape[1]))
    for terms in row_blocks(directions.shape[1], len(counts), budget=2**20):
        squares = np.square(probe.whitened @ directions[:, terms])
        second[:, terms] = (mass * in_squares) @ squares
        fourth[:, terms] = (mass * in_squares**2) @ np.square(squares, out=squares)
    tempered, weighted = _ratio(second**2, fourth)
    return tempered, weighted


def _effective_clusters(rows: WeightedRows, units: Units, sums: Tall, directions: Floats) -> Floats:
    """(Σ v)² / Σ v², with v a cluster's variance under the working correlation.

    `sums` (units, k) are the clusters' weighted totals of the whitened design.
    """
    assert units.clusters is not None
    probe, shares = rows.probe, rows.weights / rows.total
    clusters = units.clusters[rows.places]
    per_copy = shares[probe.rows] / np.sqrt(rows.counts[probe.rows])
    effective = np.empty(directions.shape[1])
    for terms in row_blocks(len(effective), len(per_copy) + units.n_units, budget=2**20):
        direction = directions[:, terms]
        variances = WORKING_CORRELATION * (sums @ direction) ** 2
        squares = (1 - WORKING_CORRELATION) * scale_rows(probe.whitened @ direction, per_copy) ** 2
        expanded = scale_rows(squares, probe.expansion)
        variances += cluster_sums(expanded, clusters[probe.rows], units.n_units)
        # A probed row stands for others, which need not be in its cluster.
        overcount = (probe.expansion * (probe.expansion - 1)) @ squares**2
        fourth = np.sum(variances**2, axis=0) - overcount
        effective[terms] = _ratio(variances.sum(axis=0) ** 2, fourth)
    return effective


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(
        numerator, denominator, out=np.full(numerator.shape, np.inf), where=denominator > 0
    )
