"""Simulators with known truth, a real data set, and reshaping of long or censored data."""

from skqrmiss.datasets._censored import censored_outcome
from skqrmiss.datasets._dropout import make_dropout
from skqrmiss.datasets._long import long_to_wide
from skqrmiss.datasets._nhanes import load_nhanes
from skqrmiss.datasets._nonignorable import make_nonignorable

__all__ = ["censored_outcome", "load_nhanes", "long_to_wide", "make_dropout", "make_nonignorable"]
