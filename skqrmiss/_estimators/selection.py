"""Quantile regression for outcomes that are seen only for those who are selected."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skqrmiss._check_loss import FitOptions
from skqrmiss._data.parameters import check_confidence_level, check_number, check_option
from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics.departures import check_applies
from skqrmiss._diagnostics.selection import check_selection, require_exclusion, separating_terms
from skqrmiss._diagnostics.ties import check_ties
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.fit import Fit
from skqrmiss._inference import questions
from skqrmiss._inference.bootstrap import replicate_uncertainty
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.rows import observed_rows
from skqrmiss._inference.uncertainty import from_draws
from skqrmiss._problem import Problem
from skqrmiss._report.facts import Description, named
from skqrmiss._report.tables import Table, as_text
from skqrmiss._reporting import collecting, warns_once
from skqrmiss._selection.copulas import COPULAS
from skqrmiss._selection.observation import RANKING_LEVELS, chance_of_observing
from skqrmiss._selection.probit import probability
from skqrmiss._selection.problem import SelectionProblem
from skqrmiss._typing import ColumnSpec, Floats, Matrix, Quantiles, RandomState
from skqrmiss._weighting.complete_case import CompleteCaseProblem

_LEAST_CHANCE = 1e-3  # below it, one held-out row would be a whole score


class SelectionQuantileRegressor(BaseQuantileRegressor):
    """Linear quantile regression when being observed is tied to the outcome, as wages are to work.

    It needs an exclusion: a column that moves who is observed and has no effect of its own on the
    outcome, such as the interviewer or the number of children. That is the reverse of the
    ``instrument`` of `IPWQuantileRegressor`. A probit model gives each row's chance of being
    observed, and a copula joins that to the outcome's rank. The estimates are the quantiles that
    everyone would show. The data cannot check the exclusion, and a small effect of it on the
    outcome can undo the correction.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels strictly between 0 and 1.
    exclusion : str, int, list, slice, mask or callable, default=None
        The columns of X that enter the probit alone. It is required unless `dependence` is given.
    copula : {"gaussian", "frank"}, default="gaussian"
        The family that joins the outcome's rank and the rank of being observed.
    dependence : float, default=None
        Assume the copula's parameter, in place of estimating it. A negative one means that high
        outcomes are seen more, and 0 that they are missing at random. The Gaussian's is a
        correlation, which is minus Heckman's; Frank's is about six times as large.
    fit_intercept : bool, default=True
        Whether the quantile model has an intercept. The probit always does.
    formula : str, default=None
        As in `NaiveQR`. The probit has all of its terms, and the quantile model those that use no
        excluded column.
    n_bootstrap : int, default=0
        Replicates of the randomly weighted bootstrap, which `summary` needs. Each repeats every
        step.
    n_jobs, random_state, verbose, weight_type, replicate_scale
        As in `NaiveQR`.

    Attributes
    ----------
    coef_, intercept_, terms_, quantiles_, n_features_in_, feature_names_in_
        As in `NaiveQR`, and so are the attributes of the bootstrap. Excluded columns have 0.
    dependence_ : float
        The copula's parameter, estimated or assumed. If nothing is missing, it is not estimated,
        and is then 0.

    References
    ----------
    Arellano, M. and Bonhomme, S. (2017). Quantile selection models with an application to
    understanding changes in wage inequality. Econometrica, 85, 1-28.

    Examples
    --------
    >>> import numpy as np
    >>> from skqrmiss import SelectionQuantileRegressor
    >>> rng = np.random.default_rng(0)
    >>> x, z, error, other = rng.normal(size=(4, 5000))
    >>> y = np.where(z + 0.6 * error + 0.8 * other > 0, x + error, np.nan)
    >>> model = SelectionQuantileRegressor(exclusion=1).fit(np.column_stack([x, z]), y)
    >>> round(model.dependence_, 1), model.coef_.round(1)
    (-0.6, array([1., 0.]))
    """

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        exclusion: ColumnSpec | None = None,
        copula: str = "gaussian",
        dependence: float | None = None,
        fit_intercept: bool = True,
        formula: str | None = None,
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        weight_type: str = "auto",
        replicate_scale: ArrayLike | None = None,
    ) -> None:
        self.quantile = quantile
        self.exclusion = exclusion
        self.copula = copula
        self.dependence = dependence
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.weight_type = weight_type
        self.replicate_scale = replicate_scale

    @warns_once
    def selection_summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the probit model of being observed, and the copula's parameter.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the intervals.

        Returns
        -------
        DataFrame
            The columns of `summary` but ``quantile``. The last term is ``"dependence"``, which has
            no standard error if it was assumed. Without a bootstrap no term has one, and a warning
            says so. A term that is infinite, as for a category that is always observed, is NaN.
        """
        check_is_fitted(self)
        level = check_confidence_level(confidence_level)
        if self._selection_ is None:
            raise ValueError("There is no table: no y was missing, so there was no selection.")
        return questions.summary_or_values(self._selection_, level)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("copula", self.copula, COPULAS)
        if self.dependence is not None:
            largest = COPULAS[self.copula].largest
            check_number(
                f"dependence, in the {self.copula} copula,", self.dependence, -largest, largest
            )
        elif self.exclusion is None:
            raise ValueError(
                "Name with exclusion= a column that moves who is observed and has no effect of its "
                "own on y. Without one, assume values with dependence=, and compare them with "
                "sensitivity_analysis."
            )

    def _problem(self, sample: Sample, levels: Floats) -> Problem:
        design, y = np.asarray(sample.design), sample.y
        if sample.observed.all():
            check_applies({"dependence": False} if self.dependence else {}, sample)
            options = FitOptions(n_jobs=self.n_jobs, terms=sample.terms, verbose=self.verbose)
            return CompleteCaseProblem(design, y, sample.weights, levels, options)
        if self.dependence is None:
            require_exclusion(sample)
        assumed = None if self.dependence is None else float(self.dependence)
        copula, columns = COPULAS[self.copula], np.asarray(sample.X)
        return SelectionProblem(design, columns, y, sample.weights, levels, copula, assumed)

    def _convergence_advice(self) -> tuple[str, ...]:
        return (
            "The probit model of who is observed did not converge, so the estimates may be wrong",
            "Use fewer columns, or merge rare categories",
        )

    def _finish(self, fit: Fit) -> None:
        self._copula_, self.dependence_ = self.copula, float(self.dependence or 0)
        # The quantiles at the ranking levels, and the table of the probit; None if none is missing.
        self._process_: Floats | None = None
        self._selection_: Estimates | None = None
        if isinstance(problem := fit.problem, SelectionProblem):
            state = fit.solution.state
            self.dependence_ = state.dependence
            rotated = problem.rotated(state.probit, fit.sample.weights)
            self._process_ = rotated.quantiles(RANKING_LEVELS, state.dependence)
            check_selection(fit.sample, problem, state)

    def _infer(self, fit: Fit) -> Estimates:
        check_ties(fit.sample, self._levels, fit.bare.values, takes_rounding=False)
        estimates = super()._infer(fit)
        if isinstance(fit.problem, SelectionProblem):
            self._selection_ = _tabulated(fit, fit.problem, self.dependence is None)
        return estimates

    def _weights_of_signs(self, fit: Fit) -> Floats | None:
        return None if isinstance(fit.problem, SelectionProblem) else np.ones(len(fit.sample.y))

    def _departs_from_at_random(self) -> bool:
        return self.dependence_ != 0

    def _outcome_weights(self, design: Matrix, weights: Floats, y: Floats) -> Floats:
        inverse, seen = np.zeros(len(y)), ~np.isnan(y)
        if self._selection_ is None or self._process_ is None:
            return seen * 1.0
        probit, design = self._selection_.values.ravel()[:-1], np.asarray(design)[seen]
        p = probability(probit[0] + design[:, int(self._has_intercept_) :] @ probit[1:])
        own, copula = np.asarray(self._model_design(design)), COPULAS[self._copula_]
        process = self._estimates_.estimability.for_prediction(self._process_, 0)
        chance = chance_of_observing(own, y[seen], p, process, copula, self.dependence_)
        inverse[seen] = 1 / np.maximum(chance, _LEAST_CHANCE)
        return inverse

    def _describe(self, fit: Fit) -> Description:
        if not isinstance(fit.problem, SelectionProblem):
            none = "None about missing outcomes, as there are none."
            return Description("Linear quantile regression, with no selection.", none, "")
        kind = "estimated" if self.dependence is None else "assumed"
        words = (
            f"Being observed follows a probit model, and a {self.copula.capitalize()} copula joins "
            f"it to the outcome's rank, with a dependence of {self.dependence_:.3g} that is {kind}."
        )
        if excluded := [own.name for own in fit.sample.columns if own.role == "auxiliary"]:
            words += f" The exclusion ({named(excluded)}) has no effect of its own on the outcome."
        method = "Arellano and Bonhomme's quantile selection model."
        return Description(method, f"{words} The data cannot confirm this.", "")

    def _facts(self, given: Sample, fit: Fit, estimates: Estimates) -> dict[str, str]:
        lines = super()._facts(given, fit, estimates).items()
        return {"Exclusion" if title == "Auxiliary" else title: words for title, words in lines}

    def _further_tables(self, confidence_level: float) -> list[Table]:
        if self._selection_ is None:
            return []
        with collecting():  # the first table has the findings
            table = self.selection_summary(confidence_level)
        return [as_text("The probit model of being observed, and the copula", table, [])]


def _tabulated(fit: Fit, problem: SelectionProblem, is_estimated: bool) -> Estimates:
    """The probit's coefficients and the dependence."""
    sample, values = fit.sample, fit.solution.nuisance
    names = CoefficientNames.of_terms(["intercept", *sample.features, "dependence"])
    fixed = ~np.append(np.isin(range(len(values) - 1), problem.whitening.kept), is_estimated)
    infinite = np.append(separating_terms(sample, problem, fit.solution.state), False) & ~fixed
    known = Estimability.of_masks(fixed, infinite[None], np.zeros((1, 1), dtype=bool))
    refusal = "They come from the bootstrap. Set n_bootstrap (200, say) and fit again."
    estimates = Estimates(values.reshape(names.shape), names, known, refusal=refusal)
    if fit.replicates is None:
        return estimates
    draws, units = fit.replicates.nuisance, sample.units
    uncertainty = from_draws(draws)
    if units.grouped:  # the dependence counts its clusters as a term in the probit's index would
        index = problem.whitening.matrix @ fit.solution.state.probit
        design = np.column_stack([np.ones(len(index)), np.asarray(sample.X), probability(index)])
        rows = [observed_rows(design, np.arange(len(index), dtype=np.float64), units)]
        uncertainty = replicate_uncertainty(draws[:, None, None], rows, units, None)
    return replace(estimates, uncertainty=uncertainty, refusal="")
