"""Conformalised quantile regression, weighted for missing outcomes."""

import functools
import itertools
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skqrmiss._data import any_table, covariates, groups, inputs, survey
from skqrmiss._data.arrays import to_floats
from skqrmiss._data.coding import learn_design
from skqrmiss._data.frames import as_pandas, count_rows, take_rows
from skqrmiss._data.holdout import Rows, split_rows
from skqrmiss._data.labels import read_labels
from skqrmiss._data.levels import interval_levels
from skqrmiss._data.parameters import (
    check_confidence_level,
    check_option,
    check_quantiles,
    draw_seed,
)
from skqrmiss._diagnostics.conformal import check_bounds, check_groups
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
from skqrmiss._inference.units import Units
from skqrmiss._report import facts
from skqrmiss._reporting import collecting, given, ranked, warns_once, without
from skqrmiss._typing import Bools, ColumnSpec, Floats, Ints, MatrixLike, RandomState

_ENDS = {"both": [0, 1], "lower": [0], "upper": [1]}


class ConformalQuantileRegressor(
    MetaEstimatorMixin, RegressorMixin, DelegatedInference, StoredEstimator
):
    """Prediction intervals that keep their coverage when the quantile model is wrong.

    The estimator is fitted to part of the rows. Its interval is then widened or narrowed until
    it covers enough of the other rows, each weighted by 1 / P(observed) from the estimator's own
    missingness model. Coverage so holds for the whole population, not just its observed part.

    If rows are independent and that missingness model is right, a new outcome is covered with
    probability at least `confidence_level`, less the share of the population whose weight
    exceeds `weight_cap_`. That is an average over rows, not a promise for each value of X. With
    `by`, it holds within each group.

    Parameters
    ----------
    estimator : estimator of this package, or a pipeline that ends in one
        It is cloned, and fitted to its own quantiles and to those of the interval's ends.
        Under an imputation's `shift` or `strategy`, the held-out rows are imputed, not weighted.
        `NaiveQR` has no missingness model, so it gives unweighted conformal intervals.
        A `ReweightedRegressor` keeps its own levels: the interval grows from those nearest to its
        ends, or evenly to both sides of a single prediction.
    confidence_level : float, default=0.9
        The coverage to reach.
    calibration_size : float, default=0.25
        The share of rows, or of clusters, held out to calibrate.
    random_state : int, RandomState instance or None, default=None
        Seeds the split, and the estimator if it has no seed of its own.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Unless "auto", it replaces that of the estimator.
    by : str, int or list of them, default=None
        A column of X, as this estimator gets it, within each of whose values coverage is to hold.
        Several columns mean their combinations, and a gap counts as a value. Each group is
        calibrated on its own held-out rows, and gets unbounded intervals if they are too few.
    side : {"both", "upper", "lower"}, default="both"
        "upper" gives a bound that the outcome stays under, with -inf as the other end. "lower"
        gives one that it stays over, with inf.
    replicate_scale : float or array-like of shape (n_replicates,), default=None
        As in `NaiveQR`. None leaves it to `estimator`.

    Attributes
    ----------
    estimator_ : estimator or pipeline
        The fitted clone, with the coefficients and their `summary`.
    quantiles_ : ndarray of shape (n_quantiles,)
        The levels that `predict` returns: the estimator's own.
    groups_ : list of str or None
        The groups of `by`, with labels such as ``"sex=male"``.
    weight_cap_ : float or ndarray of shape ([n_groups], [n_visits])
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
    _added_state: ClassVar = {"groups_": None, "_by_": {}, "_side_": "both"}

    def __init__(
        self,
        estimator: BaseEstimator,
        confidence_level: float = 0.9,
        *,
        calibration_size: float = 0.25,
        random_state: RandomState = None,
        weight_type: str = "auto",
        by: ColumnSpec | None = None,
        side: str = "both",
        replicate_scale: ArrayLike | None = None,
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.calibration_size = calibration_size
        self.random_state = random_state
        self.weight_type = weight_type
        self.by = by
        self.side = side
        self.replicate_scale = replicate_scale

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
            A survey's strata, within which the labels of clusters are read. A pipeline does not
            get the rows of weight 0, so its standard errors are not those of a subpopulation.
        reasons : array-like of shape (n_samples,), default=None
            Why each subject left, for an `ImputedQuantileRegressor`.
        replicate_weights : array-like of shape (n_samples, n_replicates), default=None
            A survey's replicates, which need `replicate_scale`. The split keeps whole the clusters
            that they imply.

        Returns
        -------
        self
            The fitted estimator. After an error or an interrupt it is unfitted.
        """
        with fresh_fit(self) as findings:
            self._confidence_level_ = check_confidence_level(self.confidence_level)
            share = check_confidence_level(self.calibration_size, "calibration_size", 0.25)
            check_option("side", self.side, _ENDS)
            self._side_ = self.side
            seed = draw_seed(self.random_state)
            model = self._clone_with_pair(seed)
            final = final_step(model)[0]
            check_takes_reasons(final, reasons)
            X = covariates.read_table(self, X, reset=True) if final is model else X
            outcome = inputs.check_y(y, count_rows(X), visits=final._takes_visits)
            weights = inputs.check_weights(sample_weight, len(outcome))
            labels = {"clusters": clusters, "strata": strata, "reasons": reasons}
            numbers = {"sample_weight": sample_weight, "replicate_weights": replicate_weights}
            inputs.warn_if_misaligned(X, y=y, **numbers, **labels)
            kept = weights > 0
            units = survey.read_units(
                final, weights[kept], kept, clusters, strata, replicate_weights
            )
            frame = as_pandas(y) if outcome.ndim == 2 else None  # its columns name the visits
            by_row: dict[str, np.ndarray] = {
                name: read_labels(values, name, len(outcome))
                for name, values in labels.items()
                if values is not None
            }
            by_row |= {} if sample_weight is None else {"sample_weight": weights}
            if replicate_weights is not None:
                by_row["replicate_weights"] = to_floats(replicate_weights, "replicate_weights")
            given_rows = Rows(X, outcome if frame is None else frame, by_row)
            rows, outcome = given_rows.at(kept), outcome[kept]
            table = rows.X
            if final is model:
                table = self._checked_whole(final, rows.X, outcome, units.weights)
            self._by_ = groups.find_columns(self.by, rows.X)
            group, names = groups.learn_groups(rows.X, self._by_)
            self.groups_ = names if self._by_ else None

            held, subjects = split_rows(
                any_table.row_identities(table), outcome, units, share, seed
            )
            # Rows of weight 0 stay in a design, but must not reach a transformer.
            trains = np.full(len(kept), float(strata is not None and final is model))
            trains[kept] = 1 - held
            training = given_rows.weighted(trains).at(trains > 0)
            self.estimator_ = fit_through(model, training.X, training.y, **training.by_row)
            # A new row weighs as much as an average subject of its group.
            total, count = (np.bincount(group, held * part) for part in (units.weights, subjects))
            average = np.divide(total, count, out=np.ones(len(names)), where=count > 0)
            with without("beyond_spline"):  # which the calibration allows for
                self._calibrate(rows, outcome, units.weights * held / average[group], group)
            if self._by_:
                seen = ~np.isnan(outcome).reshape(len(held), -1).all(axis=1)
                shared = units.clusters if units.grouped else None
                self._check_groups(group, seen & (held > 0), shared)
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
            rows are too few to bound the outcome. With `side`, one of them is always infinite.
        """
        final, inner_X = self._inner(X)
        level = self._confidence_level_ if confidence_level is None else confidence_level
        predicted = final._sorted_predictions(inner_X)
        return self._bounds(final, X, inner_X, predicted, check_confidence_level(level))

    @warns_once
    def predict(self, X: MatrixLike) -> Floats:
        """Predict the estimator's own quantiles, calibrated where they are the interval's ends.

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
        predicted = self._quantiles(X, self._inner(X)[1])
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
        final, inner_X = self._inner(X)
        if self.quantiles_ is None:
            return final.score(inner_X, y, sample_weight)
        weights = inputs.check_weights(sample_weight, count_rows(X))
        counted = X if weights.all() else take_rows(X, np.flatnonzero(weights))
        predict = functools.partial(self._quantiles, counted)
        with given(self._findings_):
            return weighted_d2(final, inner_X, y, sample_weight, predict, self.quantiles_)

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
        final.set_params(**survey.settings_of(self))
        is_foreign = isinstance(final, ReweightedRegressor)
        for name, value in final.get_params(deep=is_foreign).items():
            if name.split("__")[-1] == "random_state" and value is None:
                final.set_params(**{name: seed})
        if not is_foreign:
            self.quantiles_ = own = check_quantiles(final.quantile)
            self._single_quantile_ = np.ndim(final.quantile) == 0
            ends = self._end_levels[self._ends].tolist()
            lacking = [level for level in ends if np.abs(own - level).min() > 1e-7]
            final.set_params(quantile=[*own.tolist(), *lacking])
        return model

    def _checked_whole(
        self, final: BaseEstimator, X: MatrixLike, y: Floats, weights: Floats
    ) -> MatrixLike:
        """Check X before the split, so that a message counts the caller's rows.

        Return what tells the rows apart: X, or the terms of a formula, which ignores the rest.
        """
        names, gaps = covariates.column_names(self), get_tags(final).input_tags.allow_nan
        coded = learn_design(vars(final), X, names, y, weights, gaps=gaps, sparse=True)
        return X if coded.formula is None else coded.design[:, int(coded.fit_intercept) :]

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
        own, visits = facts_of(final), visit_labels(final._missingness_model)
        kind = "intervals" if self._side_ == "both" else f"{self._side_} bounds"
        within = f" within each group of {facts.named(list(self._by_))}" * bool(self._by_)
        split = (
            f"Split conformal prediction {kind} at {100 * self._confidence_level_:g}%{within}, "
            f"calibrated on {np.sum(held > 0):,} rows around a fit to {np.sum(held < 1):,}."
        )
        own = own | {
            name: f"{own[name]} That is of the rows fitted."
            for name in own.keys() & {"Gaps in X", "Left out"}
        }
        return own | {
            "Method": f"{split} {own['Method']}",
            "Assumption": (
                f"{own['Assumption']} Coverage holds on average{within}, not at each value of X."
            ),
            "Rows": facts.rows(n_given, len(y), len(y)),
            "Missing": facts.missing(y.reshape(len(y), -1), visits),
            "Design": facts.design(units),
        }

    def _inner(self, X: MatrixLike) -> tuple[QuantileModel, MatrixLike]:
        check_is_fitted(self)
        return unwrap(self.estimator_, X)

    @property
    def _end_levels(self) -> Floats:
        return interval_levels(self._confidence_level_, self._side_)

    @property
    def _ends(self) -> list[int]:
        """Which of the interval's two ends are bounds."""
        return _ENDS[self._side_]

    def _pair(self, final: QuantileModel, predicted: Floats) -> list[int]:
        """The places of the fitted levels nearest to the interval's ends."""
        if predicted.shape[-1] == 1:
            return [0, 0]
        return [int(np.abs(final._levels - level).argmin()) for level in self._end_levels]

    def _calibrate(self, rows: Rows, y: Floats, weights: Floats, group: Ints) -> None:
        """Score the held-out rows, which are those of positive `weights`.

        Each visit of each group is a cell, with an entry in every stored list; visits vary fastest.
        """
        held, n_groups = weights > 0, group.max() + 1
        y, weights, group = y[held], weights[held], group[held]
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
            inverse, weights, group = np.ones(y.shape), np.tile(weights / m, m), np.tile(group, m)
        else:
            inverse = final._weigher(X, weights)(y)
        beyond = (bounds - y[..., None]) * [1, -1]
        scores = np.fmax.reduce(beyond[..., self._ends], axis=-1).reshape(len(y), -1)
        entries = np.where(np.isnan(y), 0.0, inverse).reshape(len(y), -1)
        # In a small group, giving every new row the largest weight would cover too much.
        at_mean = bool(self._by_) and final._takes_visits
        cells = [
            conformal.calibrate(score, weight, weights[own], at_mean=at_mean)
            for own in (group == code for code in range(n_groups))
            for score, weight in zip(scores[own].T, entries[own].T, strict=True)
        ]
        tables, largest, typical = zip(*cells, strict=True)
        self._calibration_ = list(tables)
        self._largest_, self._typical_ = np.array(largest), np.array(typical)
        caps = [self._cap(final, cell, self._confidence_level_) for cell in range(len(largest))]
        shape = (n_groups,) * bool(self._by_) + y.shape[1:]
        self.weight_cap_ = np.reshape(caps, shape) if shape else caps[0]

    def _check_groups(self, group: Ints, rows: Bools, clusters: Ints | None) -> None:
        """`rows` are the calibration rows that have an outcome."""
        level, cells = self._confidence_level_, zip(self._calibration_, self._typical_, strict=True)
        margins = np.array([conformal.threshold(table, level, weight) for table, weight in cells])
        names = self.groups_ or []
        unbounded = (margins == np.inf).reshape(len(names), -1).any(axis=1)
        check_groups(
            names, unbounded, level, group[rows], None if clusters is None else clusters[rows]
        )

    def _cap(self, final: QuantileModel, cell: int, level: float) -> float:
        table, largest = self._calibration_[cell], float(self._largest_[cell])
        if not final._takes_visits:
            return conformal.weight_cap(table, level, largest)
        # These estimators cannot weigh one row alone, so every new row gets this weight, and one
        # extreme calibration row must not make all the bounds infinite.
        return min(largest, conformal.weight_cap(table, level, float(self._typical_[cell])))

    def _weight_at(
        self, weigh: Callable[[Floats], Floats], cell: int, bound: Floats, side: int, score: Floats
    ) -> Floats:
        """The weight of each row, were its outcome `score` beyond `bound`."""
        y = bound + side * score
        try:
            weights = weigh(y)
        except ValueError:  # beyond the domain of an outcome_transform
            weights = weigh(np.clip(y, *self._range_))
        # A row that lacks its auxiliary columns counts as an average observed one.
        return np.where(np.isnan(weights), self._typical_[cell], weights)

    def _bounds(
        self, final: QuantileModel, X: MatrixLike, inner_X: MatrixLike, fits: Floats, level: float
    ) -> Floats:
        """The calibrated ends of the `fits` at `inner_X`, which is `X` as `final` takes it."""
        start = fits[..., self._pair(final, fits)]
        known = self.groups_ or [""]
        group, names = groups.read_groups(X, self._by_, known)
        n_visits = len(self._calibration_) // len(known)
        bounds = np.tile([-np.inf, np.inf], (len(start), n_visits, 1))
        for code in np.unique(group[group < len(known)]):
            rows = np.flatnonzero(group == code)
            own = inner_X if len(rows) == len(group) else take_rows(inner_X, rows)
            with collecting():  # predicting has said what there is to say of these rows
                weigh = None if final._takes_visits else final._weigher(own, lenient=True)
            for j, end in itertools.product(range(n_visits), self._ends):
                bound = start.reshape(bounds.shape)[rows, j, end]
                cell, side = code * n_visits + j, 2 * end - 1
                table, cap = self._calibration_[cell], self._cap(final, cell, level)
                if weigh is None:
                    margin = conformal.threshold(table, level, cap)
                else:
                    weight = functools.partial(self._weight_at, weigh, cell, bound, side)
                    margin = conformal.margins(table, level, cap, weight, len(rows))
                bounds[rows, j, end] = bound + side * margin
        empty = bounds[..., 0] > bounds[..., 1]
        bounds[empty] = bounds[empty].mean(axis=-1, keepdims=True)
        unbounded = np.isinf(bounds[..., self._ends]).any(axis=(1, 2))
        check_bounds(unbounded, level, group, names if self._by_ else None, len(known))
        return bounds.reshape(start.shape)

    def _quantiles(self, X: MatrixLike, inner_X: MatrixLike) -> Floats:
        """The levels that the user asked for, calibrated if they are the interval's ends."""
        final = unwrap(self.estimator_)[0]
        predicted = final._sorted_predictions(inner_X)
        if self.quantiles_ is None or (predicted.shape[-1] == 1 and self._side_ == "both"):
            return predicted
        places, ends = np.searchsorted(final._levels, self.quantiles_), self._ends
        pair = np.array(self._pair(final, predicted))
        if np.allclose(final._levels[pair[ends]], self._end_levels[ends]) and (
            np.isin(pair[ends], places).any()
        ):
            bounds = self._bounds(final, X, inner_X, predicted, self._confidence_level_)
            for end in ends:  # the other levels give way, so that nothing crosses
                place, bound = pair[end], bounds[..., [end]]
                predicted[..., :place] = np.minimum(predicted[..., :place], bound)
                predicted[..., place:] = np.maximum(predicted[..., place:], bound)
                predicted[..., [place]] = bound
        return predicted[..., places]
