"""Formulas that several methods share."""

import numpy as np
from scipy.special import ndtri

from skqrmiss._typing import Floats


def log_sum_exp(exponent: Floats) -> tuple[Floats, Floats]:
    """log Σ exp over the last axis, and each term's share of the sum.

    scipy's `logsumexp` and `softmax` would take every exponential twice, inside Newton's loops.
    """
    top = exponent.max(axis=-1, keepdims=True)
    mass = np.exp(exponent - top)
    total = mass.sum(axis=-1, keepdims=True)
    mass /= total
    return (top + np.log(total))[..., 0], mass


def hall_sheather_width(level: float, size: float, critical: float = 1.96) -> float:
    """Hall and Sheather's half-width h, in levels, for a density at the quantile of `size` rows."""
    normal = ndtri(level)
    density = np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
    return float((critical**2 * 1.5 * density**2 / (2 * normal**2 + 1) / size) ** (1 / 3))


def latest_and_mean(count: int, n_latest: int, has_mean: bool) -> Floats:
    """(count, s) turns a series into the mean of its older values, if any, and its latest ones."""
    is_older = np.arange(count) < count - n_latest
    latest = np.eye(count)[:, ~is_older]
    if has_mean and is_older.any():
        return np.column_stack([is_older / is_older.sum(), latest])
    return latest
