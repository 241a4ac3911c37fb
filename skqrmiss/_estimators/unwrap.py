"""Find the estimator inside a pipeline or a search, and the X that it sees."""

import inspect
from collections.abc import Mapping

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._typing import MatrixLike


def unwrap(model: BaseEstimator, X: MatrixLike = None) -> tuple[BaseEstimator, MatrixLike]:
    """The last step of any nest of pipelines and fitted searches, and `X` transformed for it."""
    while True:
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "steps"):
            for _, step in model.steps[:-1] if X is not None else ():
                X = X if step is None or isinstance(step, str) else step.transform(X)
            model = model.steps[-1][1]
        else:
            return model, X


def unwrap_fitted(
    model: BaseEstimator, X: MatrixLike = None, name: str = "estimator", *, weights: bool = False
) -> tuple[BaseQuantileRegressor, MatrixLike]:
    """As `unwrap`, through a conformal wrapper too, for a fitted estimator with coefficients.

    If only its `weights` are wanted, a `ReweightedRegressor` gives its missingness model.
    """
    model, X = unwrap(model, X)
    if hasattr(model, "weight_cap_"):
        model, X = unwrap(model.estimator_, X)
    if hasattr(model, "fit"):
        check_is_fitted(model)
    if weights:
        model = getattr(model, "missingness_", None) or model
    if not isinstance(model, BaseQuantileRegressor):
        raise ValueError(
            f"{name} must be a fitted skqrmiss estimator with coefficients, or a pipeline or "
            f"search that ends in one; got {model!r:.100}."
        )
    return model, X


def final_step(model: BaseEstimator) -> tuple[BaseEstimator, str]:
    """Whatever ends unfitted pipelines, and the prefix of its parameters' names."""
    prefix = ""
    while hasattr(model, "steps"):
        name, model = model.steps[-1]
        prefix += f"{name}__"
    return model, prefix


def last_step(model: BaseEstimator) -> tuple[BaseQuantileRegressor, str]:
    """As `final_step`, for an estimator of this package that has coefficients."""
    final, prefix = final_step(model)
    if not isinstance(final, BaseQuantileRegressor):
        raise ValueError(
            "estimator must be a skqrmiss estimator with coefficients, or a pipeline that ends in "
            f"one; got {final!r:.100}. From a search, pass its best_estimator_."
        )
    return final, prefix


def check_takes_reasons(final: BaseEstimator, reasons: object) -> None:
    """Refuse `reasons` for leaving that the estimator would have no use for."""
    if reasons is not None and not has_fit_parameter(final, "reasons"):
        raise ValueError(
            f"{type(final).__name__} takes no reasons for leaving. Use ImputedQuantileRegressor, "
            "or leave reasons out."
        )


def fit_through(
    model: BaseEstimator, X: MatrixLike, y: object, **metadata: object
) -> BaseEstimator:
    """Fit an estimator, with `metadata` that is not None going to the last step of any pipeline.

    The caller's setting of metadata routing, and its requests, change nothing. `model` must be the
    caller's own clone, since they may be overwritten.
    """
    metadata = {name: value for name, value in metadata.items() if value is not None}
    final, prefix = final_step(model)
    is_ours = isinstance(final, BaseQuantileRegressor) or hasattr(final, "missingness")
    inner = [] if is_ours else [v for v in final.get_params().values() if hasattr(v, "fit")]
    # Only routing takes weights through a search or an ensemble into a pipeline.
    is_on = get_config()["enable_metadata_routing"]
    if any(is_on or hasattr(part, "steps") for part in inner) and (is_on or _can_route(final)):
        with config_context(enable_metadata_routing=True):
            _request_weights(model, True)
            return model.fit(X, y, **metadata)
    with config_context(enable_metadata_routing=False):
        return model.fit(X, y, **{prefix + name: value for name, value in metadata.items()})


def _can_route(model: BaseEstimator) -> bool:
    try:
        with config_context(enable_metadata_routing=True):
            model.get_metadata_routing()
    except NotImplementedError:  # as for AdaBoost, which uses the weights itself
        return False
    return True


def _request_weights(part: object, wanted: bool) -> None:
    """Set whether an estimator or a scorer, and all inside it but transformers, get weights."""
    if isinstance(part, Mapping | list | tuple):  # such as steps, grids and several scorers
        for member in part.values() if isinstance(part, Mapping) else part:
            _request_weights(member, wanted)
    if isinstance(part, type):
        return
    wanted = wanted and (hasattr(part, "predict") or not hasattr(part, "transform"))
    if (scoring := getattr(part, "scoring", None)) is not None and hasattr(part, "refit"):
        vars(part)["scoring"] = _as_scorers(scoring)  # a name has no request to set
    for method in ("set_fit_request", "set_score_request"):
        if hasattr(part, method) and _may_request(part, method):
            getattr(part, method)(sample_weight=wanted)
    if hasattr(part, "get_params"):
        _request_weights(part.get_params(deep=False), wanted)


def _as_scorers(scoring: object) -> object:
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {name: get_scorer(each) for name, each in scoring.items()}
    return get_scorer(scoring)


def _may_request(part: BaseEstimator, setter: str) -> bool:
    if hasattr(part, "fit"):
        return "sample_weight" in inspect.signature(getattr(part, setter)).parameters
    # Not every metric takes weights, and in scikit-learn 1.6 only a call can tell.
    X, y = np.ones((2, 1)), np.arange(1.0, 3.0)
    try:
        part(DummyRegressor().fit(X, y), X, y, sample_weight=y)
    except Exception as error:  # a scorer may not take this model at all
        return "sample_weight" not in str(error)
    return True
