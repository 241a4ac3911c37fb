"""Quantile regression after multiple imputation."""

import copy
import dataclasses
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Literal, Self, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skqrmiss._check_loss import FitOptions
from skqrmiss._data import encoding, inputs
from skqrmiss._data.any_table import as_covariates
from skqrmiss._data.columns import select_columns
from skqrmiss._data.parameters import check_covariance_type, check_number, draw_seed
from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics.curvature import check_imputation
from skqrmiss._diagnostics.imputation.caveats import check_monte_carlo
from skqrmiss._diagnostics.imputation.donors import check_donors, cluster_level_columns, shortened
from skqrmiss._diagnostics.imputation.draws import check_draws
from skqrmiss._diagnostics.imputation.misfit import check_fit
from skqrmiss._diagnostics.outcomes import of_imputation_model
from skqrmiss._diagnostics.ties import check_ties
from skqrmiss._estimators import imputed_arguments as arguments
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.fit import Fit
from skqrmiss._estimators.imputed_estimates import pooled_estimates, reached_in_replicates
from skqrmiss._estimators.imputed_output import completed_covariates, completed_outcomes
from skqrmiss._imputation import composite
from skqrmiss._imputation.copies import Copies
from skqrmiss._imputation.imputer import Draw, Imputer
from skqrmiss._imputation.prediction import CompletedRows, predict_with_gaps
from skqrmiss._imputation.problem import ImputationProblem
from skqrmiss._inference import questions
from skqrmiss._inference.estimates import Estimates
from skqrmiss._numerics.parallel import progress_bar, single_threaded_blas
from skqrmiss._problem import Problem
from skqrmiss._propensity.staying import at_random_weights
from skqrmiss._report.facts import BY_SANDWICH, Description, named
from skqrmiss._report.tables import label_of
from skqrmiss._reporting import collecting, report, warns_once
from skqrmiss._typing import Bools, ColumnSpec, Floats, Matrix, MatrixLike, Quantiles, RandomState
from skqrmiss._weighting.complete_case import CompleteCaseProblem

MAX_IMPUTATIONS = 10_000
_ENOUGH_TO_CALIBRATE = 20  # imputations

Shift = float | Sequence[float]
Range = tuple[float | None, float | None]


class ImputedQuantileRegressor(BaseQuantileRegressor):
    """Linear quantile regression after multiple imputation of y, and of gaps in X.

    Each missing outcome is drawn from linear quantile regressions on X and on the earlier visits.
    A gap in X, or between two attended visits, is drawn given the outcomes that follow it too.
    The completed data sets are fitted, and the fits are pooled by Rubin's rules.

    It assumes that values are missing at random (MAR) given all of X and the observed visits, and
    that every quantile of a visit is linear in X and the earlier visits. `strategy` and `shift`
    state how the visits after dropout depart from MAR. The data cannot check either choice.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels strictly between 0 and 1.
    n_imputations : int or "auto", default=20
        Completed data sets, 2 to 10,000. ``"auto"`` draws until every Monte Carlo error is at most
        4% of its standard error, which takes 20 to about 625. Use it for results to be published.
    auxiliary : str, int, list, slice, mask or callable, default=None
        Columns of X that inform the imputations and stay out of the quantile model.
    arm : str or int, default=None
        The column of X that holds a trial's arm. Earlier visits then get a slope for each arm.
    reference : value of that column, default=None
        The control arm, for the reference-based strategies.
    strategy : str or dict, default="at_random"
        What is assumed of the visits after a subject's last attended one:

        - ``"at_random"``: the subject goes on like the others in the same arm.
        - ``"jump_to_reference"``: the subject loses the arm's effect at once.
        - ``"copy_reference"``: the subject goes on like reference subjects with the same history.
        - ``"copy_increments"``: the subject keeps the effect so far, and gains no more.
        - ``"lowest"`` or ``"highest"``: the outcome ranks beyond all others, as a death does.
          A quantile that such outcomes reach has no estimate, and is NaN.

        A dict gives one of these for each label in `reasons`.
    shift : float, sequence or dict, default=0.0
        The delta adjustment. It is added to each draw after the last attended visit, and later
        draws depend on the shifted value. A number applies to every visit, the first included. A
        list has a number for each visit, or for each after the first, which is then not shifted.
        A dict gives either for some subjects: its keys are ``"column[value]"``,
        ``"reason[label]"``, ``"last_visit[label]"`` for those whose last attended visit that is,
        ``"intercept"`` for all, or a numeric column, which multiplies.
    fit_intercept : bool, default=True
        Whether the models have an intercept.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether `sample_weight` counts repeated rows or holds sampling weights. ``"auto"`` reads
        whole numbers as counts.
    n_bootstrap : int, default=0
        Replicates, each of which repeats up to 20 of the imputations. They give the estimator's
        sampling variance. With 0, `summary` uses Rubin's rules. Those are conservative by design
        under a reference-based strategy.
    n_jobs : int, default=None
        Workers for the imputations and the bootstrap. Results do not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the imputations and the bootstrap.
    verbose : int, default=0
        If positive, the imputations and the bootstrap show a progress bar.
    formula : str, default=None
        As in `NaiveQR`. A gap is drawn in the column itself, and its terms follow from it.
    rounding : float or "auto", default=None
        As in `NaiveQR`. Imputed outcomes are rounded to the same steps, after any shift.
    covariance_type : {"auto", "nid", "kernel"}, default="auto"
        As in `NaiveQR`, for each completed data set.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        As in `NaiveQR`.
    history : {"auto", "all"} or int, default="auto"
        The earlier visits from which a visit is drawn: all, or so many of the latest. ``"auto"``
        uses all where there are five donors for each slope. Elsewhere it uses the latest one or
        two and the mean of the rest, and says so in a note.
    bounds : (low, high) or dict, default=None
        The natural range of y, with None for an open end, such as ``(0, None)``. A dict has a
        range for each of some numeric columns of X, and for the outcome under ``"y"``. Draws
        come from their law truncated to the range, and a `shift` stops at its ends.

    Attributes
    ----------
    coef_, intercept_, terms_, quantiles_, rounding_, n_features_in_, feature_names_in_
        As in `NaiveQR`, and so are the attributes of the bootstrap.
    n_imputations_ : int
        The number of completed data sets.

    Notes
    -----
    For a row with gaps, `predict` gives the quantiles of y given what is known of the row. To do
    so, the fitted estimator keeps up to 5,000 completed training rows.

    References
    ----------
    Bartlett, J. W., Seaman, S. R., White, I. R. and Carpenter, J. R. (2015). Multiple imputation
    of covariates by fully conditional specification. Statistical Methods in Medical Research 24(4).

    Bottai, M. and Zhen, H. (2013). Multiple imputation based on conditional quantile estimation.
    Epidemiology, Biostatistics and Public Health 10(1).

    Carpenter, J. R., Roger, J. H. and Kenward, M. G. (2013). Analysis of longitudinal trials with
    protocol deviation. Journal of Biopharmaceutical Statistics 23(6).

    Wei, Y., Ma, Y. and Carroll, R. J. (2012). Multiple imputation in quantile regression.
    Biometrika 99(2).

    Examples
    --------
    >>> from skqrmiss import ImputedQuantileRegressor
    >>> from skqrmiss.datasets import make_dropout
    >>> data = make_dropout(n_visits=3, random_state=0)
    >>> model = ImputedQuantileRegressor(
    ...     arm=0, reference=0, strategy="jump_to_reference", random_state=0
    ... )
    >>> model.fit(data.X, data.y).coef_.shape
    (3, 2)
    """

    _takes_visits = True
    _takes_gaps = True
    # A sensitivity analysis lends all of its fits one dict, in which they share their models.
    _draw_cache: dict[str, dict[int, Draw]] | None = None

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        n_imputations: int | Literal["auto"] = 20,
        auxiliary: ColumnSpec | None = None,
        arm: str | int | None = None,
        reference: Hashable | None = None,
        strategy: str | Mapping[Hashable, str] = "at_random",
        shift: Shift | Mapping[Hashable, Shift] = 0.0,
        fit_intercept: bool = True,
        weight_type: str = "auto",
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        formula: str | None = None,
        rounding: float | str | None = None,
        covariance_type: str = "auto",
        replicate_scale: ArrayLike | None = None,
        history: int | Literal["auto", "all"] = "auto",
        bounds: Range | Mapping[Hashable, Range] | None = None,
    ) -> None:
        self.quantile = quantile
        self.n_imputations = n_imputations
        self.auxiliary = auxiliary
        self.arm = arm
        self.reference = reference
        self.strategy = strategy
        self.shift = shift
        self.fit_intercept = fit_intercept
        self.weight_type = weight_type
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.formula = formula
        self.rounding = rounding
        self.covariance_type = covariance_type
        self.replicate_scale = replicate_scale
        self.history = history
        self.bounds = bounds

    @warns_once
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        reasons: ArrayLike | None = None,
        *,
        replicate_weights: ArrayLike | None = None,
    ) -> Self:
        """Impute, fit and pool, and run the bootstrap if ``n_bootstrap > 0``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates of all rows. Numbers and categories may have gaps.
        y : array-like of shape (n_samples,) or (n_samples, n_visits)
            Outcomes, with the visits in time order. NaN, None, pd.NA or a masked entry is missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts of repeated rows, or sampling weights, as `weight_type` says.
        clusters : array-like of shape (n_samples,), default=None
            Labels of independent groups of rows. The draws share their cluster's effect, and a
            column that is constant within clusters gets one draw for each.
        strata : array-like of shape (n_samples,), default=None
            Labels of a survey's strata, within which clusters (or rows) were sampled.
        reasons : array-like of shape (n_samples,), default=None
            Why each subject left, as a label for `strategy` and `shift`. It is ignored for those
            who attended the last visit, and may be None there.
        replicate_weights : array-like of shape (n_samples, n_replicates), default=None
            A survey's replicates of `sample_weight`, in place of `clusters` and `strata`.

        Returns
        -------
        self
            The fitted estimator. After an error or an interrupt it is unfitted.
        """
        return self._fit(X, y, sample_weight, clusters, strata, replicate_weights, reasons)

    @warns_once
    def impute(
        self,
        X: MatrixLike,
        y: ArrayLike,
        reasons: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        *,
        replicate_weights: ArrayLike | None = None,
    ) -> Iterator[tuple[object, object]]:
        """Yield ``n_imputations_`` completed data sets, for an analysis of your own.

        The imputation models are fitted to the data given here. With the arguments of `fit`, these
        are the very data sets behind the estimates. Only a row that counts several subjects
        differs: it gets one draw for all of them, so repeat such rows before you `pool`.

        Parameters
        ----------
        X, y, reasons, sample_weight, clusters, strata, replicate_weights
            As in `fit`. A row of weight 0 keeps its gaps.

        Yields
        ------
        X, y
            Copies in the containers that came in, with the gaps filled. ``"lowest"`` and
            ``"highest"`` outcomes lie one range beyond all others, so only their rank has meaning,
            and a quantile that reaches them has none.
        """
        check_is_fitted(self)
        self._outcome(y, self._design(X).shape[0])
        by_row = sample_weight, clusters, strata, replicate_weights, reasons
        sample, completions = self._completions(X, y, *by_row)
        return (
            (
                completed_covariates(X, sample, design),
                completed_outcomes(y, sample, composite.with_numbers(outcomes, 1.0)),
            )
            for design, outcomes in completions
        )

    def imputation_summary(self) -> pd.DataFrame:
        """Tabulate what the missing values, and the finite number of imputations, cost.

        Returns
        -------
        DataFrame
            The rows of `summary`. After ``estimate`` come Rubin's ``within_variance`` and
            ``between_variance``; ``fraction_missing_information``, the share of their total
            variance that the missing values cause; and ``monte_carlo_error``, the standard
            deviation of the estimate from one `random_state` to another.
        """
        check_is_fitted(self)
        if self._between_ is None or self._total_ is None:
            raise ValueError("This model was fitted by release 0.1.0. Fit it again for this table.")
        estimates = self._estimates_
        between, total = (v.reshape(estimates.names.shape) for v in (self._between_, self._total_))
        return questions.imputation_summary(estimates, between, total, self.n_imputations_)

    def _completions(
        self, X: MatrixLike, y: ArrayLike, *by_row: ArrayLike | None
    ) -> tuple[Sample, Iterator[tuple[Floats, Floats]]]:
        """The sample, and its raw design and outcomes (n, J) in each of the fit's imputations."""
        if self._seed_ is None:
            raise ValueError("This model was fitted by release 0.1.0. Fit it again to impute.")
        # Models that were stored without a history used all of it.
        settings = {"history": "all", **self._imputed_with_, "verbose": self.verbose}
        lacks_replicates = settings.get("replicate_scale") is not None and by_row[3] is None
        if lacks_replicates:
            settings["replicate_scale"] = None
        fitted_as = ImputedQuantileRegressor(**settings)
        sample = inputs.check_sample(fitted_as, X, y, *by_row, visits=True, gaps=True)
        if lacks_replicates or (self._is_weighted_ and not _is_weighted(sample)):
            report(
                "design_not_passed",
                "The fit had weights, clusters, strata or replicates that impute was not given, so "
                "these imputations ignore them",
                "Pass them to impute too",
            )
        imputer, copies = fitted_as._imputer(sample, self._seed_)
        imputer.prepare()
        label = "imputations" if self.verbose else None
        return sample, _completed(imputer, copies, self.n_imputations_, label)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not isinstance(self.n_imputations, str):
            check_number("n_imputations", self.n_imputations, 2, MAX_IMPUTATIONS, integer=True)
        elif self.n_imputations != "auto":
            raise ValueError(
                f'n_imputations must be an integer or "auto"; got {self.n_imputations!r}.'
            )
        check_covariance_type(self.covariance_type, self.n_bootstrap, self.rounding)
        arguments.check_history(self.history)
        arguments.check_strategy(self.strategy, self.arm, self.reference)

    def _imputer(self, sample: Sample, seed: int) -> tuple[Imputer, Copies]:
        arms = arguments.read_arms(self.arm, self.reference, sample)
        subjects, copies = arguments.read_subjects(sample, arms, self.history, self.bounds)
        assumptions = arguments.read_assumptions(
            self.strategy, self.shift, sample, arms, copies.rows
        )
        options = FitOptions(n_jobs=self.n_jobs, verbose=self.verbose, step=sample.step)
        imputer = Imputer(subjects, assumptions, of_imputation_model(sample), seed, options)
        check_donors(imputer, sample, arms.labels)
        check_fit(imputer, sample)
        return imputer, copies

    def _problem(self, sample: Sample, levels: Floats) -> Problem:
        # The offset keeps it apart from the bootstrap's seeds.
        self._seed_: int | None = (seed := draw_seed(self.random_state) + 2**31)
        self._is_weighted_ = _is_weighted(sample)
        settings = {name: getattr(self, name) for name in arguments.IMPUTATION_PARAMETERS}
        settings["rounding"] = self.rounding_
        self._imputed_with_ = copy.deepcopy(settings)
        imputer, copies = self._imputer(sample, seed)
        if sample.observed.all() and not sample.has_gaps:
            data = sample.design, sample.y, sample.weights
            return CompleteCaseProblem(*data, levels, imputer.options)
        cache = self._draw_cache
        return ImputationProblem(
            imputer,
            copies,
            encoding.model_places(sample.columns, sample.fit_intercept),
            sample.comparisons,
            self.covariance_type,
            levels,
            (len(levels), *sample.y.shape[1:], len(sample.terms)),
            None if isinstance(self.n_imputations, str) else self.n_imputations,
            None if cache is None else cache.setdefault(imputer.fingerprint(), {}),
        )

    def _finish(self, fit: Fit) -> None:
        sample, problem = fit.sample, fit.problem
        check_ties(sample.without_gaps(), self._levels, fit.bare.values)
        if isinstance(problem, ImputationProblem):
            check_draws(problem.imputer, sample, fit.solution.state.stray)
            design, y = problem.completed(fit.solution.state.first)
            rows = CompletedRows(design, y, problem.imputer.subjects.units.weights)
        else:
            rows = CompletedRows(np.asarray(sample.design), sample.by_visit, sample.weights)
        self._completed_rows_ = (
            dataclasses.astuple(rows.thinned()) if np.isfinite(rows.y).all() else None
        )

    def _infer(self, fit: Fit) -> Estimates:
        # The variance between the imputations, and Rubin's total; None in format 1.
        self._between_: Floats | None
        self._total_: Floats | None
        if isinstance(fit.problem, CompleteCaseProblem):
            sandwich = fit.complete_case_sandwich(self.covariance_type)
            self.n_imputations_ = 1 if isinstance(self.n_imputations, str) else self.n_imputations
            self._between_, self._total_ = np.zeros(fit.bare.values.shape), sandwich.std_error**2
            return fit.with_uncertainty(sandwich) if fit.replicates is None else super()._infer(fit)
        assert isinstance(fit.problem, ImputationProblem)
        pooled, estimates = fit.solution.state, pooled_estimates(fit, fit.problem)
        self.n_imputations_ = len(pooled.estimates)
        self._between_, self._total_ = pooled.between, pooled.total
        if fit.replicates is not None:
            known = np.where(reached_in_replicates(fit)[..., None], np.nan, fit.replicates.coef)
            self.bootstrap_coef_, self.bootstrap_intercept_ = self._published(known)
        tested = _tested_terms(fit.sample, self.arm)
        check_monte_carlo(estimates, pooled.between, self.n_imputations_, tested)
        return estimates

    def _check_curves(self, fit: Fit, estimates: Estimates, weights: Floats) -> None:
        check_imputation(fit.sample, estimates)

    def _describe(self, fit: Fit) -> Description:
        if isinstance(fit.problem, CompleteCaseProblem):
            return Description(
                "Linear quantile regression, with nothing to impute.",
                "None about missing values, as there are none.",
                BY_SANDWICH,
            )
        method = (
            f"Linear quantile regression after {self.n_imputations_} imputations, which are drawn "
            "from quantile regressions on X and any earlier visits."
        )
        if self.arm is not None and fit.sample.visits:
            method += f" Earlier visits have a slope for each value of {self.arm}."
        assert isinstance(fit.problem, ImputationProblem)
        method = f"{method} {shortened(fit.problem.imputer, fit.sample)}".rstrip()
        if fit.sample.units.grouped:
            shared = named(cluster_level_columns(fit.problem.imputer, fit.sample)) or "none"
            method += " The draws within a cluster share its effect."
            method += f" Columns with one draw for each cluster: {shared}." * fit.sample.has_gaps
        if self.bounds is not None:
            method += f" Draws are truncated to the bounds {label_of(self.bounds)}."
        words = arguments.assumption(self.strategy, self.reference, self.shift)
        return Description(method, words, "By Rubin's rules on sandwich covariances.")

    def _departs_from_at_random(self) -> bool:
        return assumes_more_than_its_weights(self)

    def _predict_levels(self, design: Matrix) -> Floats:
        predicted, own = super()._predict_levels(design), np.asarray(self._model_design(design))
        if (gaps := np.isnan(own.sum(axis=1))).any():
            if self._completed_rows_ is None:
                raise ValueError(
                    f"X has gaps in {gaps.sum()} rows. Predicting for them needs the outcome's "
                    'whole distribution, which a fit with "lowest" or "highest" outcomes, or one '
                    "by release 0.1.0, does not have. Predict for complete rows."
                )
            coef, training = self._estimates_.for_prediction, CompletedRows(*self._completed_rows_)
            predicted[gaps] = predict_with_gaps(own[gaps], coef, self._levels, training)
        return predicted

    def _prediction_gradient(self, design: Floats, place: int) -> Floats:
        gradient = super()._prediction_gradient(design, place)
        if np.isnan(gradient.sum()):
            raise ValueError(
                "predict_summary has no standard errors for rows with gaps in X. Pass complete "
                "rows, or use predict or predict_interval, which take gaps."
            )
        return gradient

    def _outcome_weights(self, design: Matrix, weights: Floats, y: Floats) -> Floats:
        # Imputation has no model of who is observed, so fit the one that its assumption implies.
        columns = as_covariates(design) if np.isnan(design.sum()) else np.asarray(design)
        # No weight stands for a category without outcomes, as the fit has said.
        with collecting() if self._estimates_.estimability.unfounded.any() else nullcontext():
            return at_random_weights(columns, y, weights)


def assumes_more_than_its_weights(model: object) -> TypeGuard[ImputedQuantileRegressor]:
    """Whether a fitted model imputes under a shift or strategy, which no weights express."""
    return isinstance(model, ImputedQuantileRegressor) and not arguments.is_at_random(
        model._imputed_with_["strategy"], model._imputed_with_["shift"]
    )


def imputed_outcomes(
    model: ImputedQuantileRegressor, X: MatrixLike, y: ArrayLike, **by_row: ArrayLike
) -> Floats:
    """(m, n, [J]) the first completions of y, in which the lowest and highest are −∞ and ∞."""
    names = "sample_weight", "clusters", "strata", "replicate_weights", "reasons"
    sample, completions = model._completions(X, y, *map(by_row.get, names))
    first = itertools.islice(completions, _ENOUGH_TO_CALIBRATE)
    return np.array([outcomes.reshape(sample.y.shape) for _, outcomes in first])


def _completed(
    imputer: Imputer, copies: Copies, count: int, label: str | None
) -> Iterator[tuple[Floats, Floats]]:
    rows, weights = copies.one_for_each_row(), imputer.subjects.units.weights
    with progress_bar(label, count) as advance:
        for index in range(count):
            with single_threaded_blas():
                design, outcomes = imputer.complete(imputer.draw(index, weights))
            advance(1)
            yield design[rows], outcomes[rows]


def _is_weighted(sample: Sample) -> bool:
    return sample.clusters is not None or bool(np.any(sample.weights != 1))


def _tested_terms(sample: Sample, arm: object) -> Bools:
    """(d,) the terms whose p-values a reader acts on: the arm's, or else all slopes."""
    places = encoding.model_places(sample.columns, sample.fit_intercept)
    if arm is None:
        return places >= sample.fit_intercept
    return np.isin(places - sample.fit_intercept, select_columns(arm, sample, "arm"))
