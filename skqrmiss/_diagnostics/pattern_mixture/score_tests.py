"""Score tests of the pattern-mixture model against richer ones, from its fitted errors.

Each alternative adds a variable w to the mean or the log scale of a visit. With ψ the error's
score for that part, and w̃ what the part's own regressors leave of w, U = Σ ψ w̃ has mean zero
under the model. U is divided by the larger of its model-based and its empirical standard
deviation, the second summed within clusters. A test looks at each visit, and at their sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from skqrmiss._numerics.linalg import cluster_sums, weighted_gram
from skqrmiss._pattern_mixture.cohort import Cohort, residuals
from skqrmiss._pattern_mixture.description import Description
from skqrmiss._typing import Bools, Floats, Ints

# Most departures run through all visits, so the sum gets most of a test's level.
_POOLED_SHARE = 0.8
# A correlation below this moves no quantile enough to matter, however large the sample.
_LEAST_CORRELATION = 0.03
# Beyond this many subjects that correlation is found for certain, and the rest only cost time.
_MAX_SUBJECTS = 100_000
# The tests of a fitted law's shape, and the first visit's, need this many subjects a coefficient.
_FEW = 5


class Evidence(NamedTuple):
    """A p-value, adjusted for the test's columns and visits, and where the evidence is best."""

    p_value: float
    column: int
    visit: int | None


@dataclass(frozen=True)
class _Scores:
    """U for each of c added variables at one visit, with its variance."""

    total: Floats  # (c,)
    variance: Floats  # (c,)
    by_cluster: Floats | None  # (n_clusters, c)
    count: float  # how many independent subjects there are


class ScoreTests:
    """The tests of one fit. `X` and `clusters` are in the caller's row order."""

    def __init__(
        self, cohort: Cohort, description: Description, X: Floats, clusters: Ints | None
    ) -> None:
        self._cohort, self._description = cohort, description
        self._subjects = subjects = np.arange(0, len(X), -(-len(X) // _MAX_SUBJECTS))
        self._clusters = None if clusters is None else clusters[cohort.order]
        X = X.take(cohort.order[subjects], axis=0)
        X = X - X.sum(axis=0) / len(X)
        self._X = X / np.maximum(np.abs(X).max(axis=0, initial=0), 1e-300)

    def findings(self) -> dict[str, Evidence]:
        """The outcome of each test, by the name of its alternative."""
        n_columns = self._X.shape[1]
        widths = {
            "curved lag": 1,
            "dropout by outcome": 1,
            "lag by column": n_columns,
            "curved column": n_columns,
            "spread by outcome": 1,
            "spread": n_columns,
            "skew": 1,
            "tails": 1,
            "dropout by column": n_columns,
        }
        by_visit = [_joined(list(self._visit(j))) for j in range(self._cohort.n_visits)]
        p_values, tested = _p_values(by_visit)
        found, first = {}, 0
        for name, width in widths.items():
            own = slice(first, first := first + width)
            if tested[:, own].any():
                found[name] = _adjusted(p_values[:, own], tested[:, own])
        return found

    def _visit(self, j: int) -> Iterator[_Scores]:
        """The scores at one visit, in the order of the alternatives."""
        cohort, fit = self._cohort, self._description.fit
        known = cohort.n_unbroken[self._subjects] > j
        rows, X = self._subjects[known], self._X[known]
        errors, law = self._description.errors[rows, j, None], self._description.joint.error_law
        location = law.location_score(errors)
        scale = location * errors - 1
        previous = cohort.y[rows, j - 1, None] if j else 0 * errors
        regressors = cohort.regressors(rows, j)
        # The pattern effects already tie dropout to the first visit.
        leaves = (cohort.last_seen[rows, None] == j + 1) * float(0 < j < cohort.n_visits - 1)
        yield self._scores(rows, location, [previous**2, leaves, previous * X, X**2], regressors)

        own = regressors[:, :1]
        if fit.layout.n_spreads == cohort.n_visits:
            own = np.hstack(
                [own, cohort.basis.matrix[cohort.group[rows]][:, fit.layout.free_spread]]
            )
        yield self._scores(rows, scale, [previous, X], own)

        # Neyman's smooth test: Legendre polynomials of the errors' ranks under the law.
        rank = 2 * law.cdf(errors) - 1
        square = rank * rank
        shapes = [(5 * square - 3) * rank, (35 * square - 30) * square + 3]
        enough = float(len(rows) > _FEW * regressors.shape[1])
        yield self._scores(rows, enough + 0 * errors, shapes, np.hstack([location, scale]))

        # Each subject's number of visits stands in for the errors of the model of dropout.
        if j or fit.layout.free[fit.layout.odds_rows, 1:].any():
            yield _Scores(np.zeros(X.shape[1]), np.zeros(X.shape[1]), None, 0.0)
        else:
            rows, ones = self._subjects, np.ones((len(self._X), 1))
            attended = cohort.last_seen[rows, None].astype(np.float64)
            visits = residuals(ones, attended, cohort.weights[rows])
            yield self._scores(rows, visits * (np.abs(visits) > 1e-9), [self._X], ones)

    def _scores(self, rows: Ints, psi: Floats, added: list[Floats], own: Floats) -> _Scores:
        weights, whole = self._cohort.weights[rows], np.hstack(added)
        if len(rows) <= own.shape[1] + 1:
            return _Scores(np.zeros(whole.shape[1]), np.zeros(whole.shape[1]), None, 0.0)
        rest = residuals(own, whole, weights)
        rest *= weights @ rest**2 > 1e-10 * (weights @ whole**2)  # not spanned already
        terms, mean_square = psi * rest, float(weights @ psi[:, 0] ** 2 / weights.sum())
        count = weights.sum() / self._cohort.design_effect
        if self._clusters is None:
            # What the alternative explains is taken out, or a true one would inflate the variance.
            total, size = weights @ terms, weights @ rest**2
            unexplained = terms - rest**2 * (total / np.maximum(size, 1e-300))
            variance = np.maximum(mean_square * size, weights @ unexplained**2)
            return _Scores(total, variance, None, count)
        sums = np.zeros((self._clusters.max() + 1, terms.shape[1]))
        np.add.at(sums, self._clusters[rows], terms * weights[:, None])
        variance = np.maximum(mean_square * (weights**2 @ rest**2), (sums**2).sum(axis=0))
        return _Scores(weights @ terms, variance, sums, count)


def _joined(parts: list[_Scores]) -> _Scores:
    """Several sets of added variables, side by side."""
    height = max((len(part.by_cluster) for part in parts if part.by_cluster is not None), default=0)
    by_cluster = None
    if height:
        sums = [
            np.zeros((height, len(p.total))) if p.by_cluster is None else p.by_cluster
            for p in parts
        ]
        by_cluster = np.hstack(sums)
    total = np.concatenate([part.total for part in parts])
    variance = np.concatenate([part.variance for part in parts])
    return _Scores(total, variance, by_cluster, parts[0].count)


def _p_values(by_visit: list[_Scores]) -> tuple[Floats, Bools]:
    """(J + 1, c) p-values at each visit and then for their sum, and which were tested."""
    totals = np.array([scores.total for scores in by_visit])
    variances = np.array([scores.variance for scores in by_visit])
    counts = np.array([scores.count for scores in by_visit])[:, None] * (variances > 0)
    totals, variances, counts = (np.vstack([a, a.sum(axis=0)]) for a in (totals, variances, counts))
    if sums := [scores.by_cluster for scores in by_visit if scores.by_cluster is not None]:
        variances[-1] = np.maximum(variances[-1], (np.sum(sums, axis=0) ** 2).sum(axis=0))
    tested = variances > 0
    z = np.abs(totals) / np.sqrt(np.where(tested, variances, np.inf))
    return np.where(z > _LEAST_CORRELATION * np.sqrt(counts), 2 * ndtr(-z), 1.0), tested


def _adjusted(p_values: Floats, tested: Bools) -> Evidence:
    """The least p-value, after Bonferroni's correction."""
    n_sums, n_single = np.count_nonzero(tested[-1]), np.count_nonzero(tested[:-1])
    adjusted = p_values * (n_single / (1 - _POOLED_SHARE))
    adjusted[-1] = p_values[-1] * (n_sums / _POOLED_SHARE if n_single > n_sums else n_sums)
    visit, column = divmod(int(adjusted.argmin()), adjusted.shape[1])
    if visit == len(adjusted) - 1:
        only = np.flatnonzero(tested[:-1, column])
        return Evidence(float(adjusted.min()), column, int(only[0]) if len(only) == 1 else None)
    return Evidence(float(adjusted.min()), column, visit)


def first_visit_p_value(cohort: Cohort, description: Description, clusters: Ints | None) -> float:
    """Compare a fully observed first visit's fit with plain quantile regression, as Hausman would.

    The statistic is plain quantile regression's estimating function Σ x (τ - [y ≤ x'γ]) at the
    model's γ. As that γ is efficient, its variance is τ (1 - τ) Σ x x' - H Var(γ) H, where
    H = Σ f x x'. With clusters the empirical variance serves, if it is larger than the first term.
    """
    fit, weights, basis = description.fit, cohort.weights, cohort.basis
    groups = basis.matrix[:, basis.quantile_columns]
    level, width = fit.level, groups.shape[1]
    too_few = cohort.effective_count() * min(level, 1 - level) < _FEW * width
    if too_few or not cohort.n_unbroken.all() or not fit.maximum.converged:
        return 1.0
    gaps = (groups @ fit.maximum.theta[:width])[cohort.group] - cohort.y[:, 0]
    # A rounded outcome stands for an interval, only part of which may lie below the quantile.
    steps = np.diff(np.unique(cohort.y[:: -(-len(gaps) // _MAX_SUBJECTS), 0]))
    signs = level - np.clip(0.5 + gaps / np.sort(steps)[len(steps) // 2], 0, 1)
    total = np.bincount(cohort.group, weights * signs) @ groups
    if clusters is None:
        plain = level * (1 - level) * weighted_gram(groups, cohort.group_sizes)
        slope = weighted_gram(groups, cohort.group_sizes * description.first_density)
        variance, floor = plain - slope @ fit.maximum.inverse[:width, :width] @ slope, 0.25
    else:
        squares = np.bincount(cohort.group, weights**2).astype(float)
        plain = level * (1 - level) * weighted_gram(groups, squares)
        sums = cluster_sums(
            groups[cohort.group] * (weights * signs)[:, None], clusters[cohort.order]
        )
        variance, floor = sums.T @ sums, 1.0
    whiten = np.linalg.inv(np.linalg.cholesky(plain))
    values, vectors = np.linalg.eigh(whiten @ variance @ whiten.T)
    statistic = float(((whiten @ total) @ vectors) ** 2 @ (1 / np.maximum(values, floor)))
    matters = statistic > _LEAST_CORRELATION**2 * cohort.effective_count() / floor
    return float(chdtrc(width, statistic)) if matters else 1.0
