"""Inverse-probability-weighted quantile regression."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skqrmiss._check_loss import CheckLoss, ObservedFit
from skqrmiss._data.frames import count_rows
from skqrmiss._data.outcome_transform import OutcomeTransform
from skqrmiss._data.parameters import check_confidence_level, check_number, check_option
from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import is_zero
from skqrmiss._diagnostics.propensity.agreement import check_agreement
from skqrmiss._diagnostics.propensity.balance import balance_table, check_balance
from skqrmiss._diagnostics.propensity.instrument import diagnose_instrument
from skqrmiss._diagnostics.propensity.overlap import check_calibration, effective_sample_size
from skqrmiss._estimators import missingness
from skqrmiss._estimators.check_loss_base import BaseCheckLossRegressor
from skqrmiss._estimators.fit import Fit
from skqrmiss._estimators.interface import weighted_rows
from skqrmiss._estimators.propensity import FittedPropensity, tabulated, tilt_values
from skqrmiss._estimators.tilt_refits import NO_REFITS, TiltRefits, refit_tilts
from skqrmiss._inference import questions
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.sandwich import SandwichOptions, check_loss_sandwich
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._problem import Problem
from skqrmiss._propensity.balance import TiltKind
from skqrmiss._propensity.calibration import CalibratedPropensity, tapered_statistic
from skqrmiss._propensity.classifier import Learner
from skqrmiss._propensity.design import MissingnessDesign
from skqrmiss._propensity.joint import JointPropensity, auto_grid_size
from skqrmiss._propensity.normal import NormalPropensity
from skqrmiss._propensity.response import PropensityFit, PropensityModel
from skqrmiss._report.facts import BY_SANDWICH, Description
from skqrmiss._reporting import warns_once
from skqrmiss._typing import ColumnSpec, Floats, Ints, Matrix, MatrixLike, Quantiles, RandomState
from skqrmiss._weighting.complete_case import CompleteCaseProblem
from skqrmiss._weighting.doubly_robust import DoublyRobustProblem
from skqrmiss._weighting.influence import (
    doubly_robust_adjustment,
    propensity_adjustment,
)
from skqrmiss._weighting.outcome_model import OutcomeModel
from skqrmiss._weighting.problem import WeightedProblem

MAX_GRID = 2_000
_WORTH_A_BAR = 100_000  # entries of X


class IPWQuantileRegressor(BaseCheckLossRegressor):
    """Linear quantile regression that weights each observed row by 1 / P(observed).

    The propensity score is ``P(observed) = expit(a'z + tilt * g(y))``, where z is an intercept and
    every column but the instruments. With neither `instrument` nor `tilt`, outcomes are taken as
    missing at random (MAR). Otherwise they are missing not at random (MNAR): an `instrument` lets
    the tilt be estimated, and `tilt` assumes it. The estimates are consistent if that model is
    right and every kind of row has some chance of being observed.

    An instrument must predict y and, given y and z, have no effect on being observed. That is
    the reverse of a Heckman exclusion restriction. The data can show that an instrument is weak,
    but never that it is valid.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels strictly between 0 and 1.
    instrument : str, int, list of them, mask or column selector, default=None
        Columns of X left out of the missingness model. They stay in the quantile model.
    method : {"joint", "calibration", "normal"}, default="joint"
        How an instrument determines the tilt. "joint" (Yu and others, 2023) takes the law of y
        from a grid of linear quantiles; "calibration" uses moment conditions and no model of y;
        "normal" takes the observed y as normal given X. Unused if `tilt` is given. With
        `tilt_prior`, the default gives way to calibration.
    tilt : float or dict, default=None
        The assumed change in the log odds of being observed per unit of g(y). It multiplies the
        odds by ``exp(tilt * s)`` per standard deviation s. A dict gives a tilt by group: the key
        ``"arm[drug]"`` means the rows where that column has that value, a bare column multiplies
        its tilt, and ``"intercept"`` means all rows. A row's tilt is the sum over the keys.
    outcome_transform : callable, default=None
        g, applied to each element of an array; the identity by default. It shapes the
        missingness model only: the quantiles are still those of y.
    propensity : {"logistic", "kernel"} or classifier, default="logistic"
        The model under missing at random. A classifier is cloned and given X as an array, with
        categories as dummies. One in a ``FrozenEstimator`` is used as it is, and taken as known.
    n_grid : int or "auto", default="auto"
        Levels in the joint method's grid, 2 to 2,000. "auto" is ``2 * n**0.4``, held between
        20 and 100.
    max_weight : float, default=None
        A cap on 1 / P(observed) in the final fit and in `score`: less variance, some bias.
    tol : float, default=1e-4
        The joint and normal methods stop at a step that moves the log odds about this little.
        A joint bootstrap replicate also stops at a step of ``500 * tol`` standard errors.
    max_iter : int, default=200
        The most rounds that they take.
    fit_intercept : bool, default=True
        Whether the quantile model has an intercept. The missingness model always has.
    solver : {"auto", "cvxpy", "simplex"}, default="auto"
        As in `NaiveQR`.
    alpha : float, default=0.0
        As in `NaiveQR`. It applies to the final fit, not to the missingness model.
    non_crossing : bool, default=False
        Fit all levels together, so that they cross at no training row, observed or not.
    n_bootstrap : int, default=0
        Replicates, each of which refits the missingness model. Without them, `summary` uses a
        sandwich that allows for the fitted propensity. Either way, intervals widen to hold the
        fits at every tilt that an instrument leaves open.
    n_jobs : int, default=None
        Workers for the bootstrap and for the levels. Results do not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the bootstrap, and a classifier that has no seed of its own.
    verbose : int, default=0
        If positive, the bootstrap and the long steps of a large fit show progress bars.
    auxiliary : str, int, list of them, mask or column selector, default=None
        Columns of X that inform the missingness model and stay out of the quantile model. They
        have 0 in ``coef_``, and may be NaN at `predict`. If all columns are auxiliary, the fit is
        the population's quantile.
    doubly_robust : bool, default=False
        Under MAR, calibrate the weights so that the estimate is consistent if either the
        propensity model or an outcome model is right. The outcome model takes the quantiles of y
        as linear in all columns, the auxiliary ones too. Not with `non_crossing`.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        As in `NaiveQR`.
    formula : str, default=None
        As in `NaiveQR`. Its terms are those of the missingness model too. A term that uses an
        `instrument` stays out of that, and one that uses an `auxiliary` column out of the other.
    tilt_prior : float, default=None
        With an `instrument`: the standard deviation of a normal prior, around 0, on the tilt times
        the standard deviation of the observed g(y). The tilt is then its posterior mean under
        calibration's moment conditions, and the intervals rest on the prior too. 1.5 keeps a weak
        instrument's tilt from straying, and hardly moves a strong one's. Not with "normal".
    rounding : float or "auto", default=None
        As in `NaiveQR`. A tilt acts on y as it was recorded.
    covariance_type : {"auto", "nid", "kernel"}, default="auto"
        As in `NaiveQR`. It chooses the densities; the scores still allow for the weights.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        As in `NaiveQR`.

    Attributes
    ----------
    coef_, intercept_, quantiles_, rounding_, n_features_in_, feature_names_in_
        As in `NaiveQR`, and so are the attributes of the bootstrap.
    tilt_ : float or dict
        The estimated or assumed tilt; 0 under missing at random.
    propensity_intercept_ : float or None
        None for a kernel or a classifier, and infinite when nothing is missing.
    propensity_coef_ : ndarray of shape (n_features - n_instruments,) or None
        Coefficients of the columns that are not instruments, in their order in X.
    weights_ : ndarray of shape (n_samples,) or (n_samples, n_quantiles)
        1 / P(observed), capped by `max_weight`; 0 where y is missing or the sample weight is 0.
        With `doubly_robust`, the calibrated weights, in a column for each of several levels.
    effective_sample_size_ : float
        Kish's effective number of observed rows under those weights.
    identification_ : Bunch or None
        With an instrument: ``partial_r2`` and ``f_statistic`` for g(y) among the observed rows;
        ``tilt_confidence_set``, a list of intervals with 95% coverage however weak the
        instrument; ``tilt_pvalue``, the same test at `tilt_`; ``overidentification_statistic``
        and ``overidentification_pvalue``, NaN for one instrument; and ``weak``, the verdict. For
        an estimated tilt also ``tilt_range``, within which the intervals assume that it lies.
    n_iter_ : int
        Rounds taken by the joint or normal method; otherwise 1.

    References
    ----------
    Yu, Zhong, Feng and Wei (2023). Quantile regression for nonignorable missing data with its
    application of analyzing electronic medical records. Biometrics. doi:10.1111/biom.13723.
    This is the joint method.

    Wang, Shao and Kim (2014). An instrumental variable approach for identification and
    estimation with nonignorable nonresponse. Statistica Sinica 24, 1097-1116. This is the
    calibration method.

    Han, Kong, Zhao and Zhou (2019). A general framework for quantile estimation with incomplete
    data. Journal of the Royal Statistical Society B 81, 305-333. The doubly robust weights
    follow its idea of calibrating to an outcome model.

    Examples
    --------
    >>> from skqrmiss import IPWQuantileRegressor
    >>> from skqrmiss.datasets import make_nonignorable
    >>> data = make_nonignorable(5000, tilt=0.5, instrument_strength=1, random_state=0)
    >>> model = IPWQuantileRegressor(instrument="x3").fit(data.X, data.y)
    >>> round(model.tilt_, 1), model.identification_.weak
    (0.5, False)
    """

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        instrument: ColumnSpec | None = None,
        method: str = "joint",
        tilt: float | Mapping[Hashable, float] | None = None,
        outcome_transform: Callable[[Floats], ArrayLike] | None = None,
        propensity: Learner = "logistic",
        n_grid: int | str = "auto",
        max_weight: float | None = None,
        tol: float = 1e-4,
        max_iter: int = 200,
        fit_intercept: bool = True,
        solver: str = "auto",
        alpha: float = 0.0,
        non_crossing: bool = False,
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        auxiliary: ColumnSpec | None = None,
        doubly_robust: bool = False,
        weight_type: str = "auto",
        formula: str | None = None,
        tilt_prior: float | None = None,
        rounding: float | str | None = None,
        covariance_type: str = "auto",
        replicate_scale: ArrayLike | None = None,
    ) -> None:
        self.quantile = quantile
        self.instrument = instrument
        self.method = method
        self.tilt = tilt
        self.outcome_transform = outcome_transform
        self.propensity = propensity
        self.n_grid = n_grid
        self.max_weight = max_weight
        self.tol = tol
        self.max_iter = max_iter
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.alpha = alpha
        self.non_crossing = non_crossing
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.auxiliary = auxiliary
        self.doubly_robust = doubly_robust
        self.weight_type = weight_type
        self.formula = formula
        self.tilt_prior = tilt_prior
        self.rounding = rounding
        self.covariance_type = covariance_type
        self.replicate_scale = replicate_scale

    @warns_once
    def observation_probability(self, X: MatrixLike, y: ArrayLike | None = None) -> Floats:
        """Return the propensity score: the fitted probability that each outcome is observed.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,), default=None
            Outcomes, real or hypothetical. Needed unless the tilt is zero.

        Returns
        -------
        ndarray of shape (n_samples,)
            Not capped by `max_weight`. NaN where y is missing, unless the tilt is zero.
        """
        X = self._covariates(self._design(X))
        if y is None and self._propensity_.tilts.any():
            raise ValueError("Being observed depends on y in this model, so pass y as well as X.")
        outcome = np.zeros(len(X)) if y is None else self._outcome(y, len(X))
        return expit(self._propensity_.logit(X, outcome))

    @warns_once
    def balance(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Compare the weighted observed rows with all rows, in columns, squares and products.

        Under the right propensity model the weighted means are those of all rows, up to chance.
        A standardised mean difference (SMD) beyond 0.1 is commonly taken as imbalance. The
        weights are 1 / P(observed), capped by `max_weight`, before any doubly robust adjustment.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates of all rows, those with a missing outcome too: the training rows or others.
        y : array-like of shape (n_samples,)
            Outcomes, NaN where missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows. Pass those given to `fit`.

        Returns
        -------
        DataFrame
            One row per ``term``, such as ``age``, ``age^2`` and ``age:dose``; squares and products
            are of columns centred at their means. ``mean_all``, ``mean_observed`` and
            ``mean_weighted`` are its means. ``smd_observed`` and ``smd_weighted`` are the last
            two less the first, in standard deviations of all rows. With over 40 columns, products
            are among the 40 that differ most before weighting.
        """
        check_is_fitted(self)
        X, outcome, weights = weighted_rows(X, self._outcome(y, count_rows(X)), sample_weight)
        X = self._covariates(self._design(X))
        return balance_table(
            X, self.terms_.tolist(), self._propensity_.inverse(X, outcome), weights
        )

    @warns_once
    def propensity_summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the missingness model, on the scale of the log odds of being observed.

        Standard errors come from the bootstrap if there is one, and are otherwise analytic.
        Intervals allow for few clusters, and for every tilt that an instrument leaves open within
        ``identification_.tilt_range``.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the intervals.

        Returns
        -------
        DataFrame
            The columns of `summary` but ``quantile``. The last term is ``"tilt"``, or one for
            each key of a tilt by group, unless outcomes are taken as missing at random. An
            assumed tilt has no standard error.
        """
        check_is_fitted(self)
        level = check_confidence_level(confidence_level)
        if self._propensity_.estimates is None:
            raise ValueError(
                "There is no table: no y was missing, or the propensity is a kernel or a "
                "classifier, which has no coefficients. See observation_probability."
            )
        # Of the fit's doubts about intervals, only that about its weights bears on this table.
        known = [f for f in self._estimates_.findings if f.code == "weights_read_as_counts"]
        return questions.summary(replace(self._propensity_.estimates, findings=tuple(known)), level)

    def _covariates(self, design: Matrix) -> Floats:
        return design[:, int(self._has_intercept_) :]

    @property
    def _tilt_kind(self) -> TiltKind:
        return missingness.tilt_kind(self.tilt, self.instrument)

    @property
    def _method(self) -> str:
        return self.method if self.tilt_prior is None else "calibration"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, ("joint", "calibration", "normal"))
        missingness.check_propensity(self.propensity)
        missingness.check_tilt(self.tilt)
        missingness.check_tilt_prior(self.tilt_prior, self._tilt_kind)
        if self.tilt_prior is not None and self.method == "normal":
            raise ValueError(
                "tilt_prior weighs the tilts by calibration's moment conditions, and uses no model "
                'of y. Set method="calibration", or tilt_prior=None for the normal method.'
            )
        if not (isinstance(self.n_grid, str) and self.n_grid == "auto"):
            check_number('n_grid, unless "auto",', self.n_grid, 2, MAX_GRID, integer=True)
        if self.max_weight is not None and self.max_weight != np.inf:
            check_number("max_weight", self.max_weight, 1)
        check_number("tol", self.tol, 0, above=True)
        check_number("max_iter", self.max_iter, 1, integer=True)
        if self.outcome_transform is not None and not callable(self.outcome_transform):
            raise ValueError(
                "outcome_transform must be a function of an array, such as np.log, or None; got "
                f"{self.outcome_transform!r}."
            )
        if self._tilt_kind != "none" and self.propensity != "logistic":
            raise ValueError(
                "With an instrument or a tilt the missingness model is logistic. Set "
                'propensity="logistic", or use SmoothedELQuantileRegressor for a kernel.'
            )
        check_option("doubly_robust", self.doubly_robust, (True, False))
        if self.doubly_robust and self._tilt_kind != "none":
            raise ValueError(
                "doubly_robust=True assumes that outcomes are missing at random: its outcome model "
                "describes the observed rows only. With an instrument or a tilt, set it to False."
            )
        if self.doubly_robust and self.non_crossing:
            raise ValueError(
                "doubly_robust=True gives each level weights of its own, so the levels cannot be "
                "fitted together. Set non_crossing=False; predict sorts the quantiles, so its "
                "results never cross."
            )

    def _problem(self, sample: Sample, levels: Floats) -> Problem:
        instruments = missingness.instrument_columns(sample, self.instrument)
        self._start_propensity(sample, instruments)
        arrays = sample.design, sample.y, sample.weights, levels, self._fit_options(sample)
        if sample.observed.all():
            return CompleteCaseProblem(*arrays)
        if self._tilt_kind == "none" and (self.method != "joint" or self.outcome_transform):
            raise ValueError(
                "method and outcome_transform describe missingness that depends on y, which "
                "needs instrument= or tilt=. For missing at random, leave both at their defaults."
            )
        transform = None
        if self.outcome_transform is not None:
            transform = OutcomeTransform(self.outcome_transform)
            transform.check(sample.y[sample.observed])
        tilts = missingness.group_tilts(self._propensity_.groups, self.tilt_, sample.X)
        design = missingness.checked_design(
            sample, instruments, tilt_given=self.tilt is not None, transform=transform, tilts=tilts
        )
        quantiles = ObservedFit(*arrays)
        model = self._propensity_model(sample, design, quantiles)
        problem = WeightedProblem(design, model, quantiles, self._propensity_.max_weight)
        return self._doubly_robust(sample, problem, levels) if self.doubly_robust else problem

    def _doubly_robust(
        self, sample: Sample, plain: WeightedProblem, levels: Floats
    ) -> DoublyRobustProblem:
        observed, outcome = plain.quantiles, None
        check_loss = observed.check_loss
        if self.alpha:
            arrays = observed.design, observed.y, sample.weights[observed.rows]
            check_loss = CheckLoss(*arrays, self.solver, penalty=self._fit_options(sample).penalty)
        if len(sample.auxiliary):
            outcome = OutcomeModel(sample.X, sample.y, sample.weights, sample.step)
        verbose = self._shows_progress(sample)
        return DoublyRobustProblem(plain, sample.design, check_loss, levels, outcome, verbose)

    def _start_propensity(self, sample: Sample, instruments: Ints) -> None:
        """Set the missingness model's attributes as they are when nothing is missing."""
        covariates = np.setdiff1d(np.arange(len(sample.features)), instruments)
        self.tilt_, groups = missingness.read_tilt(self.tilt, sample)
        self._propensity_ = FittedPropensity(
            covariates,
            groups,
            np.append(np.inf, np.zeros(len(covariates) + len(groups))),
            tilt_values(self.tilt_),
            None,
            self.outcome_transform,
            float(self.max_weight or np.inf),
        )
        self.n_iter_, self.identification_ = 1, None

    def _propensity_model(
        self, sample: Sample, design: MissingnessDesign, quantiles: ObservedFit
    ) -> PropensityModel:
        response = design.response
        if self._tilt_kind == "none":
            return missingness.chosen_model(sample, design, self.propensity, self.random_state)
        if self._tilt_kind == "assumed":
            by_group = isinstance(self.tilt_, dict)  # then they are in the response already
            return CalibratedPropensity(
                response, None, 1.0 if by_group else self._propensity_.tilts[0]
            )
        if self._method == "calibration":
            prior = missingness.tilt_prior(self.tilt_prior, sample, design)
            verbose = self._shows_progress(sample)
            return CalibratedPropensity(response, sample.clusters, None, verbose, prior)
        if self.method == "normal":
            return NormalPropensity(response, self.tol, self.max_iter)
        auto = auto_grid_size(sample.weights.sum())
        columns, check_loss = sample.design, quantiles.check_loss
        if len(sample.auxiliary):  # the likelihood needs y's distribution given them too
            columns, seen = np.column_stack([np.ones(len(sample.y)), sample.X]), response.seen
            check_loss = CheckLoss(columns[seen], response.y, sample.weights[seen], self.solver)
        return JointPropensity(
            response,
            columns,
            check_loss,
            n_grid=auto if isinstance(self.n_grid, str) else self.n_grid,
            tol=self.tol,
            max_iter=self.max_iter,
            n_jobs=self.n_jobs,
            resampled=self.n_bootstrap > 0,
            verbose=self._shows_progress(sample),
        )

    def _shows_progress(self, sample: Sample) -> bool:
        return self.verbose > 0 and sample.X.size >= _WORTH_A_BAR

    def _finish(self, fit: Fit) -> None:
        sample, state, inverse = fit.sample, fit.solution.state, np.ones(len(fit.sample.y))
        if (plain := _plain(fit.problem)) is not None:
            inverse = state.inverse
            self._keep_propensity(state.propensity, fit.solution.nuisance)
            self._diagnose(sample, plain, state.propensity)
            if plain is not fit.problem:
                check_calibration(self._levels, state)
        self.propensity_intercept_ = self.propensity_coef_ = None
        if (coef := self._propensity_.coef) is not None:
            self.propensity_intercept_ = float(coef[0])
            self.propensity_coef_ = coef[1 : len(self._propensity_.covariates) + 1].copy()
        self.effective_sample_size_ = effective_sample_size(
            sample, inverse, "Cap them with max_weight, or simplify the missingness model"
        )
        if self.doubly_robust:
            inverse = np.broadcast_to(inverse, (len(self._levels), len(sample.y)))[self._as_given].T
        self.weights_ = sample.per_given_row(inverse)

    def _keep_propensity(self, fit: PropensityFit, coef: Floats) -> None:
        """Store the learner, or `coef`, which is in the user's units and has the tilt last."""
        self.n_iter_ = fit.n_iter
        if fit.theta is None:
            self._propensity_ = replace(self._propensity_, coef=None, learner=fit.state)
            return
        if self._tilt_kind == "estimated":
            self.tilt_ = float(coef[-1])
        self._propensity_ = replace(
            self._propensity_, coef=coef[:-1], tilts=tilt_values(self.tilt_)
        )

    def _diagnose(self, sample: Sample, problem: WeightedProblem, fit: PropensityFit) -> None:
        design, model, estimated = problem.design, problem.model, self._tilt_kind == "estimated"
        if design.response.v.shape[1] and not isinstance(self.tilt_, dict):
            models_outcome = estimated and self._method != "calibration"
            self.identification_ = found = diagnose_instrument(
                sample,
                design,
                self.tilt_,
                models_outcome=models_outcome,
                warn=estimated,
                verbose=self._shows_progress(sample),
            )
            if models_outcome:
                columns = model.design if isinstance(model, JointPropensity) else sample.design
                check_agreement(sample, design, fit, found, columns)
        # Doubly robust weights are meant to survive a wrong propensity, but should not hide one.
        remedy = "If the outcome model is right, the doubly robust estimates still stand."
        inverse = problem.uncapped(fit)
        check_balance(sample, design, inverse, self._tilt_kind, remedy * self.doubly_robust)

    def _infer(self, fit: Fit) -> Estimates:
        estimates, plain = super()._infer(fit), _plain(fit.problem)
        if plain is None:
            return estimates
        is_estimated = self._tilt_kind == "estimated"
        refits = self._refits(fit, plain) if is_estimated else None
        if self._propensity_.coef is not None:
            table = tabulated(fit, plain, self.tilt_, self._tilt_kind, refits)
            self._propensity_ = replace(self._propensity_, estimates=table)
        if refits is not None and not self.alpha:
            known = self._sandwich(refits.centre)
            return refits.attached(estimates, refits.coefficient_path(known), known)
        if estimates.uncertainty is not None:
            return estimates
        if is_estimated:
            return fit.refusing(f"{NO_REFITS}. Set n_bootstrap (200, say) for some that do not.")
        return fit.with_uncertainty(self._sandwich(fit))

    def _refits(self, fit: Fit, problem: WeightedProblem) -> TiltRefits | None:
        units, response = fit.sample.units, problem.design.response
        assert isinstance(self.tilt_, float)
        return refit_tilts(
            fit,
            problem.assuming,
            response,
            tapered_statistic(response, units.weights, units.clusters),
            missingness.tilt_prior(self.tilt_prior, fit.sample, problem.design),
            self.tilt_,
            self.identification_,
            self._shows_progress(fit.sample),
        )

    def _sandwich(self, fit: Fit) -> Uncertainty:
        sample, problem, state = fit.sample, fit.problem, fit.solution.state
        if isinstance(problem, DoublyRobustProblem):
            adjust = doubly_robust_adjustment(problem, state, sample.units)
        else:
            assert isinstance(problem, WeightedProblem)
            adjust = propensity_adjustment(problem, state, sample.units)
        arrays = sample.design, sample.y, self._levels, fit.solution.coef
        alone = self._tilt_kind != "estimated"
        return check_loss_sandwich(
            *arrays,
            sample.units,
            fit_weights=state.inverse,
            adjust=adjust,
            comparisons=sample.comparisons,
            options=SandwichOptions(self.covariance_type, sample.step, alone),
        )

    def _describe(self, fit: Fit) -> Description:
        sample, kind = fit.sample, self._tilt_kind
        method = f"Linear quantile regression with {self._weighting()}.{self._constraints()}"
        instruments = np.setdiff1d(np.arange(len(sample.features)), self._propensity_.covariates)
        words = missingness.assumption(
            sample, instruments, kind, self.tilt_, self.outcome_transform
        )
        if self.doubly_robust and not sample.observed.all():
            words += " Or else the outcome model is, as the weights are doubly robust."
        words += missingness.tilt_limits(self.identification_, self.tilt_prior)
        return Description(method, words, BY_SANDWICH)

    def _weighting(self) -> str:
        """Words for the weights, which the report of a `ReweightedRegressor` has too."""
        words = f"inverse probability weights from {missingness.propensity_words(self.propensity)}"
        if self._tilt_kind == "estimated":
            words += f", whose tilt is found by the {self._method} method"
            words += " with a prior" * (self.tilt_prior is not None)
        cap = self.max_weight or np.inf
        return words + (f", capped at {cap:g}" if cap < np.inf else "")

    def _departs_from_at_random(self) -> bool:
        return not is_zero(self.tilt_)

    def _weights_of_signs(self, fit: Fit) -> Floats:
        return self.weights_[fit.sample.rows].reshape(len(fit.sample.y), -1).mean(axis=1)

    def _outcome_weights(self, design: Matrix, weights: Floats, y: Floats) -> Floats:
        return self._propensity_.inverse(self._covariates(design), y)


def read_missingness(given: object) -> IPWQuantileRegressor:
    """A clone of another estimator's argument `missingness`, which is to give it weights."""
    if not isinstance(given, IPWQuantileRegressor):
        raise ValueError(
            "missingness must be an IPWQuantileRegressor, such as "
            f'IPWQuantileRegressor(auxiliary="age"), or None; got {given!r:.100}.'
        )
    if given.doubly_robust:
        raise ValueError(
            "Doubly robust weights are tuned to one linear quantile model, and protect no "
            "other. Set doubly_robust=False in missingness."
        )
    return clone(given)


def _plain(problem: Problem) -> WeightedProblem | None:
    """The problem with its weights before any calibration; None if nothing is missing."""
    if isinstance(problem, DoublyRobustProblem):
        return problem.plain
    return problem if isinstance(problem, WeightedProblem) else None
