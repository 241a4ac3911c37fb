"""Warnings of skqrmiss. Non-convergence is scikit-learn's ``ConvergenceWarning``.

Every warning that the package gives has a ``code``, which the manual's page of findings explains,
and a ``severity``: ``"caution"`` or ``"serious"``.
"""

__all__ = [
    "ExtremeWeightsWarning",
    "IncomparableScoreWarning",
    "MisfitWarning",
    "SuspectDataWarning",
    "UnfoundedEstimateWarning",
    "UnreliableIntervalWarning",
    "WeakInstrumentWarning",
]


class WeakInstrumentWarning(UserWarning):
    """The instrument says too little about how missingness depends on the outcome."""


class ExtremeWeightsWarning(UserWarning):
    """A few rows carry so much weight that the fit rests on them."""


class UnreliableIntervalWarning(UserWarning):
    """Too little data stands behind an interval, or the weights are of an uncertain kind."""


class MisfitWarning(UserWarning):
    """The data contradict the model."""


class UnfoundedEstimateWarning(UserWarning):
    """No observed outcome stands behind an estimate or a prediction."""


class SuspectDataWarning(UserWarning):
    """The data or an argument may not mean what was intended, or some data were left out."""


class IncomparableScoreWarning(UserWarning):
    """A score does not rest on the assumption that it seems to."""
