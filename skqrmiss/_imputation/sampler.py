"""A Gibbs sampler for the gaps that later data bear on: those in X and between attended visits.

Each is drawn from its own model times the density of the visits that follow it, so the draws
know how it moves their spread as well as their centre.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._imputation.covariates import Covariate, fit_log_odds, incomplete_covariates
from skqrmiss._imputation.matching import Matching
from skqrmiss._imputation.process import (
    DENSITY_GRID,
    QuantileProcess,
    fit_normal_process,
    fit_process,
    fit_smooth_tailed_process,
    place_in_table,
    quantiles_at,
)
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._numerics.compilation import plain
from skqrmiss._typing import Bools, Floats, Ints

_OWN_EDGES = np.arange(-2.0, len(DENSITY_GRID) + 2)  # places in the grid, and two beyond each end
_FINE_EDGES = np.arange(-5.0, len(DENSITY_GRID) + 4.1, 0.25)  # for a curve, which can be steep
_LEAST_FITTED_ROWS = 5_000
_NORMAL_SWEEPS = 16
_NEVER = 1e30  # off a log chance
_BLOCK = 512  # rows that are drawn at once

Fitter = Callable[[Floats, Floats, Floats, Floats], QuantileProcess]
Processes = dict[int, QuantileProcess]
# From a later visit, its process and some rows to the slopes (m or 1, w, K) on what is drawn.
Slopes = Callable[[int, QuantileProcess, Ints], Floats]


class GapSampler:
    """Fills all gaps but those after dropout, and refits its models to the filled rows."""

    def __init__(self, subjects: Subjects) -> None:
        self._subjects, self._covariates = subjects, incomplete_covariates(subjects)
        self._matching = Matching(subjects, self._covariates)
        self._skipped_visits = np.flatnonzero(subjects.skipped.any(axis=0)).tolist()
        first = 0 if self._covariates else self._skipped_visits[0]
        self._visits = range(first, subjects.y.shape[1])
        shares = [*_fitted_shares(subjects), 1.0]
        is_curved = not all(covariate.is_linear for covariate in self._covariates)
        # Matching starts a curved term far off, and free quantiles of y would bend to fit that.
        self._sweeps: list[tuple[float, float, Fitter]]
        self._sweeps = [(shares[0], shares[0], fit_normal_process)] * (_NORMAL_SWEEPS * is_curved)
        fit = functools.partial(fit_process, step=subjects.step)
        self._sweeps += [(*pair, fit) for pair in itertools.pairwise(shares)]

    def fill(self, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The raw columns without gaps, and the outcomes with none before dropout."""
        raw, y = self._matching.fill(rng)
        chain = _Chain(self._subjects, raw, self._subjects.expand(raw), y, weights, rng)
        turn = rng.random(len(weights))
        for share, next_share, fit in self._sweeps:
            fitted, drawn = np.flatnonzero(turn < share), turn < next_share
            processes = {visit: chain.fit_visit(visit, fitted, fit) for visit in self._visits}
            for covariate in self._covariates:
                chain.draw_covariate(covariate, fitted, drawn, processes)
            for visit in self._skipped_visits:
                chain.draw_skipped(visit, drawn, processes)
        return chain.raw, chain.y


def _fitted_shares(subjects: Subjects) -> Floats:
    """The share of the rows that each sweep fits its models to.

    A sweep forgets most of the one before, so in a large sample the early ones need few rows. The
    share doubles until the last two, and a row is drawn from the sweep before it is first fitted.
    """
    least = _LEAST_FITTED_ROWS / np.count_nonzero(~subjects.left[:, -1])
    sweeps_left = np.arange(_count_sweeps(subjects))[::-1]
    return np.minimum(np.maximum(0.5 ** (sweeps_left - 1), least), 1.0)


def _count_sweeps(subjects: Subjects) -> int:
    """Enough sweeps for the starting values' bias to fall well below the sampling error.

    A sweep shrinks it by about the share of the information that is missing. For an outer
    quantile, that is the share of incomplete rows among the outer outcomes.
    """
    gaps = np.hstack([subjects.design_gaps, subjects.skipped])
    incomplete, tolerance = np.count_nonzero(gaps, axis=1) > 0, 0.3 / np.sqrt(len(gaps))
    if incomplete.mean() < tolerance:
        return 1
    ends = [side * y >= np.nanquantile(side * y, 0.8) for y in subjects.y.T for side in (-1, 1)]
    share = max(incomplete.mean(), *(incomplete[rows].mean() for rows in ends))
    rate = max(min(share, 0.7), min(gaps.mean(axis=0).max(), 0.9))
    return int(np.ceil(np.log(tolerance) / np.log(rate)))


@dataclass(frozen=True)
class _LaterVisit:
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


def _log_likelihood(later: Sequence[_LaterVisit], changes: Floats) -> Floats:
    """(m, C) that of the later visits, under C `changes` (m, C, w) to each row's value."""
    from skqrmiss._imputation.density import log_densities

    total = np.zeros(changes.shape[:2])
    for visit in later:
        arrays = visit.y, visit.quantiles, visit.slopes, changes[visit.rows], DENSITY_GRID
        total[visit.rows] += log_densities(*map(plain, arrays))
    return total


@dataclass(frozen=True)
class _Chain:
    """The current values, which the draws overwrite. Without a formula, `raw` is `design`."""

    subjects: Subjects
    raw: Floats
    design: Floats
    y: Floats
    weights: Floats
    rng: np.random.Generator

    def predictors(self, visit: int, rows: Ints) -> Floats:
        past, arms = self.y[rows, :visit], self.subjects.arms[rows]
        return self.subjects.predictors(self.design[rows], past, arms)

    def fit_visit(self, visit: int, rows: Ints, fit: Fitter) -> QuantileProcess:
        rows = rows[~self.subjects.left[rows, visit]]
        predictors = self.predictors(visit, rows)
        return fit(predictors, self.y[rows, visit], self.weights[rows], DENSITY_GRID)

    def draw_covariate(
        self, covariate: Covariate, fitted: Ints, drawn: Bools, processes: Processes
    ) -> None:
        """Fit its model to the `fitted` rows, and draw its gaps in the `drawn` rows."""
        columns, options, raw = covariate.columns, covariate.options, self.raw[fitted]
        others, weights = covariate.others(self.design[fitted], raw), self.weights[fitted]
        if options is None:
            fit = fit_process if covariate.is_linear else fit_smooth_tailed_process
            coef = fit(others, raw[:, columns[0]], weights, DENSITY_GRID).coef
        else:
            coef = fit_log_odds(others, covariate.codes(raw), weights, len(options))

        def slopes(_: int, process: QuantileProcess, __: Ints) -> Floats:
            return process.coef[:, covariate.terms].T[None]

        for rows in _blocks(covariate.gaps[drawn[covariate.gaps]]):
            later = self._later_visits(rows, processes, slopes)
            own_model = covariate.others(self.design[rows], self.raw[rows]) @ coef.T
            if options is None and covariate.is_linear:
                current = self.raw[rows[:, None], columns]
                values = terms = self._draw_number(np.sort(own_model, axis=1), current, later)
            elif options is None:
                table, current = np.sort(own_model, axis=1), self.raw[rows[:, None], columns]
                numbers, log_prior = self._candidates_beside(table, current)
                values, terms = self._draw_among(
                    covariate, rows, numbers[..., None], log_prior, later
                )
            else:
                each = np.broadcast_to(options, (len(rows), *options.shape))
                values, terms = self._draw_among(covariate, rows, each, own_model, later)
            self.raw[rows[:, None], columns] = values
            self.design[rows[:, None], covariate.terms] = terms

    def _draw_among(
        self,
        covariate: Covariate,
        rows: Ints,
        candidates: Floats,
        log_prior: Floats,
        later: list[_LaterVisit],
    ) -> tuple[Floats, Floats]:
        """One of each row's `candidates` (m, C, w), and the terms that follow from it."""
        terms, current = candidates, self.design[rows[:, None], covariate.terms]
        if not covariate.is_linear:
            raw = np.repeat(self.raw[rows], candidates.shape[1], axis=0)
            raw[:, covariate.columns] = candidates.reshape(len(raw), -1)
            terms = self.subjects.expand(raw, covariate.columns).reshape(*log_prior.shape, -1)
            # Such as a negative number under a logarithm. Where all are so, the row stays as it is.
            outside = ~np.isfinite(terms.sum(axis=2, keepdims=True))
            terms = np.where(outside, current[:, None], terms)
            candidates = np.where(
                outside, self.raw[rows[:, None], covariate.columns][:, None], candidates
            )
            log_prior = log_prior - _NEVER * outside[..., 0]
        chosen = self._choose(log_prior + _log_likelihood(later, terms - current[:, None]))
        return candidates[np.arange(len(rows)), chosen], terms[np.arange(len(rows)), chosen]

    def draw_skipped(self, visit: int, drawn: Bools, processes: Processes) -> None:
        def slopes(later: int, process: QuantileProcess, rows: Ints) -> Floats:
            return self.subjects.lags(process.coef, visit, later)[self.subjects.arms[rows], None]

        following = {later: process for later, process in processes.items() if later > visit}
        for rows in _blocks(np.flatnonzero(self.subjects.skipped[:, visit] & drawn)):
            table = processes[visit].table(self.predictors(visit, rows))
            later = self._later_visits(rows, following, slopes)
            draws = self._draw_number(table, self.y[rows, visit, None], later)[:, 0]
            self.y[rows, visit] = self.subjects.recorded(draws)

    def _later_visits(self, rows: Ints, processes: Processes, slopes: Slopes) -> list[_LaterVisit]:
        later = []
        for visit, process in processes.items():
            places = np.flatnonzero(~self.subjects.left[rows, visit])
            own = rows[places]
            quantiles = self.predictors(visit, own) @ process.coef.T
            later.append(
                _LaterVisit(places, self.y[own, visit], quantiles, slopes(visit, process, own))
            )
        return later

    def _draw_number(self, table: Floats, current: Floats, later: list[_LaterVisit]) -> Floats:
        """(m, 1) draws from the sorted quantiles in `table`, times the later visits' density.

        The range is cut into cells in which neither factor changes much: at the value's own
        quantiles, and wherever a quantile of the next visit meets its outcome. Each cell offers
        one candidate.
        """
        meetings = np.repeat(current, table.shape[1], axis=1)
        meetings[later[0].rows] += later[0].changes_to_meet()
        own = np.broadcast_to(_OWN_EDGES, (len(table), len(_OWN_EDGES)))
        edges = np.sort(np.hstack([own, place_in_table(table, meetings)]), axis=1)
        places = self._one_in_each(edges)
        values, log_prior = quantiles_at(table, places), _log_chances(edges, places)
        chosen = self._choose(log_prior + _log_likelihood(later, (values - current)[..., None]))
        return values[np.arange(len(table)), chosen, None]

    def _candidates_beside(self, table: Floats, current: Floats) -> tuple[Floats, Floats]:
        """(m, C) a value in each of many cells of the quantiles in `table`, and its log chance.

        Under a curve there is no telling where the outcome's density changes fast. Each `current`
        value stands for its own cell, as in iterated importance resampling, so that coarse cells
        slow the chain and do not bias it.
        """
        edges = np.broadcast_to(_FINE_EDGES, (len(table), len(_FINE_EDGES)))
        own = place_in_table(table, current)
        places = np.where(
            (edges[:, :-1] <= own) & (own < edges[:, 1:]), own, self._one_in_each(edges)
        )
        return quantiles_at(table, places), _log_chances(edges, places)

    def _one_in_each(self, edges: Floats) -> Floats:
        return edges[:, :-1] + np.diff(edges) * self.rng.random((len(edges), edges.shape[1] - 1))

    def _choose(self, log_weights: Floats) -> Ints:
        """(m,) one column of each row, with chances in proportion to exp(`log_weights`)."""
        reach = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
        return np.argmax(reach > self.rng.random((len(reach), 1)) * reach[:, -1:], axis=1)


def _blocks(rows: Ints) -> list[Ints]:
    return [rows[first : first + _BLOCK] for first in range(0, len(rows), _BLOCK)]


def _log_chances(edges: Floats, places: Floats) -> Floats:
    """(m, C) those of the cells between `edges`, each judged by the density at its place."""
    widths = np.maximum(np.diff(_normal_scores(edges)), np.finfo(float).tiny)
    return np.log(widths) - _normal_scores(places) ** 2 / 2


def _normal_scores(places: Floats) -> Floats:
    """The normal scores of fractional `places` in `DENSITY_GRID`, continued beyond its ends."""
    scores = special.ndtri(DENSITY_GRID)[None]
    return quantiles_at(scores, places.reshape(1, -1)).reshape(places.shape)
