"""Summarise many rows by a few anchor points, so that smoothing is linear in the rows."""

from collections.abc import Iterator

import numpy as np

from skqrmiss._numerics.linalg import weighted_gram
from skqrmiss._typing import Floats, Ints

# Rows handled at a time: a block of rows by anchors stays in the processor's cache.
_BLOCK = 512
# Exact ties are common in discrete data. Breaking them by position, on a scale well above
# rounding error, keeps the anchors the same for any order of the rows.
_TIE = 1e-9


def choose_anchors(points: Floats, weights: Floats, size: int) -> Floats:
    """Return the centroids of up to `size` cells, made by halving the most scattered cell.

    With no more than `size` distinct points, the anchors are those points.
    """
    if points.shape[1] == 0:
        return np.zeros((1, 0))
    axes = _own_axes(points, weights)
    return _centroids(points @ axes, weights, size) @ axes.T


def _own_axes(points: Floats, weights: Floats) -> Floats:
    """Axes for whitened points that the order and coding of their columns do not change.

    They are the eigenvectors of the fourth moments (Cardoso, 1989), each turned to a positive skew.
    """
    axes = np.linalg.eigh(weighted_gram(points, weights * np.sum(points**2, axis=1)))[1]
    along = points @ axes
    return axes * np.where(weights @ (along * along * along) < 0, -1.0, 1.0)


def _centroids(points: Floats, weights: Floats, size: int) -> Floats:
    k = points.shape[1]
    cells: list[tuple[Floats, Floats]] = [(np.empty(0), np.empty(0))] * size
    centroids, scatter = np.zeros((size, k)), np.zeros((size, k))
    preference = 1 - _TIE * np.arange(size * k).reshape(size, k)

    def store(slot: int, members: Floats, mass: Floats) -> None:
        cells[slot] = members, mass
        centroids[slot] = mass @ members / mass.sum()
        scatter[slot] = mass @ (members - centroids[slot]) ** 2 * preference[slot]

    store(0, points, weights)
    for count in range(1, size):
        slot, axis = divmod(int(scatter.argmax()), k)
        members, mass = cells[slot]
        above = members[:, axis] > centroids[slot, axis] + _TIE
        if not above.any():
            return centroids[:count].copy()
        store(count, members[above], mass[above])
        store(slot, members[~above], mass[~above])
    return centroids


def nearest_anchor(points: Floats, anchors: Floats) -> Ints:
    """Return the index of each point's nearest anchor."""
    handicap = 0.5 * (anchors**2).sum(axis=1) + _TIE * np.arange(len(anchors))
    nearest = np.empty(len(points), dtype=np.intp)
    for first in range(0, len(points), _BLOCK):
        closeness = points[first : first + _BLOCK] @ anchors.T
        closeness -= handicap
        nearest[first : first + _BLOCK] = closeness.argmax(axis=1)
    return nearest


def kernel_blocks(
    points: Floats, anchors: Floats, bandwidth: float
) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of rows with their Gaussian kernel against every anchor."""
    scaled = anchors / bandwidth
    right = np.vstack([scaled.T, -0.5 * (scaled**2).sum(axis=1), np.ones(len(anchors))])
    for first in range(0, len(points), _BLOCK):
        rows = slice(first, first + _BLOCK)
        block = points[rows] / bandwidth
        left = np.column_stack([block, np.ones(len(block)), -0.5 * (block**2).sum(axis=1)])
        exponent = left @ right
        # The floor keeps exp away from subnormal numbers, which are slow.
        yield rows, np.exp(np.clip(exponent, -200.0, 0.0, out=exponent), out=exponent)
