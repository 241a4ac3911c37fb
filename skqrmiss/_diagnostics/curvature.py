"""Whether a quantile is curved in a column, and whether the intervals suffer from it.

Under a curve a fit estimates the best line, and its intervals hold for that. But the best line
depends on where rows lie. If the missing ones lie elsewhere, it takes weights to find that of all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from skqrmiss._check_loss import CheckLoss
from skqrmiss._check_loss.program import subsample
from skqrmiss._check_loss.rounded import rounded_scores
from skqrmiss._data.sample import Sample
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.matrices import cluster_sums
from skqrmiss._inference.tuning import HARMLESS_BIAS
from skqrmiss._numerics.linalg import as_dense, weighted_gram, whiten
from skqrmiss._numerics.newton import newton_step
from skqrmiss._propensity.logistic import at_random_logit
from skqrmiss._reporting import Cell, cells_at, collecting, describe, listed, report
from skqrmiss._typing import Floats, Ints

_LEVEL = 0.01  # of the test, shared among the columns and visits
_LEVELS_TESTED = 3
_ROWS_FOR_A_NOTE, _ROWS_FOR_A_BIAS = 2_000, 50_000
_LEAST_ROWS = 50
_MOST_TERMS, _MOST_COLUMNS = 100, 30
_MOST_WEIGHT = 20.0
_RESOLVED = 2.0  # times n^(-1/3), the kernel's rate: the least noise, as a share of the residuals


class _Column(NamedTuple):
    """A numeric column, its `place` in the raw design, and the model's `terms` that use it."""

    name: str
    place: int
    terms: list[str]


@dataclass(frozen=True)
class _Visit:
    """The linear fits of one visit, at some `rows` of the sample, observed or not.

    Attributes
    ----------
    predictors : (m, D) without gaps. The quantile model's design is among them.
    weights : (m,) those of the fit.
    coef : (q, D).
    """

    sample: Sample
    place: int
    rows: Ints
    predictors: Floats
    weights: Floats
    coef: Floats

    @property
    def y(self) -> Floats:
        return self.sample.by_visit[self.rows, self.place]


def check_fits(
    sample: Sample, estimates: Estimates, fit_weights: Floats, *, complete_cases: bool
) -> None:
    """Report curves in fits with further `fit_weights` (n,), or to the `complete_cases` alone."""
    if not (columns := _numeric_columns(sample)):
        return
    visits = []
    for place, y in enumerate(sample.by_visit.T):
        rows = _thinned(np.arange(len(y)), complete_cases and np.isnan(y).any())
        weights = sample.weights[rows] * (1.0 if complete_cases else fit_weights[rows])
        coef = estimates.values[:, place]
        visits.append(_Visit(sample, place, rows, as_dense(sample.design[rows]), weights, coef))
    _check(visits, columns, estimates, "the complete cases give" * complete_cases)


def check_imputation(sample: Sample, estimates: Estimates) -> None:
    """Report curves in the model that each visit is drawn from."""
    if not (columns := _numeric_columns(sample)):
        return
    visits, levels, whole = [], estimates.names.levels, ~np.isnan(sample.full_design.sum(axis=1))
    for place, y in enumerate(sample.by_visit.T):
        rows = _thinned(np.flatnonzero(whole), np.isnan(y).any())
        whole &= ~np.isnan(y)
        if len(seen := np.flatnonzero(whole[rows])) >= _LEAST_ROWS:
            predictors = np.hstack([sample.full_design[rows], sample.by_visit[rows, :place]])
            weights = sample.weights[rows]
            coef = _fit(predictors[seen], y[rows[seen]], weights[seen], levels, sample.step)
            visits.append(_Visit(sample, place, rows, predictors, weights, coef))
    _check(visits, columns, estimates, "the imputations follow")


def _check(
    visits: Sequence[_Visit], columns: list[_Column], estimates: Estimates, unweighted: str
) -> None:
    """`unweighted` has words for what follows the observed rows' line, if anything does."""
    names, count = estimates.names, len(visits) * len(columns)
    least: dict[str, float] = {}
    curved: list[Cell] = []
    swamped: list[Cell] = []
    moved = np.zeros(names.shape)
    for visit in visits:
        p_values = count * _curve_tests(visit, names.levels, [own.place for own in columns])
        label = visit.sample.visit_labels([visit.place])
        for column, p_value in zip(columns, p_values, strict=True):
            if p_value < _LEVEL:
                least[column.name] = min(p_value, least.get(column.name, 1.0))
                if _swamps_the_noise(visit, column.place):
                    swamped += cells_at(visits=label, terms=["intercept", *column.terms])
        if p_values.min() < _LEVEL:
            curved += cells_at(visits=label)
            if unweighted and estimates.uncertainty is not None:
                moved[:, visit.place] = _change_under_weights(visit, names.levels)
    if not least:
        return
    if moved.any():
        std_error = estimates.known_uncertainty(joint=False).std_error.reshape(names.shape)
        known = (std_error > 0) & estimates.estimability.coefficients
        moved = np.divide(np.abs(moved), std_error, out=np.zeros(names.shape), where=known)
    worst = sorted(least, key=least.__getitem__)
    problem = f"The quantiles are curved in {listed(worst)} (p < {_LEVEL:g})"
    sample = visits[0].sample
    curve = _curve_for(sample, next(own for own in columns if own.name == worst[0]))
    can_weight = sample.visits is None and not sample.has_gaps
    if biased := names.cells(np.flatnonzero(moved > HARMLESS_BIAS)):
        report(
            "curved_quantile",
            f"{problem}, and {unweighted} the best line for the observed rows, which lie elsewhere "
            f"than the missing ones, so intervals may miss that of all rows for {describe(biased)}",
            f"Put {curve} in the formula"
            + ", or keep the line and use IPWQuantileRegressor" * can_weight,
            f"Weights would move these estimates by up to {moved.max():.1f} standard errors.",
            cells=biased + swamped,
        )
    elif swamped:
        report(
            "curved_quantile",
            f"{problem}, and the outcomes lie so much closer to that curve than to the fit that "
            f"intervals are unreliable for {describe(swamped)}",
            f"Put {curve} in the formula, or transform y or that column",
            cells=swamped,
        )
    else:
        report(
            "curved_quantile",
            f"{problem}, so the coefficients and their intervals are those of the best "
            "approximation, and the fitted quantiles are off in places",
            f"To follow the curve, put {curve} in the formula",
            severity="note",
            cells=curved,
        )


def _curve_for(sample: Sample, column: _Column) -> str:
    """A formula's term that is freer in this column than the model is now."""
    name = column.name if column.name.isidentifier() else f"`{column.name}`"
    values = as_dense(sample.raw_design[:, [column.place]])
    free = 4 if len(column.terms) < 3 else 2 * len(column.terms)
    if len(np.unique(values[~np.isnan(values)])) <= 2 * free:
        return f"C({name})"
    return f"a spline such as bs({name}, df={free})"


def _numeric_columns(sample: Sample) -> list[_Column]:
    """Those of the quantile model."""
    if sample.full_design.shape[1] > _MOST_TERMS:
        return []
    positions = range(len(sample.columns)) if sample.formula is None else sample.formula.variables
    in_model, found = set(sample.terms), []
    for position, column in zip(positions, sample.variables, strict=True):
        terms = [sample.features[j] for j in sample.places_built_from(position)]
        if column.categories is None and (terms := [term for term in terms if term in in_model]):
            found.append(_Column(column.name, sample.fit_intercept + column.first, terms))
    return found[:_MOST_COLUMNS]


def _swamps_the_noise(visit: _Visit, column: int) -> bool:
    """Whether the noise about the curve is too small for a kernel of the residuals to resolve.

    The noise is judged from residuals that are neighbours in the column (Rice, 1984).
    """
    sample, y = visit.sample, visit.y
    seen = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(y)))
    coef = visit.coef[np.isfinite(visit.coef.sum(axis=1))]
    residual = y[seen] - visit.predictors[seen] @ coef[len(coef) // 2]
    order = np.argsort(as_dense(sample.raw_design[visit.rows[seen]])[:, column], kind="stable")
    near, far = (np.abs(np.diff(values)) for values in (residual[order], residual))
    size = np.count_nonzero(~np.isnan(sample.by_visit[:, visit.place]))
    return bool(np.median(near[near > 0]) * size ** (1 / 3) < _RESOLVED * np.median(far))


def _curve_tests(visit: _Visit, levels: Floats, columns: list[int]) -> Floats:
    """The p-value of a rank-score test for each column, joint across some levels; 1 if it is large.

    The test is Gutenbrunner, Jurečková, Koenker and Portnoy's (1993). Its alternative is a square
    and a cube of the column's ranks, which no outlier sways.
    """
    sample, y, p_values = visit.sample, visit.y, np.ones(len(columns))
    seen = np.flatnonzero(~np.isnan(y) & (visit.weights > 0))
    tested = np.unique(np.linspace(0, len(levels) - 1, _LEVELS_TESTED).round().astype(np.intp))
    tested = tested[np.isfinite(visit.coef[tested].sum(axis=1))]
    if len(seen) < _LEAST_ROWS + 2 * visit.predictors.shape[1] or not len(tested):
        return p_values
    rows, weights, levels = visit.rows[seen], visit.weights[seen], levels[tested]
    residual = y[seen, None] - visit.predictors[seen] @ visit.coef[tested].T
    distance = np.abs(residual)
    typical = np.median(distance, axis=0)
    if not np.all(typical > 1e-9 * np.ptp(y[seen])):
        return p_values
    if sample.step:
        signs = rounded_scores(residual / sample.step, levels)
    else:
        signs = (levels - (residual < 0)) * (distance > 1e-9 * typical)

    values = as_dense(sample.raw_design[rows]).T[columns]
    centred = np.column_stack([_mid_ranks(own, weights) for own in values]) - 0.5
    bends = np.stack([centred**2, centred**2 * centred], axis=2).reshape(len(rows), -1)
    # Fitting the line takes up part of each bend, most of all where the outcomes are dense.
    mass = weights * np.mean(1 / (1 + (2 * distance / typical) ** 2), axis=1)
    line = whiten(visit.predictors[seen], mass).matrix
    bends -= line @ ((line.T * (mass / mass.sum())) @ bends)

    counts = sample.weights[rows] if sample.clusters is None else np.ones(len(rows))
    sizes = weights / np.sqrt(counts)
    of_signs = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    of_bends, totals = weighted_gram(bends, sizes**2), (signs.T * weights) @ bends
    for place, pair in enumerate(np.arange(bends.shape[1]).reshape(-1, 2)):
        spread, axes = np.linalg.eigh(of_bends[pair[:, None], pair])
        kept = spread > 1e-9 * (sizes @ sizes)
        axes = axes[:, kept] / np.sqrt(spread[kept])
        total = totals[:, pair] @ axes
        statistic = np.sum(total * np.linalg.solve(of_signs, total))
        if not kept.any() or special.chdtrc(total.size, statistic) > _LEVEL:
            continue
        # Clusters mislead the model's covariance, and thin tails the scores' own. Both must agree.
        own = bends[:, pair] @ axes * sizes[:, None]
        scores = (signs[:, :, None] * own[:, None]).reshape(len(rows), -1)
        if sample.clusters is not None:
            scores = cluster_sums(scores, sample.clusters[rows], sample.units.n_units)
        robust = total.ravel() @ newton_step(scores.T @ scores, total.ravel())
        p_values[place] = special.chdtrc(total.size, min(statistic, robust))
    return p_values


def _change_under_weights(visit: _Visit, levels: Floats) -> Floats:
    """(q, d) how 1/π would move the model's coefficients; 0 unless π depends on the predictors."""
    sample, y, weights, predictors = visit.sample, visit.y, visit.weights, visit.predictors
    seen, design = ~np.isnan(y), as_dense(sample.design[visit.rows])
    if seen.all():
        return np.zeros((len(levels), design.shape[1]))
    logit = at_random_logit(predictors, seen, weights)
    share = np.average(seen, weights=weights)
    gain = special.log_expit(np.where(seen, logit, -logit)) - np.log(
        np.where(seen, share, 1 - share)
    )
    size = weights.sum() if sample.clusters is None else weights.sum() ** 2 / (weights @ weights)
    ratio = 2 * size * np.average(gain, weights=weights)
    if special.chdtrc(max(predictors.shape[1] - 1, 1), max(ratio, 0.0)) > _LEVEL:
        return np.zeros((len(levels), design.shape[1]))
    inverse = 1 / np.maximum(special.expit(logit[seen]), 1 / _MOST_WEIGHT)
    plain, weighted = (
        _fit(predictors[seen], y[seen], weights[seen] * own, levels, sample.step)
        for own in (1.0, inverse)
    )
    whitening = whiten(design, weights)
    moves = (weighted - plain) @ (predictors.T * (weights / weights.sum())) @ whitening.matrix
    return moves @ whitening.transform.T


def _mid_ranks(values: Floats, weights: Floats) -> Floats:
    """The share of the weight below each value, with half of that at it."""
    groups = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(groups, weights / weights.sum())
    return (np.cumsum(shares) - shares / 2)[groups]


def _fit(predictors: Floats, y: Floats, weights: Floats, levels: Floats, step: float) -> Floats:
    with collecting():  # the estimator's own fit has spoken of these rows
        return CheckLoss(predictors, y, weights).solve(levels, step=step).coef


def _thinned(rows: Ints, may_be_biased: bool | np.bool_) -> Ints:
    """Enough of the `rows` to show a clear curve, or one that could bias the estimates."""
    most = _ROWS_FOR_A_BIAS if may_be_biased else _ROWS_FOR_A_NOTE
    return rows if len(rows) <= most else rows[np.sort(subsample(len(rows), most))]
