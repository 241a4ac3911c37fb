"""The sandwich's bread: H = Σ w f x x', with f each row's density at its fitted quantile.

Powell's kernel is right whatever the errors' law, but with one width for all rows it sees too few
residuals of a widely spread group. Here each row's width follows a regression of the residuals'
size on x. Where few rows are alike, as in a small category, the kernel is shrunk towards the
density that this regression implies, less so for a row whose own residual belies it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skqrmiss._check_loss.rounded import rounded_scores
from skqrmiss._inference.losses import weighted_quantile
from skqrmiss._inference.matrices import gram
from skqrmiss._inference.rows import WeightedRows
from skqrmiss._inference.signs import balanced_signs, score_jumps
from skqrmiss._inference.tuning import (
    BELIED_RESIDUAL,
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
    signs : (n,) the rows' `balanced_signs`, if a good share of them are on the fit; or their
        `rounded_scores`.
    """

    hessian: Floats | None
    below: Bools
    on_fit: Ints
    signs: Floats | None = None

    def squared_signs(self, level: float, rows: Ints | slice) -> Floats:
        """Those of some `rows`. A row on the fit has the mean square, unless it has `signs`."""
        if self.signs is not None:
            return self.signs[rows] ** 2
        squares = np.where(self.below, (1 - level) ** 2, level**2)
        squares[self.on_fit] = level * (1 - level)
        return squares[rows]


@dataclass(frozen=True)
class _Window:
    """The rows `near` the fit, their `kernel` weights, and `offsets` as shares of its width."""

    near: Ints
    kernel: Floats
    offsets: Floats


def window_share(level: float, size: float) -> float:
    """The share of the residuals within the kernel: Hall and Sheather's, kept inside the tail."""
    share = min(2.5 * hall_sheather_width(level, size), 1.6 * min(level, 1 - level))
    return min(max(share, 4 / size), 1.0)


def estimate_bread(rows: WeightedRows, coef: Floats, level: float, step: float = 0.0) -> Bread:
    """Estimate H for the coefficients `coef` (d,) of `level`, fitted to y spread over a `step`."""
    probe = rows.probe
    residual = rows.design @ coef
    np.subtract(rows.y, residual, out=residual)
    below, distance = residual < 0, np.abs(residual)
    if step:  # the mean distance across it
        distance = np.where(distance < step / 2, distance**2 / step + step / 4, distance)
    rounding = 1e-12 * float(np.mean(abs(rows.design[:64]) @ np.abs(coef)))
    apart = distance[probe.rows] > rounding
    if not apart.any():
        return Bread(None, below, np.arange(len(below)))
    mass = rows.weights[probe.rows] * probe.expansion
    typical = float(weighted_quantile(distance[probe.rows][apart], mass[apart], 0.5))
    tolerance = max(rounding, 1e-7 * typical, step / 2)
    on_fit = np.flatnonzero(distance <= tolerance)
    # A fit passes through as many rows as it has columns, whatever the density, so those are
    # left out. Any more than that are ties, and count.
    forced = min(rows.rank / max(rows.counts[on_fit].sum(), 1.0), 1.0)
    spread = _spread(rows, distance[probe.rows] / typical, forced, tolerance / typical)

    share = window_share(level, rows.size)
    left_out = forced * rows.weights[on_fit].sum()
    held = min(share + (1 - share) * left_out / rows.total, 1.0)
    signs = rounded_scores(residual / step, level) if step else None
    if step:
        window = _rounded_window(residual / spread, step / 2 / spread, rows.weights, held)
    else:
        residual[on_fit] = distance[on_fit] = 0.0
        window = _window(np.divide(residual, spread, out=residual), rows.weights, held)
    near, kernel = window.near, window.kernel
    is_crowded = not step and len(near) > 0 and _is_crowded(rows, level, on_fit)
    if is_crowded:
        signs = balanced_signs(rows, level, below, on_fit)
        kernel *= np.where(window.offsets, 2 * score_jumps(rows, level, signs, on_fit, near), 1)
    omitted = forced * (distance[near] <= tolerance)
    pooled = rows.weights[near] @ ((1 - omitted) * kernel) / (rows.total - left_out)
    if not pooled > 0:
        return Bread(None, below, on_fit, signs)
    kernel += omitted * (pooled - kernel)

    whitened = rows.whitened(near)
    own = trust(rows.leverage(near, whitened), share) * kernel
    implied = (1 - trust(rows.leverage(probe.rows, probe.whitened), share)) * pooled
    sizes = distance[probe.rows]
    implied *= _plausibility(
        sizes / spread[probe.rows], mass, np.where(sizes <= tolerance, forced, 0.0)
    )
    hessian = gram(whitened, rows.weights[near] * own / spread[near])
    hessian += gram(probe.whitened, mass * implied / spread[probe.rows])
    if not is_crowded:
        hessian *= _bias_correction(window.offsets, rows.weights[near] * kernel, level, rows)
    return Bread(hessian, below, on_fit, signs)


def _window(residual: Floats, weights: Floats, share: float) -> _Window:
    """Epanechnikov's kernel, wide enough to hold a `share` of the rows; empty if that many tie."""
    stride = _stride(len(residual), share)
    width = float(weighted_quantile(np.abs(residual[::stride]), weights[::stride], share))
    near = np.flatnonzero((residual < width) & (residual > -width))
    offsets = residual[near] / width
    return _Window(near, 0.75 * (1 - offsets**2) / width, offsets)


def _rounded_window(residual: Floats, half_step: Floats, weights: Floats, share: float) -> _Window:
    """As `_window`, averaged over each residual's step."""
    from scipy.optimize import brentq

    stride = _stride(len(residual), share)
    distance, half, mass = np.abs(residual[::stride]), half_step[::stride], weights[::stride]

    def surplus(width: float) -> float:
        inside = np.minimum(width - distance, half) + np.minimum(width + distance, half)
        return float(mass @ (np.maximum(inside, 0.0) / (2 * half) - share * (1 - 1e-9)))

    width = brentq(surplus, 0.0, 2 * (distance + half).max(), xtol=1e-300, rtol=1e-10, maxiter=500)
    near = np.flatnonzero(np.abs(residual) - half_step < width)
    low, high = (np.clip((residual + side * half_step)[near] / width, -1, 1) for side in (-1, 1))
    kernel = 0.75 * (1 - (low**2 + low * high + high**2) / 3) * (high - low) / (2 * half_step[near])
    return _Window(near, kernel, (low + high) / 2)


def _stride(n: int, share: float) -> int:
    """Takes as few of `n` rows as will place the edge of a window that holds a `share`."""
    return max(int(n / max(2_500, _ROWS_IN_WINDOW / share)), 1)


def _plausibility(distance: Floats, mass: Floats, omitted: Floats) -> Floats:
    """Factors of mean one for the implied densities, small where a residual belies its spread.

    Under a curve, rows that the regression takes to be tight can all lie far from the fit. The
    factor is Cauchy's weight of the rescaled residual, which is the same in law for every row if
    the regression is right.
    """
    known = mass * (1 - omitted)
    typical = weighted_quantile(distance, known * (distance > 0), 0.5)
    weight = 1 / (1 + (distance / (BELIED_RESIDUAL * typical)) ** 2)
    return 1 + (1 - omitted) * (weight * known.sum() / (known @ weight) - 1)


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


def trust(leverage: Floats, share: float) -> Floats:
    """The weight of a row's own evidence, which a `share` of the 1 / leverage like it give."""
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
