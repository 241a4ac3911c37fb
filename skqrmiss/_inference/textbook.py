"""The two estimates of H in Koenker (2005, section 3.4), with the constants of R's quantreg.

As there, a sampling weight multiplies its row of X and y. Counts stand for repeated rows.
"""

import numpy as np
from scipy.special import ndtri

from skqrmiss._check_loss import CheckLoss
from skqrmiss._inference.matrices import gram
from skqrmiss._inference.rows import WeightedRows
from skqrmiss._numerics.special import hall_sheather_width
from skqrmiss._typing import Floats

_TOLERANCE = np.finfo(float).eps ** 0.5


def textbook_hessian(kind: str, rows: WeightedRows, coef: Floats, level: float) -> Floats | None:
    """(k, k) H in whitened coordinates, by "nid" or "kernel"; None if it is singular."""
    width = hall_sheather_width(level, rows.counts.sum(), float(ndtri(0.975)))
    while width > min(level, 1 - level):
        width /= 2
    levels = np.array([level - width, level + width])
    density = _nid(rows, levels) if kind == "nid" else _kernel(rows, coef, levels)
    hessian = gram(rows.whitened(slice(None)), rows.weights * density)
    spectrum = np.linalg.eigvalsh(hessian)
    return hessian if spectrum.min(initial=1.0) > 1e-12 * spectrum.max(initial=0.0) else None


def _nid(rows: WeightedRows, levels: Floats) -> Floats:
    """Hendricks and Koenker's difference quotient of two fits; zero where those meet or cross."""
    problem = CheckLoss(rows.design, rows.y, rows.weights, "simplex")
    lower, upper = problem.solve(levels).coef
    rise = rows.design @ (upper - lower)
    apart = rise > _TOLERANCE * problem.scale
    return np.divide(levels[1] - levels[0], rise, out=np.zeros(len(rise)), where=apart)


def _kernel(rows: WeightedRows, coef: Floats, levels: Floats) -> Floats:
    """Powell's, with a normal kernel as wide as the `levels` are apart under a normal law."""
    each, counts = rows.weights / rows.counts, rows.counts
    residual = each * (rows.y - rows.design @ coef)
    centred = residual - counts @ residual / counts.sum()
    deviation = np.sqrt(counts @ centred**2 / max(counts.sum() - 1, 1))
    spread = min(deviation, _interquartile_range(residual, counts) / 1.34)
    if not spread > 1e-12 * np.abs(rows.y).max():
        return np.zeros(len(residual))
    width = np.ptp(ndtri(levels)) * spread
    return each * np.exp(-((residual / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def _interquartile_range(values: Floats, counts: Floats) -> float:
    """That of the repeated values, interpolated as by default in R and NumPy."""
    order = np.argsort(values)
    reach = np.cumsum(counts[order])
    places = np.array([0.25, 0.75]) * (reach[-1] - 1)
    below, above = (
        values[order[np.searchsorted(reach[:-1], side(places), side="right")]]
        for side in (np.floor, np.ceil)
    )
    return float(np.ptp(below + places % 1 * (above - below)))
