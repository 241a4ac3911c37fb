"""Score tests of the imputation model: lags that differ by group, and curvature."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from skqrmiss._data.encoding import model_places
from skqrmiss._data.sample import Sample
from skqrmiss._imputation.imputer import Imputer
from skqrmiss._inference.tuning import HARMLESS_BIAS
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import least_squares, whiten
from skqrmiss._reporting import Cell, cells_at, report
from skqrmiss._typing import Floats, Ints

_LEVEL = 0.005  # of each of the two tests, shared among the columns that it tries
_MOST_GROUPS = 5
_MOST_ROWS = 20_000
_LEAST_ROWS = 30
_LAG = "the visit before"


class _VisitModel:
    """Least squares of one visit on its predictors, among the rows that have them all."""

    def __init__(self, imputer: Imputer, visit: int) -> None:
        subjects, units = imputer.subjects, imputer.subjects.units
        known = ~np.isnan(subjects.y[:, : visit + 1].sum(axis=1) + subjects.design.sum(axis=1))
        rows = np.flatnonzero(known)
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        self._subjects, self._visit, self.rows = subjects, visit, rows
        self.design, self.past = subjects.design[rows], subjects.y[rows, :visit]
        history = subjects.histories[visit]
        self.is_testable = len(rows) >= _LEAST_ROWS + 2 * (
            self.design.shape[1] + history.lags + history.has_mean
        )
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

    def bias(self, values: Floats, columns: Ints) -> float:
        """The most that a bend in `values` (n,) would move any combination of the coefficients.

        It is in standard errors of a median's fit to the design's `columns`, by least squares.
        """
        subjects, visit, donors = self._subjects, self._visit, self.rows
        weights, y = subjects.units.weights, subjects.y[:, visit]
        predictors = subjects.predictors(subjects.design, subjects.y[:, :visit], subjects.arms)
        known = ~np.isnan(predictors.sum(axis=1))
        if not (drawn := known & np.isnan(y)).any():
            return np.inf
        bent = np.column_stack([predictors, np.abs(values - np.median(values[donors]))])
        straight, curved = (_fitted(own, y, weights, donors) for own in (predictors, bent))
        # The rows whose predictors are known stand for all that are drawn.
        moves = (
            np.where(drawn, curved - straight, 0.0) * (weights @ np.isnan(y)) / (weights @ drawn)
        )
        design, rows = subjects.design[:, columns], np.flatnonzero(known)
        moved = weights[rows] @ _fitted(design, moves, weights, rows)[rows] ** 2
        errors = (y - _fitted(design, y, weights, donors))[donors]
        return float(np.sqrt(moved / (np.pi / 2 * np.average(errors**2, weights=weights[donors]))))


def _fitted(design: Floats, y: Floats, weights: Floats, rows: Ints) -> Floats:
    """(n,) the least-squares fit to some `rows`, at all."""
    return design @ least_squares(design[rows], y[rows], weights[rows])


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
                cells=_from_visit(sample, min(visit for visit in models if visit)),
            )
            return

    _check_curvature(imputer, sample, models)


def _check_curvature(imputer: Imputer, sample: Sample, models: dict[int, _VisitModel]) -> None:
    subjects = imputer.subjects
    # The values that each visit may be curved in.
    tried = {_LAG: {visit: subjects.y[:, visit - 1] for visit in models if visit}}
    for column in sample.columns:
        if column.role == "auxiliary" and column.categories is None:
            values = subjects.design[:, sample.fit_intercept + column.first]
            tried[f"the auxiliary column {column.name!r}"] = dict.fromkeys(models, values)
    tests: dict[str | int, list[tuple[float, int]]] = {
        name: [models[j].score_test(_bend(values[models[j].rows])) for j, values in own.items()]
        for name, own in tried.items()
    }
    if found := _rejected(tests):
        columns = model_places(sample.columns, sample.fit_intercept)
        bias = max(models[j].bias(values, columns) for j, values in tried[str(found[0])].items())
        effect = "the draws may be biased"
        if bias < HARMLESS_BIAS:
            effect = f"the estimates may be off, by about {bias:.1g} standard errors at most"
        report(
            "curved_imputation",
            f"The outcome is curved in {found[0]} (p = {found[1]:.1g}), and the imputation model "
            f"is linear, so {effect}",
            "Transform y until each visit is linear in the one before"
            if found[0] == _LAG
            else "Add its square or a spline to the formula, or to X as auxiliary columns, or "
            "transform y",
            severity="note" if bias < HARMLESS_BIAS else "serious",
            cells=_from_visit(sample, min(tried[str(found[0])])),
        )


def _from_visit(sample: Sample, first: int) -> list[Cell]:
    """That visit and the later ones, whose draws build on its draws."""
    return cells_at(visits=(sample.visits or [None])[first:])


def _grouping_columns(sample: Sample) -> Iterator[tuple[str | int, Ints]]:
    """The columns that could be a trial's arm: how to name each, and its places in the design."""
    for column in (own for own in sample.columns if own.name in sample.names):
        position = sample.names.index(column.name)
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
