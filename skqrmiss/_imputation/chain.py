"""The state of the Gibbs sampler, and its draw of one variable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from skqrmiss._imputation.candidates import (
    NEVER,
    Candidates,
    LaterVisit,
    fine_candidates,
    linear_candidates,
    log_likelihood,
)
from skqrmiss._imputation.clusters import design_effects, draw_effects, intraclass_correlation
from skqrmiss._imputation.covariates import Covariate, fit_log_odds
from skqrmiss._imputation.process import (
    DENSITY_GRID,
    QuantileProcess,
    fit_normal_process,
    fit_process,
    fit_smooth_tailed_process,
)
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._inference.matrices import cluster_sums
from skqrmiss._typing import Bools, Floats, Ints

_BLOCK = 512  # rows that are drawn at once

Processes = dict[int, QuantileProcess]
# From a later visit, its process and some rows to the slopes (m or 1, w, K) on what is drawn.
Slopes = Callable[[int, QuantileProcess, Ints], Floats]


@dataclass(frozen=True)
class Sweep:
    """One round of draws.

    Attributes
    ----------
    fitted, drawn : the rows to which its models are fitted, and those whose gaps it draws.
    processes : its models of the visits.
    links : whether the ranks of its draws share their cluster's effect.
    """

    fitted: Ints
    drawn: Bools
    processes: Processes
    links: bool


@dataclass(frozen=True)
class Chain:
    """The current values, which the draws overwrite. Without a formula, `raw` is `design`."""

    subjects: Subjects
    raw: Floats
    design: Floats
    y: Floats
    weights: Floats
    rng: np.random.Generator

    def fit_visit(self, visit: int, rows: Ints, *, normal: bool) -> QuantileProcess:
        """The process of a `visit`, from those of the `rows` who had not left."""
        rows = rows[~self.subjects.left[rows, visit]]
        data = visit, rows, self.design, self.y, self.weights
        if normal:
            return fit_normal_process(*self.subjects.regression(*data), DENSITY_GRID)
        return self.subjects.fit_visit(*data, DENSITY_GRID)

    def draw_skipped(self, visit: int, sweep: Sweep) -> None:
        """Draw a `visit` for those who missed it and came back."""
        subjects = self.subjects
        following = {later: own for later, own in sweep.processes.items() if later > visit}

        def slopes(later: int, process: QuantileProcess, rows: Ints) -> Floats:
            return subjects.histories[later].slopes(process.coef, visit)[subjects.arms[rows], None]

        def offer(rows: Ints) -> Candidates:
            table = sweep.processes[visit].table(self._predictors(visit, rows))
            later, current = self._later_visits(rows, following, slopes), self.y[rows, visit, None]
            return linear_candidates(table, current, later, subjects.bounds_of(), self.rng)

        gaps = np.flatnonzero(subjects.skipped[:, visit] & sweep.drawn)
        draws = self._draw(gaps, offer, subjects.y[:, visit, None], sweep)
        self.y[gaps, visit] = subjects.recorded(draws[:, 0])

    def draw_covariate(self, covariate: Covariate, sweep: Sweep) -> None:
        """Fit its model, and draw its gaps."""
        if covariate.is_cluster_level:
            return self._draw_for_clusters(covariate, sweep)
        columns, raw = covariate.columns, self.raw[sweep.fitted]
        others = covariate.others(self.design[sweep.fitted], raw)
        coef = _fit_covariate(covariate, others, raw, self.weights[sweep.fitted])

        def offer(rows: Ints) -> Candidates:
            later = self._visits_given(covariate, rows, sweep)
            own_model = covariate.others(self.design[rows], self.raw[rows]) @ coef.T
            current = self.raw[rows[:, None], columns]
            if covariate.options is None and covariate.is_linear:
                table, bounds = np.sort(own_model, axis=1), self.subjects.bounds_of(columns[0])
                return linear_candidates(table, current, later, bounds, self.rng)
            prior = self._prior(covariate, own_model, current)
            changes, outside = self._changes(covariate, rows, prior.values)
            return Candidates(
                np.where(outside[..., None], current[:, None], prior.values),
                prior.log_chances - NEVER * outside + log_likelihood(later, changes),
            )

        gaps = covariate.gaps[sweep.drawn[covariate.gaps]]
        self._set(covariate, gaps, self._draw(gaps, offer, self.subjects.raw[:, columns], sweep))

    def _draw(
        self, gaps: Ints, offer: Callable[[Ints], Candidates], given: Floats, sweep: Sweep
    ) -> Floats:
        """(m, w) one of the candidates that `offer` has for each gap in the `given` values (n, w).

        The known values have ranks among their own candidates, which show their cluster's effect.
        """
        units, effects = self.subjects.units, None
        clusters = np.zeros(0, np.intp) if units.clusters is None else units.clusters
        if sweep.links:
            known = np.flatnonzero(~np.isnan(given[:, 0]))
            limits = np.vstack([offer(rows).rank_limits(given[rows]) for rows in _blocks(known)])
            weights = self.weights[known]
            effects = draw_effects(limits, clusters[known], weights, units.n_units, self.rng)
        draws = [given[:0]]
        for rows in _blocks(gaps):
            candidates, ranks = offer(rows), self.rng.random(len(rows))
            ranks = ranks if effects is None else effects.link(ranks, clusters[rows])
            draws.append(candidates.at(ranks))
        return np.vstack(draws)

    def _draw_for_clusters(self, covariate: Covariate, sweep: Sweep) -> None:
        """Draw one value for each cluster that has none, given the means of its other columns."""
        clusters, count = self.subjects.units.clusters, self.subjects.units.n_units
        assert clusters is not None
        lacking = np.setdiff1d(clusters, np.delete(clusters, covariate.gaps))
        if not len(lacking):
            return
        totals = np.bincount(clusters, self.weights).astype(np.float64)
        raw = np.empty((count, self.raw.shape[1]))
        raw[clusters] = self.raw
        others = covariate.others(self.design, self.raw)
        means = cluster_sums(others, clusters, count, self.weights / totals[clusters])
        coef = _fit_covariate(covariate, means, raw, totals)
        current = raw[lacking[:, None], covariate.columns]
        prior = self._prior(covariate, means[lacking] @ coef.T, current)

        gaps, log_chances = np.flatnonzero(np.isin(clusters, lacking)), prior.log_chances.copy()
        excess = [self._design_effects(visit, sweep) for visit in sweep.processes]
        for rows in _blocks(gaps):
            places = np.searchsorted(lacking, clusters[rows])
            changes, outside = self._changes(covariate, rows, prior.values[places])
            evidence = np.where(outside, -NEVER, 0.0)
            # Rows that share an effect say less than their number. For normal errors this is exact.
            for visit, own in zip(self._visits_given(covariate, rows, sweep), excess, strict=True):
                evidence[visit.rows] += visit.log_densities(changes) / own[rows[visit.rows], None]
            log_chances += cluster_sums(evidence, places, len(lacking))
        values = np.where(log_chances[..., None] < -NEVER / 2, current[:, None], prior.values)
        draws = Candidates(values, log_chances).at(self.rng.random(len(lacking)))
        self._set(covariate, gaps, draws[np.searchsorted(lacking, clusters[gaps])])

    def _design_effects(self, visit: int, sweep: Sweep) -> Floats:
        """(n,) that of each row's cluster, from the ranks of its outcomes at a `visit`."""
        units, attended = self.subjects.units, ~self.subjects.left[:, visit]
        assert units.clusters is not None
        rows = sweep.fitted[attended[sweep.fitted]]
        predictors, y = self._predictors(visit, rows), self.y[rows, visit]
        scores = special.ndtri(sweep.processes[visit].rank_limits(predictors, y, 0.0).mean(axis=1))
        correlation = intraclass_correlation(scores, units.clusters[rows], self.weights[rows])
        sizes = np.bincount(units.clusters[attended], minlength=units.n_units)
        return design_effects(correlation, sizes)[units.clusters]

    def _prior(self, covariate: Covariate, own_model: Floats, current: Floats) -> Candidates:
        """Its candidates under its own model, which gives log odds or quantiles."""
        if (options := covariate.options) is not None:
            return Candidates(np.broadcast_to(options, (len(current), *options.shape)), own_model)
        bounds = self.subjects.bounds_of(covariate.columns[0])
        return fine_candidates(np.sort(own_model, axis=1), current, bounds, self.rng)

    def _changes(self, covariate: Covariate, rows: Ints, values: Floats) -> tuple[Floats, Bools]:
        """How candidate `values` (m, C, w) change the terms, and which have no terms (m, C).

        Such is a negative number under a logarithm. Where all are so, the row stays as it is.
        """
        terms = values
        if not covariate.is_linear:
            raw = np.repeat(self.raw[rows], values.shape[1], axis=0)
            raw[:, covariate.columns] = values.reshape(len(raw), -1)
            terms = self.subjects.expand(raw, covariate.columns).reshape(*values.shape[:2], -1)
        outside = ~np.isfinite(terms.sum(axis=2))
        current = self.design[rows[:, None], covariate.terms][:, None]
        return np.where(outside[..., None], current, terms) - current, outside

    def _set(self, covariate: Covariate, rows: Ints, values: Floats) -> None:
        self.raw[rows[:, None], covariate.columns] = values
        if not covariate.is_linear and len(rows):
            values = self.subjects.expand(self.raw[rows], covariate.columns)
        self.design[rows[:, None], covariate.terms] = values.reshape(-1, len(covariate.terms))

    def _predictors(self, visit: int, rows: Ints) -> Floats:
        past, arms = self.y[rows, :visit], self.subjects.arms[rows]
        return self.subjects.predictors(self.design[rows], past, arms)

    def _visits_given(self, covariate: Covariate, rows: Ints, sweep: Sweep) -> list[LaterVisit]:
        def slopes(_: int, process: QuantileProcess, __: Ints) -> Floats:
            return process.coef[:, covariate.terms].T[None]

        return self._later_visits(rows, sweep.processes, slopes)

    def _later_visits(self, rows: Ints, processes: Processes, slopes: Slopes) -> list[LaterVisit]:
        later = []
        for visit, process in processes.items():
            places = np.flatnonzero(~self.subjects.left[rows, visit])
            own = rows[places]
            quantiles = self._predictors(visit, own) @ process.coef.T
            later.append(
                LaterVisit(places, self.y[own, visit], quantiles, slopes(visit, process, own))
            )
        return later


def _fit_covariate(covariate: Covariate, others: Floats, raw: Floats, weights: Floats) -> Floats:
    """The coefficients on `others` of its log odds, or of its quantiles."""
    if covariate.options is not None:
        return fit_log_odds(others, covariate.codes(raw), weights, len(covariate.options))
    is_coarse = covariate.is_linear and not covariate.is_cluster_level
    fit = fit_process if is_coarse else fit_smooth_tailed_process
    return fit(others, raw[:, covariate.columns[0]], weights, DENSITY_GRID).coef


def _blocks(rows: Ints) -> list[Ints]:
    return [rows[first : first + _BLOCK] for first in range(0, len(rows), _BLOCK)]
