"""The values that a gap may take, and their chances given the visits that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._imputation.bounds import Bounds
from skqrmiss._imputation.process import DENSITY_GRID, place_in_table, quantiles_at
from skqrmiss._numerics.compilation import plain
from skqrmiss._typing import Floats, Ints

NEVER = 1e30  # off a log chance
_OWN_EDGES = np.arange(-2.0, len(DENSITY_GRID) + 2)  # places in the grid, and two beyond each end
_FINE_EDGES = np.arange(-5.0, len(DENSITY_GRID) + 4.1, 0.25)  # for a curve, which can be steep


@dataclass(frozen=True)
class Candidates:
    """C `values` (m, C, w) for each of m gaps, and their `log_chances` (m, C) up to a constant.

    Numbers are in increasing order.
    """

    values: Floats
    log_chances: Floats

    def _reach(self) -> Floats:
        return np.exp(self.log_chances - self.log_chances.max(axis=1, keepdims=True)).cumsum(axis=1)

    def at(self, ranks: Floats) -> Floats:
        """(m, w) the candidate at each rank. With uniform ranks these are draws."""
        reach = self._reach()
        chosen = np.argmax(reach > ranks[:, None] * reach[:, -1:], axis=1)
        return self.values[np.arange(len(ranks)), chosen]

    def rank_limits(self, known: Floats) -> Floats:
        """(m, 2) the ranks between which the candidate nearest each `known` value (m, w) lies."""
        reach = np.insert(self._reach(), 0, 0.0, axis=1)
        distances = np.abs(self.values - known[:, None]).sum(axis=2)
        nearest = np.where(np.diff(reach) > 0, distances, np.inf).argmin(axis=1)
        return np.take_along_axis(reach, nearest[:, None] + [0, 1], axis=1) / reach[:, -1:]


@dataclass(frozen=True)
class LaterVisit:
    """A visit that some of m rows attended, as evidence about a value that is being drawn.

    Attributes
    ----------
    rows : which of the m.
    y, quantiles : their outcomes, and their quantiles (·, K) under the current values.
    slopes : (· or 1, w, K) how those move with the value.
    """

    rows: Ints
    y: Floats
    quantiles: Floats
    slopes: Floats

    def changes_to_meet(self) -> Floats:
        """(·, K) the change in a single value that puts each quantile at the outcome, if any."""
        distance, slopes = self.y[:, None] - self.quantiles, self.slopes[:, 0]
        can_meet = np.abs(distance) < 1e50 * np.abs(slopes)
        return np.divide(distance, slopes, out=np.zeros_like(distance), where=can_meet)

    def log_densities(self, changes: Floats) -> Floats:
        """(·, C) those of its outcomes, under C `changes` (m, C, w) to each row's value."""
        from skqrmiss._imputation.density import log_densities

        arrays = self.y, self.quantiles, self.slopes, changes[self.rows], DENSITY_GRID
        return log_densities(*map(plain, arrays))


def log_likelihood(later: Sequence[LaterVisit], changes: Floats) -> Floats:
    """(m, C) that of the later visits, under C `changes` (m, C, w) to each row's value."""
    total = np.zeros(changes.shape[:2])
    for visit in later:
        total[visit.rows] += visit.log_densities(changes)
    return total


def linear_candidates(
    table: Floats,
    current: Floats,
    later: Sequence[LaterVisit],
    bounds: Bounds,
    rng: np.random.Generator,
) -> Candidates:
    """Numbers from the sorted quantiles in `table`, with chances times the later visits' density.

    The range is cut into cells in which neither factor changes much: at the value's own
    quantiles, and wherever a quantile of the next visit meets its outcome. Each cell offers one
    candidate.
    """
    meetings = np.repeat(current, table.shape[1], axis=1)
    meetings[later[0].rows] += later[0].changes_to_meet()
    own = np.broadcast_to(_OWN_EDGES, (len(table), len(_OWN_EDGES)))
    edges = np.sort(np.hstack([own, place_in_table(table, meetings)]), axis=1)
    edges = _within(edges, table, bounds)
    prior = _in_cells(table, edges, _one_in_each(edges, rng), bounds)
    changes = prior.values - current[:, None]
    return Candidates(prior.values, prior.log_chances + log_likelihood(later, changes))


def fine_candidates(
    table: Floats, current: Floats, bounds: Bounds, rng: np.random.Generator
) -> Candidates:
    """A number in each of many cells of the quantiles in `table`, with the chance of its cell.

    Under a curve there is no telling where the outcome's density changes fast. Each `current`
    value stands for its own cell, as in iterated importance resampling, so that coarse cells
    slow the chain and do not bias it.
    """
    edges = _within(np.broadcast_to(_FINE_EDGES, (len(table), len(_FINE_EDGES))), table, bounds)
    own = place_in_table(table, current)
    places = np.where((edges[:, :-1] <= own) & (own < edges[:, 1:]), own, _one_in_each(edges, rng))
    return _in_cells(table, edges, places, bounds)


def _within(edges: Floats, table: Floats, bounds: Bounds) -> Floats:
    """The cells' `edges`, with those beyond the bounds moved onto them."""
    if bounds.is_open:
        return edges
    slack = 1e-6 * np.ptp(table, axis=1, keepdims=True) * [-1, 1]  # keeps a heap on a bound inside
    reach = quantiles_at(table, edges[:, [0, -1]])
    ends = bounds.ends + slack
    binds = np.column_stack([ends[:, 0] > reach[:, 0], ends[:, 1] < reach[:, 1]])
    places = place_in_table(table, ends.clip(reach[:, :1], reach[:, 1:]))
    return edges.clip(*np.hsplit(np.where(binds, places, [-np.inf, np.inf]), 2))


def _one_in_each(edges: Floats, rng: np.random.Generator) -> Floats:
    return edges[:, :-1] + np.diff(edges) * rng.random((len(edges), edges.shape[1] - 1))


def _in_cells(table: Floats, edges: Floats, places: Floats, bounds: Bounds) -> Candidates:
    """The values at `places`, each with the chance of its cell, judged by the density there."""
    widths = np.maximum(np.diff(_normal_scores(edges)), np.finfo(float).tiny)
    values = bounds.hold(quantiles_at(table, places))
    return Candidates(values[..., None], np.log(widths) - _normal_scores(places) ** 2 / 2)


def _normal_scores(places: Floats) -> Floats:
    """The normal scores of fractional `places` in `DENSITY_GRID`, continued beyond its ends."""
    scores = special.ndtri(DENSITY_GRID)[None]
    return quantiles_at(scores, places.reshape(1, -1)).reshape(places.shape)
