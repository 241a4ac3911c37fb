"""Whether an exclusion identifies the dependence of a selection model."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._numerics.linalg import weighted_gram, whiten
from skqrmiss._numerics.newton import newton_step
from skqrmiss._reporting import listed, report
from skqrmiss._selection.probit import mills
from skqrmiss._selection.problem import BOUND, SelectionFit, SelectionProblem
from skqrmiss._typing import Floats

# χ² beyond its degrees of freedom; benchmarks/validation/selection.py measures both sides of it.
_STRONG = 20.0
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


def check_selection(sample: Sample, problem: SelectionProblem, fit: SelectionFit) -> None:
    """Report a weak exclusion, and an estimated dependence at the end of its range."""
    (z, df), side = _excluded(sample), np.where(problem.observed, 1.0, -1.0)
    index, weights = problem.whitening.matrix @ fit.probit, sample.weights
    ratio, curvature = mills(side * index)
    coef = ((weights * index) @ z / weights.sum())[-df:]
    # The information, and any design effect on it; Wald's test fails where a column separates.
    hessian = weighted_gram(z, weights * curvature)
    bread = newton_step(hessian, np.eye(len(hessian))[:, -df:])
    statistic = coef @ newton_step(bread[-df:], coef)
    if sample.clusters is not None:
        deviations = sample.units.deviations((side * ratio)[:, None] * (z @ bread))
        statistic /= np.trace(newton_step(bread[-df:], deviations.T @ deviations)) / df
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
