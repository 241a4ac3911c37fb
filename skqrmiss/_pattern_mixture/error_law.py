"""The error law: a mixture of normals with mean zero and variance one."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from skqrmiss._typing import Floats

# No component is narrower than this share of the error's standard deviation. Without a floor
# the likelihood is unbounded, as one component can close in on one residual.
SCALE_FLOOR = 0.1
_SHRINK = np.sqrt(1 - SCALE_FLOOR**2)


class ErrorLaw(NamedTuple):
    """Weights, means and standard deviations of the K components, or a gradient in those."""

    weights: Floats
    means: Floats
    scales: Floats

    def cdf(self, errors: Floats) -> Floats:
        return ndtr((errors[..., None] - self.means) / self.scales) @ self.weights

    def quantiles(self, levels: Floats) -> Floats:
        """The quantiles at `levels`, by bisection between those of the components."""
        ends = self.means + self.scales * ndtri(levels)[:, None]
        low, high = ends.min(axis=1), ends.max(axis=1)
        for _ in range(50):
            middle = (low + high) / 2
            below = self.cdf(middle) < levels
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def log_density(self, errors: Floats) -> Floats:
        z = (errors[..., None] - self.means) / self.scales
        terms = np.log(self.weights / self.scales) - (z**2 + np.log(2 * np.pi)) / 2
        top = terms.max(axis=-1)
        return top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))


NORMAL = ErrorLaw(np.ones(1), np.zeros(1), np.ones(1))


def _standardise(free: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Weights, means and variances of the standardised mixture, and the spread divided out."""
    full = np.zeros((3, len(free) // 3 + 1))
    full[:, 1:] = free.reshape(3, -1)
    weights = np.exp(full[0] - full[0].max())
    weights /= weights.sum()
    means, variances = full[1] - weights @ full[1], np.exp(2 * full[2])
    total = weights @ (means**2 + variances)
    return weights, means / np.sqrt(total), variances / total, np.sqrt(total)


def from_free(free: Floats) -> ErrorLaw:
    """The law with these 3 (K - 1) unconstrained parameters.

    They are the log odds, mean and log scale of each component against the first. The mixture
    is standardised, then blurred with a normal of scale `SCALE_FLOOR`, keeping its variance.
    """
    if not len(free):
        return NORMAL
    weights, means, variances, _ = _standardise(free)
    return ErrorLaw(weights, _SHRINK * means, np.sqrt(SCALE_FLOOR**2 + _SHRINK**2 * variances))


def free_gradient(free: Floats, law: ErrorLaw, gradient: ErrorLaw) -> Floats:
    """Carry a `gradient` in the fields of ``law = from_free(free)`` back to `free`."""
    weights, means, variances, spread = _standardise(free)
    by_mean = _SHRINK * gradient.means
    by_variance = _SHRINK**2 * gradient.scales / (2 * law.scales)
    by_log_total = -(by_mean @ means / 2 + by_variance @ variances)
    by_center = -by_mean.sum()
    by_weight = gradient.weights + by_center * means + by_log_total * (means**2 + variances)
    rows = (
        weights * (by_weight - weights @ by_weight),
        (by_mean + weights * (by_center + 2 * by_log_total * means)) / spread,
        2 * variances * (by_variance + by_log_total * weights),
    )
    return np.concatenate([row[1:] for row in rows])


def to_free(law: ErrorLaw) -> Floats:
    """Unconstrained parameters of about this shape, with the heaviest component first."""
    weights, means, scales = (part[np.argsort(-law.weights)] for part in law)
    scales = np.sqrt(np.maximum(scales**2 - SCALE_FLOOR**2, SCALE_FLOOR**2))
    relative = np.log(weights / weights[0]), (means - means[0]) / scales[0]
    return np.concatenate([row[1:] for row in (*relative, np.log(scales / scales[0]))])
