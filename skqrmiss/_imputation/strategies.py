"""Draw the visits after dropout, by each subject's strategy.

docs/methods/trials.md gives the formula of each. A subject's twin is the same subject, at the
same ranks, in the reference arm.
"""

import enum
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skqrmiss._imputation.process import QuantileProcess, place_in_table, quantiles_at
from skqrmiss._imputation.reference import ReferenceArm
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._typing import Bools, Floats, Ints


class Strategy(enum.IntEnum):
    """What is assumed of a subject's visits after the last attended one."""

    AT_RANDOM = enum.auto()
    JUMP_TO_REFERENCE = enum.auto()
    COPY_REFERENCE = enum.auto()
    COPY_INCREMENTS = enum.auto()
    LOWEST = enum.auto()
    HIGHEST = enum.auto()


FOLLOW_TWIN = (Strategy.JUMP_TO_REFERENCE, Strategy.COPY_INCREMENTS)
REFERENCE_BASED = (*FOLLOW_TWIN, Strategy.COPY_REFERENCE)
COMPOSITE = (Strategy.LOWEST, Strategy.HIGHEST)


@dataclass(frozen=True)
class Assumptions:
    """What is assumed after dropout.

    Attributes
    ----------
    strategies : (n,) each subject's `Strategy`. In the reference arm none is reference-based.
    shifts : (n, J) what is added to a draw.
    reference : None if no strategy needs it.
    """

    strategies: Ints
    shifts: Floats
    reference: ReferenceArm | None

    def drawn(self, left: Bools) -> Bools:
        """(n, J) the entries to draw, among those that have `left`."""
        return left & ~np.isin(self.strategies, COMPOSITE)[:, None]

    def twinned(self, left: Bools) -> Bools:
        """(n,) the subjects who need a twin."""
        return left[:, -1] & np.isin(self.strategies, FOLLOW_TWIN)

    def modelled_visits(self, left: Bools) -> list[int]:
        """The visits whose quantile process is needed."""
        return np.flatnonzero(self.drawn(left).any(axis=0) | self.twinned(left).any()).tolist()


def attended_twins(
    subjects: Subjects,
    assumptions: Assumptions,
    processes: Mapping[int, QuantileProcess],
    raw: Floats,
    y: Floats,
) -> Floats:
    """(m, J) the twins' outcomes at the attended visits, at the ranks that `y` has in its arm."""
    twinned = assumptions.twinned(subjects.left)
    y, twins = y[twinned], y[twinned]
    if assumptions.reference is None:
        return twins
    own = _Course(subjects, processes, raw[twinned], subjects.arms[twinned])
    in_reference = own.moved_to(assumptions.reference)
    for visit, rows in enumerate(~subjects.left[twinned].T):
        if rows.any():
            table = processes[visit].table(own.predictors(y, visit, rows))
            twins_table = processes[visit].table(in_reference.predictors(twins, visit, rows))
            places = place_in_table(table, y[rows, visit, None]).clip(0, table.shape[1] - 1)
            twins[rows, visit] += quantiles_at(twins_table - table, places)[:, 0]
    return twins


def fill_dropouts(
    subjects: Subjects,
    assumptions: Assumptions,
    processes: Mapping[int, QuantileProcess],
    raw: Floats,
    y: Floats,
    twins: Floats,
    ranks: Floats,
) -> None:
    """Complete `y` in place, where dropout is its only gap and `raw` has none.

    `twins` comes from `attended_twins`, and `ranks` (m, J) are those of the subjects who left. The
    lowest and highest outcomes are −∞ and ∞.
    """
    dropouts = np.flatnonzero(subjects.left[:, -1])
    left, strategies = subjects.left[dropouts], assumptions.strategies[dropouts]
    for strategy in map(Strategy, np.unique(strategies)):
        own = strategies == strategy
        rows = dropouts[own]
        if strategy in COMPOSITE:
            y[rows] = np.where(
                left[own], -np.inf if strategy == Strategy.LOWEST else np.inf, y[rows]
            )
            continue
        course = _Course(subjects, processes, raw[rows], subjects.arms[rows])
        gaps = _Gaps(left[own], ranks[own], assumptions.shifts[rows])
        if strategy == Strategy.AT_RANDOM:
            y[rows] = course.continued(y[rows], gaps)
            continue
        assert assumptions.reference is not None
        in_reference = course.moved_to(assumptions.reference)
        if strategy == Strategy.COPY_REFERENCE:
            y[rows] = in_reference.continued(y[rows], gaps)
            continue
        twin = in_reference.continued(twins[own[np.isin(strategies, FOLLOW_TWIN)]], gaps)
        if strategy == Strategy.COPY_INCREMENTS:
            twin += _last_attended(y[rows] - twin, gaps.left)[:, None]
        y[rows] = np.where(gaps.left, subjects.recorded(twin), y[rows])


@dataclass(frozen=True)
class _Gaps:
    """Of some subjects, (m, J) each: the visits after dropout, and their ranks and shifts."""

    left: Bools
    ranks: Floats
    shifts: Floats


@dataclass(frozen=True)
class _Course:
    """How the visits of some subjects follow from one another, given their raw columns and arms."""

    subjects: Subjects
    processes: Mapping[int, QuantileProcess]
    raw: Floats
    arms: Ints

    @functools.cached_property
    def design(self) -> Floats:
        return self.subjects.expand(self.raw)

    def moved_to(self, reference: ReferenceArm) -> "_Course":
        arms = np.full_like(self.arms, reference.arm)
        return _Course(self.subjects, self.processes, reference.moved(self.raw), arms)

    def predictors(self, y: Floats, visit: int, rows: Bools) -> Floats:
        return self.subjects.predictors(self.design[rows], y[rows, :visit], self.arms[rows])

    def continued(self, y: Floats, gaps: _Gaps) -> Floats:
        """`y`, with each visit after dropout drawn given those before it, and then shifted.

        With few donors, a draw beyond the observed range counts for later visits as lying at its
        end, so that the errors of uncertain slopes cannot feed on themselves.
        """
        low, high = self.subjects.plausible_range(gaps.shifts * gaps.left)
        for visit, rows in enumerate(gaps.left.T):
            if rows.any():
                ranks, shifts = gaps.ranks[rows, visit], gaps.shifts[rows, visit]
                past = y.clip(low, high) if self.subjects.is_short else y
                predictors = self.predictors(past, visit, rows)
                draws = self.processes[visit].at(predictors, ranks, self.subjects.bounds_of())
                y[rows, visit] = self.subjects.recorded(draws + shifts)
        return y


def _last_attended(values: Floats, left: Bools) -> Floats:
    """(m,) each row's entry at its last attended visit; 0 if it attended none."""
    n_attended = np.count_nonzero(~left, axis=1)
    return np.where(n_attended > 0, values[np.arange(len(values)), n_attended - 1], 0.0)
