"""Censored quantile regression as a problem for the bootstrap."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._censoring.redistribution import Level, RightCensored
from skqrmiss._problem import Solution
from skqrmiss._propensity.response import PropensityFit
from skqrmiss._typing import Floats, Ints
from skqrmiss._weighting.problem import WeightedProblem


@dataclass(frozen=True)
class CensoredFit:
    """The fits at the wanted `levels` and on the `grid`, of y turned to be censored on the right.

    `inverse` (n,) is δ/π, or δ without a `propensity`.
    """

    levels: list[Level]
    grid: list[Level]
    inverse: Floats
    propensity: PropensityFit | None


class CensoredProblem:
    """Fits the rows that have an outcome or a limit, under the weights of any `missingness`.

    `censored` (n,) is 1 where y is a lower limit and −1 where it is an upper one, but not both. A
    solution's `nuisance` says which coefficients have run out of outcomes.
    """

    def __init__(
        self,
        design: Floats,
        y: Floats,
        censored: Ints,
        weights: Floats,
        levels: Floats,
        missingness: WeightedProblem | None,
    ) -> None:
        self.seen, self.side = ~np.isnan(y), -1 if censored.min() < 0 else 1
        rows = slice(None) if self.seen.all() else np.flatnonzero(self.seen)
        is_censored = censored[rows] != 0
        self.data = RightCensored(design[rows], self.side * y[rows], is_censored, weights[rows])
        self._levels = levels if self.side > 0 else 1 - levels[::-1]
        self._rows, self._missingness = rows, missingness

    def solve(
        self, weights: Floats, start: Solution[CensoredFit] | None = None
    ) -> Solution[CensoredFit]:
        """Fit under the case `weights` (n,)."""
        inverse, propensity = self.seen * 1.0, None
        if self._missingness is not None:
            last = None if start is None else start.state.propensity
            propensity = self._missingness.model.fit(weights, last)
            inverse = self._missingness.capped(propensity)
        found, grid = self.data.solve(self._levels, (weights * inverse)[self._rows])
        found = found[:: self.side]
        return Solution(
            self.side * np.array([own.coef for own in found]),
            CensoredFit(found, grid, inverse, propensity),
            propensity is None or propensity.converged,
            np.concatenate([own.lost.any(axis=1) for own in found]) * 1.0,
        )

    def as_given(self, found: Level) -> float:
        """The level of a fit, for y as the user gave it."""
        return round(found.level if self.side > 0 else 1 - found.level, 12)
