"""Starting values: least squares at each visit, and EM on its residuals."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._pattern_mixture.cohort import Cohort, least_squares
from skqrmiss._pattern_mixture.constraint import Constraint
from skqrmiss._pattern_mixture.error_law import ErrorLaw, to_free
from skqrmiss._pattern_mixture.layout import Layout
from skqrmiss._pattern_mixture.likelihood import DropoutLikelihood
from skqrmiss._pattern_mixture.visit_law import TableTooLargeError
from skqrmiss._typing import Floats

_MAX_STARTS = 3
_BINS_PER_UNIT = 16


class Regressions:
    """The normal model with offsets that are linear in the covariates, fitted by least squares.

    Attributes
    ----------
    locations : like `Layout.free_locations`, but the first J rows describe the offsets.
    log_spread : (e,) coefficients of one log spread for all visits.
    lags, scales : as in the parameter vector, but not as logarithms.
    errors, weights : every observed outcome's standardised residual and case weight.
    """

    def __init__(self, cohort: Cohort, layout: Layout) -> None:
        rank, sizes = cohort.basis.rank, cohort.last_seen_sizes
        self.locations = np.zeros(layout.free_locations.shape)
        odds = self.locations[layout.odds_rows, 0]
        odds[: layout.n_patterns] = np.log(
            sizes[cohort.seen] / sizes[cohort.seen[layout.reference]]
        )
        if cohort.has_never_seen:
            odds[-1] = np.log(sizes[0] / sizes[1:].sum())
        residuals, lags = self._fit_first_visit(cohort, layout), [np.empty(0)]
        for j in range(1, cohort.n_visits):
            rows = cohort.attending(j)
            regressors = cohort.regressors(rows, j)
            coef = least_squares(regressors, cohort.y[rows, j], cohort.weights[rows])
            residuals[rows, j] = cohort.y[rows, j] - regressors @ coef
            self.locations[j, :rank] = coef[:rank]
            lags.append(coef[rank:])
        self.lags = np.concatenate(lags)
        self._fit_scales(cohort, layout, residuals / np.exp(layout.scale_offset))

    def _fit_first_visit(self, cohort: Cohort, layout: Layout) -> Floats:
        """Return (n, J) residuals, with NaN but at the first visit."""
        rank, free = cohort.basis.rank, layout.free[layout.effect_rows]
        offsets, effects = self.locations[0, :rank], self.locations[layout.effect_rows, :rank]
        own_slopes = free.sum(axis=1) > 1
        residuals = np.full(cohort.y.shape, np.nan)
        # The reference goes first, with the patterns that differ from it only by a constant.
        for members in [~own_slopes, *np.eye(len(free), dtype=bool)[own_slopes]]:
            rows = np.flatnonzero(members[cohort.pattern] & (cohort.n_unbroken > 0))
            shifted = np.flatnonzero(members & free[:, 0] & ~own_slopes)
            dummies = layout.effect_index[cohort.pattern[rows], None] == shifted
            regressors = np.hstack([cohort.covariates(rows), dummies])
            coef = least_squares(regressors, cohort.y[rows, 0], cohort.weights[rows])
            residuals[rows, 0] = cohort.y[rows, 0] - regressors @ coef
            if members[layout.reference]:
                offsets[:], effects[shifted, 0] = coef[:rank], coef[rank:]
            else:
                effects[members] = coef - offsets
        return residuals

    def _fit_scales(self, cohort: Cohort, layout: Layout, residuals: Floats) -> None:
        subjects, visits = np.nonzero(~np.isnan(residuals))
        index = layout.scale_index[cohort.pattern[subjects], visits]
        self.weights, errors = cohort.weights[subjects], residuals[subjects, visits]
        sizes = np.bincount(index, self.weights)

        def root_mean_squares(values: Floats) -> Floats:
            return np.sqrt(np.maximum(np.bincount(index, self.weights * values**2) / sizes, 1e-300))

        self.log_spread = np.zeros(len(layout.free_spread))
        if layout.n_spreads:
            columns = cohort.basis.matrix[:, layout.free_spread][cohort.group[subjects]]
            # The constant keeps a residual near zero from ruling the regression.
            logs = np.log(np.abs(errors / root_mean_squares(errors)[index]) + 0.05)
            logs -= np.average(logs, weights=self.weights)
            self.log_spread[layout.free_spread] = least_squares(columns, logs, self.weights)
            errors = errors / np.exp(columns @ self.log_spread[layout.free_spread])
        self.scales = root_mean_squares(errors)
        self.errors = errors / self.scales[index]

    def linear(self, layout: Layout) -> Floats:
        """The layout's matrix of linear coefficients, with offsets in place of quantiles."""
        return np.array([*self.locations, *[self.log_spread] * layout.n_spreads])

    def vector(self, layout: Layout, linear: Floats, law: Floats) -> Floats:
        """The parameter vector with these `linear` coefficients and this free error `law`."""
        return np.concatenate([linear[layout.free], self.lags, np.log(self.scales), law])


def starting_point(
    likelihood: DropoutLikelihood, regressions: Regressions, law: Floats
) -> Floats | None:
    """A vector with this error `law` at which the likelihood exists, if one can be found.

    Its quantile coefficients come from regressing the quantiles that `regressions` imply on the
    covariates. An anchored departure can leave that line without a solution for some subjects;
    flatter slopes cure this, since with none the implied quantiles are met exactly.
    """
    cohort, layout = likelihood.cohort, likelihood.layout
    basis, columns = cohort.basis.matrix, cohort.basis.quantile_columns
    for flatten in (1.0, 0.7, 0.4, 0.0):
        linear = regressions.linear(layout)
        linear[:, 1:] *= flatten
        try:
            constraint = Constraint(likelihood.joint_law(regressions.vector(layout, linear, law)))
        except TableTooLargeError:
            return None
        implied = constraint.quantiles(likelihood.level, basis, linear[: layout.n_visits] @ basis.T)
        if np.isnan(implied).any():
            return None
        coef = least_squares(basis[:, columns], implied.T, cohort.group_sizes)
        linear[: layout.n_visits, columns] = coef.T
        theta = regressions.vector(layout, linear, law)
        if likelihood(theta)[0] > -np.inf:
            return theta
    return None


def least_quantile_slope(likelihood: DropoutLikelihood, regressions: Regressions) -> float:
    """The derivative of a quantile in its offset, for the visit and subject where that is least.

    It is 1 unless the departure is anchored. Then only the seen visits move, and near zero the
    quantile belongs to the dropouts: no offset of a sensible size can make it linear.
    """
    layout, basis, step = likelihood.layout, likelihood.cohort.basis.matrix, 0.01
    linear = regressions.linear(layout)
    constraint = Constraint(likelihood.joint_law(regressions.vector(layout, linear, np.empty(0))))
    offsets = linear[: layout.n_visits] @ basis.T
    before = constraint.quantiles(likelihood.level, basis, offsets)
    moved = [
        constraint.quantiles(likelihood.level, basis, offsets + nudge[:, None])[j] - before[j]
        for j, nudge in enumerate(step * np.eye(layout.n_visits))
    ]
    return float(np.nan_to_num(moved).min() / step)


@dataclass(frozen=True)
class Candidates:
    """The free parameters of a few distinct error `laws` that fit the residuals, best first.

    `gain` is the first one's log-likelihood over the normal law's.
    """

    laws: list[Floats]
    gain: float


def candidate_laws(regressions: Regressions, n_components: int) -> Candidates:
    """Run EM on the residuals from four splits of them."""
    if n_components == 1:
        return Candidates([np.empty(0)], 0.0)
    from skqrmiss._pattern_mixture.kernels.expectation_maximisation import fit_mixture

    # Binning makes the cost of EM independent of the number of subjects.
    bins = np.round(regressions.errors * _BINS_PER_UNIT)
    counts = np.bincount((bins - bins.min()).astype(np.intp), regressions.weights).astype(float)
    points = (np.flatnonzero(counts) + bins.min()) / _BINS_PER_UNIT
    counts = counts[counts > 0]
    splits = _first_shares(points, counts, n_components)
    laws = [ErrorLaw(*np.empty((3, n_components))) for _ in splits]
    fit = np.array(
        [fit_mixture(points, counts, *start) for start in zip(splits, laws, strict=True)]
    )
    chosen: list[int] = []
    for s in np.argsort(-fit):
        # The full fit gains more from some starts than others, but not without limit.
        close = fit[s] > fit.max() - 5 - 0.01 * counts.sum()
        if close and all(fit[t] - fit[s] > 0.05 for t in chosen):
            chosen.append(int(s))
    gain = float(fit.max() + counts @ points**2 / 2)
    return Candidates([to_free(laws[s]) for s in chosen[:_MAX_STARTS]], gain)


def _first_shares(points: Floats, counts: Floats, n_components: int) -> Floats:
    """(4, K, n_points) soft splits: by position, by size, and crowded into either tail."""
    rank = (np.cumsum(counts) - counts / 2) / counts.sum()
    keys = np.array([rank, np.abs(2 * rank - 1) ** 2, rank**4, (1 - rank) ** 4])
    member = np.minimum(keys * n_components, n_components - 1).astype(int)
    return 0.99 * (member[:, None, :] == np.arange(n_components)[:, None]) + 0.01 / n_components
