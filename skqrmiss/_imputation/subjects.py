"""The incomplete data, and the predictors from which each visit is imputed."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skqrmiss._inference.units import Units
from skqrmiss._numerics.lattice import Lattice
from skqrmiss._numerics.linalg import independent_columns
from skqrmiss._typing import Bools, Floats, Ints, Matrix


class Formula(Protocol):
    """Makes the design's terms of the raw columns."""

    def expand(self, raw: Floats, places: Ints | None = None) -> Matrix:
        """The design; or those of its terms that use the raw columns at `places`."""

    def built_from(self) -> Bools:
        """(R, D) whether a raw column goes into a column of the design."""


@dataclass(frozen=True)
class Subjects:
    """The rows to complete.

    Attributes
    ----------
    design : (n, D) all columns, the auxiliary ones too; NaN at gaps.
    y : (n, J), NaN where missing.
    units : their weights, clusters and strata.
    arms : (n,) codes from 0 to `n_arms` − 1.
    categories : the places in `raw` of each category column's terms.
    raw : (n, R) the columns whose gaps are drawn. Without a `formula` they are the design.
    lattice : the values to which y was rounded, if the draws are to lie on them too.
    """

    design: Floats
    y: Floats
    units: Units
    arms: Ints
    n_arms: int
    categories: tuple[range, ...]
    raw: Floats
    formula: Formula | None
    lattice: Lattice | None = None

    @property
    def step(self) -> float:
        """That of the `lattice`, or 0. Models are fitted to y spread evenly across it."""
        return 0.0 if self.lattice is None else self.lattice.step

    def recorded(self, draws: Floats) -> Floats:
        """Drawn outcomes, as they would have been recorded."""
        return draws if self.lattice is None else self.lattice.nearest(draws)

    def expand(self, raw: Floats, places: Ints | None = None) -> Floats:
        """The design of these `raw` rows; or under a formula, the terms that use some `places`."""
        return raw if self.formula is None else np.asarray(self.formula.expand(raw, places))

    @functools.cached_property
    def raw_gaps(self) -> Bools:
        """(n, R) where the raw columns have gaps."""
        return np.isnan(self.raw)

    @functools.cached_property
    def left(self) -> Bools:
        """(n, J) whether a visit comes after the subject's last attended one."""
        return after_dropout(self.y)

    @functools.cached_property
    def skipped(self) -> Bools:
        """(n, J) whether a visit is missed, and a later one attended."""
        return np.isnan(self.y) & ~self.left

    @functools.cached_property
    def design_gaps(self) -> Bools:
        """(n, D) where the design has gaps."""
        return np.isnan(self.design)

    @functools.cached_property
    def is_monotone(self) -> bool:
        """Whether dropout is the only kind of gap."""
        return not (self.skipped.any() or self.design_gaps.any())

    @functools.cached_property
    def _arms_needing_intercepts(self) -> Ints:
        """The further arms that the design does not tell apart, as when a dose stands for them."""
        further = np.arange(1, self.n_arms)
        if not len(further):
            return further
        known = self.design[:, ~self.design_gaps.any(axis=0)]
        kept = independent_columns(np.hstack([known, self.arms[:, None] == further]))
        return further[kept[kept >= known.shape[1]] - known.shape[1]]

    def n_predictors(self, visit: int) -> int:
        """The number of columns of X and of earlier visits from which `visit` is drawn."""
        return self.design.shape[1] + visit * self.n_arms

    def predictors(self, design: Floats, past: Floats, arms: Ints) -> Floats:
        """The design and the earlier visits, with an intercept and lags for each further arm."""
        intercepts = arms[:, None] == self._arms_needing_intercepts
        lags = [(arms[:, None] == arm) * past for arm in range(1, self.n_arms)]
        return np.hstack([design, intercepts, past, *lags])

    def lags(self, coef: Floats, earlier: int, visit: int) -> Floats:
        """(arms, K) the slopes on an `earlier` visit, from the `coef` of `visit`'s predictors."""
        slopes = coef[:, earlier - visit * self.n_arms :: visit].T.copy()
        slopes[1:] += slopes[0]
        return slopes


def after_dropout(y: Floats) -> Bools:
    """(n, J) whether a visit and all later ones are missing."""
    return np.logical_and.accumulate(np.isnan(y[:, ::-1]), axis=1)[:, ::-1]
