"""The law of one visit within one pattern: a weighted sum of independent errors.

With K components, a sum of j errors is a mixture of K^j normals, which are too many to list in
a long trial. Its characteristic function is a product of only j factors, so one FFT tabulates
the distribution function and its derivatives on a grid, and each later evaluation is a Taylor
polynomial about the nearest node. The absolute error has three parts:

- the Taylor remainder, at most 14.2 (1/6)^8 / 8! = 2.1e-10, because nodes are at most a third
  of the narrowest component's scale apart, and no term of the sum is narrower than that;
- the mass beyond the grid, at most 2 Φ(-7) = 2.6e-12;
- the frequencies left out, below exp(-7.5² / 2) = 6.1e-13.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from skqrmiss._pattern_mixture.error_law import NORMAL, ErrorLaw
from skqrmiss._typing import Floats, Ints

N_TERMS = 8
_NODES_PER_SCALE = 3
_REACH = 7.0
_CUTOFF = 7.5
# Only a wild trial step, or a component that chases a far outlier, asks for more.
_MAX_NODES, _MAX_CELLS = 16_384, 8_000_000


class TableTooLargeError(ArithmeticError):
    """The components differ too much in scale or position to be tabulated."""


@functools.lru_cache(maxsize=32)
def _series(n_nodes: int) -> NDArray[np.complex128]:
    """(N_TERMS, n_nodes / 2 - 1) what each frequency adds to each Taylor coefficient."""
    t = np.arange(1, n_nodes // 2)
    terms = [(2j * np.pi * t / n_nodes) ** r / math.factorial(r) for r in range(N_TERMS)]
    return np.array(terms) * (-0.5j * (-1.0) ** t / (np.pi * t))


@functools.lru_cache(maxsize=8)
def _triangle(n_visits: int) -> tuple[Ints, Ints, Ints]:
    """Rows and columns of a lower triangle, and where each row starts among them."""
    rows, columns = np.tril_indices(n_visits)
    return rows, columns, np.flatnonzero(columns == 0)


class VisitLaws:
    """Tables of the distribution function of ``loadings @ errors``.

    Parameters
    ----------
    loadings : (n_laws, J, J) lower triangular, each row of unit length.
    law : the law of each error.
    density : how many times finer than necessary the grid is.

    Attributes
    ----------
    table : (n_laws, J, n_nodes, N_TERMS) Taylor coefficients, in units of the node spacing.
    radius : the nodes run from ``-radius`` up to, but not including, ``radius``.
    """

    def __init__(self, loadings: Floats, law: ErrorLaw, density: int = 1) -> None:
        rows, columns, starts = _triangle(loadings.shape[1])
        narrowest = law.scales.min()
        farthest = np.abs(loadings).sum(axis=2).max() * np.abs(law.means).max()
        self.radius = float(farthest + _REACH * law.scales.max())
        needed = 2 * self.radius * _NODES_PER_SCALE * density / narrowest
        if not needed < min(_MAX_NODES, _MAX_CELLS / (len(loadings) * len(rows))):
            raise TableTooLargeError
        block = 2 ** max(int(math.log2(needed)) - 2, 1)  # lengths that the FFT likes
        n_nodes = block * math.ceil(needed / block)
        n_waves = math.ceil(_CUTOFF / narrowest * self.radius / np.pi)

        self._law, self._shape = law, loadings.shape
        self._frequencies = np.arange(1, n_waves + 1) * (np.pi / self.radius)
        self._at = at = loadings[:, rows, columns, None] * self._frequencies
        self._waves = np.exp(
            np.multiply.outer(-0.5 * law.scales**2, at**2) - np.multiply.outer(1j * law.means, at)
        )
        self._factors = self._mix(law.weights)
        self._product = np.multiply.reduceat(self._factors, starts, axis=1)
        self._series = _series(n_nodes)[:, :n_waves]
        spectrum = np.zeros((*loadings.shape[:2], n_nodes // 2 + 1, N_TERMS), dtype=complex)
        spectrum[:, :, 1 : n_waves + 1] = self._product[..., None] * self._series.T
        self.table = np.ascontiguousarray(np.fft.irfft(spectrum, axis=2, norm="forward"))
        self.table[..., 0] += np.arange(n_nodes) / n_nodes
        self.table[..., 1] += 1 / n_nodes

    def _mix(self, shares: Floats) -> NDArray[np.complex128]:
        return (shares @ self._waves.reshape(len(shares), -1)).reshape(self._at.shape)

    def gradient(self, by_table: Floats) -> tuple[Floats, ErrorLaw]:
        """Carry a gradient in `table` back to the loadings and to the error law."""
        rows, columns, _ = _triangle(self._shape[1])
        weights, means, scales = self._law
        at = self._at
        spectrum = np.fft.rfft(by_table, axis=2)[:, :, 1 : len(self._frequencies) + 1]
        by_product = 2 * np.einsum("ljtr,rt->ljt", spectrum.conj(), self._series)
        by_factor = (by_product * self._product)[:, rows] / self._factors

        slope = -1j * self._mix(weights * means) - at * self._mix(weights * scales**2)
        by_loadings = np.zeros(self._shape)
        by_loadings[:, rows, columns] = (by_factor * slope).real @ self._frequencies
        moments = np.array([by_factor, by_factor * at, by_factor * at**2]).reshape(3, -1)
        sums = moments @ self._waves.reshape(len(weights), -1).T
        by_law = ErrorLaw(sums[0].real, weights * sums[1].imag, -weights * scales * sums[2].real)
        return by_loadings, by_law


@functools.cache
def normal_table() -> VisitLaws:
    """The one table that serves every pattern and visit when errors are normal."""
    return VisitLaws(np.ones((1, 1, 1)), NORMAL, density=4)
