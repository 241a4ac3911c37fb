"""Conformalised quantile regression, weighted for missing outcomes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils import Tags, _safe_indexing, get_tags, indexable
from sklearn.utils.validation import check_is_fitted

from skqrmiss._data import any_table, covariates, encoding, inputs, survey
from skqrmiss._data.frames import as_pandas, count_rows
from skqrmiss._data.holdout import split_rows
from skqrmiss._data.labels import read_labels
from skqrmiss._data.levels import central_pair
from skqrmiss._data.parameters import (
    check_confidence_level,
    check_option,
    check_quantiles,
    draw_seed,
)
from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.delegated_inference import DelegatedInference
from skqrmiss._estimators.imputed import assumes_more_than_its_weights, imputed_outcomes
from skqrmiss._estimators.interface import (
    QuantileModel,
    facts_of,
    visit_labels,
    weighted_d2,
)
from skqrmiss._estimators.reweighted import ReweightedRegressor
from skqrmiss._estimators.storage import StoredEstimator, fresh_fit
from skqrmiss._estimators.unwrap import check_takes_reasons, final_step, fit_through, unwrap
from skqrmiss._inference import conformal
from skqrmiss._inference.losses import known_outcomes
from skqrmiss._inference.units import Units
from skqrmiss._report import facts
from skqrmiss._reporting import collecting, given, ranked, report, warns_once
from skqrmiss._typing import Bools, Floats, MatrixLike, RandomState


class ConformalQuantileRegressor(
    MetaEstimatorMixin, RegressorMixin, DelegatedInference, StoredEstimator
):
    """Prediction intervals that keep their coverage when the quantile model is wrong.

    The estimator is fitted to part of the rows. Its interval is then widened or narrowed until
    it covers enough of the other rows, each weighted by 1 / P(observed) from the estimator's own
    missingness model. Coverage so holds for the whole population, not just its observed part.

    If rows are independent and that missingness model is right, a new outcome is covered with
    probability at least `confidence_level`, less the share of the population whose weight
    exceeds `weight_cap_`. That is an average over rows, not a promise for each value of X.

    Parameters
    ----------
    estimator : estimator of this package, or a pipeline that ends in one
        It is cloned, and fitted to its own quantiles and the central pair of `confidence_level`.
        Under an imputation's `shift` or `strategy`, the held-out rows are imputed, not weighted.
        `NaiveQR` has no missingness model, so it gives unweighted conformal intervals.
        A `ReweightedRegressor` keeps its own levels: the interval grows from the two nearest to
        that pair, or evenly to both sides of a single prediction.
    confidence_level : float, default=0.9
        The coverage to reach.
    calibration_size : float, default=0.25
        The share of rows, or of clusters, held out to calibrate.
    random_state : int, RandomState instance or None, default=None
        Seeds the split, and the estimator if it has no seed of its own.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Unless "auto", it replaces that of the estimator.

    Attributes
    ----------
    estimator_ : estimator or pipeline
        The fitted clone, with the coefficients and their `summary`.
    quantiles_ : ndarray of shape (n_quantiles,)
        The levels that `predict` returns: the estimator's own.
    weight_cap_ : float or ndarray of shape (n_visits,)
        The most that a new row is allowed to weigh.
    n_features_in_, feature_names_in_
        Those of `estimator_`.

    References
    ----------
    Romano, Y., Patterson, E. and Candès, E. J. (2019). Conformalized quantile regression.
    Advances in Neural Information Processing Systems, 32.

    Tibshirani, R. J., Barber, R. F., Candès, E. J. and Ramdas, A. (2019). Conformal prediction
    under covariate shift. Advances in Neural Information Processing Systems, 32.

    Examples
    --------
    >>> from skqrmiss import ConformalQuantileRegressor, IPWQuantileRegressor
    >>> from skqrmiss.datasets import make_nonignorable
    >>> data = make_nonignorable(2000, instrument_strength=1, random_state=0)
    >>> ipw = IPWQuantileRegressor(instrument="x3", method="calibration")
    >>> model = ConformalQuantileRegressor(ipw, random_state=0).fit(data.X, data.y)
    >>> model.predict_interval(data.X).shape
    (2000, 2)
    """

    quantiles_: Floats | None

    def __init__(
        self,
        estimator: BaseEstimator,
        confidence_level: float = 0.9,
        *,
        calibration_size: float = 0.25,
        random_state: RandomState = None,
        weight_type: str = "auto",
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.calibration_size = calibration_size
        self.random_state = random_state
        self.weight_type = weight_type

    @warns_once
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        reasons: ArrayLike | None = None,
    ) -> Self:
        """Split the rows, fit the estimator to one part and calibrate on the other.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever `estimator` takes.
        y : array-like of shape (n_samples,) or (n_samples, n_visits)
            Outcomes, which may be missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or sampling weights, as in the other estimators. In a pipeline they go to the
            last step. The split never puts copies of one row on both sides.
        clusters : array-like of shape (n_samples,), default=None
            Groups that the split keeps whole. Coverage is then approximate.
        strata : array-like of shape (n_samples,), default=None
            A survey's strata, within which the labels of clusters are read.
        reasons : array-like of shape (n_samples,), default=None
            Why each subject left, for an `ImputedQuantileRegressor`.

        Returns
        -------
        self
            The fitted estimator. After an error or an interrupt it is unfitted.
        """
        with fresh_fit(self) as findings:
            self._confidence_level_ = check_confidence_level(self.confidence_level)
            share = check_confidence_level(self.calibration_size, "calibration_size", 0.25)
            seed = draw_seed(self.random_state)
            model = self._clone_with_pair(seed)
            final = final_step(model)[0]
            check_takes_reasons(final, reasons)
            X = covariates.read_table(self, X, reset=True) if final is model else indexable(X)[0]
            outcome = inputs.check_y(y, count_rows(X), visits=final._takes_visits)
            weights = inputs.check_weights(sample_weight, len(outcome))
            labels = {"clusters": clusters, "strata": strata, "reasons": reasons}
            inputs.warn_if_misaligned(X, y=y, sample_weight=sample_weight, **labels)
            kept = weights > 0
            units = survey.read_units(weights[kept], clusters, strata, kept, final.weight_type)
            frame = as_pandas(y) if outcome.ndim == 2 else None  # its columns name the visits
            by_row: dict[str, np.ndarray] = {
                name: read_labels(values, name, len(outcome))
                for name, values in labels.items()
                if values is not None
            }
            by_row |= {} if sample_weight is None else {"sample_weight": weights}
            rows = _Rows(X, outcome if frame is None else frame, by_row).at(kept)
            outcome = outcome[kept]
            if final is model:
                self._check_whole(final, rows.X, units.weights)

            held, average = split_rows(
                any_table.row_identities(rows.X), outcome, units, share, seed
            )
            training = rows.weighted(1 - held).at(held < 1)
            self.estimator_ = fit_through(model, training.X, training.y, **training.by_row)
            # A new row is an average one.
            self._calibrate(rows, outcome, units.weights * held / average)
            self._describe_estimator()
            self._facts_ = self._facts(outcome, units, held, len(kept))
            self._findings_ = tuple(ranked(findings))
        return self

    @warns_once
    def predict_interval(self, X: MatrixLike, confidence_level: float | None = None) -> Floats:
        """Predict calibrated intervals.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever `estimator` takes.
        confidence_level : float, default=None
            Any level; by default the fitted one, for which the intervals' shape is best.

        Returns
        -------
        ndarray of shape (n_samples, [n_visits], 2)
            Lower and upper bounds. They are infinite, with a warning, where the calibration
            rows are too few to bound the outcome.
        """
        final, X = self._inner(X)
        level = self._confidence_level_ if confidence_level is None else confidence_level
        return self._bounds(final, X, final._sorted_predictions(X), check_confidence_level(level))

    @warns_once
    def predict(self, X: MatrixLike) -> Floats:
        """Predict the estimator's own quantiles, with the central pair calibrated.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever `estimator` takes.

        Returns
        -------
        ndarray of shape (n_samples, [n_visits], [n_quantiles])
            As from the estimator. With ``quantile=[0.05, 0.95]`` and a level of 0.9 it is the
            interval, which so passes through pipelines and searches.
        """
        predicted = self._quantiles(*self._inner(X))
        return predicted[..., 0] if self._single_quantile_ else predicted

    @warns_once
    def score(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return D² of the pinball loss of `predict`, weighted by the missingness model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever `estimator` takes.
        y : array-like of shape (n_samples,) or (n_samples, n_visits)
            Outcomes, which may be missing.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            At most 1; 0 is as good as the best constant.
        """
        final, X = self._inner(X)
        if self.quantiles_ is None:
            return final.score(X, y, sample_weight)
        predict = functools.partial(self._quantiles, final)
        with given(self._findings_):
            return weighted_d2(final, X, y, sample_weight, predict, self.quantiles_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            inner = get_tags(self.estimator)
            tags.input_tags.sparse = inner.input_tags.sparse
            tags.input_tags.allow_nan = inner.input_tags.allow_nan
            tags.target_tags.multi_output = inner.target_tags.multi_output
        return tags

    def _clone_with_pair(self, seed: int) -> BaseEstimator:
        """A seeded clone of the estimator, which also fits the interval's pair if it can."""
        check_option("weight_type", self.weight_type, survey.WEIGHT_TYPES)
        final = final_step(self.estimator)[0]
        if not isinstance(final, BaseQuantileRegressor | ReweightedRegressor):
            raise ValueError(
                "estimator must be a skqrmiss estimator, or a pipeline that ends in one; got "
                f"{final!r:.100}. Wrap another library's regressor in ReweightedRegressor. From a "
                "search, pass its best_estimator_."
            )
        model = clone(self.estimator)
        final = final_step(model)[0]
        if self.weight_type != "auto":
            final.set_params(weight_type=self.weight_type)
        is_foreign = isinstance(final, ReweightedRegressor)
        for name, value in final.get_params(deep=is_foreign).items():
            if name.split("__")[-1] == "random_state" and value is None:
                final.set_params(**{name: seed})
        if not is_foreign:
            self.quantiles_ = own = check_quantiles(final.quantile)
            self._single_quantile_ = np.ndim(final.quantile) == 0
            pair = central_pair(self._confidence_level_)
            lacking = [level for level in pair if np.abs(own - level).min() > 1e-7]
            final.set_params(quantile=[*own.tolist(), *lacking])
        return model

    def _check_whole(self, final: BaseEstimator, X: MatrixLike, weights: Floats) -> None:
        """Check X before the split, so that a message counts the caller's rows."""
        columns = encoding.learn_columns(X, covariates.column_names(self), weights, (), False)
        design = covariates.design_matrix(X, columns, False, keep_sparse=True)
        gaps = columns if get_tags(final).input_tags.allow_nan else []
        covariates.check_finite(design, columns, False, gaps)

    def _describe_estimator(self) -> None:
        final = unwrap(self.estimator_)[0]
        if isinstance(final, ReweightedRegressor):
            self.quantiles_ = final.quantiles_
            self._single_quantile_ = self.quantiles_ is None or len(self.quantiles_) == 1
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(self.estimator_, name):
                setattr(self, name, getattr(self.estimator_, name))

    def _facts(self, y: Floats, units: Units, held: Floats, n_given: int) -> dict[str, str]:
        """The estimator's facts, but for all rows. `held` is each row's share that calibrates."""
        final = unwrap(self.estimator_)[0]
        own, visits = facts_of(final), visit_labels(getattr(final, "missingness_", final))
        split = (
            f"Split conformal prediction intervals at {100 * self._confidence_level_:g}%, "
            f"calibrated on {np.sum(held > 0):,} rows around a fit to {np.sum(held < 1):,}."
        )
        own = own | {
            name: f"{own[name]} That is of the rows fitted."
            for name in own.keys() & {"Gaps in X", "Left out"}
        }
        return own | {
            "Method": f"{split} {own['Method']}",
            "Assumption": f"{own['Assumption']} Coverage holds on average, not at each value of X.",
            "Rows": facts.rows(n_given, len(y), len(y)),
            "Missing": facts.missing(y.reshape(len(y), -1), visits),
            "Design": facts.design(units),
        }

    def _inner(self, X: MatrixLike) -> tuple[QuantileModel, MatrixLike]:
        check_is_fitted(self)
        return unwrap(self.estimator_, X)

    def _pair(self, final: QuantileModel, predicted: Floats) -> list[int]:
        """The places of the fitted levels nearest to the interval's ends."""
        if predicted.shape[-1] == 1:
            return [0, 0]
        ends = central_pair(self._confidence_level_)
        return [int(np.abs(final._levels - level).argmin()) for level in ends]

    def _calibrate(self, rows: "_Rows", y: Floats, weights: Floats) -> None:
        """Score the held-out rows, which are those of positive `weights`."""
        held = weights > 0
        y, weights = y[held], weights[held]
        if np.isnan(y).all(axis=0).any():
            raise ValueError(
                f"There is no observed y among the {len(y)} calibration rows, at one visit at "
                "least. Raise calibration_size, or use the estimator without conformal."
            )
        self._range_ = np.array([np.nanmin(y), np.nanmax(y)])
        final, X = self._inner(rows.at(held).X)
        predicted = final._sorted_predictions(X)
        bounds = predicted[..., self._pair(final, predicted)]
        if assumes_more_than_its_weights(final):
            with collecting():  # the fit has said what there is to say of these models
                draws = imputed_outcomes(final, self._inner(rows.X)[1], rows.y, **rows.by_row)
            m = len(draws)
            y, bounds = np.concatenate(draws[:, held]), np.concatenate([bounds] * m)
            inverse, weights = np.ones(y.shape), np.tile(weights / m, m)
        else:
            inverse = final._weigher(X, weights)(y)
        entries = inverse.reshape(len(y), -1)
        self._largest_, self._typical_ = entries.max(axis=0), len(y) / (entries > 0).sum(axis=0)
        self._calibration_ = [
            conformal.calibration_table(np.fmax(ends[:, 0] - known, known - ends[:, 1]), w)
            for known, ends, w in known_outcomes(y, bounds, (inverse.T * weights).T)
        ]
        caps = [self._cap(final, j, self._confidence_level_) for j in range(entries.shape[1])]
        self.weight_cap_ = caps[0] if y.ndim == 1 else np.array(caps)

    def _cap(self, final: QuantileModel, visit: int, level: float) -> float:
        table, largest = self._calibration_[visit], float(self._largest_[visit])
        if not final._takes_visits:
            return conformal.weight_cap(table, level, largest)
        # These estimators cannot weigh one row alone, so every new row gets this weight, and one
        # extreme calibration row must not make all the bounds infinite.
        return min(largest, conformal.weight_cap(table, level, float(self._typical_[visit])))

    def _weight_at(
        self, weigh: Callable[[Floats], Floats], bound: Floats, side: int, score: Floats
    ) -> Floats:
        """The weight of each row, were its outcome `score` beyond `bound`."""
        y = bound + side * score
        try:
            weights = weigh(y)
        except ValueError:  # beyond the domain of an outcome_transform
            weights = weigh(np.clip(y, *self._range_))
        # A row that lacks its auxiliary columns counts as an average observed one.
        return np.where(np.isnan(weights), self._typical_[0], weights)

    def _bounds(
        self, final: QuantileModel, X: MatrixLike, predicted: Floats, level: float
    ) -> Floats:
        start = predicted[..., self._pair(final, predicted)]
        bounds = start.reshape(len(start), -1, 2).copy()
        weigh = None if final._takes_visits else final._weigher(X, lenient=True)
        for j, table in enumerate(self._calibration_):
            cap = self._cap(final, j, level)
            for end, side in ((0, -1), (1, 1)):
                if weigh is None:
                    margin = conformal.threshold(table, level, cap)
                else:
                    weight = functools.partial(self._weight_at, weigh, start[:, end], side)
                    margin = conformal.margins(table, level, cap, weight, len(start))
                bounds[:, j, end] += side * margin
        empty = bounds[..., 0] > bounds[..., 1]
        bounds[empty] = bounds[empty].mean(axis=-1, keepdims=True)
        if unbounded := np.isinf(bounds).any(axis=(1, 2)).sum():
            report(
                "unbounded_intervals",
                f"{unbounded} of {len(bounds)} intervals are unbounded: too few calibration rows "
                f"have an observed y, for their weights, to reach coverage of {level:g}",
                "Raise calibration_size, lower confidence_level, or cap the weights with "
                "max_weight",
            )
        return bounds.reshape(start.shape)

    def _quantiles(self, final: QuantileModel, X: MatrixLike) -> Floats:
        """The levels that the user asked for, calibrated if they are the interval's ends."""
        predicted = final._sorted_predictions(X)
        if self.quantiles_ is None or predicted.shape[-1] == 1:
            return predicted
        low, high = self._pair(final, predicted)
        places = np.searchsorted(final._levels, self.quantiles_)
        is_central = np.allclose(final._levels[[low, high]], central_pair(self._confidence_level_))
        if is_central and {low, high} & set(places):
            bounds = self._bounds(final, X, predicted, self._confidence_level_)
            lower, upper = np.split(bounds, 2, -1)
            # The other levels give way, so that nothing crosses.
            predicted[..., :low] = np.minimum(predicted[..., :low], lower)
            predicted[..., low:high] = np.clip(predicted[..., low:high], lower, upper)
            predicted[..., high:] = np.maximum(predicted[..., high:], upper)
            predicted[..., [low]], predicted[..., [high]] = lower, upper
        return predicted[..., places]


@dataclass(frozen=True)
class _Rows:
    """The arguments of a fit."""

    X: MatrixLike
    y: ArrayLike
    by_row: dict[str, np.ndarray]

    def at(self, mask: Bools) -> "_Rows":
        if mask.all():
            return self
        rows = np.flatnonzero(mask)
        by_row = {name: values[rows] for name, values in self.by_row.items()}
        return _Rows(_safe_indexing(self.X, rows), _safe_indexing(self.y, rows), by_row)

    def weighted(self, shares: Floats) -> "_Rows":
        """With that share of each weight, and parts of counts whole again."""
        if (weights := self.by_row.get("sample_weight")) is None:
            return self
        part = np.where(shares == 1, weights, np.rint(weights * shares))
        return _Rows(self.X, self.y, self.by_row | {"sample_weight": part})
