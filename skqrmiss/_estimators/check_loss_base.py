"""What NaiveQR and the IPW estimator share: the solver, constraints and the sandwich."""

import numpy as np

from skqrmiss._check_loss import SOLVERS, FitOptions
from skqrmiss._data.parameters import check_covariance_type, check_number, check_option
from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics import outcomes
from skqrmiss._diagnostics.ties import check_ties
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.fit import Fit, names_of
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates, penalised
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._weighting.complete_case import CompleteCaseProblem


class BaseCheckLossRegressor(BaseQuantileRegressor):
    """An estimator whose coefficients are one weighted check-loss fit to the observed rows."""

    solver: str
    alpha: float
    non_crossing: bool
    rounding: float | str | None
    covariance_type: str

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("solver", self.solver, SOLVERS)
        check_number("alpha", self.alpha, 0)
        check_option("non_crossing", self.non_crossing, (True, False))
        check_covariance_type(self.covariance_type, self.n_bootstrap, self.rounding)
        if self.rounding is not None and (self.alpha or self.non_crossing):
            raise ValueError(
                "rounding cannot be combined with alpha or non_crossing, which need a linear "
                "program. Set alpha=0 and non_crossing=False; predict sorts the quantiles, so its "
                "results never cross."
            )

    def _fit_options(self, sample: Sample) -> FitOptions:
        penalty = None
        if self.alpha:
            penalty = np.full(sample.design.shape[1], float(self.alpha))
            penalty[: int(sample.fit_intercept)] = 0.0
        ordered = bool(self.non_crossing)
        return FitOptions(
            self.solver, penalty, ordered, self.n_jobs, sample.terms, self.verbose, sample.step
        )

    def _constraints(self) -> str:
        """Sentences on the penalty and on crossing, for the report."""
        words = f" The slopes have an L1 penalty of {self.alpha:g}." if self.alpha else ""
        return words + " The levels are fitted so as not to cross." * bool(self.non_crossing)

    def _coefficients(self, sample: Sample) -> tuple[CoefficientNames, Estimability]:
        if not self.alpha:
            return super()._coefficients(sample)
        names = names_of(sample, self.quantiles_)
        estimability = outcomes.of_categories(sample, len(names.levels))
        outcomes.check_lost(sample, estimability)
        return names, estimability

    def _infer(self, fit: Fit) -> Estimates:
        if self.alpha:
            return penalised(fit.bare)
        check_ties(fit.sample, fit.bare.names.levels, fit.bare.values)
        if fit.replicates is None and isinstance(fit.problem, CompleteCaseProblem):
            return fit.with_uncertainty(fit.complete_case_sandwich(self.covariance_type))
        return super()._infer(fit)
