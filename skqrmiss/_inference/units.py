"""The independent units of a sample: rows, or clusters of rows, perhaps drawn within strata."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skqrmiss._inference.matrices import T, cluster_sums, combine_rows, scale_rows, subtract_rows
from skqrmiss._typing import Floats, Ints


@dataclass(frozen=True)
class Units:
    """How rows were sampled, in the terms of a `Sample`.

    Attributes
    ----------
    weights : (n,) positive. They count rows if `clusters` is None.
    clusters : (n,) codes 0, 1, ... of the independent units.
    strata : (n,) codes 0, 1, ..., each the same throughout a cluster.
    sampled : (strata,) how many units each has in the design, those without a row here too; by
        default, those with one.
    replicates : (n, R) each replicate weight over the row's own, less one, times the root of that
        replicate's scale. They replace the strata, and `clusters` are what they imply.
    """

    weights: Floats
    clusters: Ints | None = None
    strata: Ints | None = None
    sampled: Ints | None = None
    replicates: Floats | None = None

    @functools.cached_property
    def n_units(self) -> int:
        """The number of clusters, or of rows."""
        return len(self.weights) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def grouped(self) -> bool:
        """Whether some cluster has several rows."""
        return self.n_units < len(self.weights)

    @property
    def independent(self) -> bool:
        """Whether the rows were drawn one by one, from one population."""
        return not self.grouped and self.strata is None and self.replicates is None

    @functools.cached_property
    def stratum(self) -> Ints:
        """(units,) the stratum of each unit."""
        stratum = np.zeros(self.n_units, dtype=np.intp)
        if self.strata is not None:
            stratum[self.clusters] = self.strata
        return stratum

    @functools.cached_property
    def present(self) -> Ints:
        """(strata,) the number of units in each stratum that have rows."""
        return np.array([self.n_units]) if self.strata is None else np.bincount(self.stratum)

    @property
    def stratum_sizes(self) -> Ints:
        """(strata,) the number of units that were sampled in each stratum."""
        return self.present if self.sampled is None else self.sampled

    @functools.cached_property
    def df(self) -> float:
        """The design's degrees of freedom: units, less the strata whose means they must give."""
        if self.clusters is None:
            return max(float(self.weights.sum()) - 1, 1.0)
        if self.replicates is not None:
            # Satterthwaite's count is their rank for BRR and the jackknife, and ignores raking.
            sizes = np.bincount(self.clusters)
            means = cluster_sums(self.replicates, self.clusters, len(sizes)) / sizes[:, None]
            gram = means.T @ means
            return max(float(np.trace(gram) ** 2 / np.sum(gram**2)), 1.0)
        return float(np.minimum(self.present, np.maximum(self.stratum_sizes - 1, 1)).sum())

    @functools.cached_property
    def corrections(self) -> Floats:
        """(units,) m / (m − 1) for a unit in a stratum of m; 1 for a unit alone in its stratum."""
        sizes = self.stratum_sizes
        return (sizes / np.maximum(sizes - 1, 1))[self.stratum]

    @functools.cached_property
    def averaging(self) -> sparse.csr_array:
        """(strata, units) takes what each stratum's units are centred on.

        That is their mean, unless some sampled units have no rows. Those have totals of zero, and
        this share of the others' mean gives the sum of squares that all would have. A unit alone
        in its stratum is centred on 0, the whole sample's mean, which overstates the variance.
        """
        sizes = self.stratum_sizes
        shares = (sizes > 1) * (1 - np.sqrt(1 - self.present / sizes)) / self.present
        return sparse.csr_array((shares[self.stratum], (self.stratum, np.arange(self.n_units))))

    def deviations(self, scores: Floats) -> Floats:
        """(·, k) rows whose sum of squares estimates the covariance of Σ weight × score.

        `scores` is (n, k). Clusters are taken to be drawn with replacement within their strata.
        """
        if self.clusters is None:
            return scale_rows(scores, np.sqrt(self.weights))
        if self.replicates is not None:
            return self.replicates.T @ scale_rows(scores, self.weights)
        return self.centred(cluster_sums(scores, self.clusters, self.n_units, self.weights))

    def centred(self, totals: T) -> T:
        """The clusters' `totals` (units, k), less their strata's means, times √corrections."""
        if self.strata is None and isinstance(totals, np.ndarray):
            return (totals - totals.mean(axis=0)) * np.sqrt(self.corrections[0])
        means = combine_rows(self.averaging, totals)
        return scale_rows(subtract_rows(totals, means, self.stratum), np.sqrt(self.corrections))
