"""What the rows of a cluster share: a value of a column, or an effect on their ranks.

Ranks are linked by an exchangeable normal copula, which leaves each row's own law as it is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._inference.units import Units
from skqrmiss._typing import Floats, Ints

_EDGE = 1e-4  # keeps normal scores finite
_MOST_CORRELATION = 0.99
_ROUNDS_FOR_NO_RANK = 40  # of stochastic EM, which is the slower the less the ranks are known
_CHANCE_OF_AGREEING = 1e-3


@dataclass(frozen=True)
class ClusterEffects:
    """A normal score is its cluster's effect, plus noise of variance 1 − `correlation`."""

    correlation: float
    effects: Floats

    def link(self, ranks: Floats, clusters: Ints) -> Floats:
        """Turn independent uniform `ranks` into those of further rows of the `clusters`."""
        noise = np.sqrt(1 - self.correlation) * special.ndtri(ranks)
        return special.ndtr(self.effects[clusters] + noise).clip(0, 1 - 1e-12)


def draw_effects(
    limits: Floats, clusters: Ints, weights: Floats, n_clusters: int, rng: np.random.Generator
) -> ClusterEffects:
    """Draw all clusters' effects, given some rows whose ranks lie within `limits` (m, 2).

    The limits are far apart for a category or a tie, whose normal score is then drawn in turn.
    """
    ends = special.ndtri(limits.clip(_EDGE, 1 - _EDGE))
    sizes = np.bincount(clusters, minlength=n_clusters)
    correlation, effects = 0.0, np.zeros(n_clusters)
    for _ in range(1 + round(_ROUNDS_FOR_NO_RANK * np.diff(limits).mean())):
        centre, spread = effects[clusters], np.sqrt(1 - correlation)
        lower, upper = special.ndtr((ends.T - centre) / spread)
        scores = centre + spread * special.ndtri(lower + (upper - lower) * rng.random(len(lower)))
        scores = scores.clip(*ends.T)
        correlation = intraclass_correlation(scores, clusters, weights)
        shrinkage = correlation / design_effects(correlation, sizes)
        effects = shrinkage * np.bincount(clusters, scores, n_clusters)
        effects += np.sqrt(shrinkage * (1 - correlation)) * rng.standard_normal(n_clusters)
    return ClusterEffects(correlation, effects)


def intraclass_correlation(scores: Floats, clusters: Ints, weights: Floats) -> float:
    """That of each row with the other rows of its cluster; 0 if it is negative or unknown."""
    scores = scores - np.average(scores, weights=weights)
    n_others = np.bincount(clusters)[clusters] - 1
    others = (np.bincount(clusters, scores)[clusters] - scores) / np.maximum(n_others, 1)
    if not (variance := weights @ (scores**2 * (n_others > 0))):
        return 0.0
    return float(np.clip(weights @ (scores * others) / variance, 0, _MOST_CORRELATION))


def design_effects(correlation: float, sizes: Ints) -> Floats:
    """Kish's: how many rows of a cluster of each size tell as much as one independent row."""
    return 1 + (sizes - 1) * correlation


def is_cluster_level(values: Floats, units: Units) -> bool:
    """Whether the known `values` (n, w) agree within clusters, and could hardly do so by luck."""
    if not units.grouped or units.clusters is None:
        return False
    known = ~np.isnan(values[:, 0])
    _, first, cluster = np.unique(units.clusters[known], return_index=True, return_inverse=True)
    values = values[known]
    if not np.array_equal(values, values[first][cluster]):
        return False
    shares = np.unique(values[first], axis=0, return_counts=True)[1] / len(first)
    sizes, counts = np.unique(np.bincount(cluster), return_counts=True)
    log_chance = counts @ special.logsumexp(np.outer(sizes, np.log(shares)), axis=1)
    return bool(log_chance < np.log(_CHANCE_OF_AGREEING))
