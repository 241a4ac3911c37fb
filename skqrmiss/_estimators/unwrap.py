"""Find the estimator inside a pipeline or a search, and the X that it sees."""

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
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
        model = getattr(model, "missingness_", model)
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
    """Fit an estimator or a pipeline, with `metadata` that is not None going to its last step.

    `model` must be the caller's own clone: under metadata routing its requests are set.
    """
    final, prefix = final_step(model)
    metadata = {name: value for name, value in metadata.items() if value is not None}
    if prefix and metadata and get_config()["enable_metadata_routing"]:
        if hasattr(final, "set_fit_request"):  # a router has none, and passes them on
            final.set_fit_request(**dict.fromkeys(metadata, True))
        prefix = ""
    return model.fit(X, y, **{prefix + name: value for name, value in metadata.items()})
