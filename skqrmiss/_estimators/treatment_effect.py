"""The marginal quantile treatment effect, adjusted for baseline covariates."""

import copy
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skqrmiss._data import inputs, trial
from skqrmiss._data.frames import as_pandas
from skqrmiss._data.parameters import check_confidence_level
from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics.propensity.arms import check_arms, check_confounding, check_weights
from skqrmiss._diagnostics.ties import check_ties
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.fit import Fit
from skqrmiss._estimators.imputed_arguments import read_arms
from skqrmiss._inference import questions
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.sandwich import SandwichOptions, check_loss_sandwich
from skqrmiss._problem import Problem
from skqrmiss._propensity.response import inverse_probability
from skqrmiss._report import facts
from skqrmiss._report.facts import Description
from skqrmiss._report.tables import Table, as_text
from skqrmiss._reporting import collecting, warns_once
from skqrmiss._typing import ColumnSpec, Floats, Matrix, MatrixLike, Quantiles, RandomState
from skqrmiss._weighting.arms import ArmsProblem
from skqrmiss._weighting.arms_influence import arms_adjustment


class QuantileTreatmentEffect(BaseQuantileRegressor):
    """The difference between the arms' quantiles in the whole population.

    Every column of X but `arm` and the `auxiliary` ones is a baseline covariate. In a randomised
    trial those sharpen the estimate without changing what it estimates, unlike the covariates of
    a quantile regression. Otherwise they must hold all that confounds the arms. Outcomes are
    taken as missing at random given the arm and all columns.

    The terms are ``intercept``, the reference arm's quantile, and one such as ``arm[drug]`` for
    each other arm's difference from it. `arm_summary` gives each arm's own quantile, and so does
    `predict`, which needs only the arm's column.

    A column that was measured after treatment began must be `auxiliary` or left out: as a
    baseline covariate, it would remove part of the effect. A gap in a baseline column is filled
    with that column's mean and marked by an indicator, which is valid under randomisation.

    Parameters
    ----------
    quantile : float or sequence of float, default=0.5
        Levels strictly between 0 and 1.
    arm : str or int, default=None
        The column of X that holds the treatment, with 2 to 20 values. Numbers are labels too. It
        is required.
    reference : label, default=None
        The arm that the others are compared with. By default the first category, or the first in
        sorted order.
    auxiliary : str, int, list of them, mask or column selector, default=None
        Columns without gaps, such as an interim visit, that explain who is missing. They are never
        balanced between the arms.
    formula : str, default=None
        The covariates' terms, such as ``"bs(age, df=4) + sex"``, as in `NaiveQR`. It need not
        mention the arm, since every arm gets slopes of its own. ``"1"`` adjusts for nothing.
    rounding : float or "auto", default=None
        As in `NaiveQR`.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        As in `NaiveQR`. The population is the one that the weights describe.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        As in `NaiveQR`.
    n_bootstrap : int, default=0
        Replicates, each of which refits all models. With 0, `summary` uses a sandwich.
    n_jobs : int, default=None
        Workers for the bootstrap. Results do not depend on it.
    random_state : int, RandomState instance or None, default=None
        Seeds the bootstrap.
    verbose : int, default=0
        If positive, the bootstrap shows a progress bar.

    Attributes
    ----------
    arms_ : ndarray of shape (n_arms,)
        The arms' labels as text, the reference first.
    coef_ : ndarray of shape ([n_quantiles], n_arms - 1)
        The effects: each other arm's quantile, less the reference's.
    terms_ : ndarray of shape (n_arms - 1,)
        Their names.
    intercept_ : float or ndarray of shape (n_quantiles,)
        The reference arm's quantile.
    weights_ : ndarray of shape (n_samples,) or (n_samples, n_quantiles)
        How many subjects each one stands for; 0 where y is missing or the sample weight is 0. An
        arm's quantile is that of its outcomes under these weights, times any sample weights.
    quantiles_, rounding_, n_features_in_, feature_names_in_
        As in `NaiveQR`, and so are the attributes of the bootstrap.

    References
    ----------
    Firpo (2007). Efficient semiparametric estimation of quantile treatment effects.
    Econometrica 75, 259-276.

    Han, Kong, Zhao and Zhou (2019). A general framework for quantile estimation with incomplete
    data. Journal of the Royal Statistical Society B 81, 305-333.

    Examples
    --------
    >>> import pandas as pd
    >>> from skqrmiss import QuantileTreatmentEffect
    >>> X = pd.DataFrame({"arm": ["placebo", "drug"] * 4})
    >>> model = QuantileTreatmentEffect(arm="arm", reference="placebo")
    >>> model.fit(X, [1, 4, 2, 6, 3, None, 4, 9]).intercept_, model.coef_
    (2.5, array([3.5]))
    """

    fit_intercept = True
    _takes_gaps = True

    def __init__(
        self,
        quantile: Quantiles = 0.5,
        *,
        arm: str | int | None = None,
        reference: Hashable = None,
        auxiliary: ColumnSpec | None = None,
        formula: str | None = None,
        rounding: float | str | None = None,
        weight_type: str = "auto",
        replicate_scale: ArrayLike | None = None,
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.quantile = quantile
        self.arm = arm
        self.reference = reference
        self.auxiliary = auxiliary
        self.formula = formula
        self.rounding = rounding
        self.weight_type = weight_type
        self.replicate_scale = replicate_scale
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @warns_once
    def arm_summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the quantiles that the whole population would have in each arm.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the intervals. They are Wald's, so with `rounding` or a bootstrap the
            reference arm's differs a little from the intercept's in `summary`.

        Returns
        -------
        DataFrame
            One row for each quantile and arm, with columns ``quantile``, ``arm``, ``estimate``,
            ``std_error``, ``ci_lower`` and ``ci_upper``.
        """
        with self._asking() as estimates:
            return self._by_arm(estimates, confidence_level)

    def _by_arm(self, estimates: Estimates, confidence_level: float) -> pd.DataFrame:
        level = check_confidence_level(confidence_level)
        rows = self._arm_rows(np.arange(len(self.arms_)))
        return questions.by_group(estimates, rows, "arm", self.arms_.tolist(), level)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.arm is None:
            raise ValueError(
                "arm is required. Set it to the column of X that holds the treatment, as in "
                'arm="treatment", reference="placebo".'
            )

    def _read(self, X: MatrixLike, y: ArrayLike, *by_row: ArrayLike | None) -> Sample:
        with collecting():  # check_sample says all that there is to say of y
            outcome = inputs.check_y(y)
        if outcome.ndim == 2:
            raise ValueError(
                f"y has {outcome.shape[1]} columns, and this estimator takes one outcome. Pass "
                "the visit of interest as y, and put earlier ones in X, named as auxiliary. If "
                "those have gaps, fit each data set from ImputedQuantileRegressor's impute, and "
                "combine the fits with skqrmiss.pool."
            )
        reader = copy.copy(self)
        reader.fit_intercept = True  # the coding of X looks for it among the parameters
        sample = inputs.check_sample(reader, X, y, *by_row, visits=False, gaps=True)
        self.__dict__.update({k: v for k, v in vars(reader).items() if k.endswith("_in_")})
        return sample

    def _check_something_missing(self, sample: Sample) -> None:
        """A trial in which nobody is missing is nothing unusual."""

    def _solve(self, sample: Sample) -> Fit:
        arms = read_arms(self.arm, self.reference, sample)
        assert arms.position is not None
        order = np.argsort(np.arange(len(arms.labels)) != (arms.reference or 0), kind="stable")
        codes, labels = np.argsort(order)[arms.codes], [arms.labels[k] for k in order]
        seen = np.bincount(codes, sample.observed)
        if not seen.all():
            raise ValueError(
                f"Arm {labels[seen.argmin()]!r} has no observed y, so its quantiles are unknown. "
                "Drop its rows."
            )
        name = sample.names[arms.position]
        self.arms_, self._arm_ = np.array(labels, dtype=object), (name, arms.position)
        self._covariates_ = trial.read_covariates(sample, arms.position, codes)
        alone = trial.arms_alone(sample, name, labels, codes)
        self.terms_ = np.array(alone.features, dtype=object)
        X = np.asarray(sample.X)
        # The arm is the whole quantile model. The covariates ride along, laid out as by `_design`.
        return super()._solve(replace(alone, raw_design=np.hstack([alone.design, X])))

    def _problem(self, sample: Sample, levels: Floats) -> Problem:
        baseline, auxiliary = self._adjusted_for(sample.raw_design)
        codes = sample.columns[0].codes(sample.X)
        return ArmsProblem(
            codes, baseline, auxiliary, sample.y, sample.weights, levels, sample.step
        )

    def _adjusted_for(self, design: Matrix) -> tuple[Floats, Floats]:
        """The filled baseline columns and the auxiliary ones, from what `_design` gives."""
        X = np.asarray(design)[:, len(self.arms_) :]
        return self._covariates_.filled(X), X[:, self._covariates_.auxiliary]

    @property
    def _features(self) -> list[str]:
        return [term for column in self._columns_ for term in column.terms]

    def _convergence_advice(self) -> tuple[str, ...]:
        return (
            "The model of the arms, or of who is observed, did not converge, so the estimates may "
            "be wrong",
            "Use fewer columns, or transform those with far outliers",
        )

    def _finish(self, fit: Fit) -> None:
        sample, problem, state = fit.sample, fit.problem, fit.solution.state
        assert isinstance(problem, ArmsProblem)
        self.weights_ = sample.per_given_row(state.weights[self._as_given].T)
        columns, own = np.hstack(self._adjusted_for(sample.raw_design)), self._covariates_
        # Each arm's log odds of being observed, for the weights of `score`.
        self._staying_ = np.tile(np.append(np.inf, 0 * columns[0]), (len(self.arms_), 1))
        for coef, arm, found in zip(self._staying_, problem.arms, state.arms, strict=True):
            if arm.staying is not None:
                coef[:] = arm.staying.transform @ found.staying[:, 0]
        features = self._features
        names = own.names(features) + [features[j] for j in own.auxiliary]
        pvalue = check_arms(sample, problem, state, columns, names)
        baseline = np.asarray(sample.raw_design)[:, len(self.arms_) + own.baseline]
        check_confounding(pvalue, baseline, names, sample.weights)
        check_weights(sample, problem, state, self._levels)
        check_ties(sample, self._levels, fit.bare.values)

    def _infer(self, fit: Fit) -> Estimates:
        if fit.replicates is not None:
            return super()._infer(fit)
        sample, state = fit.sample, fit.solution.state
        assert isinstance(fit.problem, ArmsProblem)
        uncertainty = check_loss_sandwich(
            *(sample.design, sample.y, self._levels, fit.solution.coef, sample.units),
            fit_weights=state.weights,
            adjust=arms_adjustment(fit.problem, state, sample.units),
            comparisons=sample.comparisons,
            options=SandwichOptions(step=sample.step),
        )
        return fit.with_uncertainty(uncertainty)

    def _weights_of_signs(self, fit: Fit) -> Floats:
        return fit.solution.state.weights.mean(axis=0)

    def _check_curves(self, fit: Fit, estimates: Estimates, weights: Floats) -> None:
        """Arms have no curve."""

    def _describe(self, fit: Fit) -> Description:
        method = "Marginal quantile treatment effects: differences between the arms' quantiles"
        arms = "The arms were randomised"
        if len(self._covariates_.baseline):
            method += ", adjusted for baseline covariates by doubly robust weights"
            arms += (
                ". Or else the baseline columns hold all that confounds them, and the model of "
                "the arm or that of the outcome is right"
            )
        missing = (
            " Outcomes are missing at random (MAR) given the arm and the other columns, and the "
            "model of who is observed or that of the outcome is right."
        )
        assumption = f"{arms}.{missing * (not fit.sample.observed.all())}"
        return Description(f"{method}.", assumption, facts.BY_SANDWICH)

    def _facts(self, given: Sample, fit: Fit, estimates: Estimates) -> dict[str, str]:
        lines, own = super()._facts(given, fit, estimates), self._covariates_
        codes, intervals = fit.sample.columns[0].codes(fit.sample.X), lines.pop("Intervals")
        counts = zip(
            self.arms_, np.bincount(codes), np.bincount(codes, given.observed), strict=True
        )
        arms = [f"{label} {rows:,} ({seen:,.0f} observed)" for label, rows, seen in counts]
        lines["References"] = f"{fit.sample.columns[0].name} = {self.arms_[0]}."
        lines["Arms"] = f"{facts.named(arms)}."
        lines.pop("Auxiliary", None)
        for title, places, use in (
            ("Baseline", own.baseline, "balanced between the arms"),
            ("Auxiliary", own.auxiliary, "used only for who is missing"),
        ):
            if names := [column.name for column in given.columns if column.first in places]:
                lines[title] = f"{facts.named(names)}, {use}."
        return lines | {"Intervals": intervals}

    def _further_tables(self, confidence_level: float) -> list[Table]:
        with collecting():  # the main table has spoken of these estimates
            table = self.arm_summary(confidence_level)
        return [as_text(f"Each arm's quantiles, with {100 * confidence_level:g}% intervals", table)]

    def _published(self, coef: Floats) -> tuple[Floats, Floats | float]:
        own = coef.take(self._as_given, axis=-3)[..., 0, :]
        return own[..., 1:].copy(), float(own[0]) if own.ndim == 1 else own[..., 0].copy()

    def _meaning_of_terms(self) -> dict[str, object]:
        return {f"the categories of {self._arm_[0]!r}": self.arms_.tolist()}

    def _arm_rows(self, codes: np.ndarray) -> Floats:
        rows = np.eye(len(self.arms_))[codes]
        rows[:, 0] = 1.0
        return rows

    def _design(self, X: MatrixLike, *, predicting: bool = False) -> Matrix:
        """The intercept and the arm's dummies, and then all the coded columns."""
        check_is_fitted(self)
        name, frame = self._arm_[0], as_pandas(X)
        if predicting and frame is not None and list(frame.columns) == [name]:
            coded = np.full((len(frame), len(self._features)), np.nan)
        else:
            with collecting() if predicting else nullcontext():  # covariates move no prediction
                full = super()._design(X, predicting=predicting)
            coded = np.asarray(full)[:, int(self._has_intercept_) :]
        codes = trial.arm_codes(X, *self._arm_, self.arms_.tolist())
        if not predicting:
            trial.check_auxiliary(coded, self._covariates_.auxiliary, self._features)
        return np.hstack([self._arm_rows(codes), coded])

    def _model_design(self, design: Matrix) -> Matrix:
        return design[:, : len(self.arms_)]

    def _outcome_weights(self, design: Matrix, weights: Floats, y: Floats) -> Floats:
        n_arms = len(self.arms_)
        coef = self._staying_[(design[:, :n_arms] @ np.arange(n_arms)).astype(np.intp)]
        logit = coef[:, 0] + (coef[:, 1:] * np.hstack(self._adjusted_for(design))).sum(axis=1)
        return np.where(np.isnan(y), 0.0, inverse_probability(logit))
