"""Score tests of the imputation model: lags that differ by group, and curvature."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from skqrmiss._data.sample import Sample
from skqrmiss._imputation.imputer import Imputer
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import whiten
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Ints

_LEVEL = 0.005  # of each of the two tests, shared among the columns that it tries
_MOST_GROUPS = 5
_MOST_ROWS = 20_000
_LEAST_ROWS = 30


class _VisitModel:
    """Least squares of one visit on its predictors, among the rows that have them all."""

    def __init__(self, imputer: Imputer, visit: int) -> None:
        subjects, units = imputer.subjects, imputer.subjects.units
        known = ~np.isnan(subjects.y[:, : visit + 1].sum(axis=1) + subjects.design.sum(axis=1))
        rows = np.flatnonzero(known)
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        self.design, self.past = subjects.design[rows], subjects.y[rows, :visit]
        self.is_testable = len(rows) >= _LEAST_ROWS + 2 * (self.design.shape[1] + visit)
        if self.is_testable:
            clusters = None
            if units.clusters is not None:
                clusters = np.unique(units.clusters[rows], return_inverse=True)[1]
            self._units = Units(units.weights[rows], clusters)
            predictors = subjects.predictors(self.design, self.past, subjects.arms[rows])
            self._whitened = whiten(predictors, self._units.weights).matrix
            self._errors = self._residuals(subjects.y[rows, visit, None])

    def _residuals(self, columns: Floats) -> Floats:
        """What the predictors leave of `columns`, without those that they determine."""
        shares = self._units.weights / self._units.weights.sum()
        residuals = columns - self._whitened @ (self._whitened.T @ (shares[:, None] * columns))
        return residuals[:, residuals.std(axis=0) > 1e-7 * np.abs(columns).mean(axis=0)]

    def score_test(self, added: Floats) -> tuple[float, int]:
        """The robust χ² statistic, and its degrees of freedom, for `added` columns (m, k)."""
        residuals = self._residuals(added)
        if not (residuals.size and self._errors.size):
            return 0.0, 0
        scores = self._units.weights[:, None] * residuals * self._errors
        if self._units.clusters is None:
            ones = np.sqrt(self._units.weights)
            scores /= ones[:, None]
        else:
            ones = np.ones(self._units.n_units)
            scores = np.column_stack([np.bincount(self._units.clusters, s) for s in scores.T])
        fit, _, rank, _ = np.linalg.lstsq(scores, ones, None)
        return float(ones @ scores @ fit), int(rank)


def check_fit(imputer: Imputer, sample: Sample) -> None:
    """Warn if the observed rows contradict the model of a visit that is imputed."""
    subjects = imputer.subjects
    visits = imputer.visits if len(sample.auxiliary) else [j for j in imputer.visits if j]
    models = {j: model for j in visits if (model := _VisitModel(imputer, j)).is_testable}
    lagged = [model for visit, model in models.items() if visit]
    if lagged and subjects.n_arms == 1:
        tests = {
            name: [model.score_test(_lags_by_group(model, places)) for model in lagged]
            for name, places in _grouping_columns(sample)
        }
        if found := _rejected(tests):
            report(
                "lags_differ",
                f"A visit depends on the one before it differently in the groups of column "
                f"{found[0]!r} (p = {found[1]:.1g}), and the imputation model has one slope for "
                "all, which can create or hide an effect",
                f"Name it with arm={found[0]!r}, so that earlier visits get a slope for each arm",
            )
            return

    tests = {"the visit before": [model.score_test(_bend(model.past[:, -1])) for model in lagged]}
    for column in sample.columns:
        if column.role == "auxiliary" and column.categories is None:
            place = sample.fit_intercept + column.first
            tests[f"the auxiliary column {column.name!r}"] = [
                model.score_test(_bend(model.design[:, place])) for model in models.values()
            ]
    if found := _rejected(tests):
        report(
            "curved_imputation",
            f"The outcome is curved in {found[0]} (p = {found[1]:.1g}), and the imputation model "
            "is linear, so the draws may be biased",
            "Transform y, add a square or a spline to X as an auxiliary column, or for one outcome "
            "use IPWQuantileRegressor(doubly_robust=True)",
        )


def _grouping_columns(sample: Sample) -> Iterator[tuple[str | int, Ints]]:
    """The columns that could be a trial's arm: how to name each, and its places in the design."""
    for position, column in enumerate(sample.columns):
        places = sample.fit_intercept + np.array(column.places, dtype=np.intp)
        if column.categories is None:
            values = sample.full_design[:_MOST_ROWS, places[0]]
            n_groups = len(np.unique(values[~np.isnan(values)]))
        else:
            n_groups = len(column.categories)
        if 2 <= n_groups <= _MOST_GROUPS:
            yield position if sample.frame is None else column.name, places


def _lags_by_group(model: _VisitModel, places: Ints) -> Floats:
    group = np.unique(model.design[:, places], axis=0, return_inverse=True)[1].reshape(-1, 1)
    before = model.past[:, -1:]
    return (group == np.arange(1, group.max() + 1)) * (before - before.mean())


def _bend(values: Floats) -> Floats:
    """(m, 1) the distance from the median, which outliers sway less than they do a square."""
    return np.abs(values - np.median(values))[:, None]


def _rejected(tests: dict[str | int, list[tuple[float, int]]]) -> tuple[str | int, float] | None:
    """The clearest rejection and its p-value, by Bonferroni's rule; each test sums its visits."""
    totals = {name: np.sum([(0.0, 0), *parts], axis=0) for name, parts in tests.items()}
    p_values = {name: special.chdtrc(df, chi2) for name, (chi2, df) in totals.items() if df}
    name = min(p_values, key=p_values.__getitem__, default=None)
    if name is None or p_values[name] * len(p_values) >= _LEVEL:
        return None
    return name, float(p_values[name])
