"""The weighted check-loss problem: minimise Σ w ρ_τ(y − x'β)."""

from skqrmiss._check_loss.observed import FitOptions, ObservedFit
from skqrmiss._check_loss.problem import SOLVERS, CheckLoss, CheckLossFit
from skqrmiss._check_loss.pulled import PulledCheckLoss

__all__ = ["SOLVERS", "CheckLoss", "CheckLossFit", "FitOptions", "ObservedFit", "PulledCheckLoss"]
