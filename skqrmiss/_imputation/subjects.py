"""The incomplete data, and the predictors from which each visit is imputed."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skqrmiss._imputation.bounds import Bounds
from skqrmiss._imputation.history import History, longest_history
from skqrmiss._imputation.process import QuantileProcess, fit_process
from skqrmiss._imputation.shrinkage import fit_shrunk_process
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
    history : "auto", "all" or a number of lags.
    bounds : those of y, under None, and of some places in `raw`.
    """

    design: Floats
    y: Floats
    units: Units
    arms: Ints
    n_arms: int
    categories: tuple[range, ...]
    raw: Floats
    formula: Formula | None
    lattice: Lattice | None
    history: str | int
    bounds: dict[int | None, Bounds]

    @property
    def step(self) -> float:
        """That of the `lattice`, or 0. Models are fitted to y spread evenly across it."""
        return 0.0 if self.lattice is None else self.lattice.step

    def bounds_of(self, place: int | None = None) -> Bounds:
        """Those of a raw column, or by default of y."""
        return self.bounds.get(place, Bounds())

    def recorded(self, draws: Floats) -> Floats:
        """Drawn outcomes, as they would have been recorded."""
        return self.bounds_of().hold(draws if self.lattice is None else self.lattice.nearest(draws))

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

    def plausible_range(self, shifts: Floats) -> tuple[Floats, Floats]:
        """(m, J) each: the range of all observed outcomes, and what `shifts` may have added."""
        added = 2 * np.abs(shifts).cumsum(axis=1)
        return self._observed_range[0] - added, self._observed_range[1] + added

    @functools.cached_property
    def _observed_range(self) -> tuple[float, float]:
        return np.nanmin(self.y), np.nanmax(self.y)

    def count(self, rows: Bools) -> int:
        """The number of subjects that some `rows` stand for."""
        return int(self.units.weights @ rows if self.units.clusters is None else rows.sum())

    def donors(self, visit: int) -> tuple[int, Ints]:
        """How many subjects inform the model of a `visit`, and how many are seen in each arm."""
        seen = ~np.isnan(self.y[:, : visit + 1])
        # Skipped visits are drawn, so a row with a few of them still informs the model.
        informs = seen[:, -1] & (2 * seen[:, :-1].sum(axis=1) >= visit)
        in_arms = [self.count(seen[:, -1] & (self.arms == arm)) for arm in range(self.n_arms)]
        return self.count(informs), np.array(in_arms)

    @functools.cached_property
    def borne_histories(self) -> list[History]:
        """The longest history of each visit that its donors can bear."""
        visits, width = range(self.y.shape[1]), self.design.shape[1]
        return [longest_history(visit, width, *self.donors(visit)) for visit in visits]

    @functools.cached_property
    def histories(self) -> list[History]:
        """What each visit is drawn from, beside the design."""
        if self.history == "auto":
            return self.borne_histories
        lags = self.y.shape[1] if isinstance(self.history, str) else self.history
        return [History.latest(lags, visit, self.n_arms) for visit in range(self.y.shape[1])]

    @functools.cached_property
    def is_short(self) -> bool:
        """Whether the models are to allow for having too few donors for the whole history."""
        return self.history != "all" and not all(own.is_whole for own in self.borne_histories)

    def fit_visit(
        self, visit: int, rows: Ints, design: Floats, y: Floats, weights: Floats, levels: Floats
    ) -> QuantileProcess:
        """The process of a `visit`, from some `rows` of completed data."""
        data = *self.regression(visit, rows, design, y, weights), levels, self.step
        if not self.is_short:
            return fit_process(*data)
        return fit_shrunk_process(*data, self.arms[rows], self.count(~self.left[:, visit]))

    def regression(
        self, visit: int, rows: Ints, design: Floats, y: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The predictors, outcomes and weights of a `visit`, in some `rows` of completed data."""
        predictors = self.predictors(design[rows], y[rows, :visit], self.arms[rows])
        return predictors, y[rows, visit], weights[rows]

    def n_predictors(self, visit: int) -> int:
        """The number of columns of X and of earlier visits from which `visit` is drawn."""
        return self.design.shape[1] + self.histories[visit].n_columns

    def predictors(self, design: Floats, past: Floats, arms: Ints) -> Floats:
        """The design, an intercept for each further arm, and the history in the visits `past`."""
        intercepts = arms[:, None] == self._arms_needing_intercepts
        return np.hstack([design, intercepts, self.histories[past.shape[1]].columns(past, arms)])


def after_dropout(y: Floats) -> Bools:
    """(n, J) whether a visit and all later ones are missing."""
    return np.logical_and.accumulate(np.isnan(y[:, ::-1]), axis=1)[:, ::-1]
