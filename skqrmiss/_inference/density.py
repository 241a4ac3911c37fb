"""The sandwich's bread: H = Σ w f x x', with f each row's density at its fitted quantile.

Powell's kernel is right whatever the errors' law, but with one width for all rows it sees too few
residuals of a widely spread group. Here each row's width follows a regression of the residuals'
size on x. Where few rows are alike, as in a small category, the kernel is shrunk towards the
density that this regression implies.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skqrmiss._inference.losses import weighted_quantile
from skqrmiss._inference.matrices import gram
from skqrmiss._inference.rows import WeightedRows
from skqrmiss._inference.signs import balanced_signs, score_jumps
from skqrmiss._inference.tuning import (
    CROWDED_ROWS,
    CROWDED_SHARE,
    LARGEST_RESIDUAL,
    LEAST_ROOT_SPREAD,
    PRIOR_ROWS,
)
from skqrmiss._numerics.special import hall_sheather_width
from skqrmiss._typing import Bools, Floats, Ints

_KERNEL_VARIANCE = 0.2  # Epanechnikov's
_NOISE_IN_INVERSE = 1.8  # 3/2 from the series for 1/H², times the kernel's roughness of 6/5
_ROWS_IN_WINDOW = 200  # enough to place the window's edge


@dataclass(frozen=True)
class Bread:
    """What one fit's residuals say.

    Attributes
    ----------
    hessian : (k, k) H in whitened coordinates; None if the residuals have no density at zero.
    below : (n,) whether each outcome is below the fit.
    on_fit : the places of the outcomes that it passes through.
    signs : (n,) the rows' `balanced_signs`, if a good share of them are on the fit.
    """

    hessian: Floats | None
    below: Bools
    on_fit: Ints
    signs: Floats | None = None


def window_share(level: float, size: float) -> float:
    """The share of the residuals within the kernel: Hall and Sheather's, kept inside the tail."""
    share = min(2.5 * hall_sheather_width(level, size), 1.6 * min(level, 1 - level))
    return min(max(share, 4 / size), 1.0)


def estimate_bread(rows: WeightedRows, coef: Floats, level: float) -> Bread:
    """Estimate H for the coefficients `coef` (d,) of `level`."""
    probe = rows.probe
    residual = rows.design @ coef
    np.subtract(rows.y, residual, out=residual)
    below, distance = residual < 0, np.abs(residual, out=residual)
    rounding = 1e-12 * float(np.mean(abs(rows.design[:64]) @ np.abs(coef)))
    apart = distance[probe.rows] > rounding
    if not apart.any():
        return Bread(None, below, np.arange(len(below)))
    mass = rows.weights[probe.rows] * probe.expansion
    typical = float(weighted_quantile(distance[probe.rows][apart], mass[apart], 0.5))
    tolerance = max(rounding, 1e-7 * typical)
    on_fit = np.flatnonzero(distance <= tolerance)
    # A fit passes through as many rows as it has columns, whatever the density, so those are
    # left out. Any more than that are ties, and count.
    forced = min(rows.rank / max(rows.counts[on_fit].sum(), 1.0), 1.0)
    spread = _spread(rows, distance[probe.rows] / typical, forced, tolerance / typical)
    distance[on_fit] = 0.0
    distance /= spread

    share = window_share(level, rows.size)
    left_out = forced * rows.weights[on_fit].sum()
    width = _quantile(distance, rows.weights, share + (1 - share) * left_out / rows.total)
    if not width > 0:
        return Bread(None, below, on_fit)
    near = np.flatnonzero(distance < width)
    kernel = 0.75 * (1 - (distance[near] / width) ** 2) / width
    signs = None
    if _is_crowded(rows, level, on_fit):
        signs = balanced_signs(rows, level, below, on_fit)
        kernel *= np.where(distance[near] > 0, 2 * score_jumps(rows, level, signs, on_fit, near), 1)
    omitted = forced * (distance[near] == 0)
    pooled = rows.weights[near] @ ((1 - omitted) * kernel) / (rows.total - left_out)
    if not pooled > 0:
        return Bread(None, below, on_fit)
    kernel += omitted * (pooled - kernel)

    whitened = rows.whitened(near)
    own = _trust(rows.leverage(near, whitened), share) * kernel
    implied = (1 - _trust(rows.leverage(probe.rows, probe.whitened), share)) * pooled
    hessian = gram(whitened, rows.weights[near] * own / spread[near])
    hessian += gram(probe.whitened, mass * implied / spread[probe.rows])
    if signs is None:
        offsets = np.where(below[near], -1, 1) * distance[near] / width
        hessian *= _bias_correction(offsets, rows.weights[near] * kernel, level, rows)
    return Bread(hessian, below, on_fit, signs)


def _is_crowded(rows: WeightedRows, level: float, on_fit: Ints) -> bool:
    """Whether so many rows are forced onto the fit that their own scores matter."""
    forced = min(rows.rank, rows.counts[on_fit].sum())
    return bool(
        forced >= max(CROWDED_ROWS, CROWDED_SHARE * min(level, 1 - level) * rows.counts.sum())
    )


def _bias_correction(offsets: Floats, mass: Floats, level: float, rows: WeightedRows) -> float:
    """A factor for H, from the residuals in the window as shares of its width, and their `mass`.

    The kernel overstates a density that falls across the window (Hjort and Jones, 1996), and
    understates one that bends as the normal does. Noise in H inflates its inverse, the more so
    with many columns.
    """
    slope = np.exp(-((mass @ offsets / mass.sum()) ** 2) / (2 * _KERNEL_VARIANCE))
    share = window_share(level, rows.size)
    half_width = share * np.sqrt(np.pi / 2) * np.exp(ndtri(level) ** 2 / 2)  # in normal SDs
    bend = 1 + _KERNEL_VARIANCE / 2 * min(half_width, 1.0) ** 2
    inside = share * rows.size
    noise = max(rows.rank - 2, 0) * inside / (inside + PRIOR_ROWS * rows.rank) ** 2
    return float(slope * bend * (1 + _NOISE_IN_INVERSE * noise))


def _trust(leverage: Floats, share: float) -> Floats:
    """The kernel's weight for a row: about share / leverage rows like it fall in the window."""
    return share / (share + PRIOR_ROWS * leverage)


def _spread(rows: WeightedRows, distance: Floats, forced: float, tolerance: float) -> Floats:
    """(n,) each row's spread, up to a factor, from the probe's residual sizes `distance`.

    The regression is of their square roots, which heavy tails disturb little. Its slopes are
    shrunk by the share of their sum of squares that noise would give (James and Stein).
    """
    probe = rows.probe
    shares = rows.weights[probe.rows] * probe.expansion / rows.total
    root = np.sqrt(np.minimum(distance, LARGEST_RESIDUAL))
    known = 1 - forced * (distance <= tolerance)
    mean = (shares * known) @ root / (shares @ known)
    excess = known * (root / mean - 1)
    slopes = (shares * excess) @ probe.whitened
    filled = excess + (1 - known) * (probe.whitened @ slopes)
    slopes = (shares * filled) @ probe.whitened

    leverage = np.minimum(rows.leverage(probe.rows, probe.whitened) * probe.expansion, 0.9)
    errors = filled - probe.whitened @ slopes
    noise = (shares * leverage) @ (errors**2 / (1 - leverage))
    signal = float(slopes @ slopes)
    kept = 1 - noise / signal if signal > noise else 0.0
    fitted = rows.design @ (rows.transform @ (kept * slopes))
    fitted += 1.0
    return np.square(np.maximum(fitted, LEAST_ROOT_SPREAD, out=fitted), out=fitted)


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    """A weighted quantile, from as few of the rows as will place it."""
    step = max(int(len(values) / max(2_500, _ROWS_IN_WINDOW / share)), 1)
    return float(weighted_quantile(values[::step], weights[::step], min(share, 1.0)))
