"""Profile the ratio: its minimum with some parameters held fixed, and intervals from that."""

from collections import deque
from dataclasses import dataclass
from itertools import product

import numpy as np

from skqrmiss._empirical_likelihood.corrections import hotelling_factor
from skqrmiss._empirical_likelihood.likelihood import Likelihood
from skqrmiss._typing import Floats, Ints

# An interval still open this many standard errors out is reported as unbounded.
_FARTHEST = 1e6


@dataclass(frozen=True)
class _Point:
    """A minimum over the free coordinates, and what restarts the search near it."""

    ratio: float
    free: Floats
    slope: Floats  # of the ratio along the fixed coordinates
    multiplier: Floats | None
    inverse_hessian: Floats


class Profile:
    """The ratio as a function of the parameters in `indices`, minimised over the others.

    The search runs in coordinates where R is about the squared distance from the estimate;
    `spread` (k, k) takes those to θ, so ``spread @ spread.T`` is the covariance of θ. Given
    `influence` (n, k), each observation's in those coordinates, joint ratios are deflated for
    its heavy tails.
    """

    def __init__(
        self, likelihood: Likelihood, spread: Floats, indices: Ints, influence: Floats | None = None
    ) -> None:
        self._likelihood = likelihood
        self._estimate = likelihood.curve.origin[indices]
        rows = likelihood.curve.transform[indices] @ spread
        axes, factor = np.linalg.qr(rows.T, mode="complete")
        m = len(indices)
        self._fixed, self._free = spread @ axes[:, :m], spread @ axes[:, m:]
        self._factor = factor[:m].T  # parameters - estimate = factor @ fixed coordinates
        n_free = len(spread) - m
        self._center = _Point(0.0, np.zeros(n_free), np.zeros(m), None, np.eye(n_free) / 2)
        self._inflation = 1.0
        if influence is not None and m > 1:
            self._inflation = hotelling_factor(influence @ axes[:, :m], likelihood.counts)

    def ratio(self, values: Floats, enough: float = 1500.0) -> float:
        """Return the profile ratio at `values`.

        Once the ratio is known to pass `enough` on the way there, the search may give up and
        return infinity. By default that is where the p-value underflows to zero.
        """
        from scipy.linalg import solve_triangular

        target = solve_triangular(self._factor, values - self._estimate, lower=True)
        if not self._free.shape[1]:
            return self._likelihood(self._fixed @ target, gradient=False)[0] / self._inflation
        # Go straight there if the ratio is near its parabola or the model is linear; otherwise
        # follow the valley, which may curve, in strides that double.
        distance = float(np.linalg.norm(target))
        first = 1.0 if self._likelihood.curve.is_linear else min(1.0, 3 / max(distance, 1e-300))
        point, reached, stride, failures = self._center, 0.0, first, 0
        velocity = np.zeros_like(point.free)
        while failures < 8 and point.ratio < enough * self._inflation:
            goal = min(reached + stride, 1.0)
            found = self._advance(goal * target, point, (goal - reached) * velocity)
            if found.ratio == np.inf:
                stride, failures = (goal - reached) / 3, failures + 1
                continue
            if goal == 1.0:
                return found.ratio / self._inflation
            velocity = (found.free - point.free) / (goal - reached)
            point, reached, stride = found, goal, 2 * stride
        return np.inf

    def interval(self, critical: float) -> tuple[float, float]:
        """Return where the ratio of one parameter first reaches `critical` on either side."""
        ends = [side * self._reach(side, np.sqrt(critical)) for side in (-1.0, 1.0)]
        lower, upper = np.sort(self._estimate[0] + self._factor[0, 0] * np.array(ends))
        return float(lower), float(upper)

    def surface(self, critical: float, resolution: int) -> tuple[Floats, Floats, bool]:
        """Map the region where the ratio of two parameters is below `critical`.

        Returns the parameters (2, a, b) on a lattice that follows their correlation, the ratio
        (a, b) there, NaN well outside the region, and whether the region closed.
        """
        critical *= self._inflation
        for stretch in (1.0, 2.0):
            spacing = 2 * stretch * np.sqrt(critical) / resolution
            points, closed = self._flood(critical, spacing, 2 * resolution)
            if closed:
                break
        places = np.array(list(points))
        corner = places.min(axis=0)
        ratios = np.full(np.ptp(places, axis=0) + 1, np.nan)
        ratios[tuple((places - corner).T)] = [point.ratio for point in points.values()]
        lattice = spacing * (np.indices(ratios.shape) + corner[:, None, None])
        values = self._estimate[:, None, None] + np.tensordot(self._factor, lattice, axes=1)
        return values, ratios / self._inflation, closed

    def _flood(
        self, critical: float, spacing: float, reach: int
    ) -> tuple[dict[tuple[int, int], _Point], bool]:
        """Spread over the lattice from the estimate, each point starting from its neighbour."""
        points, queue, closed = {(0, 0): self._center}, deque([(0, 0)]), True
        while queue:
            i, j = queue.popleft()
            if max(abs(i), abs(j)) == reach:
                closed = closed and points[i, j].ratio > critical
                continue
            for place in product((i - 1, i, i + 1), (j - 1, j, j + 1)):
                if place not in points:
                    fixed = spacing * np.array(place)
                    points[place] = self._advance(fixed, points[i, j], self._center.free)
                    if points[place].ratio < 1.3 * critical:
                        queue.append(place)
        return points, closed

    def _reach(self, side: float, height: float) -> float:
        """Newton's method on the square root of R, which is nearly straight, within a bracket."""
        inside, outside, point, distance = 0.0, np.inf, self._center, height
        last, velocity = 0.0, np.zeros_like(point.free)
        for n_iter in range(100):
            if outside == np.inf:
                distance = last + self._stride(side, last, point.free, velocity, distance - last)
            found = self._advance(np.array([side * distance]), point, (distance - last) * velocity)
            root, guess = np.sqrt(found.ratio), np.nan
            if root < height:
                inside = distance
            else:
                outside = distance
            if root < np.inf and side * found.slope[0] > 0:
                guess = distance + (height - root) * 2 * root / (side * found.slope[0])
                if abs(root - height) < 1e-4 and abs(guess - distance) < 1e-3 * distance:
                    return guess
            # Restart only from points near the level sought: far above it the valley is lost.
            if root < 1.2 * height:
                if abs(distance - last) > 0.1:
                    velocity = (found.free - point.free) / (distance - last)
                point, last = found, distance
            if outside - inside < 1e-8 * inside:
                break
            if inside > _FARTHEST:
                return np.inf
            if not inside < guess < min(outside, 2 * distance) or (n_iter > 8 and n_iter % 2):
                guess = 2 * distance if outside == np.inf else (inside + outside) / 2
            distance = guess
        return inside if outside < np.inf else np.inf

    def _stride(
        self, side: float, distance: float, free: Floats, velocity: Floats, stride: float
    ) -> float:
        """Shorten a stride that might leap a pole of the model, into another piece of the set."""
        here = side * distance * self._fixed[:, 0] + self._free @ free
        heading = side * self._fixed[:, 0] + self._free @ velocity
        for _ in range(10):
            if self._likelihood.curve.is_alike(here, here + stride * heading):
                break
            stride /= 2
        return stride

    def _advance(self, fixed: Floats, near: _Point, move: Floats) -> _Point:
        """Minimise over the free coordinates by BFGS, from `near` shifted by `move`."""
        base, axes = self._fixed @ fixed, self._free
        free, inverse = near.free + move, near.inverse_hessian
        ratio, slope, multiplier = self._likelihood(base + axes @ free, near.multiplier)
        for _ in range(100 if len(free) and ratio < np.inf else 0):
            gradient = slope @ axes
            step = -inverse @ gradient
            if -gradient @ step < 1e-7 * max(ratio, 1.0):
                break
            # Where R is flat its curvature says nothing of how far to go.
            step *= min(1.0, (2 + np.linalg.norm(fixed)) / np.linalg.norm(step))
            for _ in range(20):
                trial = self._likelihood(base + axes @ (free + step), multiplier)
                if trial[0] <= ratio + 1e-4 * (gradient @ step):
                    break
                step = step / 3
            else:
                break
            free, (ratio, slope, multiplier) = free + step, trial
            change = slope @ axes - gradient
            if (curvature := change @ step) > 1e-8 * (step @ step):
                left = np.eye(len(free)) - np.outer(step, change) / curvature
                inverse = left @ inverse @ left.T + np.outer(step, step) / curvature
            else:
                inverse = 2 * inverse
        return _Point(ratio, free, slope @ self._fixed, multiplier, inverse)
