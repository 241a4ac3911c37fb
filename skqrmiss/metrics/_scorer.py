"""Scorers that weight every candidate's held-out rows by one missingness model."""

import copy
import uuid
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from skqrmiss._data.any_table import as_covariates
from skqrmiss._data.arrays import to_floats
from skqrmiss._data.censoring import has_limits, is_censored_beside, read_censored
from skqrmiss._data.frames import count_rows
from skqrmiss._data.inputs import check_y
from skqrmiss._data.levels import interval_columns, interval_levels
from skqrmiss._data.parameters import check_confidence_level, check_option, check_quantiles
from skqrmiss._estimators.comparability import at_levels, check_measure
from skqrmiss._estimators.conformal import ConformalQuantileRegressor
from skqrmiss._estimators.imputed import assumes_more_than_its_weights
from skqrmiss._estimators.interface import outcomes_and_weights, weighted_rows
from skqrmiss._estimators.unwrap import unwrap, unwrap_fitted
from skqrmiss._inference.questions import rearrangement
from skqrmiss._propensity.staying import at_random_weights
from skqrmiss._reporting import report, warns_once, without
from skqrmiss._searches import note_score
from skqrmiss._typing import Floats, MatrixLike, Quantiles
from skqrmiss.metrics import _functions

_METRICS = ("pinball", "d2", "interval_score", "coverage", "width")
# What each scorer last measured, by a name that its copies in a worker process share.
_LAST_MEASURES: dict[str, str] = {}


@warns_once
def make_quantile_scorer(
    metric: str = "pinball",
    *,
    reference: BaseEstimator | str | None = None,
    quantile: Quantiles | None = None,
    confidence_level: float | None = None,
) -> "_QuantileScorer":
    """Make a scorer for ``GridSearchCV`` and ``cross_validate`` that accepts missing outcomes.

    Held-out rows have gaps too, and scoring only the observed ones rewards the fit that shares
    their bias. With a `reference`, all candidates are scored under the same weights. The ranking
    then holds under the reference's assumption, which no observed data can prove.

    Parameters
    ----------
    metric : {"pinball", "d2", "interval_score", "coverage", "width"}, default="pinball"
        "pinball" and "interval_score" are negated, so that greater is better. "coverage" and
        "width" are for reporting: a search that maximised them would pick the widest intervals.
    reference : fitted estimator, pipeline or search, "at_random" or None, default=None
        Whose missingness model weights the held-out rows. It is copied, and is given X as the
        scorer receives it. "at_random" fits a logistic model to the held-out rows; with visits,
        one of staying at each visit, given X and the earlier ones. That takes several rows for
        each column, and warns if its weights fall short. None weights them equally.
    quantile : float or sequence of float, default=None
        The levels of a foreign model's predictions, such as those of gradient boosting.
        Estimators of this package know theirs; naming some of them scores only those.
    confidence_level : float, default=None
        Which central pair the interval metrics use; by default, the outermost pair.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``. Under metadata routing, call its
        ``set_score_request(sample_weight=True)``. It warns if it meets models at different levels,
        whose scores cannot be ranked.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skqrmiss import IPWQuantileRegressor
    >>> from skqrmiss.datasets import make_nonignorable
    >>> from skqrmiss.metrics import make_quantile_scorer
    >>> data = make_nonignorable(2000, instrument_strength=1, random_state=0)
    >>> model = IPWQuantileRegressor([0.05, 0.95], instrument="x3").fit(data.X, data.y)
    >>> scorer = make_quantile_scorer("coverage", reference=model)
    >>> print(cross_val_score(model, data.X, data.y, scoring=scorer).mean().round(1))
    0.9
    """
    check_option("metric", metric, _METRICS)
    if isinstance(reference, str):
        check_option("reference, unless a fitted estimator or None,", reference, ("at_random",))
    elif reference is not None:
        model = unwrap_fitted(reference, name="reference", weights=True)[0]
        if assumes_more_than_its_weights(model):
            report(
                "assumption_not_scored",
                "The reference imputes under a shift or a strategy, which weights cannot express, "
                "so the scores will take outcomes to be missing at random",
                "As the reference, use IPWQuantileRegressor with a tilt, or with visits "
                "PatternMixtureQuantileRegressor with a shift",
            )
    return _QuantileScorer(
        metric,
        copy.deepcopy(reference),
        None if quantile is None else check_quantiles(quantile),
        None if confidence_level is None else check_confidence_level(confidence_level),
    )


class _QuantileScorer:
    """Pickled with every search that uses it, so its name and attributes are to stay."""

    def __init__(
        self,
        metric: str,
        reference: BaseEstimator | str | None,
        levels: Floats | None,
        confidence_level: float | None,
    ) -> None:
        self._metric, self._reference = metric, reference
        self._levels, self._confidence_level = levels, confidence_level
        self._weight_request: bool | str | None = None
        self._name = uuid.uuid4().hex

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"_name": uuid.uuid4().hex} | state)

    def __repr__(self) -> str:
        return f"make_quantile_scorer({self._metric!r}, reference={self._reference!r})"

    @warns_once
    def __call__(
        self,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        with without("beyond_spline"):  # the score shows what that costs
            return self._score(estimator, X, y, sample_weight)

    def _score(
        self, estimator: BaseEstimator, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> float:
        X, ends, given = weighted_rows(
            X, to_floats(y, "y") if has_limits(y) else check_y(y), sample_weight
        )
        if self._metric in ("pinball", "d2"):
            predicted, levels = self._quantiles(estimator, X)
        else:
            predicted, levels = self._interval(estimator, X)
        search = note_score()
        last = _LAST_MEASURES if search is None else search.measures
        check_measure(last, self._name, at_levels("scores", levels))
        if self._metric == "width":
            return _functions.mean_interval_width(predicted, sample_weight=given)
        outcome = ends
        if is_censored_beside(ends, predicted.size // len(levels)):
            y = outcome = read_censored(ends)[0]
        weights = (self._inverse_probability(X, y, outcome, given).T * given).T
        if self._metric == "coverage":
            return _functions.interval_coverage(ends, predicted, sample_weight=weights)
        if self._metric == "interval_score":
            return -_interval_score(ends, predicted, levels, weights)
        is_d2 = self._metric == "d2"
        metric = _functions.d2_pinball_score if is_d2 else _functions.mean_pinball_loss
        value = metric(ends, predicted, quantile=levels, sample_weight=weights)
        return value if is_d2 else -value

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether, or under what name, metadata routing is to pass ``sample_weight``."""
        self._weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the request that `set_score_request` made."""
        request = MetadataRequest(owner="make_quantile_scorer(...)")
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search fails on any scorer in a dict that lacks this private method.
        # Elsewhere it finds sample_weight in the signature.
        return True

    def _quantiles(self, estimator: BaseEstimator, X: MatrixLike) -> tuple[Floats, Floats]:
        """Predictions with a last axis of levels, and those levels."""
        fitted = getattr(unwrap(estimator)[0], "quantiles_", None)
        levels = self._levels if fitted is None else fitted
        if levels is None:
            raise ValueError(
                f"The scorer cannot tell which quantiles {type(unwrap(estimator)[0]).__name__} "
                "predicts. Name them, as in make_quantile_scorer(quantile=0.9)."
            )
        predicted = to_floats(estimator.predict(X), "The prediction")
        if len(levels) == 1 and (predicted.ndim == 1 or predicted.shape[-1] != 1):
            predicted = predicted[..., None]
        if predicted.ndim == 1 or predicted.shape[-1] != len(levels):
            raise ValueError(
                f"quantile names {len(levels)} levels, and the predictions have shape "
                f"{predicted.shape}. Name one level for each column."
            )
        if fitted is None or self._levels is None:
            return predicted, levels
        matches = np.isclose(self._levels[:, None], fitted, rtol=0, atol=1e-7)
        if not matches.any(axis=1).all():
            raise ValueError(
                f"The scorer is for quantiles {self._levels.tolist()}, and the model was fitted "
                f"to {fitted.tolist()}. Give the model those quantiles."
            )
        return predicted[..., matches.argmax(axis=1)], self._levels

    def _interval(self, estimator: BaseEstimator, X: MatrixLike) -> tuple[Floats, Floats]:
        """The bounds, and the levels that they aim at."""
        if isinstance(unwrap(estimator)[0], ConformalQuantileRegressor):
            conformal, X = unwrap(estimator, X)
            level = self._confidence_level or conformal._confidence_level_
            return conformal.predict_interval(X, level), interval_levels(level, conformal._side_)
        predicted, levels = self._quantiles(estimator, X)
        pair = interval_columns(levels, self._confidence_level)
        return np.take_along_axis(own := predicted[..., pair], rearrangement(own), -1), levels[pair]

    def _inverse_probability(
        self, X: MatrixLike, y: ArrayLike, outcome: Floats, given: Floats
    ) -> Floats:
        if self._reference is None:
            return np.ones(outcome.shape)
        if isinstance(self._reference, str):
            return at_random_weights(as_covariates(X, outcome), outcome, given)
        model, X = unwrap_fitted(self._reference, X, weights=True)
        model._outcome(y, count_rows(y))  # as given, for the labels of its visits
        return outcomes_and_weights(model, X, outcome, given)[1]


def _interval_score(y: Floats, bounds: Floats, levels: Floats, weights: Floats) -> float:
    """Each bound's loss at its own level, which for a central pair sums to the usual score."""
    tails = levels[0], 1 - levels[1]
    return sum(
        _functions.mean_pinball_loss(y, bound, quantile=level, sample_weight=weights) / float(tail)
        for bound, level, tail in zip(np.moveaxis(bounds, -1, 0), levels, tails, strict=True)
        if tail > 0  # a one-sided interval has one bound to charge
    )
