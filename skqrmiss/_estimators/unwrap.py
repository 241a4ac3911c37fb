"""Find the estimator inside a pipeline or a search, and the X that it sees."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from skqrmiss._estimators.base import BaseQuantileRegressor


def unwrap(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The last step of any nest of pipelines and fitted searches, and `X` transformed for it."""
    while True:
        if hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "steps"):
            for _, step in model.steps[:-1] if X is not None else ():
                X = X if step is None or isinstance(step, str) else step.transform(X)
            model = model.steps[-1][1]
        elif type(model).__name__ == "FrozenEstimator":
            model = model.estimator
        else:
            return model, X


def unwrap_fitted(model: Any, X: Any = None, name: str = "estimator") -> tuple[Any, Any]:
    """As `unwrap`, through a conformal wrapper too, for a fitted estimator of this package."""
    model, X = unwrap(model, X)
    if hasattr(model, "_calibration_"):
        model, X = unwrap(model.estimator_, X)
    if hasattr(model, "fit"):
        check_is_fitted(model)
    if not isinstance(model, BaseQuantileRegressor):
        raise ValueError(
            f"{name} must be a fitted skqrmiss estimator, or a pipeline or search that ends in "
            f"one; got {model!r:.100}."
        )
    return model, X


def last_step(model: Any) -> tuple[BaseQuantileRegressor, str]:
    """The estimator at the end of unfitted pipelines, and the prefix of its parameters' names."""
    prefix = ""
    while hasattr(model, "steps"):
        name, model = model.steps[-1]
        prefix += f"{name}__"
    if not isinstance(model, BaseQuantileRegressor):
        raise ValueError(
            "estimator must be a skqrmiss estimator with coefficients, or a pipeline that ends in "
            f"one; got {model!r:.100}. From a search, pass its best_estimator_."
        )
    return model, prefix


def fit_through(model: Any, X: Any, y: Any, **metadata: Any) -> Any:
    """Fit an estimator or a pipeline, with `metadata` that is not None going to its last step.

    `model` must be the caller's own clone: under metadata routing its requests are set.
    """
    from sklearn import get_config

    final, prefix = last_step(model)
    metadata = {name: value for name, value in metadata.items() if value is not None}
    if prefix and metadata and get_config()["enable_metadata_routing"]:
        final.set_fit_request(**dict.fromkeys(metadata, True))
        prefix = ""
    return model.fit(X, y, **{prefix + name: value for name, value in metadata.items()})
