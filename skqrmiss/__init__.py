"""Quantile regression with missing outcomes, for scikit-learn."""

from skqrmiss import datasets, exceptions, metrics, model_selection, plots
from skqrmiss._estimators.conformal import ConformalQuantileRegressor
from skqrmiss._estimators.imputed import ImputedQuantileRegressor
from skqrmiss._estimators.ipw import IPWQuantileRegressor
from skqrmiss._estimators.naive import NaiveQR
from skqrmiss._estimators.pattern_mixture import PatternMixtureQuantileRegressor
from skqrmiss._estimators.pool import pool
from skqrmiss._estimators.reweighted import ReweightedRegressor
from skqrmiss._estimators.smoothed_el import SmoothedELQuantileRegressor
from skqrmiss._estimators.treatment_effect import QuantileTreatmentEffect
from skqrmiss._sensitivity.analysis import sensitivity_analysis
from skqrmiss._sensitivity.result import SensitivityResult

__version__ = "0.2.0"

__all__ = [
    "ConformalQuantileRegressor",
    "IPWQuantileRegressor",
    "ImputedQuantileRegressor",
    "NaiveQR",
    "PatternMixtureQuantileRegressor",
    "QuantileTreatmentEffect",
    "ReweightedRegressor",
    "SensitivityResult",
    "SmoothedELQuantileRegressor",
    "datasets",
    "exceptions",
    "metrics",
    "model_selection",
    "plots",
    "pool",
    "sensitivity_analysis",
]
