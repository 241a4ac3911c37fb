"""Quantile regression for outcomes that are censored on one side."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skqrmiss._censoring.problem import CensoredProblem
from skqrmiss._check_loss import FitOptions, ObservedFit
from skqrmiss._data import inputs, survey
from skqrmiss._data.censoring import read_censored
from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import is_zero
from skqrmiss._diagnostics import censoring
from skqrmiss._diagnostics.ties import check_ties
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.fit import Fit
from skqrmiss._estimators.interface import weighted_d2
from skqrmiss._estimators.ipw import IPWQuantileRegressor, read_missingness
from skqrmiss._inference.estimates import Estimates
from skqrmiss._problem import Problem
from skqrmiss._report.facts import Description
from skqrmiss._reporting import collecting, given, warns_once, without
from skqrmiss._typing import Floats, MatrixLike, Quantiles, RandomState
from skqrmiss._weighting.complete_case import CompleteCaseProblem
from skqrmiss._weighting.problem import WeightedProblem


@dataclass(frozen=True)
class _WeightedSample(Sample):
    """With the problem of who is observed, which has columns of its own."""

    weighting: WeightedProblem | None = None


class CensoredQuantileRegressor(BaseQuantileRegressor):
    """Linear quantile regression for outcomes below a detection limit, or cut short in time.

    `y` has two columns, lower and upper, as `skqrmiss.datasets.censored_outcome` makes them: equal
    where the outcome is exact, -inf or inf on the open side of a limit, and NaN where it is
    missing. Limits may vary by row, and must all be on one side. A plain `y` is exact.

    It assumes that the limits are independent of the outcome given X, and that all quantiles from
    the uncensored end to the one in question are linear in X. A term that the exact outcomes do
    not identify is NaN.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels strictly between 0 and 1.
    missingness : IPWQuantileRegressor, default=None
        An unfitted estimator, whose `propensity`, `auxiliary`, `max_weight` and `formula` give
        weights for outcomes that are missing at random. A censored outcome counts as observed.
        Its auxiliary columns stay out of the quantile model. By default, the rows whose outcome is
        missing are left out.
    fit_intercept : bool, default=True
        Whether to fit an intercept.
    formula : str, default=None
        As in `NaiveQR`. It serves `missingness` too, unless that has its own.
    n_bootstrap : int, default=0
        Replicates of the randomly weighted bootstrap, which `summary` needs. Each refits any
        `missingness`.
    n_jobs, random_state, verbose, weight_type, replicate_scale
        As in `NaiveQR`.

    Attributes
    ----------
    coef_, intercept_, terms_, quantiles_, n_features_in_, feature_names_in_
        As in `NaiveQR`, and so are the attributes of the bootstrap.
    missingness_ : IPWQuantileRegressor or None
        The fitted clone of `missingness`, with its ``balance`` and ``propensity_summary``. Its own
        quantiles take each limit as exact, so do not use them.

    References
    ----------
    Portnoy, S. (2003). Censored regression quantiles. Journal of the American Statistical
    Association, 98, 1001-1012.

    Examples
    --------
    >>> import numpy as np
    >>> from skqrmiss import CensoredQuantileRegressor
    >>> from skqrmiss.datasets import censored_outcome
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(9000, 1))
    >>> true = X[:, 0] + rng.normal(size=9000)
    >>> y = censored_outcome(true.clip(min=-0.5), below=true < -0.5)
    >>> CensoredQuantileRegressor().fit(X, y).coef_.round(1)
    array([1.])
    """

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        missingness: IPWQuantileRegressor | None = None,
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
        self.missingness = missingness
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.weight_type = weight_type
        self.replicate_scale = replicate_scale

    @warns_once
    def score(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return D² of a pinball loss that allows for censoring, averaged over the quantiles.

        A prediction counts only as far as its row's limit could have shown it, so the true
        quantiles score best. That takes the limits to be independent of X, or all the same.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples, 2) or (n_samples,)
            Outcomes, which may be censored or missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            At most 1; 0 is as good as Kaplan and Meier's quantile.
        """
        check_is_fitted(self)
        values, censored = read_censored(y)
        with given(self._estimates_.findings):
            predict, levels = self._sorted_predictions, self._levels
            return weighted_d2(self, X, values, sample_weight, predict, levels, censored)

    @property
    def _needs_outcome(self) -> bool:
        return self.missingness is None

    def _read(self, X: MatrixLike, y: ArrayLike, *by_row: ArrayLike | None) -> Sample:
        values, censored = (y, None) if y is None else read_censored(y)
        inputs.warn_if_misaligned(X, y=y)
        sample = inputs.check_sample(self, X, values, *by_row, visits=False, censored=censored)
        self.missingness_: IPWQuantileRegressor | None = None
        if self.missingness is None:
            return sample
        self.missingness_ = model = self._unfitted_missingness(sample)
        with without("crossed_heap"):
            model.fit(X, values, *by_row[:3], replicate_weights=by_row[3])
        with collecting():  # that fit has said what there is to say
            twin = clone(model)
            weighting = twin._problem(twin._read(X, values, *by_row), np.array([0.5]))
        if not isinstance(weighting, WeightedProblem):  # as nothing is missing
            return sample
        return _WeightedSample(
            **{f.name: getattr(sample, f.name) for f in fields(sample)}, weighting=weighting
        )

    def _unfitted_missingness(self, sample: Sample) -> IPWQuantileRegressor:
        model = read_missingness(self.missingness).set_params(**survey.settings_of(self))
        is_tilted = model.instrument is not None or not is_zero(model.tilt or 0)
        if is_tilted and sample.censored is not None:
            raise ValueError(
                "With a tilt or an instrument, a row's weight depends on its outcome, which a "
                "censored row does not show. Set both to None in missingness."
            )
        if model.random_state is None:
            model.set_params(random_state=self.random_state)
        return model.set_params(formula=model.formula or self.formula, rounding=None)

    def _problem(self, sample: Sample, levels: Floats) -> Problem:
        weighting = sample.weighting if isinstance(sample, _WeightedSample) else None
        data = np.asarray(sample.design), sample.y
        if sample.censored is not None:
            return CensoredProblem(*data, sample.censored, sample.weights, levels, weighting)
        options = FitOptions(n_jobs=self.n_jobs, terms=sample.terms, verbose=self.verbose)
        if weighting is None:
            return CompleteCaseProblem(*data, sample.weights, levels, options)
        quantiles = ObservedFit(*data, sample.weights, levels, options)
        return WeightedProblem(weighting.design, weighting.model, quantiles, weighting.max_weight)

    def _check_something_missing(self, sample: Sample) -> None:
        """Any `missingness` has done so."""

    def _infer(self, fit: Fit) -> Estimates:
        sample, problem, state = fit.sample, fit.problem, fit.solution.state
        if fit.replicates is None:
            estimates = super()._infer(fit)
        else:
            estimates = fit.bootstrapped(fit.observed_rows(getattr(state, "inverse", None)))
        exact = sample
        if isinstance(problem, CensoredProblem):
            estimates = censoring.with_unidentified(estimates, problem, state)
            lost = fit.solution.nuisance if fit.replicates is None else fit.replicates.nuisance
            lost = lost.reshape(-1, *fit.solution.coef.shape).mean(axis=0)
            censoring.check_beyond(sample, estimates, problem, state, lost)
            exact = replace(sample, y=np.where(sample.censored == 0, sample.y, np.nan))
            if fit.replicates is not None:
                known = np.where(estimates.estimability.unidentified, np.nan, fit.replicates.coef)
                self.bootstrap_coef_, self.bootstrap_intercept_ = self._published(known)
        if exact.observed.any():
            check_ties(exact, self._levels, estimates.values, takes_rounding=False)
        return estimates

    def _weights_of_signs(self, fit: Fit) -> Floats | None:
        if isinstance(fit.problem, CensoredProblem):
            return None
        return getattr(fit.solution.state, "inverse", np.ones(len(fit.sample.y)))

    def _describe(self, fit: Fit) -> Description:
        method, assumption = "Linear quantile regression, with no censored outcome", ""
        if (censored := fit.sample.censored) is not None:
            count, side = np.count_nonzero(censored), "below" if censored.min() < 0 else "above"
            method = (
                f"Portnoy's censored quantile regression. {count:,} outcomes "
                f"({count / fit.sample.observed.sum():.1%}) are known only to lie {side} a limit"
            )
            assumption = (
                "The limits are independent of the outcome given X, and the quantiles are linear "
                f"in X from the {'highest' if side == 'below' else 'lowest'} to those fitted. "
            )
        if self.missingness_ is None or fit.sample.observed.all():
            missing = "Whether an outcome is missing depends on X alone."
            return Description(f"{method}.", assumption + missing, "")
        assert self.missingness_._facts_ is not None
        method += f". The rows have {self.missingness_._weighting()}."
        return Description(method, assumption + self.missingness_._facts_["Assumption"], "")

    @property
    def _missingness_model(self) -> BaseQuantileRegressor:
        return self if self.missingness_ is None else self.missingness_

    def _weigher(
        self, X: MatrixLike, sample_weight: Floats | None = None, *, lenient: bool = False
    ) -> Callable[[Floats], Floats]:
        weigher = super()._weigher if self.missingness_ is None else self.missingness_._weigher
        return weigher(X, sample_weight, lenient=lenient)
