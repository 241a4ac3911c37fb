"""What every estimator with coefficients shares: fit, predict, score and the questions after."""

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skqrmiss._data import coding, encoding, inputs, survey
from skqrmiss._data.columns import auxiliary_of
from skqrmiss._data.encoding import Column
from skqrmiss._data.levels import interval_columns
from skqrmiss._data.parameters import (
    check_confidence_level,
    check_n_jobs,
    check_number,
    check_option,
    check_quantiles,
    draw_seed,
)
from skqrmiss._data.sample import Sample
from skqrmiss._data.visits import warn_if_out_of_order
from skqrmiss._diagnostics import curvature, outcomes, overfit
from skqrmiss._diagnostics.copied_visits import check_copies
from skqrmiss._diagnostics.derived import check_derived
from skqrmiss._diagnostics.heaps import check_heaps
from skqrmiss._diagnostics.weights import check_counts
from skqrmiss._estimators.fit import Fit, names_of
from skqrmiss._estimators.interface import examined, facts_of, weighted_d2
from skqrmiss._estimators.storage import StoredEstimator, fresh_fit
from skqrmiss._inference import questions
from skqrmiss._inference.bootstrap import Replicates, bootstrap
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.intervals import Intervals
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.wald import WaldTestResult
from skqrmiss._problem import Problem
from skqrmiss._report import facts
from skqrmiss._report.document import Report
from skqrmiss._report.facts import Description
from skqrmiss._report.tables import Table, as_text, findings_frame
from skqrmiss._reporting import given, ranked, report, warns_once
from skqrmiss._typing import Floats, Ints, Matrix, MatrixLike, Quantiles, RandomState

Terms: TypeAlias = str | Sequence[str] | None


class BaseQuantileRegressor(RegressorMixin, StoredEstimator):
    """Turns "fit these arrays with these case weights" into a scikit-learn estimator.

    A subclass supplies a `Problem` in `_problem` and `Estimates` in `_infer`, and overrides the
    other hooks at the end as it needs. Hooks see the distinct levels in increasing order, and
    coefficients with the intercept first. Fitted state, private or not, has names that end in an
    underscore, and after `fit` nothing reads a parameter but `verbose`.

    Attributes
    ----------
    _estimates_ : all that the questions after a fit are answered from.
    _columns_ : how each of the caller's columns is coded, or what `_formula_` made of them.
    _facts_ : the lines that head the report; None before format 3.
    _level_shifts_ : (q, J) how far overfitting draws each level to the median, or None.
    _not_at_random_ : whether it took some outcomes to be missing not at random.
    """

    quantile: Quantiles
    fit_intercept: bool
    n_bootstrap: int
    n_jobs: int | None
    random_state: RandomState
    verbose: int
    weight_type: str

    _estimates_: Estimates
    _columns_: list[Column]
    _facts_: dict[str, str] | None
    _level_shifts_: Floats | None
    _added_state: ClassVar = {"_not_at_random_": False, "_formula_": None, "rounding_": None}

    @warns_once
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        *,
        replicate_weights: ArrayLike | None = None,
    ) -> Self:
        """Fit the model, and run the bootstrap if ``n_bootstrap > 0``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates of all rows, those with a missing outcome too. A data frame's category and
            text columns are reference-coded, and with a `formula` the columns that nothing names
            are ignored. Only `ImputedQuantileRegressor` takes gaps.
        y : array-like of shape (n_samples,) or (n_samples, n_visits)
            Outcomes. NaN, None, pd.NA or a masked entry means missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts of repeated rows, or sampling weights, as `weight_type` says. The scale of
            sampling weights does not matter. A row of weight 0 leaves the fit and stays in a
            survey's design, so give 0 to the rows outside a subpopulation.
        clusters : array-like of shape (n_samples,), default=None
            Labels of independent groups of rows, such as the patient of each stay, or a survey's
            primary sampling units. Standard errors allow for them. So do bandwidths, imputations,
            calibration and BIC, through which they can move an estimate slightly.
        strata : array-like of shape (n_samples,), default=None
            Labels of a survey's strata, within which clusters (or rows) were sampled. A cluster's
            label may repeat between strata. With strata, weights are sampling weights.
        replicate_weights : array-like of shape (n_samples, n_replicates), default=None
            A survey's replicates of `sample_weight`, in place of `clusters` and `strata`. They need
            the estimator's ``replicate_scale``.

        Returns
        -------
        self
            The fitted estimator. After an error or an interrupt it is unfitted.
        """
        return self._fit(X, y, sample_weight, clusters, strata, replicate_weights)

    def _fit(self, X: MatrixLike, y: ArrayLike, *by_row: ArrayLike | None) -> Self:
        """Fit; `by_row` are the weights and the design, and perhaps reasons for leaving."""
        with fresh_fit(self) as findings:
            self._check_parameters()
            self.quantiles_ = check_quantiles(self.quantile)
            self._single_quantile_ = np.ndim(self.quantile) == 0
            sample = self._read(X, y, *by_row)
            self._columns_, self.terms_ = sample.columns, np.array(sample.features, dtype=object)
            self._has_intercept_, self._formula_ = sample.fit_intercept, sample.formula
            self.rounding_ = sample.step or None
            if sample.visits is not None and self._uses_visit_order:
                warn_if_out_of_order(sample.visits)
                check_copies(sample)
            check_counts(sample, self.weight_type)
            check_derived(sample, sample.auxiliary, auxiliary_of(vars(self), sample.names)[0])

            fit = self._solve(self._usable(sample))
            estimates = self._infer(fit)
            self._check_something_missing(sample)
            if self._is_linear:
                self.coef_, self.intercept_ = self._published(
                    np.where(estimates.estimability.unidentified, np.nan, estimates.values)
                )
                check_heaps(fit.sample, estimates)
            self._level_shifts_ = None
            if (weights := self._weights_of_signs(fit)) is not None:
                self._level_shifts_ = overfit.check_levels(fit.sample, estimates, weights)
                if self._is_linear and not getattr(self, "alpha", 0):
                    self._check_curves(fit, estimates, weights)
            self._not_at_random_ = not fit.sample.observed.all() and self._departs_from_at_random()
            self._facts_ = self._facts(sample, fit, estimates)
            found = ranked([*estimates.findings, *findings])
            self._estimates_ = replace(estimates, findings=tuple(found))
        return self

    def _solve(self, sample: Sample) -> Fit:
        """Fit the sample, and then again for each bootstrap replicate."""
        names, estimability = self._coefficients(sample)
        problem = self._problem(sample, names.levels)
        solution = problem.solve(sample.weights)
        if not np.isfinite(solution.coef).all():
            raise ValueError(
                "The fit gave coefficients that are not finite. Look for extreme values in X, y or "
                "the weights, or simplify the model."
            )
        if not solution.converged:
            report("not_converged", *self._convergence_advice())
        bare = Estimates(
            estimability.pinned(solution.coef.reshape(names.shape)), names, estimability
        )
        fit = Fit(sample, problem, solution, None, bare)
        self._finish(fit)
        return replace(fit, replicates=self._bootstrap(fit)) if self.n_bootstrap else fit

    def _bootstrap(self, fit: Fit) -> Replicates:
        replicates = bootstrap(
            fit.problem,
            fit.solution,
            fit.sample.units,
            n_replicates=self.n_bootstrap,
            seed=draw_seed(self.random_state),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        coef = fit.bare.estimability.pinned(replicates.coef.reshape(-1, *fit.bare.names.shape))
        if self._is_linear:
            self.bootstrap_coef_, self.bootstrap_intercept_ = self._published(coef)
        self.n_bootstrap_failed_ = len(replicates.failures)
        return replace(replicates, coef=coef)

    def _facts(self, given: Sample, fit: Fit, estimates: Estimates) -> dict[str, str]:
        method, assumption, intervals = self._describe(fit)
        if estimates.refusal:
            intervals = "None."
        elif fit.replicates is not None:
            kind = "standard error and Student's t" if estimates.draws is None else "percentiles"
            count = len(fit.replicates.coef)
            intervals = f"By the {kind}, from {count:,} randomly weighted bootstrap replicates."
        elif (kind := getattr(self, "covariance_type", "auto")) != "auto":
            intervals += f" The densities are {facts.TEXTBOOK[kind]}."
        elif estimates.uncertainty is not None and estimates.uncertainty.score_tests is not None:
            intervals = "By inverting score tests; standard errors by a sandwich."
        if estimates.path is not None and not estimates.refusal:
            intervals += " They are widened for the doubt about the tilt."
        data = facts.of_sample(given, fit.sample, needs_outcome=self._needs_outcome)
        return {"Method": method, "Assumption": assumption, **data, "Intervals": intervals}

    @warns_once
    def predict(self, X: MatrixLike) -> Floats:
        """Predict the quantiles, rearranged within each row so that they never cross.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        ndarray of shape (n_samples, [n_visits], [n_quantiles])
            The last axis follows the order of `quantile`, and is absent if that is a number.
        """
        return self._sorted_predictions(X)[..., self._as_given]

    @warns_once
    def predict_interval(self, X: MatrixLike, confidence_level: float | None = None) -> Floats:
        """Predict an interval for the outcome from a pair of fitted quantiles.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.
        confidence_level : float, default=None
            Use the central pair of this level, such as 0.05 and 0.95 for 0.9. By default, the
            outermost fitted pair.

        Returns
        -------
        ndarray of shape (n_samples, [n_visits], 2)
            Lower and upper bounds.

        Warns
        -----
        UnreliableIntervalWarning
            If the model has so many terms for its rows that the intervals are too narrow.
        """
        predicted = self._sorted_predictions(X)
        pair = interval_columns(self._levels, confidence_level)
        if self._level_shifts_ is not None:
            overfit.check_interval(self._levels[pair], self._level_shifts_[pair])
        return predicted[..., pair]

    @warns_once
    def score(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return D² of the pinball loss, averaged over quantiles and visits.

        Rows with a known outcome are weighted as this estimator's own missingness model says.
        That serves to tune one method that takes outcomes to be missing at random. To compare
        methods, use `skqrmiss.metrics.make_quantile_scorer`, which weights them all alike. No
        score can choose a ``tilt``, ``shift`` or ``strategy``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,) or (n_samples, n_visits)
            Outcomes, which may be missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            At most 1; 0 is as good as the best constant.

        Warns
        -----
        IncomparableScoreWarning
            If the model takes outcomes to be missing not at random, or a search without
            ``n_jobs`` ranks this score beside one of another method or at other levels.
        """
        check_is_fitted(self)
        with given(self._estimates_.findings):
            return weighted_d2(self, X, y, sample_weight, self._sorted_predictions, self._levels)

    @warns_once
    def summary(
        self, confidence_level: float = 0.95, terms: Terms = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Tabulate the coefficients with standard errors, intervals and p-values.

        They come from the bootstrap if ``n_bootstrap > 0``, and otherwise from the estimator's
        analytic method, if it has a valid one. A column that earlier ones span in every row is 0
        without a standard error. A term that the outcomes do not determine is NaN.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the intervals.
        terms : str or list of str, default=None
            The terms to show; by default all. A column stands for all terms that are built from it.
        simultaneous : bool, default=False
            Widen the intervals so that all rows of the table cover together, and adjust the
            p-values likewise. With one term, that is a band across the quantiles and visits.

        Returns
        -------
        DataFrame
            One row per coefficient, with columns ``quantile``, ``visit`` (if there are visits),
            ``term``, ``estimate``, ``std_error``, ``ci_lower``, ``ci_upper`` and ``p_value``. For a
            posterior also ``r_hat`` and ``ess``, the bulk effective sample size.

        Warns
        -----
        UnreliableIntervalWarning
            If too few rows or clusters stand behind some of the terms, which it names.
        """
        check_option("simultaneous", simultaneous, (True, False))
        with self._asking() as estimates:
            level = check_confidence_level(confidence_level)
            return questions.summary(estimates, level, terms, simultaneous, self._intervals)

    @warns_once
    def covariance(self) -> pd.DataFrame:
        """Return the joint covariance of the coefficients, across quantiles and visits.

        Returns
        -------
        DataFrame
            Both axes are indexed by quantile, visit (if there are visits) and term, in the order
            of `summary`. A term that has no standard error there gets NaN.
        """
        with self._asking() as estimates:
            return questions.covariance(estimates)

    @warns_once
    def contrast(
        self, weights: Mapping[Hashable, float], confidence_level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate a weighted sum of coefficients, such as a difference between quantiles.

        The outcomes must determine the sum, though not each of its terms.

        Parameters
        ----------
        weights : dict
            From ``(quantile, term)``, or ``(quantile, visit, term)``, to that coefficient's
            weight: ``{(0.9, "arm"): 1, (0.1, "arm"): -1}``. With one fitted quantile, the keys
            may leave it out.
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        DataFrame
            One row: ``estimate``, ``std_error``, ``ci_lower``, ``ci_upper`` and ``p_value``.
        """
        with self._asking() as estimates:
            level = check_confidence_level(confidence_level)
            return questions.contrast(estimates, weights, level, self._check_combinations)

    @warns_once
    def wald_test(self, terms: Terms = None, equal_across: str | None = None) -> WaldTestResult:
        """Test that some coefficients are all zero, or equal across quantiles or visits.

        Parameters
        ----------
        terms : str or list of str, default=None
            The terms to test; by default all but the intercept. A column stands for all terms that
            are built from it. What the outcomes do not determine is left out, and does not count
            in ``df``.
        equal_across : {"quantile", "visit"}, default=None
            By default the terms are tested to be zero at every quantile and visit. Otherwise each
            is tested to be the same along this axis.

        Returns
        -------
        result
            With ``statistic``, the Wald statistic; ``df``, the number of restrictions; and
            ``pvalue``, from an F law on ``df`` and ``denominator_df`` degrees of freedom.
        """
        if equal_across is not None:
            check_option("equal_across", equal_across, ("quantile", "visit"))
        with self._asking() as estimates:
            return questions.wald_test(estimates, terms, equal_across, self._check_combinations)

    @warns_once
    def predict_summary(self, X: MatrixLike, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the fitted quantiles of new rows, with confidence intervals.

        The intervals are for the quantiles themselves. For the range of a new outcome, use
        `predict_interval`. Where quantiles cross, they are rearranged as in `predict`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.
        confidence_level : float, default=0.95
            The level of the intervals.

        Returns
        -------
        DataFrame
            One row for each entry of ``predict(X)``, in the same order, with columns ``row`` (its
            position in X), ``visit`` (if there are visits), ``quantile``, ``estimate``,
            ``std_error``, ``ci_lower`` and ``ci_upper``. They are NaN where the outcomes do not
            determine the quantile.
        """
        design, level = self._design(X, predicting=True), check_confidence_level(confidence_level)
        predicted, gradient = self._founded_predictions(design), self._prediction_gradient
        with self._asking() as estimates:
            outcomes.check_relations(self._model_design(design), estimates)
            return questions.predict_summary(estimates, design, predicted, gradient, level)

    def diagnostics(self) -> pd.DataFrame:
        """List the findings of `fit` and of `summary`, the worst first.

        Returns
        -------
        DataFrame
            One row for each finding, and none if nothing was found. ``code`` is explained on the
            manual's page of findings. ``severity`` is "serious" if an estimate may be wrong,
            "caution" if an interval may be, and "note" if the conclusions stand. ``quantile``,
            ``visit`` and ``term`` say what it concerns: one label, a tuple of several, or None for
            all. ``message`` says what is wrong and what to do.
        """
        check_is_fitted(self)
        return findings_frame(examined(self)[1])

    def report(self, confidence_level: float = 0.95, terms: Terms = None) -> Report:
        """Gather what a reader needs to trust the table of `summary`.

        That is the method and its assumption, the rows and their design, the reference categories,
        the table with its doubtful rows marked, and the findings. It gives no warning.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the intervals.
        terms : str or list of str, default=None
            The terms to show; by default all. A column stands for all terms that are built from it.

        Returns
        -------
        report
            It prints in a terminal, displays in a notebook, and has ``to_markdown()`` and
            ``to_latex()``.
        """
        check_is_fitted(self)
        lines, (table, findings) = facts_of(self), examined(self, confidence_level, terms)
        caption = f"Coefficients, with {100 * confidence_level:g}% intervals"
        tables = [as_text(caption, table, findings), *self._further_tables(confidence_level)]
        return Report(type(self).__name__, lines, tables, findings)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._takes_gaps
        tags.target_tags.multi_output = self._takes_visits
        return tags

    @contextmanager
    def _asking(self) -> Iterator[Estimates]:
        """The estimates, for a question that is not to repeat what `fit` has said."""
        check_is_fitted(self)
        with given(self._estimates_.findings):
            yield self._answerable()

    @property
    def _levels(self) -> Floats:
        """The distinct fitted levels, increasing."""
        return np.unique(self.quantiles_)

    @property
    def _as_given(self) -> Ints | int:
        """Indexes an axis of distinct levels as the user gave them, dropping it for a number."""
        order = np.searchsorted(self._levels, self.quantiles_)
        return int(order[0]) if self._single_quantile_ else order

    def _published(self, coef: Floats) -> tuple[Floats, Floats | float]:
        """Split coefficients (..., q, J, d) into ``coef_`` and ``intercept_``."""
        own = coef.take(self._as_given, axis=-3)
        own, first = own[..., 0, :] if coef.shape[-2] == 1 else own, int(self._has_intercept_)
        coef = np.zeros((*own.shape[:-1], first + sum(column.width for column in self._columns_)))
        coef[..., encoding.model_places(self._columns_, self._has_intercept_)] = own
        intercept = coef[..., 0].copy() if first else np.zeros(coef.shape[:-1])
        return coef[..., first:].copy(), float(intercept) if intercept.ndim == 0 else intercept

    def _design(self, X: MatrixLike, *, predicting: bool = False) -> Matrix:
        """Check new X against the fitted columns, and return its full design matrix.

        When `predicting`, auxiliary columns are not needed: they may hold gaps or new categories.
        """
        check_is_fitted(self)
        takes = {"gaps": self._takes_gaps, "sparse": self._takes_sparse}
        return coding.new_design(self, X, predicting=predicting, **takes)

    def _model_design(self, design: Matrix) -> Matrix:
        """The quantile model's columns of a full design."""
        return encoding.model_design(design, self._columns_, self._has_intercept_)

    def _outcome(self, y: ArrayLike, n_rows: int) -> Floats:
        """Check new y against the fitted visits."""
        return inputs.check_new_y(y, n_rows, self._estimates_.names.visits)

    def _founded_predictions(self, design: Matrix) -> Floats:
        """`_predict_levels`, with a finding for the rows that no outcome stands behind."""
        if self._estimates_.estimability.unfounded.any():
            outcomes.check_rows(self._model_design(design), self._estimates_)
        predicted, estimates = self._predict_levels(design), self._estimates_
        if estimates.estimability.open_at:
            return outcomes.without_unidentified(self._model_design(design), predicted, estimates)
        return predicted

    def _sorted_predictions(self, X: MatrixLike) -> Floats:
        predicted = self._founded_predictions(self._design(X, predicting=True))
        if np.isnan(self._estimates_.shown).any():
            predicted = np.take_along_axis(predicted, questions.rearrangement(predicted), -1)
        else:
            predicted = np.sort(predicted, axis=-1)
        return predicted[:, 0] if self._estimates_.names.visits is None else predicted

    @property
    def _missingness_model(self) -> "BaseQuantileRegressor":
        return self

    def _weigher(
        self, X: MatrixLike, sample_weight: Floats | None = None, *, lenient: bool = False
    ) -> Callable[[Floats], Floats]:
        design = self._design(X, predicting=lenient)
        weights = np.ones(design.shape[0]) if sample_weight is None else sample_weight
        if self._takes_gaps or not np.isnan(design.sum()):
            return functools.partial(self._outcome_weights, design, weights)
        whole = ~np.isnan(design.sum(axis=1))

        def weigh(y: Floats) -> Floats:
            inverse = np.full(y.shape, np.nan)
            if whole.any():
                inverse[whole] = self._outcome_weights(design[whole], weights[whole], y[whole])
            return inverse

        return weigh

    # Hooks

    # What the estimator takes beyond one outcome and a dense X without gaps.
    _takes_visits = False
    _takes_gaps = False
    _takes_sparse = False
    _uses_visit_order = True

    @property
    def _needs_outcome(self) -> bool:
        """Whether it makes no use of a row that has no outcome."""
        return False

    @property
    def _is_linear(self) -> bool:
        """Whether the estimates are coefficients of X's columns, as ``coef_`` shows them."""
        return True

    def _check_parameters(self) -> None:
        """Check the constructor's arguments; extend it with the subclass's own."""
        check_option("fit_intercept", self.fit_intercept, (True, False))
        check_option("weight_type", self.weight_type, survey.WEIGHT_TYPES)
        check_number("n_bootstrap", self.n_bootstrap, 0, 1_000_000, integer=True)
        if self.n_bootstrap == 1:
            raise ValueError("n_bootstrap=1 gives no spread. Use 0 for none, or 100 or more.")
        check_n_jobs(self.n_jobs)
        check_number("verbose", self.verbose, 0, integer=True)

    def _read(self, X: MatrixLike, y: ArrayLike, *by_row: ArrayLike | None) -> Sample:
        """Check the arguments of `fit`, and record X's columns."""
        visits, gaps, sparse = self._takes_visits, self._takes_gaps, self._takes_sparse
        return inputs.check_sample(self, X, y, *by_row, visits=visits, gaps=gaps, sparse=sparse)

    def _check_something_missing(self, sample: Sample) -> None:
        """Report a model of missingness that has nothing to model."""
        if not self._needs_outcome and sample.formula is None:
            outcomes.check_something_missing(sample, vars(self))

    def _usable(self, sample: Sample) -> Sample:
        """The sample, without any outcomes that the method cannot use."""
        return sample

    def _coefficients(self, sample: Sample) -> tuple[CoefficientNames, Estimability]:
        """What is to be estimated, and how much of it the outcomes determine."""
        names = names_of(sample, self.quantiles_)
        estimability = outcomes.find_estimability(sample, len(names.levels))
        outcomes.check_outcomes(sample, estimability)
        return names, estimability

    def _problem(self, sample: Sample, levels: Floats) -> Problem:
        """The arrays to fit, as an object that knows nothing of the estimator."""
        raise NotImplementedError

    def _convergence_advice(self) -> tuple[str, ...]:
        """What did not converge, what to do, and any detail."""
        return (
            f"{type(self).__name__} did not converge, so its estimates may be wrong",
            "Raise max_iter or simplify the model",
        )

    def _finish(self, fit: Fit) -> None:
        """Set own fitted attributes and report own findings, before any bootstrap."""

    def _infer(self, fit: Fit) -> Estimates:
        """The estimates with their uncertainty, by one of the methods of `fit`."""
        if fit.replicates is not None:
            return fit.bootstrapped(fit.observed_rows(self._weights_of_signs(fit)))
        return fit.refusing(
            f"This {type(self).__name__} has no valid analytic standard errors. Set n_bootstrap "
            "(200, say) and fit again; the estimates are in coef_."
        )

    def _describe(self, fit: Fit) -> Description:
        """The words that head the report."""
        raise NotImplementedError

    def _further_tables(self, confidence_level: float) -> list[Table]:
        """What the report shows after the coefficients."""
        return []

    def _meaning_of_terms(self) -> dict[str, object]:
        """All that fits must share, beyond the terms' names, for their estimates to be pooled."""
        found: dict[str, object] = {
            f"the categories of {column.name!r}": column.categories
            for column in self._columns_
            if column.in_model and column.categories
        }
        if (formula := self._formula_) is not None:
            used = {number for own in formula.products if own.in_model for number, _ in own.factors}
            for factor in (formula.factors[number] for number in sorted(used)):
                learned = [state["transform"] for state in factor.states]
                found[f"the categories of {factor.name!r}"] = factor.labels
                found[f"the knots, centre or scale of {factor.name!r}"] = learned
        return found

    def _departs_from_at_random(self) -> bool:
        """Whether this fit would take a missing outcome to be missing not at random."""
        return False

    def _weights_of_signs(self, fit: Fit) -> Floats | None:
        """(n,) the observed rows' weights beyond their case weights, such as 1/π.

        None unless the fit rests on the residuals' signs, as a check-loss fit does.
        """
        return np.ones(len(fit.sample.y))

    def _check_curves(self, fit: Fit, estimates: Estimates, weights: Floats) -> None:
        """Report quantiles that are curved in a column, given the `_weights_of_signs`."""
        curvature.check_fits(fit.sample, estimates, weights, complete_cases=self._needs_outcome)

    def _answerable(self) -> Estimates:
        """The estimates, with any uncertainty that waits until it is needed."""
        return self._estimates_

    def _intervals(self, estimates: Estimates, level: float, places: Ints) -> Intervals:
        """The intervals of `summary`. Only those at `places` need be right."""
        return estimates.intervals(level)

    def _check_combinations(self, weights: Floats, places: Ints) -> None:
        """Report any reason, of the estimator's own, to distrust `weights` (m, s) on `places`."""

    def _predict_levels(self, design: Matrix) -> Floats:
        """Predictions (n, J, q), before rearrangement, from a full design."""
        coef = self._estimates_.for_prediction.T
        predicted = self._model_design(design) @ coef.reshape(len(coef), -1)
        return predicted.reshape(-1, *coef.shape[1:])

    def _prediction_gradient(self, design: Floats, place: int) -> Floats:
        """(n, d) the derivative of the quantile at `place` in its estimates, from a full design."""
        return self._model_design(design)

    def _outcome_weights(self, design: Matrix, weights: Floats, y: Floats) -> Floats:
        """One over each entry's probability of being observed, shaped like y; 0 where missing.

        `weights` (n,) are the rows' case weights.
        """
        return ~np.isnan(y) * 1.0
