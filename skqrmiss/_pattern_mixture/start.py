"""Starting values: least squares at each visit, and EM on its residuals."""

import numpy as np

from skqrmiss._pattern_mixture.cohort import Cohort, least_squares
from skqrmiss._pattern_mixture.error_law import SCALE_FLOOR, ErrorLaw, to_free
from skqrmiss._pattern_mixture.likelihood import Likelihood
from skqrmiss._pattern_mixture.model import Layout
from skqrmiss._pattern_mixture.visit_law import TableTooLargeError
from skqrmiss._typing import Floats

_MAX_STARTS = 3


class Regressions:
    """The normal model with offsets that are linear in the covariates, fitted by least squares.

    Attributes
    ----------
    linear : like `Parameters.linear`, but the first J rows describe the offsets.
    rest : the lags and log scales, as in the parameter vector.
    errors, weights : every observed outcome's standardised residual and case weight.
    """

    def __init__(self, cohort: Cohort, layout: Layout) -> None:
        n_visits, n_basis = cohort.n_visits, cohort.units.n_basis
        self.linear = np.zeros(layout.free.shape)
        sizes = cohort.pattern_sizes
        self.linear[-len(sizes) :, 0] = np.log(sizes / sizes[layout.reference])
        residuals = np.full(cohort.y.shape, np.nan)
        residuals[:, 0] = self._fit_first_visit(cohort, layout)
        lags = []
        for j in range(1, n_visits):
            rows = cohort.attending(j)
            regressors = cohort.regressors(rows, j)
            coef = least_squares(regressors, cohort.y[rows, j], cohort.weights[rows])
            residuals[rows, j] = cohort.y[rows, j] - regressors @ coef
            self.linear[j, :n_basis] = coef[:n_basis]
            lags.append(coef[n_basis:])

        observed = ~np.isnan(residuals)
        index = layout.scale_index[cohort.pattern][observed]
        self.weights = np.broadcast_to(cohort.weights[:, None], observed.shape)[observed]
        errors = (residuals / np.exp(layout.scale_offset))[observed]
        variances = np.bincount(index, self.weights * errors**2) / np.bincount(index, self.weights)
        self.scales = np.sqrt(np.maximum(variances, 1e-300))
        self.errors = errors / self.scales[index]
        self.rest = np.concatenate([*lags, np.log(self.scales)])

    def _fit_first_visit(self, cohort: Cohort, layout: Layout) -> Floats:
        n_visits, n_basis = cohort.n_visits, cohort.units.n_basis
        free = layout.free[n_visits : n_visits + layout.n_patterns]
        effects = self.linear[n_visits : n_visits + layout.n_patterns, :n_basis]
        own_slopes = free.sum(axis=1) > 1
        residuals = np.empty(len(cohort.y))
        # The reference goes first, with the patterns that differ from it only by a constant.
        for patterns in [np.flatnonzero(~own_slopes), *np.flatnonzero(own_slopes)[:, None]]:
            rows = np.flatnonzero(np.isin(cohort.pattern, patterns))
            shifted = patterns[free[patterns, 0] & ~own_slopes[patterns]]
            dummies = cohort.pattern[rows, None] == shifted
            regressors = np.column_stack([cohort.covariates(rows), dummies])
            coef = least_squares(regressors, cohort.y[rows, 0], cohort.weights[rows])
            residuals[rows] = cohort.y[rows, 0] - regressors @ coef
            if own_slopes[patterns[0]]:
                effects[patterns[0]] = coef[:n_basis] - self.linear[0, :n_basis]
            else:
                self.linear[0, :n_basis], effects[shifted, 0] = coef[:n_basis], coef[n_basis:]
        return residuals


def starting_point(likelihood: Likelihood, regressions: Regressions, law: Floats) -> Floats | None:
    """A vector with this error `law` at which the likelihood exists, if one can be found.

    Its quantile coefficients come from regressing the quantiles that `regressions` imply on the
    covariates. An anchored departure can leave that line without a solution for some subjects;
    flatter slopes cure this, since with none the implied quantiles are met exactly.
    """
    cohort, layout = likelihood.cohort, likelihood.layout
    columns = cohort.units.quantile_columns
    weights = np.bincount(cohort.group, cohort.weights).astype(float)
    theta = np.concatenate([np.zeros(layout.linear.stop), regressions.rest, law])
    parameters = likelihood.model.parameters(theta)
    for flatten in (1.0, 0.7, 0.4, 0.0):
        linear = regressions.linear.copy()
        linear[:, 1:] *= flatten
        try:
            implied = likelihood.constraint.solve(parameters._replace(linear=linear), True)
        except TableTooLargeError:
            return None
        if np.isnan(implied).any():
            return None
        linear[: layout.n_visits, columns] = least_squares(
            cohort.basis[:, columns], implied, weights
        ).T
        theta[layout.linear] = linear[layout.free]
        if likelihood(theta)[0] > -np.inf:
            return theta
    return None


def least_say(likelihood: Likelihood, regressions: Regressions) -> float:
    """How far a quantile moves with its offset, for the visit and subject where that is least.

    It is 1 unless the departure is anchored. Then only the seen visits move, and near zero the
    quantile belongs to the dropouts: no offset of a sensible size can make it linear.
    """
    layout, step = likelihood.layout, 0.01
    theta = np.concatenate([np.zeros(layout.linear.stop), regressions.rest])
    parameters = likelihood.model.parameters(theta)._replace(linear=regressions.linear.copy())
    before, moved = likelihood.constraint.solve(parameters, True), []
    for j in range(layout.n_visits):
        parameters.linear[j, 0] += step
        moved.append(likelihood.constraint.solve(parameters, True)[:, j] - before[:, j])
        parameters.linear[j, 0] -= step
    return float(np.nan_to_num(moved).min() / step)


def candidate_laws(regressions: Regressions, n_components: int) -> list[Floats]:
    """The free parameters of a few distinct mixtures that fit the residuals, best first."""
    if n_components == 1:
        return [np.empty(0)]
    # Binning makes the cost of EM independent of the number of subjects.
    bins = np.round(regressions.errors * 16)
    counts = np.bincount((bins - bins.min()).astype(np.intp), regressions.weights).astype(float)
    points = (np.flatnonzero(counts) + bins.min()) / 16
    counts = counts[counts > 0]
    shares = _first_shares(points, counts, n_components)
    for _ in range(40):
        mass = shares * counts + 1e-12
        weights = mass.sum(axis=2, keepdims=True)
        means = mass @ points[:, None] / weights
        squares = (points - means) ** 2
        variances = (mass * squares).sum(axis=2, keepdims=True) / weights
        variances = np.maximum(variances, 2 * SCALE_FLOOR**2)
        shares = weights / np.sqrt(variances) * np.exp(-0.5 * squares / variances) + 1e-300
        density = shares.sum(axis=1, keepdims=True)
        shares /= density
    fit = np.log(density[:, 0]) @ counts
    chosen: list[int] = []
    for s in np.argsort(-fit):
        # The full fit gains more from some starts than others, but not without limit.
        close = fit[s] > fit.max() - 5 - 0.01 * counts.sum()
        if close and all(fit[t] - fit[s] > 0.05 for t in chosen):
            chosen.append(int(s))
    laws = (ErrorLaw(weights[s, :, 0], means[s, :, 0], variances[s, :, 0] ** 0.5) for s in chosen)
    return [to_free(law) for law in laws][:_MAX_STARTS]


def _first_shares(points: Floats, counts: Floats, n_components: int) -> Floats:
    """(4, K, n_points) soft splits: by position, by size, and crowded into either tail."""
    rank = (np.cumsum(counts) - counts / 2) / counts.sum()
    keys = np.array([rank, np.abs(2 * rank - 1) ** 2, rank**4, (1 - rank) ** 4])
    member = np.minimum(keys * n_components, n_components - 1).astype(int)
    return 0.99 * (member[:, None, :] == np.arange(n_components)[:, None]) + 0.01 / n_components
