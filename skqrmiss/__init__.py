"""Quantile regression with missing outcomes, for scikit-learn."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "ConformalQuantileRegressor": "conformal",
    "IPWQuantileRegressor": "ipw",
    "ImputedQuantileRegressor": "imputed",
    "NaiveQR": "naive",
    "PatternMixtureQuantileRegressor": "pattern_mixture",
    "SmoothedELQuantileRegressor": "smoothed_el",
    "sensitivity_analysis": "sensitivity",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"skqrmiss._estimators.{_HOMES[name]}"), name)
