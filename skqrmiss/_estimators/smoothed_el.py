"""Smoothed empirical likelihood for linear and nonlinear quantile models."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skqrmiss._data.parameters import check_covariance_type, check_number, check_option
from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import is_zero
from skqrmiss._diagnostics.outcomes import find_estimability, of_imputation_model
from skqrmiss._diagnostics.propensity.balance import check_balance
from skqrmiss._diagnostics.propensity.instrument import diagnose_instrument
from skqrmiss._diagnostics.propensity.overlap import effective_sample_size
from skqrmiss._diagnostics.smoothed_el import caveats
from skqrmiss._diagnostics.smoothed_el import model as model_checks
from skqrmiss._empirical_likelihood.covariance import linearised_rows, smoothed_sandwich
from skqrmiss._empirical_likelihood.model import (
    ModelFunction,
    NonlinearModel,
    call_model,
    require_finite,
)
from skqrmiss._empirical_likelihood.problem import SmoothedFit, SmoothedProblem
from skqrmiss._empirical_likelihood.record import Record, SampleRecord, nonlinear_model, units_of
from skqrmiss._empirical_likelihood.region import Region
from skqrmiss._empirical_likelihood.scores import KERNEL_ORDERS
from skqrmiss._empirical_likelihood.weights import Weighting, observed_weights, tilted_model
from skqrmiss._estimators import missingness
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.fit import Fit, names_of
from skqrmiss._estimators.ratio import ELTestResult as ELTestResult  # pickles name it here
from skqrmiss._estimators.ratio import Params, Profiles, Ratio
from skqrmiss._estimators.tilt_refits import refit_tilts
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.intervals import Intervals
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.tilt_path import TiltPath
from skqrmiss._numerics.parallel import single_threaded_blas
from skqrmiss._propensity.balance import TiltKind
from skqrmiss._propensity.calibration import tapered_statistic
from skqrmiss._propensity.classifier import Learner
from skqrmiss._propensity.kernel.tilt import TiltedSmoother
from skqrmiss._report.facts import BY_SANDWICH, Description
from skqrmiss._reporting import warns_once
from skqrmiss._typing import ColumnSpec, Floats, Ints, Matrix, Quantiles, RandomState

METHODS = ("complete", "weighted", "imputed")


class SmoothedELQuantileRegressor(BaseQuantileRegressor):
    """Linear or nonlinear quantile regression with empirical likelihood inference.

    The quantile of y is f(x, params). The estimate is the root of a smoothed quantile score.
    Intervals, regions and `el_test` come from that score's empirical likelihood ratio, so they
    need no estimate of the error density and need not be symmetric.

    It assumes that y is continuous and missing at random (MAR) given all columns of X, the
    `auxiliary` ones too. With an `instrument` or an assumed `tilt`, y may be missing not at
    random (MNAR).

    The fitted estimator keeps a copy of the training data, which its tests and intervals need.
    So does its pickle.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels strictly between 0 and 1 (τ).
    method : {"weighted", "complete", "imputed"}, default="weighted"
        "complete" uses the observed rows as they are. "weighted" divides each by its probability
        of being observed. "imputed" also gives every row the score that the complete cases'
        residuals predict for it.
    propensity : {"logistic", "kernel"} or classifier, default="logistic"
        The propensity score model (π). A classifier needs ``predict_proba``, and cannot be
        combined with `instrument` or `tilt`. Unused by ``method="complete"``.
    instrument : column names, positions, mask or column selector, default=None
        Columns that predict y but, given y and the other columns, have no effect on being
        observed. With them, being observed may depend on y itself. Intervals and tests then widen
        to hold the fits at every tilt that these columns leave open.
    tilt : float or dict, default=None
        The assumed change in the log odds of being observed per unit of y. A dict gives groups
        their own, as in ``{"arm[drug]": -0.3, "arm[placebo]": -0.1}``; other rows get 0.
    auxiliary : column names, positions, mask or column selector, default=None
        Columns that inform the propensity and the imputed scores, and stay out of the quantile
        model. They may be NaN at `predict`. Not with ``method="complete"``, which has neither.
    model : callable, default=None
        ``model(X, params)`` returns the quantile at each row (f); by default the model is linear.
        X is a 2-D float array with the columns that `terms_` names, less the auxiliary ones: a
        category column arrives as one 0/1 column for each category but its reference. To pickle
        the estimator, define the function at module level.
    initial_params : sequence or mapping, default=None
        A rough guess of `model`'s parameters; required with it. The keys of a mapping name them
        in `summary`. `model` always receives an array.
    jacobian : callable, default=None
        ``jacobian(X, params)`` returns `model`'s derivatives, of shape (n_samples, n_params). It
        is checked against numerical ones, which are the default.
    bandwidth : "auto" or float, default="auto"
        Half the width of the smoothing window, in the units of y (h).
    kernel_order : {2, 4}, default=2
        The order of the smoothing kernel (r).
    fit_intercept : bool, default=True
        Whether the linear model has an intercept. Unused with `model`.
    n_bootstrap : int, default=0
        Replicates of the randomly weighted bootstrap. With 0, `summary` profiles the ratio.
    n_jobs : int, default=None
        Workers for the bootstrap. Results do not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the bootstrap.
    verbose : int, default=0
        If positive, `fit`, the bootstrap, `summary` and confidence regions show a progress bar.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether `sample_weight` counts repeated rows, or holds survey or other sampling weights.
        "auto" reads whole numbers as counts, and `summary` warns if they do not look like them.
    formula : str, default=None
        As in `NaiveQR`. It works with `instrument` and `auxiliary` as in `IPWQuantileRegressor`.
    tilt_prior : float, default=None
        With an `instrument`: the standard deviation of a normal prior, around 0, on the tilt times
        the standard deviation of the observed y, as in `IPWQuantileRegressor`.
    covariance_type : {"auto", "nid", "kernel"}, default="auto"
        As in `NaiveQR`. With a named one, `summary` gives Wald's intervals from it.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        As in `NaiveQR`.

    Attributes
    ----------
    params_ : ndarray of shape ([n_quantiles], n_params)
        The estimate (β); in a linear model the intercept comes first. Auxiliary columns have none.
    coef_ : ndarray of shape ([n_quantiles], n_terms)
        Slopes; zero for an auxiliary column, or one that earlier ones span. Linear models only.
    terms_ : ndarray of shape (n_terms,)
        The names of the coded columns of X, such as ``"age"`` and ``"sex[male]"``.
    intercept_ : float or ndarray of shape (n_quantiles,)
        Intercepts. Only for a linear model.
    bandwidth_ : float or ndarray of shape (n_quantiles,)
        The bandwidth used. It is 0 where so many outcomes are tied at the quantile that the
        estimate is the plain check-loss fit.
    tilt_ : float or dict
        The effect of one unit of y on the log odds of being observed: `tilt`, or the estimate
        from `instrument`, or 0.
    identification_ : object or None
        With `instrument`: as in `IPWQuantileRegressor`.
    weights_ : ndarray of shape (n_samples,)
        The weight that `method` gives each training row, before `sample_weight`; 0 if y is missing.
    effective_sample_size_ : float
        The number of equally weighted rows that the weighted observed rows are worth.
    quantiles_ : ndarray of shape (n_quantiles,)
        The fitted levels, in the order given.
    bootstrap_params_ : ndarray of shape (n_replicates, [n_quantiles], n_params)
        The replicates that succeeded. Only with a bootstrap.
    bootstrap_coef_, bootstrap_intercept_ : ndarray
        The same, split like `coef_` and `intercept_`. Only for a linear model.
    n_bootstrap_failed_ : int
        The number of replicates that failed. Only with a bootstrap.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string names.

    References
    ----------
    The three estimating equations follow an open-access paper on nonlinear quantile models with
    responses missing at random; the method page lists the departures from it. They build on:

    - Owen, A. B. (2001). Empirical Likelihood. Chapman and Hall/CRC.
    - Chen, S. X. and Hall, P. (1993). Smoothed empirical likelihood confidence intervals for
      quantiles. The Annals of Statistics 21, 1166-1181.
    - Whang, Y.-J. (2006). Smoothed empirical likelihood methods for quantile regression models.
      Econometric Theory 22, 173-205.
    - Zhang, T. and Wang, L. (2020). Smoothed empirical likelihood inference and variable selection
      for quantile regression with nonignorable missing response. Computational Statistics & Data
      Analysis 144, 106888.

    Examples
    --------
    >>> import numpy as np
    >>> from skqrmiss import SmoothedELQuantileRegressor
    >>> def growth(X, params):
    ...     return params[0] * np.exp(params[1] * X[:, 0])
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 2, size=(1000, 1))
    >>> y = growth(X, [2.0, 0.8]) + rng.normal(size=1000)
    >>> y[rng.random(1000) < 0.5 - 0.2 * X[:, 0]] = np.nan
    >>> model = SmoothedELQuantileRegressor(model=growth, initial_params={"size": 1, "rate": 0})
    >>> model.fit(X, y).params_.round(1)
    array([2. , 0.8])
    >>> model.summary()["term"].tolist()
    ['size', 'rate']
    >>> model.el_test({"rate": 0.7}).pvalue < 0.01
    True
    """

    _added_state: ClassVar = BaseQuantileRegressor._added_state | {
        "_has_ratio_": True,
        "_is_profiled_": True,
    }

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        method: str = "weighted",
        propensity: Learner = "logistic",
        instrument: ColumnSpec | None = None,
        tilt: float | Mapping[Hashable, float] | None = None,
        auxiliary: ColumnSpec | None = None,
        model: ModelFunction | None = None,
        initial_params: ArrayLike | Mapping[str, float] | None = None,
        jacobian: ModelFunction | None = None,
        bandwidth: str | float = "auto",
        kernel_order: int = 2,
        fit_intercept: bool = True,
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        weight_type: str = "auto",
        formula: str | None = None,
        tilt_prior: float | None = None,
        covariance_type: str = "auto",
        replicate_scale: ArrayLike | None = None,
    ) -> None:
        self.quantile = quantile
        self.method = method
        self.propensity = propensity
        self.instrument = instrument
        self.tilt = tilt
        self.auxiliary = auxiliary
        self.model = model
        self.initial_params = initial_params
        self.jacobian = jacobian
        self.bandwidth = bandwidth
        self.kernel_order = kernel_order
        self.fit_intercept = fit_intercept
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.weight_type = weight_type
        self.formula = formula
        self.tilt_prior = tilt_prior
        self.covariance_type = covariance_type
        self.replicate_scale = replicate_scale

    @warns_once
    def el_ratio(self, params: Params, *, quantile: float | None = None) -> float:
        """Return minus twice the log of the empirical likelihood ratio at `params`.

        Parameters
        ----------
        params : array-like of shape (n_params,) or mapping
            All parameters, ordered as in `params_`. Or some of them, as a mapping from names or
            positions to values; the ratio is then minimised over the rest.
        quantile : float, default=None
            Which fitted level, if there are several.

        Returns
        -------
        float
            0 at the estimate; infinite if no reweighting of the rows makes `params` the root.
            With clusters, or for several parameters under a tilt, it is rescaled so that the χ²
            distribution suits small samples too.
        """
        check_is_fitted(self)
        return self._ratio(self._answerable()).at(params, quantile)

    @warns_once
    def el_test(self, params: Params, *, quantile: float | None = None) -> ELTestResult:
        """Test that the true parameters are `params`.

        Parameters
        ----------
        params : array-like of shape (n_params,) or mapping
            As in `el_ratio`: ``{"age": 0, "dose": 0}`` tests two parameters jointly. A category
            column stands for all of its terms.
        quantile : float, default=None
            Which fitted level, if there are several.

        Returns
        -------
        named tuple
            ``statistic``, the ratio; ``pvalue``, from the χ² distribution; and ``df``, its degrees
            of freedom, one for each parameter tested. With an `instrument`, the statistic is
            lower than the ratio if another tilt that it leaves open suits `params` better.
        """
        with self._asking() as estimates:
            return self._ratio(estimates).test(params, quantile)

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        return state | {"_profiled_": {}} if "_profiled_" in state else state

    def _ratio(self, estimates: Estimates) -> Ratio:
        if not self._has_ratio_:
            raise ValueError(
                "The likelihood ratio cannot allow for replicate weights. Use summary, contrast or "
                "wald_test, which do, or fit with clusters and strata."
            )
        size, verbose = self.effective_sample_size_, bool(self.verbose)
        return Ratio(self._training_, estimates, size, self._profiled_, verbose)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, METHODS)
        check_covariance_type(self.covariance_type, self.n_bootstrap)
        check_option("kernel_order", self.kernel_order, KERNEL_ORDERS)
        if not (isinstance(self.bandwidth, str) and self.bandwidth == "auto"):
            check_number('bandwidth, unless "auto",', self.bandwidth, 0, above=True)
        model_checks.check_model_arguments(self.model, self.initial_params, self.jacobian)
        missingness.check_propensity(self.propensity)
        missingness.check_tilt(self.tilt)
        missingness.check_tilt_prior(self.tilt_prior, self._tilt_kind)
        if self._tilt_kind != "none" and not isinstance(self.propensity, str):
            raise ValueError(
                "A classifier cannot learn how being observed depends on a y that is missing. "
                'With an instrument or a tilt, set propensity="logistic" or "kernel".'
            )
        if self.method == "complete" and self._tilt_kind != "none":
            raise ValueError(
                'method="complete" has no model of being observed, so it cannot use an '
                'instrument or a tilt. Choose method="weighted" or "imputed".'
            )
        if self.method == "complete" and self.auxiliary is not None:
            raise ValueError(
                'method="complete" neither weights nor imputes, so auxiliary columns would do '
                'nothing. Choose method="weighted" or "imputed", or drop those columns from X.'
            )

    @property
    def _tilt_kind(self) -> TiltKind:
        return missingness.tilt_kind(self.tilt, self.instrument)

    @property
    def _is_linear(self) -> bool:
        return self._training_["model"] is None

    def _coefficients(self, sample: Sample) -> tuple[CoefficientNames, Estimability]:
        if self.model is None:
            return super()._coefficients(sample)
        terms = model_checks.named_start(self.initial_params)[0]
        names = names_of(sample, self.quantiles_)
        names = replace(names, terms=terms, columns={}, constant=np.zeros(len(terms)), built=None)
        return names, Estimability.of_everything(names.shape)

    def _problem(self, sample: Sample, levels: Floats) -> SmoothedProblem:
        terms, start = sample.terms, None
        if self.model is not None:
            terms, start = model_checks.named_start(self.initial_params)
        bandwidth = None if isinstance(self.bandwidth, str) else float(self.bandwidth)
        record, weighting = self._sample_record(sample), self._weighting(sample)
        problem = SmoothedProblem(record, weighting, levels, start, bandwidth, self.verbose > 0)
        if start is not None and isinstance(model := problem.equation.model, NonlinearModel):
            model_checks.check_start(model, start, terms, int(sample.observed.sum()))
        return problem

    def _sample_record(self, sample: Sample) -> SampleRecord:
        auxiliary, first = None, 0 if self.model is None else int(sample.fit_intercept)
        if self.method == "imputed" and len(sample.auxiliary):
            whole = of_imputation_model(sample).with_stand_ins(np.asarray(sample.full_design))
            auxiliary = whole[:, sample.fit_intercept + sample.auxiliary]
            auxiliary = auxiliary - np.average(auxiliary, axis=0, weights=sample.weights)
        inputs = np.array(sample.design[:, first:])
        if self.method == "imputed" and self.model is None:  # whose missing rows count too
            inputs = find_estimability(sample, 1).with_stand_ins(inputs)
        return {
            "inputs": inputs,
            "auxiliary": auxiliary,
            "y": sample.y.copy(),
            "weights": sample.weights.copy(),
            "clusters": sample.clusters,
            "strata": sample.units.strata,
            "sampled": sample.units.sampled,
            "model": self.model,
            "jacobian": self.jacobian,
            "order": int(self.kernel_order),
            "imputed": self.method == "imputed",
            "comparisons": astuple(sample.comparisons) if self.model is None else None,
        }

    def _weighting(self, sample: Sample) -> Weighting | None:
        instruments = missingness.instrument_columns(sample, self.instrument)
        self.tilt_, self._groups_ = missingness.read_tilt(self.tilt, sample)
        if self.method == "complete" or sample.observed.all():
            return None
        kind, tilts = self._tilt_kind, missingness.group_tilts(self._groups_, self.tilt_, sample.X)
        design = missingness.checked_design(
            sample, instruments, tilt_given=kind == "assumed", tilts=tilts
        )
        prior = missingness.tilt_prior(self.tilt_prior, sample, design)
        if kind == "none":
            model = missingness.chosen_model(sample, design, self.propensity, self.random_state)
        else:
            tilt = tilts if isinstance(self.tilt_, dict) else self.tilt_
            given, kernel = tilt if kind == "assumed" else None, self.propensity == "kernel"
            model = tilted_model(
                design, sample.clusters, given, kernel=kernel, verbose=self.verbose > 0, prior=prior
            )
        return Weighting(design, model, sample.clusters, kind, len(sample.auxiliary) > 0, prior)

    def _finish(self, fit: Fit) -> None:
        sample, problem, coef, state = (
            fit.sample,
            fit.problem,
            fit.solution.coef,
            fit.solution.state,
        )
        assert isinstance(problem, SmoothedProblem)
        if isinstance(model := problem.equation.model, NonlinearModel):
            mass = sample.weights * sample.observed
            for params in coef:
                model_checks.check_estimate(model, params, fit.bare.names.terms, mass)
        self._training_: Record = problem.record(state)
        self._profiled_: Profiles = {}
        self._has_ratio_ = sample.units.replicates is None
        self._is_profiled_ = self._has_ratio_ and self.covariance_type == "auto"
        self.params_ = fit.bare.values[self._as_given, 0].copy()
        self.bandwidth_ = np.array([level.bandwidth for level in state.levels])[self._as_given]
        self.weights_ = sample.per_given_row(state.ipw)
        self._keep_propensity(sample, problem.weighting, state)
        caveats.check_smoothing(
            state.levels, sample.y, profiled=self._is_profiled_ and not self.n_bootstrap
        )

    def _keep_propensity(
        self, sample: Sample, weighting: Weighting | None, fit: SmoothedFit
    ) -> None:
        self._missingness_ = self.identification_ = None
        remedy = "Simplify the missingness model"
        if self._tilt_kind == "none" and self.auxiliary is None:
            remedy += ', or use method="complete", which needs none'
        self.effective_sample_size_ = effective_sample_size(sample, fit.ipw, remedy)
        if weighting is None or fit.propensity is None:
            return
        self._missingness_, state = weighting.record(fit.propensity), fit.propensity.state
        design, is_estimated = weighting.design, weighting.tilt == "estimated"
        if is_estimated:
            self.tilt_ = float(self._missingness_["coef"][-1])
        if design.response.v.shape[1] and not isinstance(self.tilt_, dict):
            statistic = state.calibrator if isinstance(state, TiltedSmoother) else None
            self.identification_ = diagnose_instrument(
                sample, design, self.tilt_, warn=is_estimated, statistic=statistic
            )
        if len(design.response.unmatched) and self.propensity != "logistic":
            return  # the lack of overlap, which has been reported, spoils the balance too
        remedy = 'Or try propensity="kernel".' if self.propensity == "logistic" else ""
        check_balance(sample, design, fit.ipw, weighting.tilt, remedy)

    def _infer(self, fit: Fit) -> Estimates:
        if fit.replicates is not None:
            self.bootstrap_params_ = fit.replicates.coef[:, self._as_given, 0]
            return replace(
                fit.bootstrapped(linearised_rows(self._training_, fit.sample.units)),
                path=self._path(fit),
            )
        if not self._is_smoothed:
            return fit.refusing(caveats.no_ratio_for_ties(self._levels[0]))
        estimates = replace(fit.bare, path=self._path(fit))
        if self._is_profiled_ and not self._needs_outcome:
            return estimates  # the sandwich waits until it is needed, which in a search is never
        sandwich = smoothed_sandwich(self._training_, fit.sample.units, self.covariance_type)
        return replace(estimates, uncertainty=sandwich)

    def _path(self, fit: Fit) -> TiltPath | None:
        """How the estimates move over the tilts that an instrument leaves open."""
        problem, units = fit.problem, fit.sample.units
        assert isinstance(problem, SmoothedProblem)
        if (weighting := problem.weighting) is None or weighting.tilt != "estimated":
            return None

        def assuming(tilt: float) -> SmoothedProblem:
            other = copy.copy(problem)
            other.weighting = weighting.assuming(tilt)
            return other

        response, state = weighting.design.response, fit.solution.state.propensity.state
        assert isinstance(self.tilt_, float)
        refits = refit_tilts(
            fit,
            assuming,
            response,
            state.calibrator
            if isinstance(state, TiltedSmoother)
            else tapered_statistic(response, units.weights, units.clusters),
            weighting.prior,
            self.tilt_,
            self.identification_,
            self.verbose > 0,
        )
        if refits is None:
            return None
        centre = refits.centre
        assert isinstance(centre.problem, SmoothedProblem)
        record = centre.problem.record(centre.solution.state)
        return refits.coefficient_path(smoothed_sandwich(record, units, self.covariance_type))

    @property
    def _is_smoothed(self) -> bool:
        return any(fit["bandwidth"] for fit in self._training_["fits"])

    def _answerable(self) -> Estimates:
        if self._estimates_.uncertainty is None and self._is_smoothed:
            with single_threaded_blas():
                sandwich = smoothed_sandwich(self._training_, units_of(self._training_))
            self._estimates_ = replace(self._estimates_, uncertainty=sandwich)
        is_profiled = self._is_profiled_ and not hasattr(self, "bootstrap_params_")
        return replace(self._estimates_, is_profiled=is_profiled)

    def _intervals(self, estimates: Estimates, level: float, places: Ints) -> Intervals:
        if estimates.is_profiled:
            return self._ratio(estimates).intervals(level, places)
        return estimates.intervals(level)

    @property
    def _needs_outcome(self) -> bool:
        return self.method == "complete"

    def _describe(self, fit: Fit) -> Description:
        sample, model = fit.sample, "linear quantile regression"
        if self.model is not None:
            model = (
                f"quantile regression on the function {getattr(self.model, '__name__', 'model')}"
            )
        instruments = missingness.instrument_columns(sample, self.instrument)
        assumption = missingness.assumption(sample, instruments, self._tilt_kind, self.tilt_, None)
        assumption += missingness.tilt_limits(self.identification_, self.tilt_prior)
        rows = (
            f"with inverse probability weights from {missingness.propensity_words(self.propensity)}"
        )
        if self.method == "imputed":
            rows += ", and with imputed scores"
        elif self.method == "complete":
            rows = "on the complete cases"
            assumption = "Whether an outcome is missing depends on X alone. The model is right."
        intervals = "By the profile empirical likelihood ratio; standard errors by a sandwich."
        intervals = intervals if self._is_profiled_ else BY_SANDWICH
        return Description(f"Smoothed {model}, {rows}.", assumption, intervals)

    def _departs_from_at_random(self) -> bool:
        return not is_zero(self.tilt_)

    def _weights_of_signs(self, fit: Fit) -> Floats:
        return self._training_["inverse"]

    def _convergence_advice(self) -> tuple[str, ...]:
        return (
            "The search for the root did not converge, so the estimates may be wrong, and a "
            "parameter may be heading for infinity",
            "Try other initial_params, a simpler model or a wider bandwidth",
        )

    def _predict_levels(self, design: Matrix) -> Floats:
        if (function := self._training_["model"]) is None:
            return super()._predict_levels(design)
        X, remedy = self._model_inputs(design), "Predict only where it is defined."
        levels = [
            require_finite(call_model(function, X, params), "model", params, remedy)
            for params in self._estimates_.values[:, 0]
        ]
        return np.column_stack(levels)[:, None]

    def _prediction_gradient(self, design: Floats, place: int) -> Floats:
        if self._is_linear:
            return super()._prediction_gradient(design, place)
        model = nonlinear_model(self._training_, self._model_inputs(design))
        return model.jacobian(self._estimates_.values[place, 0])

    def _model_inputs(self, design: Matrix) -> Floats:
        """The columns of a full design that a nonlinear model receives."""
        return self._model_design(design)[:, int(self._has_intercept_) :]

    def _outcome_weights(self, design: Matrix, weights: Floats, y: Floats) -> Floats:
        X = design[:, int(self._has_intercept_) :]
        tilts = missingness.group_tilts(self._groups_, self.tilt_, X)
        return observed_weights(self._missingness_, X, y, tilts)


def confidence_region(
    model: SmoothedELQuantileRegressor,
    terms: Sequence[str | int],
    quantile: float | None,
    confidence_level: float,
    resolution: int,
) -> tuple[list[str], Region]:
    """All that a plot asks of the ratio: two parameters' names, and their joint region."""
    with model._asking() as estimates:
        return model._ratio(estimates).region(terms, quantile, confidence_level, resolution)
