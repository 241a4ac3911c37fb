"""Whether an exclusion identifies the dependence of a selection model."""

import numpy as np
from scipy import special

from skqrmiss._data.sample import Sample
from skqrmiss._numerics.linalg import null_space, pinned_columns, weighted_gram, whiten
from skqrmiss._numerics.newton import newton_step
from skqrmiss._reporting import listed, report
from skqrmiss._selection.probit import fit_probit, mills
from skqrmiss._selection.problem import BOUND, SelectionFit, SelectionProblem
from skqrmiss._typing import Bools, Floats

# χ² beyond its degrees of freedom; benchmarks/validation/selection.py measures both sides of it.
_STRONG = 20.0
_CERTAIN = 4.0  # a probit's index
_ASSUME = "Assume values with dependence=, and compare them with sensitivity_analysis"


def _excluded(sample: Sample) -> tuple[Floats, int]:
    """(n, k) the probit's columns, whitened, and how many at their end the exclusion adds."""
    ones = np.ones((len(sample.y), 1))
    blocks = [ones, np.asarray(sample.design), np.asarray(sample.X)[:, sample.auxiliary]]
    whitening = whiten(blocks, sample.weights)
    return whitening.matrix, int(np.sum(whitening.kept > sample.design.shape[1]))


def _names(sample: Sample) -> str:
    return listed([column.name for column in sample.columns if column.role == "auxiliary"])


def require_exclusion(sample: Sample) -> None:
    """Refuse an exclusion that cannot say anything about the dependence."""
    if not _excluded(sample)[1]:
        raise ValueError(
            f"The exclusion {_names(sample)} is constant or a linear combination of the other "
            "columns, so it cannot identify the dependence. Choose another column, or assume a "
            "value with dependence=."
        )


def _strength(sample: Sample, problem: SelectionProblem, index: Floats) -> tuple[float, int]:
    """The exclusion's likelihood ratio in the probit, over its design effect, and its df."""
    (z, df), side, weights = _excluded(sample), np.where(problem.observed, 1, -1), sample.weights
    without = z[:, :-df] @ fit_probit(z[:, :-df], problem.observed, weights)[0]
    ratio = 2 * weights @ (special.log_ndtr(side * index) - special.log_ndtr(side * without))
    if sample.clusters is None:
        return ratio, df
    slope, curvature = mills(side * index)
    bread = newton_step(weighted_gram(z, weights * curvature), np.eye(z.shape[1])[:, -df:])
    deviations = sample.units.deviations((side * slope)[:, None] * (z @ bread))
    return ratio / max(np.trace(newton_step(bread[-df:], deviations.T @ deviations)) / df, 1), df


def separating_terms(sample: Sample, problem: SelectionProblem, fit: SelectionFit) -> Bools:
    """(1 + p,) the probit's terms that are infinite, as for a category that is always observed."""
    columns = np.insert(np.asarray(sample.X), 0, 1.0, axis=1)
    uncertain = np.abs(problem.whitening.matrix @ fit.probit) < _CERTAIN
    if not uncertain.any():
        return np.ones(columns.shape[1], dtype=bool)
    basis = np.zeros((columns.shape[1], 0)) if uncertain.all() else null_space(columns, uncertain)
    return np.count_nonzero(basis[:, np.isin(pinned_columns(basis), problem.whitening.kept)], 1) > 0


def check_selection(sample: Sample, problem: SelectionProblem, fit: SelectionFit) -> None:
    """Report a weak exclusion, and an estimated dependence at the end of its range."""
    index = problem.whitening.matrix @ fit.probit
    if index[problem.observed].min() > _CERTAIN:
        report(
            "weak_exclusion",
            "The columns of X predict who is observed perfectly, so the dependence changes "
            "nothing, and the fit is that of the complete cases",
            "Leave out any column that only restates who is observed",
        )
        return
    if np.isnan(fit.correlation):  # it was assumed
        return
    statistic, df = _strength(sample, problem, index)
    if statistic - df < _STRONG:
        report(
            "weak_exclusion",
            f"The exclusion {_names(sample)} hardly moves who is observed (χ² = {statistic:.1f} on "
            f"{df} df, where {_STRONG + df:.0f} would do), so the dependence rests on the model's "
            "form, and the estimates may be far off",
            _ASSUME,
        )
    if abs(fit.correlation) >= BOUND:
        report(
            "dependence_at_bound",
            f"The dependence is {fit.dependence:.3g}, the end of its range, and no value within it "
            "fits the data, as when an excluded column has an effect of its own on y",
            f"Check the exclusion and the model. {_ASSUME}",
        )
