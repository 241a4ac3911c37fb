"""Marginal quantile regression for repeated measurements with dropout."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skqrmiss._data.departure import multiplier_values, read_assumption
from skqrmiss._data.parameters import check_number, check_option, draw_seed
from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import Multiplier, Prior, is_zero
from skqrmiss._diagnostics.departures import check_shift
from skqrmiss._diagnostics.pattern_mixture import caveats, checks
from skqrmiss._diagnostics.pattern_mixture.misfit import check_fit
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.fit import Fit
from skqrmiss._inference.effective_size import effective_size
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.uncertainty import Uncertainty, from_draws
from skqrmiss._pattern_mixture import attendance, convergence, covariance, fitting
from skqrmiss._pattern_mixture.cohort import Cohort, last_visits, make_cohort, with_design_effect
from skqrmiss._pattern_mixture.departure import Assumption
from skqrmiss._pattern_mixture.description import Description, describe
from skqrmiss._pattern_mixture.error_law import ErrorLaw
from skqrmiss._pattern_mixture.fitting import Search
from skqrmiss._pattern_mixture.layout import make_layout, pinned_combinations
from skqrmiss._pattern_mixture.problem import (
    ExactProblem,
    LikelihoodProblem,
    Posterior,
    PosteriorProblem,
)
from skqrmiss._pattern_mixture.start import Regressions
from skqrmiss._problem import Problem
from skqrmiss._report import facts
from skqrmiss._typing import Bools, ColumnSpec, Floats, Ints, Matrix, Quantiles, RandomState

ByVisit: TypeAlias = float | Prior | Sequence[float | Prior] | Floats
Shift: TypeAlias = ByVisit | Mapping[Hashable, ByVisit]

_MAX_COMPONENTS = 10
_MAX_DRAWS = 100_000
_MIN_TAIL = 1e-6


class PatternMixtureQuantileRegressor(BaseQuantileRegressor):
    """Marginal quantiles of each visit, when subjects drop out, by a pattern-mixture model.

    The coefficients describe everyone, those who left included: P(Y_j ≤ x'γ_j | x) = τ. The
    method is that of Liu, Daniels and Perri [1]_.

    The model assumes that each visit is linear in the earlier ones, plus an error that is normal
    or a mixture of normals. The errors have the same spread for all x unless `spread` names
    columns, so without it slopes hardly differ between quantiles. A ``MisfitWarning`` says when
    the data contradict these assumptions. By default dropout is missing at random (MAR): a visit
    after dropout follows the same equation as one that was seen. The sensitivity parameters state
    how it differs when dropout is missing not at random (MNAR). No data can tell their values.

    Pass y with a column for each visit in time order, at most 50 of them (25 with a mixture).
    The columns of a data frame label the visits.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels from 1e-6 to 1 - 1e-6. Each has a fit of its own.
    fit_intercept : bool, default=True
        Whether the quantiles have an intercept.
    n_components : int or "bic", default=1
        The number of normals in the error law (K), at most 10. "bic" chooses from 1 to 5.
    spread : str, int, list, slice, callable, "all" or None, default=None
        Columns of X on which the errors' scale depends, as exp(x'α). With normal errors each
        visit has its own α. With a mixture, or ``scale="shared"``, all visits share one.
    shift : float, list or dict, default=0.0
        Added to the mean of every visit after dropout, given the earlier ones, in the units of y
        (h). It also carries forward through the lags. A list has an entry for each visit, or for
        each after the first. A dict gives such values by key: ``"arm[drug]"`` for the subjects
        with that value of a column, a bare numeric column to multiply it, ``"intercept"`` for all,
        or ``"last_visit[8]"`` for those whose last attended visit has that label, with ``none``
        for no visit. A subject gets the sum of the keys that apply.
    lag_shift : float, list or matrix, default=0.0
        Added after dropout to the coefficient of the previous visit (η). A lower triangular
        matrix has a row for each visit, or for each after the first, and adds to its coefficients
        on all earlier visits: ``[[0.1], [0, 0.2]]`` for three visits is the list ``[0.1, 0.2]``.
    log_scale_shift : float or list, default=0.0
        Added after dropout to the log of the error's scale (δ).
    dropout_change : float, list, dict or None, default=None
        If given, the mean of a visit after dropout is the previous value plus this. It takes
        the forms of `shift`, and replaces `shift` and `lag_shift`.
    pattern_effects : {"auto", "slopes", "intercept"}, default="auto"
        How dropout patterns differ at the first visit: in all coefficients, or by a constant.
        "auto" gives slopes to those with more than five subjects for each coefficient, and lets
        patterns of under five subjects share a constant.
    scale : {"visit", "pattern", "shared"}, default="visit"
        One error scale for each visit; that, and one for each large enough pattern at the first
        visit; or one for all visits.
    dropout_model : {"constant", "logit"}, default="constant"
        Whether the patterns' probabilities are the same for all, or multinomial logistic in X.
    inference : {"mle", "bayes"}, default="mle"
        Maximum likelihood, or posterior means. `summary` then has the posterior's standard
        deviation, its equal-tailed interval, and twice its smaller tail beyond zero. With "bayes",
        any number in the four sensitivity parameters may be a frozen scipy distribution, its prior.
    n_draws : int, default=1000
        Posterior draws in each of four chains, after warm-up; from 20 to 100,000.
    intermittent : {"truncate", "integrate", "raise"}, default="truncate"
        For subjects who return after a gap: cut them at the gap and warn; integrate the
        likelihood over the gap, which is taken to be missing at random; or refuse them. Only
        "integrate" takes subjects who miss the first visit.
    n_bootstrap : int, default=0
        Replicates of the randomly weighted bootstrap over subjects, for percentile intervals.
        With 0, `summary` uses the observed information, or a sandwich if there are clusters.
    n_jobs : int, default=None
        Workers for the levels, the bootstrap and the chains. Results do not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the bootstrap and the chains. Maximum likelihood uses no random numbers.
    verbose : int, default=0
        If positive, each level's fit, the bootstrap and the chains show their progress.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether `sample_weight` counts repeated rows, or holds survey or other sampling weights.
        "auto" reads whole numbers as counts, and `summary` warns if they do not look like them.
    formula : str, default=None
        As in `NaiveQR`.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        As in `NaiveQR`.
    history : {"auto", "all"} or int, default="auto"
        The earlier visits on which a visit is regressed: all, or so many of the latest. ``"auto"``
        uses all where there are five subjects for each coefficient. Elsewhere it uses the latest
        one or two and the mean of the rest, and says so in a note.

    Attributes
    ----------
    coef_ : ndarray of shape ([n_quantiles], [n_visits], n_terms)
        Slopes; zero for a column that earlier columns span.
    terms_ : ndarray of shape (n_terms,)
        Their names. A numeric column has one, and a category column one for each category but
        its reference, such as ``"sex[male]"``.
    intercept_ : float or ndarray of shape ([n_quantiles], [n_visits])
        Intercepts.
    quantiles_ : ndarray of shape (n_quantiles,)
        The fitted levels, in the order given.
    log_likelihood_, bic_ : float or ndarray of shape (n_quantiles,)
        The maximised log-likelihood, with the pattern probabilities and all constants, and its
        BIC, which allows for clusters and sampling weights. BIC compares fits to the same
        outcomes, with and without `spread` say. With "bayes", these and the next three are those
        of maximum likelihood, at the median of each prior.
    n_components_ : int or ndarray of shape (n_quantiles,)
        The number of normals in the error law.
    pattern_probabilities_ : ndarray of shape ([n_quantiles], n_visits)
        The probability that each visit is a subject's last, averaged over the subjects. What is
        left of 1 is the probability of never being seen.
    residuals_ : ndarray of shape ([n_quantiles], n_samples, [n_visits])
        Errors given the earlier visits, divided by their scale; NaN from a subject's first missed
        visit on.
    posterior_ : dict of ndarray of shape (4, n_draws, ...)
        Draws of ``"coef"``, ``"intercept"`` and each prior. Only with "bayes". ArviZ, before
        and after its version 1, reads them as ``arviz.convert_to_dataset(model.posterior_)``.
    bootstrap_coef_, bootstrap_intercept_ : ndarray
        The replicates that succeeded, along a first axis. Only with a bootstrap.
    n_bootstrap_failed_ : int
        The number that did not. Only with a bootstrap.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string names.

    References
    ----------
    .. [1] Liu, M., Daniels, M. J. and Perri, M. G. (2016). Quantile regression in the presence of
       monotone missingness with sensitivity analysis. Biostatistics 17(1), 108-121.

    Examples
    --------
    The effect of the arm on the median of each visit, whose true values are 0, -1 and -1.6:

    >>> from skqrmiss import PatternMixtureQuantileRegressor
    >>> from skqrmiss.datasets import make_dropout
    >>> data = make_dropout(50_000, n_visits=3, shift=1.0, random_state=0)
    >>> model = PatternMixtureQuantileRegressor(shift=1.0).fit(data.X, data.y)
    >>> model.coef_[1:, 0].round(1)
    array([-1. , -1.6])
    >>> (data.y_full <= model.predict(data.X)).mean(axis=0).round(1)
    array([0.5, 0.5, 0.5])
    """

    _takes_visits = True

    _models_: list[attendance.StoredLaw]
    _multipliers_: list[Multiplier]
    _parallel_terms_: Bools

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        fit_intercept: bool = True,
        n_components: int | str = 1,
        spread: ColumnSpec | None = None,
        shift: Shift = 0.0,
        lag_shift: ByVisit | Sequence[Sequence[float | Prior]] = 0.0,
        log_scale_shift: ByVisit = 0.0,
        dropout_change: Shift | None = None,
        pattern_effects: str = "auto",
        scale: str = "visit",
        dropout_model: str = "constant",
        inference: str = "mle",
        n_draws: int = 1000,
        intermittent: str = "truncate",
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        weight_type: str = "auto",
        formula: str | None = None,
        replicate_scale: ArrayLike | None = None,
        history: int | Literal["auto", "all"] = "auto",
    ) -> None:
        self.quantile = quantile
        self.fit_intercept = fit_intercept
        self.n_components = n_components
        self.spread = spread
        self.shift = shift
        self.lag_shift = lag_shift
        self.log_scale_shift = log_scale_shift
        self.dropout_change = dropout_change
        self.pattern_effects = pattern_effects
        self.scale = scale
        self.dropout_model = dropout_model
        self.inference = inference
        self.n_draws = n_draws
        self.intermittent = intermittent
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.weight_type = weight_type
        self.formula = formula
        self.replicate_scale = replicate_scale
        self.history = history

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("n_components", self.n_components, [*range(1, _MAX_COMPONENTS + 1), "bic"])
        check_option("pattern_effects", self.pattern_effects, ("auto", "slopes", "intercept"))
        check_option("scale", self.scale, ("visit", "pattern", "shared"))
        check_option("dropout_model", self.dropout_model, ("constant", "logit"))
        check_option("inference", self.inference, ("mle", "bayes"))
        check_number("n_draws", self.n_draws, 20, _MAX_DRAWS, integer=True)
        check_option("intermittent", self.intermittent, ("truncate", "integrate", "raise"))
        if isinstance(self.history, str):
            check_option("history", self.history, ("auto", "all"))
        else:
            check_number("history", self.history, 1, integer=True)
        if self.inference == "bayes" and self.n_bootstrap:
            raise ValueError(
                'inference="bayes" takes its intervals from the posterior. Set n_bootstrap=0, or '
                'inference="mle".'
            )

    def _check_request(self, sample: Sample, levels: Floats, assumption: Assumption) -> None:
        if levels[0] < _MIN_TAIL or levels[-1] > 1 - _MIN_TAIL:
            raise ValueError(
                f"quantile must lie from {_MIN_TAIL:g} to 1 - {_MIN_TAIL:g} for this estimator, "
                "whose distribution functions are not accurate beyond. Use a less extreme level."
            )
        if assumption.priors and self.inference != "bayes":
            raise ValueError(
                f"{', '.join(assumption.priors)} is a distribution, which only a posterior can "
                'use. Set inference="bayes", or give a number.'
            )
        if self.inference == "bayes" and sample.clusters is not None:
            raise ValueError(
                'inference="bayes" takes subjects to be independent, so it cannot honour '
                'clusters, strata or sampling weights. Use inference="mle".'
            )

    def _usable(self, sample: Sample) -> Sample:
        y = checks.usable_outcomes(sample, self.intermittent, self.n_components != 1)
        return replace(sample, y=y.reshape(sample.y.shape))

    def _problem(self, sample: Sample, levels: Floats) -> Problem:
        assumption, self._multipliers_, stated = read_assumption(
            sample, self.shift, self.lag_shift, self.log_scale_shift, self.dropout_change
        )
        self._check_request(sample, levels, assumption)
        check_shift(stated, sample, sample.after_dropout)
        y = sample.by_visit
        spread = checks.spread_columns(self.spread, sample, y)
        terms = np.arange(len(sample.terms))
        self._parallel_terms_ = (terms >= sample.fit_intercept) & ~np.isin(terms, spread)
        multipliers = multiplier_values(self._multipliers_, sample.X)
        cohort = make_cohort(sample.design, y, sample.weights, spread, multipliers, self.history)
        exact, complete = checks.exact_visits(cohort), not np.isnan(y).any()
        lost = np.zeros((cohort.n_visits, len(sample.terms)), dtype=bool)
        if not (complete and exact.all()):
            checks.check_counts(sample, cohort, self.intermittent)
            lost = checks.lost_terms(sample, y, self.intermittent)
        shape = *sample.y.shape[1:], -1
        if exact.all() and (complete or assumption.is_at_random) and self.inference == "mle":
            coef = checks.exact_coefficients(sample, cohort)
            if coef is not None:
                return ExactProblem(np.array([coef.reshape(shape)] * len(levels)))

        search = self._search(sample, cohort, assumption, exact, lost)
        problem = LikelihoodProblem(search, levels, self.n_jobs)
        if self.inference == "mle":
            return problem
        return PosteriorProblem(problem, assumption, self.n_draws, draw_seed(self.random_state))

    def _search(
        self, sample: Sample, cohort: Cohort, assumption: Assumption, exact: Bools, lost: Bools
    ) -> Search:
        layout = make_layout(cohort, self.pattern_effects, self.scale, self.dropout_model)
        if lost.any():
            layout = replace(layout, pinned=pinned_combinations(cohort, lost))
        checks.check_layout(sample, cohort, layout, self.pattern_effects)
        regressions = Regressions(cohort, layout)
        checks.check_errors(sample, exact, layout, regressions)
        if self.n_components != 1:
            checks.check_outliers(sample, cohort, regressions)
        if sample.clusters is not None:
            cohort = with_design_effect(cohort, sample.clusters)
        counts = checks.component_counts(sample, cohort, self.n_components)
        departure = assumption.departure().standardised(cohort)
        return Search(cohort, layout, departure, regressions, counts, bool(self.verbose))

    def _convergence_advice(self) -> tuple[str, ...]:
        causes = ["Too many columns in spread do this too."] * (self.spread is not None)
        if self.history != "auto":
            causes.append('With many visits and few subjects, set history="auto".')
        if self.dropout_change is not None:
            causes.append("A quantile that dropout_change puts among the dropouts does this too.")
        return (
            "The likelihood of PatternMixtureQuantileRegressor was not maximised, so its "
            "estimates may be wrong",
            "Look for outliers, or simplify the model: fewer components, visits or columns, or "
            'pattern_effects="intercept"',
            " ".join(causes),
        )

    def _finish(self, fit: Fit) -> None:
        sample, problem, state = fit.sample, fit.problem, fit.solution.state
        self._models_ = []
        if isinstance(problem, LikelihoodProblem):
            search, at_random = problem.search, problem.search.departure.is_at_random
            descriptions = self._describe_fits(sample, search, state)
            caveats.check_visit_sizes(sample, search.cohort, search.layout)
            if not self.n_bootstrap:
                caveats.check_information(descriptions)
        elif isinstance(problem, PosteriorProblem):
            search, at_random = problem.likelihood.search, problem.assumption.is_at_random
            descriptions = self._describe_fits(sample, search, state.fits)
        else:
            self._describe_exact(sample)
            return
        caveats.note_history(sample, search.cohort)
        caveats.check_tails(sample, search.cohort, self._levels)
        check_fit(sample, search.cohort, descriptions, at_random, self.weight_type)

    def _infer(self, fit: Fit) -> Estimates:
        sample, problem, rows = fit.sample, fit.problem, fit.observed_rows()
        if fit.replicates is not None:
            return replace(fit.bootstrapped(rows, on_signs=False), draws=fit.replicates.coef)
        estimates, (q, n_visits, d) = fit.bare, fit.bare.values.shape
        if isinstance(problem, LikelihoodProblem):
            cohort, departure = problem.search.cohort, problem.search.departure
            own = covariance.uncertainty(fit.solution.state, cohort, departure, sample.units)
        elif isinstance(problem, PosteriorProblem):
            estimates = self._with_posterior(estimates, fit.solution.state)
            own = from_draws(np.asarray(estimates.draws))
        else:  # X determines y, which is certain if there are rows to spare
            has_spare_rows = len(sample.y) > max(visit.rank for visit in rows)
            own = Uncertainty(np.diag(np.full(q * n_visits * d, 0.0 if has_spare_rows else np.nan)))
        size = effective_size(rows, sample.units, q * n_visits, sample.comparisons)
        return replace(estimates, uncertainty=own.sized(size, 1.0))

    def _departures(self) -> dict[str, object]:
        """The sensitivity parameters that depart from missing at random."""
        shifts = {name: getattr(self, name) for name in ("shift", "lag_shift", "log_scale_shift")}
        departures = {name: value for name, value in shifts.items() if not is_zero(value)}
        if self.dropout_change is not None:
            departures["dropout_change"] = self.dropout_change
        return departures

    def _departs_from_at_random(self) -> bool:
        return bool(self._departures())

    def _describe(self, fit: Fit) -> facts.Description:
        counts = np.unique(self.n_components_).tolist()
        law = "normal" if counts == [1] else f"mixtures of {' or '.join(map(str, counts))} normals"
        spread = [
            t for t, own in zip(fit.sample.terms, self._parallel_terms_, strict=True) if not own
        ]
        spread = spread[fit.sample.fit_intercept :]
        earlier = "the earlier visits"
        if not isinstance(self.history, str):
            earlier += f" (the latest {self.history})"
        model = (
            f"Each visit is linear in X and {earlier}, with errors that are {law}, whose "
            f"spread {'depends on ' + facts.named(spread) if spread else 'is the same for all'}."
        )
        dropout = (
            "Dropout is missing at random (MAR): unseen visits follow the seen ones' equations."
        )
        if fit.sample.observed.all():
            dropout = "None about dropout, as there is none."
        elif departures := self._departures():
            dropout = (
                "Dropout is missing not at random (MNAR): unseen visits depart from the seen ones' "
                f"equations by {facts.settings(departures)}. The data cannot confirm this."
            )
        how, intervals = "maximum likelihood", "By the observed information and Student's t."
        if self.inference == "bayes":
            how, intervals = "posterior means", "Equal-tailed intervals of the posterior."
        elif fit.sample.clusters is not None:
            intervals = facts.BY_SANDWICH
        method = f"Marginal quantiles of each visit under a pattern-mixture model, by {how}."
        return facts.Description(method, f"{dropout} {model}", intervals)

    def _weights_of_signs(self, fit: Fit) -> None:
        return None

    def _by_level(self, values: Sequence[float | Floats] | Floats) -> Floats | float:
        """Arrange one value for each distinct level as the user gave the levels."""
        arranged = np.asarray(values)[self._as_given]
        return arranged.item() if arranged.ndim == 0 else arranged

    def _describe_exact(self, sample: Sample) -> None:
        y = sample.by_visit
        last = np.bincount(last_visits(y), sample.weights)[1:] / sample.weights.sum()
        residuals = sample.per_given_row(0 * sample.y, np.nan)
        self.log_likelihood_, self.bic_, self.n_components_, self.residuals_ = (
            self._by_level([value] * len(self._levels)) for value in (np.inf, -np.inf, 1, residuals)
        )
        self.pattern_probabilities_ = self._by_level([last] * len(self._levels))

    def _describe_fits(
        self, sample: Sample, search: Search, fits: list[fitting.Fit]
    ) -> list[Description]:
        cohort = search.cohort
        found = [describe(fit, cohort, search.departure) for fit in fits]
        self._models_ = [attendance.store(each.fit.level, each.joint, cohort) for each in found]
        self.log_likelihood_ = self._by_level([fit.log_likelihood for fit in fits])
        self.bic_ = self._by_level([fit.bic for fit in fits])
        self.n_components_ = self._by_level([fit.layout.n_components for fit in fits])
        self.pattern_probabilities_ = self._by_level([each.last_visit_shares for each in found])
        residuals = np.full((len(fits), len(sample.rows), cohort.n_visits), np.nan)
        residuals[:, np.flatnonzero(sample.rows)[cohort.order]] = [each.errors for each in found]
        self.residuals_ = self._by_level(residuals.reshape(len(fits), -1, *sample.y.shape[1:]))
        return found

    def _with_posterior(self, estimates: Estimates, posterior: Posterior) -> Estimates:
        shape = estimates.values.shape
        chains = posterior.coef.reshape(*posterior.coef.shape[:2], *shape)
        coef, intercept = self._published(chains)
        self.posterior_ = {"coef": coef, "intercept": intercept, **posterior.sensitivity}
        r_hat, ess = convergence.r_hat(chains), convergence.effective_draws(chains)
        caveats.check_chains(r_hat, ess, posterior.diverged_share)
        columns, draws = {"r_hat": r_hat, "ess": ess}, chains.reshape(-1, *shape)
        return replace(estimates, draws=draws, is_posterior=True, further_columns=columns)

    def _check_combinations(self, weights: Floats, places: Ints) -> None:
        names = self._estimates_.names
        caveats.check_parallel_slopes(weights, places, names, self._parallel_terms_)
        if self._estimates_.is_posterior:
            caveats.check_one_posterior(places, names)

    def _outcome_weights(self, design: Matrix, weights: Floats, y: Floats) -> Floats:
        if y.ndim == 1 or not self._models_:
            return super()._outcome_weights(design, weights, y)
        multipliers = multiplier_values(self._multipliers_, design[:, int(self._has_intercept_) :])
        rows = self._model_design(design), multipliers, y
        # Every level has its own fit of one joint law, so their average speaks for them all.
        total = sum(attendance.attendance_probability(stored, *rows) for stored in self._models_)
        return np.nan_to_num(len(self._models_) / np.maximum(total, 1e-12))


class FittedErrors(NamedTuple):
    """One level's standardised residuals (n, J), their fitted law, and the visits' labels."""

    residuals: Floats
    law: ErrorLaw
    visits: list[Hashable]


def fitted_errors(estimator: BaseQuantileRegressor, quantile: float | None) -> FittedErrors:
    """All that plots may ask of a pattern mixture; by default at the level nearest the median."""
    if not (isinstance(estimator, PatternMixtureQuantileRegressor) and estimator._models_):
        raise ValueError(
            f"This {type(estimator).__name__} has no fitted error law. Pass a "
            "PatternMixtureQuantileRegressor fitted to outcomes that X does not determine exactly."
        )
    levels = estimator.quantiles_
    place = int(np.abs(levels - (0.5 if quantile is None else quantile)).argmin())
    if quantile is not None and not np.isclose(levels[place], quantile, rtol=0, atol=1e-7):
        raise ValueError(f"quantile={quantile} was not fitted. Choose from {levels.tolist()}.")
    visits = estimator._estimates_.names.visits or [None]
    residuals = np.reshape(estimator.residuals_, (len(levels), -1, len(visits)))[place]
    law = ErrorLaw(*estimator._models_[estimator._estimates_.names.order[place]]["law"])
    return FittedErrors(residuals, law, visits)
