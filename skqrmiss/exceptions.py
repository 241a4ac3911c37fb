"""Warnings of skqrmiss. Non-convergence is scikit-learn's ``ConvergenceWarning``."""

__all__ = ["ExtremeWeightsWarning", "WeakInstrumentWarning"]


class WeakInstrumentWarning(UserWarning):
    """The instrument says too little about how missingness depends on the outcome."""


class ExtremeWeightsWarning(UserWarning):
    """A few rows carry so much weight that the fit rests on them."""
