"""Plots, as scikit-learn Display classes. They need matplotlib, from the ``plot`` extra."""

from skqrmiss.plots._balance import BalanceDisplay
from skqrmiss.plots._coefficients import CoefficientDisplay
from skqrmiss.plots._curves import QuantileCurveDisplay
from skqrmiss.plots._forest import ForestDisplay
from skqrmiss.plots._imputation import ImputationDisplay
from skqrmiss.plots._intervals import PredictionIntervalDisplay
from skqrmiss.plots._missingness import MissingnessDisplay
from skqrmiss.plots._propensity import PropensityDisplay
from skqrmiss.plots._region import ConfidenceRegionDisplay
from skqrmiss.plots._residuals import ResidualQQDisplay
from skqrmiss.plots._sensitivity import SensitivityDisplay

__all__ = [
    "BalanceDisplay",
    "CoefficientDisplay",
    "ConfidenceRegionDisplay",
    "ForestDisplay",
    "ImputationDisplay",
    "MissingnessDisplay",
    "PredictionIntervalDisplay",
    "PropensityDisplay",
    "QuantileCurveDisplay",
    "ResidualQQDisplay",
    "SensitivityDisplay",
]
