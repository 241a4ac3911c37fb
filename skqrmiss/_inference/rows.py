"""The weighted rows behind one fit, and a probe that stands for them when they are many."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from skqrmiss._inference.matrices import (
    Product,
    Tall,
    cluster_sums,
    gram,
    squared_norms,
)
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import (
    Whitening,
    merge_rows,
    row_blocks,
    weighted_gram,
    whiten,
    whiten_sparse,
)
from skqrmiss._numerics.linalg.aliasing import ridged_cholesky
from skqrmiss._typing import Floats, Ints, Matrix

_PROBE_ROWS = 2_500
_PROBE_ROWS_PER_COLUMN = 25


@dataclass(frozen=True)
class Probe:
    """Some of the rows, drawn so that rare categories and far-out rows are all among them.

    Attributes
    ----------
    rows : their places.
    expansion : (m,) the number of rows that each stands for.
    whitened : (m, k) their whitened design.
    norms : (n,) the squared length of every whitened row, if those were needed to draw it.
    """

    rows: Ints | slice
    expansion: Floats
    whitened: Tall
    norms: Floats | None


@dataclass(frozen=True)
class WeightedRows:
    """The observed rows of one outcome.

    Attributes
    ----------
    design, y : (n, d) and (n,), without gaps.
    weights : (n,) their weights in the fit.
    counts : (n,) how many independent observations each is: its count, or 1, or a fraction for
        copies of a row within one cluster.
    transform : (d, k) whitens `design` under `weights`, as in `Whitening`.
    places : where these rows stand among the sample's.
    product : ``design @ transform``, if that is at hand; always, if the design is mostly zero.
    """

    design: Matrix
    y: Floats
    weights: Floats
    counts: Floats
    transform: Floats
    places: Ints | slice
    product: Tall | None = None

    @property
    def rank(self) -> int:
        """The number of columns that are not aliased."""
        return self.transform.shape[1]

    @property
    def is_sparse(self) -> bool:
        """Whether the whitened design is kept as a `Product`."""
        return isinstance(self.product, Product)

    @functools.cached_property
    def total(self) -> float:
        """The sum of the weights."""
        return float(self.weights.sum())

    @functools.cached_property
    def size(self) -> float:
        """Kish's effective number of observations."""
        return self.total**2 / float(self.weights @ (self.weights / self.counts))

    def whitened(self, rows: Ints | slice) -> Tall:
        """Some rows of the design, whitened."""
        if self.product is not None and (self.is_sparse or isinstance(rows, slice)):
            return self.product[rows]
        part = self.design[rows] if isinstance(rows, slice) else self.design.take(rows, axis=0)
        return part @ self.transform

    def cluster_totals(self, values: Floats, units: Units) -> Tall:
        """(units, k) the sums of the whitened rows times `values` (n,) within the units."""
        assert units.clusters is not None
        whitened, clusters = self.whitened(slice(None)), units.clusters[self.places]
        return cluster_sums(whitened, clusters, units.n_units, values)

    def norms(self, rows: Ints | slice, whitened: Tall) -> Floats:
        """The squared lengths of `rows`, given their `whitened` design."""
        return squared_norms(whitened) if self.probe.norms is None else self.probe.norms[rows]

    def leverage(self, rows: Ints | slice, whitened: Tall) -> Floats:
        """The leverage of one observation of each of `rows`, given their `whitened` design."""
        return self.norms(rows, whitened) * self.weights[rows] / self.counts[rows] / self.total

    @functools.cached_property
    def probe(self) -> Probe:
        """All rows if they are few, or else a sample in proportion to their leverage."""
        n, size = len(self.y), max(_PROBE_ROWS, _PROBE_ROWS_PER_COLUMN * self.rank)
        if n <= 2 * size:
            whitened = self.whitened(slice(None))
            return Probe(slice(None), np.ones(n), whitened, squared_norms(whitened))
        if not self.is_sparse and size >= 100 * self.rank and (probe := self._even_probe(size)):
            return probe
        if self.product is None:
            blocks = row_blocks(*self.design.shape)
            norms = np.concatenate([squared_norms(self.whitened(rows)) for rows in blocks])
        else:
            norms = squared_norms(self.product)
        rows, expansion = draw_in_proportion(norms * self.weights, size)
        return Probe(rows, expansion, self.whitened(rows), norms)

    def _even_probe(self, size: int) -> Probe | None:
        """Evenly spread rows, if they represent the design. That saves a pass over all of it."""
        n = len(self.y)
        rows = (_spread_points(size) * n / size).astype(np.intp)
        whitened, shares = self.whitened(rows), self.weights[rows] * n / size / self.total
        # A rare category either is absent, which leaves a direction empty, or has high leverage.
        spectrum = np.linalg.eigvalsh(gram(whitened, shares))
        if spectrum.min(initial=1.0) < 0.7 or (shares * squared_norms(whitened)).max() > 0.06:
            return None
        return Probe(rows, np.full(size, n / size), whitened, None)


def observed_rows(
    design: Matrix, y: Floats, units: Units, fit_weights: Floats | None = None
) -> WeightedRows:
    """The rows where `y` (n,) is known, under the units' weights times `fit_weights` (n,)."""
    seen = ~np.isnan(y) if fit_weights is None else ~np.isnan(y) & (fit_weights > 0)
    places = slice(None) if seen.all() else np.flatnonzero(seen)
    weights = (units.weights if fit_weights is None else units.weights * fit_weights)[places]
    design = design if seen.all() else design[places]
    whitening = whiten(design, weights) if isinstance(design, np.ndarray) else whiten_sparse(design)
    return weighted_rows(design, y[places], weights, units, places, whitening)


def weighted_rows(
    design: Matrix,
    y: Floats,
    weights: Floats,
    units: Units,
    places: Ints | slice,
    whitening: Whitening[Matrix],
) -> WeightedRows:
    """The rows at `places`, given a solver's `whitening` of them under the same `weights`."""
    counts, scaled = observation_counts(design, y, units, places), whitening.matrix
    is_merged = scaled.shape[0] != len(y)  # a solver may keep one of several equal rows
    if isinstance(scaled, np.ndarray):
        at_hand = None if is_merged else scaled
        return WeightedRows(design, y, weights, counts, whitening.transform, places, at_hand)
    # A sparse solver only scales the columns.
    scaling = sparse.csr_array(whitening.transform)
    if is_merged:
        scaled = sparse.csr_array(design) @ scaling
    root = ridged_cholesky(weighted_gram(scaled, weights / weights.sum()))
    inverse = linalg.solve_triangular(root, np.eye(len(root)), check_finite=False)
    product = Product(scaled, inverse)
    return WeightedRows(design, y, weights, counts, scaling @ inverse, places, product)


def observation_counts(design: Matrix, y: Floats, units: Units, places: Ints | slice) -> Floats:
    """`WeightedRows.counts` of the rows at `places`, whose `design` and `y` are given."""
    if units.clusters is None:
        return units.weights[places]
    if not units.grouped or len(np.unique(y)) == len(y):
        return np.broadcast_to(1.0, len(y))
    group = merge_rows(design, y, units.clusters[places].astype(np.float64))[1]
    return 1 / np.bincount(group)[group]


def draw_in_proportion(sizes: Floats, count: int) -> tuple[Ints, Floats]:
    """About `count` places, with chances in proportion to `sizes`, and one over those chances.

    The draw is fixed, and spread evenly over the rows. Rows that are large enough are certain.
    """
    step = float(sizes.sum()) / count
    certain = np.flatnonzero(sizes >= step)
    others = np.array(sizes)
    others[certain] = 0.0
    reach = np.cumsum(others, out=others)
    points = _spread_points(count) * step
    drawn = np.searchsorted(reach, points[points < reach[-1]], side="right")
    rows, times_drawn = np.unique(np.concatenate([certain, drawn]), return_counts=True)
    return rows, times_drawn * np.maximum(step / sizes[rows], 1.0)


@functools.lru_cache(maxsize=4)
def _spread_points(count: int) -> Floats:
    """One point in each of the intervals [0, 1), [1, 2), ..., at places that follow no period."""
    return np.arange(count) + np.random.default_rng(0).random(count)
