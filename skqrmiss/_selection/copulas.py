"""Copulas C(u, v) of the outcome's rank u and the rank v of being observed, which is v ≤ p."""

from typing import Protocol

import numpy as np
from scipy import special

from skqrmiss._typing import Floats

_NO_DEPENDENCE = 1e-9


class Copula(Protocol):
    """A family with one parameter, which is 0 for independence and at most `largest` in size."""

    largest: float

    def parameter(self, correlation: float) -> float:
        """The parameter whose ranks have about that Gaussian copula's `correlation`."""

    def joint(self, u: float, p: Floats, parameter: float) -> Floats:
        """C(u, p), the chance of a rank under u and of being observed."""

    def given_rank(self, u: Floats, p: Floats, parameter: float) -> Floats:
        """∂C/∂u, the chance of being observed at the rank u."""


class Gaussian:
    """The parameter is the correlation of the normal scores, as in Heckman's model."""

    largest = 0.999

    def parameter(self, correlation: float) -> float:
        return correlation

    def joint(self, u: float, p: Floats, parameter: float) -> Floats:
        # Owen's (1956) formula, which has no value at a score of exactly 0.
        h, k = (np.where(z == 0, 1e-150, z) for z in (special.ndtri(u), special.ndtri(p)))
        root = np.sqrt(1 - parameter**2)
        wedges = special.owens_t(h, (k / h - parameter) / root)
        wedges += special.owens_t(k, (h / k - parameter) / root)
        return (u + p - (h * k < 0)) / 2 - wedges

    def given_rank(self, u: Floats, p: Floats, parameter: float) -> Floats:
        shifted = special.ndtri(p) - parameter * special.ndtri(u)
        return special.ndtr(shifted / np.sqrt(1 - parameter**2))


class Frank:
    """Its tails depend on each other less than the Gaussian's.

    A positive parameter is computed as the mirror image of a negative one, which loses no digits.
    """

    largest = 100.0

    def parameter(self, correlation: float) -> float:
        return 6 * correlation / float(np.sqrt(1 - correlation**2))

    def joint(self, u: float, p: Floats, parameter: float) -> Floats:
        if abs(parameter) < _NO_DEPENDENCE:
            return u * p
        if parameter > 0:
            return p - self.joint(1 - u, p, -parameter)
        size = -parameter
        return np.log1p(np.expm1(size * u) * np.expm1(size * p) / np.expm1(size)) / size

    def given_rank(self, u: Floats, p: Floats, parameter: float) -> Floats:
        if abs(parameter) < _NO_DEPENDENCE:
            return p
        u, size = 1 - u if parameter > 0 else u, abs(parameter)
        grown = np.expm1(size * p)
        return np.exp(size * u) * grown / (np.expm1(size) + np.expm1(size * u) * grown)


COPULAS: dict[str, Copula] = {"gaussian": Gaussian(), "frank": Frank()}
