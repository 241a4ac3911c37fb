"""Simulators with known truth, a real data set, and reshaping of long data."""

from skqrmiss.datasets._dropout import make_dropout
from skqrmiss.datasets._long import long_to_wide
from skqrmiss.datasets._nhanes import load_nhanes
from skqrmiss.datasets._nonignorable import make_nonignorable

__all__ = ["load_nhanes", "long_to_wide", "make_dropout", "make_nonignorable"]
