"""Metrics and scorers for quantile predictions when some outcomes are missing."""

from skqrmiss.metrics._functions import (
    d2_pinball_score,
    interval_coverage,
    mean_interval_score,
    mean_interval_width,
    mean_pinball_loss,
)
from skqrmiss.metrics._scorer import make_quantile_scorer

__all__ = [
    "d2_pinball_score",
    "interval_coverage",
    "make_quantile_scorer",
    "mean_interval_score",
    "mean_interval_width",
    "mean_pinball_loss",
]
