"""The subjects, standardised and grouped by their covariates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from skqrmiss._numerics.linalg import merge_rows
from skqrmiss._pattern_mixture.basis import Basis, make_basis
from skqrmiss._pattern_mixture.history import History, choose_history
from skqrmiss._typing import Floats, Ints


def unbroken_visits(y: Floats) -> Ints:
    """How many visits each subject attended before the first one missed."""
    return np.logical_and.accumulate(~np.isnan(y.T)).sum(axis=0)


def last_visits(y: Floats) -> Ints:
    """The last visit that each subject attended, counted from 1; 0 for those never seen."""
    return np.logical_or.accumulate(~np.isnan(y.T[::-1])).sum(axis=0)


@dataclass(frozen=True)
class Cohort:
    """Subjects sorted into groups of equal covariates, which share the constraint's roots.

    Attributes
    ----------
    basis : the groups' covariates, whitened.
    group : (n,) each subject's row of the basis, in increasing order.
    order : (n,) each subject's row in the caller's arrays.
    y : (n, J) the outcomes as ``(outcome - center) / unit``, NaN where missing.
    center, unit : (J,).
    last_seen, n_unbroken : (n,) `last_visits` and `unbroken_visits`.
    history : the earlier visits that each is regressed on, which other weights do not change.
    design_effect : how many units of weight carry the information of one independent subject.
    """

    basis: Basis
    group: Ints
    order: Ints
    y: Floats
    center: Floats
    unit: Floats
    last_seen: Ints
    n_unbroken: Ints
    weights: Floats
    history: History
    design_effect: float = 1.0

    @property
    def n_visits(self) -> int:
        return self.y.shape[1]

    @cached_property
    def seen(self) -> Ints:
        """(P,) the last visit of each dropout pattern that occurs, increasing and never 0."""
        return 1 + np.flatnonzero(np.bincount(self.last_seen)[1:])

    @cached_property
    def pattern(self) -> Ints:
        """(n,) each subject's index into `seen`, or -1 for one who was never seen."""
        return np.searchsorted(self.seen, self.last_seen, side="right") - 1

    @cached_property
    def last_seen_sizes(self) -> Floats:
        """(J + 1,) the weight of the subjects with each value of `last_seen`."""
        return np.bincount(self.last_seen, self.weights, self.n_visits + 1).astype(float)

    @cached_property
    def visit_sizes(self) -> Floats:
        """(J,) the weight of the subjects who attend each visit."""
        return self.weights @ ~np.isnan(self.y)

    @cached_property
    def group_sizes(self) -> Floats:
        return np.bincount(self.group, self.weights).astype(float)

    @property
    def has_never_seen(self) -> bool:
        return bool(self.last_seen_sizes[0])

    @cached_property
    def with_gaps(self) -> Ints:
        """The subjects who return after a missed visit."""
        return np.flatnonzero(self.n_unbroken < self.last_seen)

    def effective_count(self, visit: int | None = None) -> float:
        """How many independent subjects those seen at `visit`, or at any, are worth."""
        size = self.last_seen_sizes[1:].sum() if visit is None else self.visit_sizes[visit]
        return float(size / self.design_effect)

    @property
    def n_coefficients(self) -> Ints:
        """(J,) the number of each visit's `regressors`."""
        return self.basis.rank + self.history.n_lags

    def attending(self, visit: int) -> Ints:
        """The subjects seen at `visit`."""
        return np.flatnonzero(~np.isnan(self.y[:, visit]))

    def covariates(self, subjects: Ints) -> Floats:
        """The orthonormal covariates of the given subjects."""
        return self.basis.matrix.take(self.group[subjects], axis=0)[:, : self.basis.rank]

    def regressors(self, subjects: Ints, visit: int) -> Floats:
        """The covariates and the history of subjects seen at `visit`."""
        past = self._filled[subjects, :visit] @ self.history.summaries(visit)
        return np.hstack([self.covariates(subjects), past])

    @cached_property
    def _filled(self) -> Floats:
        """y with least-squares predictions in its gaps, for starting values and checks only."""
        if not len(self.with_gaps):
            return self.y
        filled, covariates = self.y.copy(), self.covariates(np.arange(len(self.y)))
        for j in range(self.n_visits):
            regressors = np.hstack([covariates, filled[:, :j] @ self.history.summaries(j)])
            rows = self.attending(j)
            coef = least_squares(regressors[rows], filled[rows, j], self.weights[rows])
            filled[:, j] = np.where(np.isnan(filled[:, j]), regressors @ coef, filled[:, j])
        return filled

    def coefficients(self, standardised: Floats) -> Floats:
        """Take (..., J, m) standardised quantile coefficients to (..., J, d) on the design."""
        scaled = self.unit[:, None] * (standardised @ self.basis.to_design.T)
        return scaled + self.center[:, None] * self.basis.constant

    def reweighted(self, weights: Floats) -> "Cohort":
        """The same subjects under other weights, given in the caller's row order."""
        weights = weights[self.order]
        return self if np.array_equal(weights, self.weights) else replace(self, weights=weights)


def least_squares(regressors: Floats, y: Floats, weights: Floats) -> Floats:
    """Weighted least-squares coefficients, the shortest if there are many."""
    weighted = regressors.T * weights
    gram = weighted @ regressors
    factor, coef, failed = dposv(gram, weighted @ y)
    # The normal equations square the condition number, so near collinearity needs an SVD.
    if failed or factor.diagonal().min() ** 2 < 1e-6 * gram.diagonal().max():
        root = np.sqrt(weights)
        coef = np.linalg.lstsq(regressors * root[:, None], (y.T * root).T, rcond=1e-10)[0]
    return np.asarray(coef, dtype=float)


def residuals(regressors: Floats, y: Floats, weights: Floats) -> Floats:
    """What weighted least squares leaves of y, or of each of its columns."""
    return y - regressors @ least_squares(regressors, y, weights)


def make_cohort(
    design: Floats,
    y: Floats,
    weights: Floats,
    spread_columns: Ints,
    multipliers: Floats,
    history: str | int = "all",
) -> Cohort:
    """Standardise the subjects.

    The errors' scale depends on the design's `spread_columns`. The shifts are linear in the
    (n, s) `multipliers`, which are functions of the design.
    """
    first, group = merge_rows(design)
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group, weights).astype(float)
    basis = make_basis(design.take(first, axis=0), sizes, spread_columns, multipliers[first])
    group, weights, y = group[order], weights[order], y[order]
    center, unit = np.zeros(y.shape[1]), np.ones(y.shape[1])
    for j in range(y.shape[1]):
        rows = np.flatnonzero(~np.isnan(y[:, j]))
        shares = weights[rows] / weights[rows].sum()
        mean = shares @ y[rows, j]
        centered = y[rows, j] - mean
        rest = residuals(basis.matrix.take(group[rows], axis=0)[:, : basis.rank], centered, shares)
        # The unit stays positive even if there is no error.
        unit[j] = np.sqrt(max(shares @ rest**2, 1e-20 * (shares @ centered**2))) or 1.0
        center[j] = mean if basis.spans_constant else 0.0
    y = np.ascontiguousarray((y - center) / unit)
    chosen = choose_history(history, weights @ ~np.isnan(y), basis.rank)
    attendance = last_visits(y), unbroken_visits(y)
    return Cohort(basis, group, order, y, center, unit, *attendance, weights, chosen)


def with_design_effect(cohort: Cohort, clusters: Ints) -> Cohort:
    """Allow for clusters, given in the caller's row order, wherever subjects are counted.

    The design effect is that of the mean size of the least-squares residuals, which bears on
    the error law. It is m if each subject is copied m times, and never below 1.
    """
    sizes = np.zeros(len(cohort.y))
    for j in range(cohort.n_visits):
        rows = cohort.attending(j)
        weights = cohort.weights[rows]
        size = np.abs(residuals(cohort.regressors(rows, j), cohort.y[rows, j], weights))
        sizes[rows] += size - np.average(size, weights=weights)
    apart = float(cohort.weights @ sizes**2)
    together = float(np.sum(np.bincount(clusters[cohort.order], cohort.weights * sizes) ** 2))
    return replace(cohort, design_effect=together / apart) if together > apart > 0 else cohort
