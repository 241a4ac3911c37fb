"""Any scikit-learn regressor, trained under inverse-probability weights."""

import contextlib
import re
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skqrmiss._data import covariates, foreign, inputs, survey
from skqrmiss._data.arrays import to_floats
from skqrmiss._data.encoding import Column, learn_columns
from skqrmiss._data.formula.learning import columns_named
from skqrmiss._data.frames import take_rows
from skqrmiss._data.levels import interval_columns
from skqrmiss._data.parameters import check_option
from skqrmiss._estimators.interface import facts_of, scored_outcomes, weighted_d2
from skqrmiss._estimators.ipw import IPWQuantileRegressor, read_missingness
from skqrmiss._estimators.storage import StoredEstimator, fresh_fit
from skqrmiss._estimators.unwrap import final_step, fit_through
from skqrmiss._report.document import Report
from skqrmiss._report.facts import stored
from skqrmiss._report.tables import as_text, findings_frame
from skqrmiss._reporting import collecting, ranked, warns_once, without
from skqrmiss._typing import Floats, Ints, MatrixLike, Quantiles


class ReweightedRegressor(MetaEstimatorMixin, RegressorMixin, StoredEstimator):
    """Train any regressor on the observed rows, each weighted by 1 / P(observed).

    The weighted rows stand for the whole population, so gradient boosting, forests or LightGBM
    minimise an estimate of the loss that they would have with nothing missing. That assumes what
    `missingness` assumes: by default, that outcomes are missing at random (MAR) given X, with a
    logistic propensity score.

    Parameters
    ----------
    estimator : regressor, or a pipeline that ends in one
        It is cloned, and its ``fit`` must take ``sample_weight``. It does not see the auxiliary
        columns of `missingness`. Category and text columns reach it as dummies, unless it is a
        pipeline or its ``categorical_features`` names columns.
    missingness : IPWQuantileRegressor, default=None
        An unfitted estimator, whose `instrument`, `tilt`, `propensity`, `auxiliary` and
        `max_weight` define the weights. It is cloned. Its `formula` shapes the weights alone.
    quantile : float or sequence of float, default=None
        The level that `estimator` fits, or one for each column of its predictions. Scorers and
        `ConformalQuantileRegressor` read it; it does not change `estimator`. By default it is
        read from the parameters of scikit-learn's, LightGBM's and XGBoost's quantile losses,
        inside a search, a target transform or an ensemble too.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Unless "auto", it replaces that of `missingness`.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        As in `NaiveQR`. None leaves it to `missingness`.

    Attributes
    ----------
    estimator_ : regressor
        The fitted clone of `estimator`.
    missingness_ : IPWQuantileRegressor
        The fitted clone of `missingness`, with its ``balance`` and ``propensity_summary``.
    weights_ : ndarray of shape (n_samples,)
        1 / P(observed), before `sample_weight`; 0 where y is missing.
    quantiles_ : ndarray of shape (n_quantiles,) or None
        The levels of the predictions; None for a model of the mean.
    n_features_in_, feature_names_in_
        Those of X.

    References
    ----------
    Seaman, S. R. and White, I. R. (2013). Review of inverse probability weighting for dealing
    with missing data. Statistical Methods in Medical Research, 22, 278-295.

    Examples
    --------
    >>> from sklearn.ensemble import GradientBoostingRegressor
    >>> from skqrmiss import IPWQuantileRegressor, ReweightedRegressor
    >>> from skqrmiss.datasets import make_nonignorable
    >>> data = make_nonignorable(2000, tilt=0.5, random_state=0)
    >>> boosting = GradientBoostingRegressor(loss="quantile", alpha=0.9, n_estimators=50)
    >>> model = ReweightedRegressor(boosting, IPWQuantileRegressor(tilt=0.5)).fit(data.X, data.y)
    >>> model.quantiles_
    array([0.9])
    >>> print((data.y_full <= model.predict(data.X)).mean().round(1))
    0.9
    """

    _takes_visits = False
    _added_state: ClassVar = {"_columns_": None}

    def __init__(
        self,
        estimator: BaseEstimator,
        missingness: IPWQuantileRegressor | None = None,
        quantile: Quantiles | None = None,
        *,
        weight_type: str = "auto",
        replicate_scale: ArrayLike | None = None,
    ) -> None:
        self.estimator = estimator
        self.missingness = missingness
        self.quantile = quantile
        self.weight_type = weight_type
        self.replicate_scale = replicate_scale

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
        """Fit the missingness model to all rows, then the estimator to the observed ones.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates of all rows, those with a missing outcome too. No gaps.
        y : array-like of shape (n_samples,)
            Outcomes, which may be missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or sampling weights. They multiply the inverse probabilities.
        clusters, strata : array-like of shape (n_samples,), default=None
            Passed to the missingness model.
        replicate_weights : array-like of shape (n_samples, n_replicates), default=None
            Likewise. They need `replicate_scale`.

        Returns
        -------
        self
            The fitted estimator. After an error or an interrupt it is unfitted.
        """
        with fresh_fit(self) as findings:
            foreign.check_takes_weights(final_step(self.estimator)[0])
            foreign.fitted_levels(self.estimator, self.quantile)  # refuses a contradiction early
            missingness = self._unfitted_missingness()
            design = {
                "clusters": clusters,
                "strata": strata,
                "replicate_weights": replicate_weights,
            }
            with without("crossed_heap"):  # its own line is not used
                self.missingness_ = missingness.fit(X, y, sample_weight, **design)
            self.weights_ = missingness.weights_
            for name in ("n_features_in_", "feature_names_in_"):
                if hasattr(missingness, name):
                    setattr(self, name, getattr(missingness, name))

            given = inputs.check_weights(sample_weight, len(self.weights_))
            kept, rows = given > 0, np.flatnonzero(self.weights_)
            units = survey.read_units(missingness, given[kept], kept, **design)
            weights = self.weights_[rows] * units.weights[self.weights_[kept] > 0]
            self.estimator_ = clone(self.estimator)
            self._columns_ = self._own_columns(X, given)
            X, outcome = self._predictors(X, rows), inputs.check_y(y)
            fit_through(self.estimator_, X, outcome[rows], sample_weight=weights)
            self.quantiles_ = foreign.fitted_levels(self.estimator_, self.quantile, outcome[rows])
            self._predicted(take_rows(X, np.arange(1)))  # a wrong `quantile` is best told now
            levels = "" if self.quantiles_ is None else f" at quantiles {self.quantiles_.tolist()}"
            method = f"{type(final_step(self.estimator_)[0]).__name__}{levels}, trained with"
            lines = facts_of(missingness) | {"Method": f"{method} {missingness._weighting()}."}
            self._facts_: dict[str, str] | None = {
                name: text for name, text in lines.items() if name != "Intervals"
            }
            self._findings_ = tuple(ranked(findings))
        return self

    @warns_once
    def predict(self, X: MatrixLike) -> Floats:
        """Predict with the fitted estimator.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates. Auxiliary columns may hold NaN.

        Returns
        -------
        ndarray of shape (n_samples, [n_quantiles])
            Several levels are rearranged within each row so that they never cross.
        """
        predicted = self._sorted_predictions(X)
        if self.quantiles_ is None or len(self.quantiles_) == 1:
            return predicted[:, 0]
        return predicted[:, np.argsort(np.argsort(self.quantiles_))]

    @warns_once
    def predict_interval(self, X: MatrixLike, confidence_level: float | None = None) -> Floats:
        """Predict an interval from a pair of the levels that the estimator fits.

        Flexible models overfit their quantiles, so prefer `ConformalQuantileRegressor`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.
        confidence_level : float, default=None
            Use the central pair of this level. By default, the outermost pair.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            Lower and upper bounds.
        """
        predicted = self._sorted_predictions(X)
        if predicted.shape[1] == 1:
            raise ValueError(
                "An interval needs two quantiles, and the estimator predicts one number. Wrap "
                "this model in ConformalQuantileRegressor, which builds an interval around it."
            )
        return predicted[:, interval_columns(self._levels, confidence_level)]

    @warns_once
    def score(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return D² of the pinball loss, or R² for a model of the mean, under the fitted weights.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,)
            Outcomes, which may be missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            At most 1; 0 is as good as the best constant.
        """
        check_is_fitted(self)
        predict = self._sorted_predictions
        if self.quantiles_ is not None:
            return weighted_d2(self, X, y, sample_weight, predict, self._levels)
        [(known, fitted, weights, _)] = scored_outcomes(self, X, y, sample_weight, predict, "R²")
        return float(r2_score(known, fitted[:, 0], sample_weight=weights))

    def diagnostics(self) -> pd.DataFrame:
        """List the findings of `fit`, the worst first.

        Returns
        -------
        DataFrame
            One row for each finding, with the columns of `NaiveQR.diagnostics`.
        """
        check_is_fitted(self)
        return findings_frame(self._findings_)

    def report(self) -> Report:
        """Gather the method and its assumption, the rows, the missingness model and the findings.

        Returns
        -------
        report
            It prints in a terminal, displays in a notebook, and has ``to_markdown()`` and
            ``to_latex()``.
        """
        check_is_fitted(self)
        lines, tables = stored(self._facts_), []
        with collecting() as asked, contextlib.suppress(ValueError):  # a learner has no table
            caption = "The log odds of being observed, with 95% intervals"
            tables = [(caption, self.missingness_.propensity_summary())]
        findings = ranked([*self._findings_, *asked])
        shown = [as_text(caption, table, findings) for caption, table in tables]
        return Report(type(self).__name__, lines, shown, findings)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            inner = get_tags(self.estimator)
            tags.input_tags.sparse = inner.input_tags.sparse
            tags.regressor_tags = inner.regressor_tags or tags.regressor_tags
        return tags

    def _unfitted_missingness(self) -> IPWQuantileRegressor:
        check_option("weight_type", self.weight_type, survey.WEIGHT_TYPES)
        given = IPWQuantileRegressor() if self.missingness is None else self.missingness
        return read_missingness(given).set_params(**survey.settings_of(self))

    def _own_columns(self, X: MatrixLike, weights: Floats) -> list[Column] | None:
        """How X is coded for the estimator, if a formula codes it otherwise for `missingness`."""
        if (formula := self.missingness_._formula_) is None:
            return None
        table, rows = covariates.read_table(self, X, reset=False), np.flatnonzero(weights)
        spec, frame = self.missingness_.auxiliary, covariates.frame_of(table)
        terms = [product.term for product in formula.products]
        auxiliary = columns_named(spec, terms, formula.names, frame, "auxiliary")[0]
        table = take_rows(table, rows)
        return learn_columns(table, formula.names, weights[rows], auxiliary, True)

    def _predictors(self, X: MatrixLike, rows: Ints | None = None) -> MatrixLike:
        """The chosen rows of X as the estimator takes them."""
        model = self.missingness_
        every = self._columns_ or model._columns_
        as_objects = covariates.has_categories(every)
        table = covariates.read_table(model, X, reset=False, as_objects=as_objects)
        used = [place for place, column in enumerate(every) if column.role != "auxiliary"]
        if not used:
            raise ValueError("X has no column but auxiliary ones, so estimator has none to use.")
        table = table if rows is None else take_rows(table, rows)
        columns, unused = [every[k] for k in used], [c for c in every if c.role == "auxiliary"]
        design = covariates.design_matrix(table, every, False, keep_sparse=True, unused=unused)
        covariates.check_finite(design, every, False, unused)
        if not covariates.has_categories(columns) or foreign.takes_categories(self.estimator_):
            return table.take(used, axis=1) if isinstance(table, pd.DataFrame) else table[:, used]
        places = [j for column in columns for j in column.places]
        # LightGBM and XGBoost refuse brackets and the like in names.
        names = [re.sub(r"\W", "_", term) for column in columns for term in column.terms]
        dummies = to_floats(design[:, places], "X")
        return pd.DataFrame(dummies, columns=names) if len(set(names)) == len(names) else dummies

    @property
    def _levels(self) -> Floats:
        return np.zeros(0) if self.quantiles_ is None else np.sort(self.quantiles_)

    def _sorted_predictions(self, X: MatrixLike) -> Floats:
        check_is_fitted(self)
        return np.sort(self._predicted(self._predictors(X)), axis=1)

    def _predicted(self, predictors: MatrixLike) -> Floats:
        predicted = to_floats(self.estimator_.predict(predictors), "The prediction")
        predicted = predicted.reshape(len(predicted), -1)
        expected = 1 if self.quantiles_ is None else len(self.quantiles_)
        if predicted.shape[1] != expected:
            raise ValueError(
                f"estimator predicts {predicted.shape[1]} numbers for each row, and quantile="
                f"{self.quantile!r}. Name one level for each: quantile declares what estimator "
                "fits, and does not change it."
            )
        return predicted

    def _outcome(self, y: ArrayLike, n_rows: int) -> Floats:
        return self.missingness_._outcome(y, n_rows)

    @property
    def _missingness_model(self) -> IPWQuantileRegressor:
        return self.missingness_

    def _weigher(
        self, X: MatrixLike, sample_weight: Floats | None = None, *, lenient: bool = False
    ) -> Callable[[Floats], Floats]:
        return self.missingness_._weigher(X, sample_weight, lenient=lenient)
