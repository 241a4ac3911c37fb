"""Portnoy's (2003) censored regression quantiles, on a grid of levels.

As in Kaplan and Meier's estimate, a censored row that the fit has passed hands its weight on to
the outcomes above it. That is a pull on the fit, so each level is one solve from the last.
"""

from dataclasses import dataclass

import numpy as np

from skqrmiss._check_loss import CheckLossFit, PulledCheckLoss
from skqrmiss._numerics.linalg import leaves, null_space, pinned_columns
from skqrmiss._numerics.robust import location_and_scale
from skqrmiss._typing import Bools, Floats, Ints

_STEP = 0.01
_NUDGE = 1e-7  # of the outcomes' spread: an outcome at a limit comes before those censored there


@dataclass(frozen=True)
class Level:
    """The fit at one level.

    Attributes
    ----------
    coef : (d,); what has run out of outcomes stays where it last was.
    lost : (d, r) a basis of that.
    is_ordinary : whether all censored rows have stayed above the fit, and so count as they are.
    """

    level: float
    coef: Floats
    lost: Floats
    is_ordinary: bool


class _Part:
    """The check-loss problem of the rows at `places`."""

    def __init__(
        self, design: Floats, y: Floats, is_censored: Bools, weights: Floats, places: Ints | slice
    ) -> None:
        self.places, self._own = places, np.flatnonzero(is_censored[places])
        self.problem = PulledCheckLoss(design[places], y[places], weights[places])
        self.censored = np.asfortranarray(design[places][self._own])
        self._among_censored = np.cumsum(is_censored)[places][self._own] - 1

    def solve(
        self, level: float, weights: Floats, under: Floats, start: CheckLossFit | None, polish: bool
    ) -> CheckLossFit:
        """A censored row keeps weight for the levels over which it has lain `under` the fit."""
        weights = np.array(weights[self.places])
        handed_on = weights[self._own] * (1 - level) / (1 - level + under[self._among_censored])
        weights[self._own] -= handed_on
        pull = level * (handed_on @ self.censored)
        return self.problem.solve_pulled(level, weights, pull, start, polish=polish)


@dataclass(frozen=True)
class _Progress:
    """A `Level`, and what the next starts from. The arrays have an entry for each censored row."""

    found: Level
    part: _Part | None
    fit: CheckLossFit | None
    under: Floats
    is_under: Bools


class RightCensored:
    """Rows whose outcome is `y` (n,), or where `is_censored` lies above it."""

    def __init__(self, design: Floats, y: Floats, is_censored: Bools, weights: Floats) -> None:
        self._design, self._is_censored = design, is_censored
        self._slack = _NUDGE * location_and_scale(y)[1] / 2
        self._y, self._limits = y + 2 * self._slack * is_censored, y[is_censored] + self._slack
        self._whole = _Part(design, self._y, is_censored, weights, slice(None))

    def solve(self, levels: Floats, weights: Floats) -> tuple[list[Level], list[Level]]:
        """The fits at the increasing `levels`, none of which moves another, and on the grid."""
        d, m = self._design.shape[1], len(self._limits)
        # The fit passes a row somewhere within a step, and so on average halfway.
        under, start = np.full(m, _STEP / 2), np.zeros(d)
        last = _Progress(Level(0, start, np.eye(d, 0), True), self._whole, None, under, under < 0)
        wanted: list[Level] = []
        grid: list[Level] = []
        for level in levels:
            while (step := (len(grid) + 1) * _STEP) < level - 1e-9:
                last = self._advance(last, step, weights, polish=False)
                grid.append(last.found)
            wanted.append(self._advance(last, level, weights, polish=True).found)
        return wanted, grid

    def _advance(self, last: _Progress, level: float, weights: Floats, polish: bool) -> _Progress:
        under = last.under + (level - last.found.level) * last.is_under
        part, fit, coef, lost = last.part, last.fit, last.found.coef, last.found.lost
        while part is not None:
            fit = part.solve(level, weights, under, fit, polish)
            if not part.problem.has_escaped(fit):
                coef = fit.coef[0] + lost @ (coef - fit.coef[0])[pinned_columns(lost)]
                break
            part, lost = self._without_spent_rows(part, fit.coef[0], weights)
            fit = None
        is_under = self._limits <= self._whole.censored @ coef
        is_ordinary = last.found.is_ordinary and not (lost.size or is_under.any())
        return _Progress(Level(level, coef, lost, is_ordinary), part, fit, under, is_under)

    def _without_spent_rows(
        self, part: _Part, escaped: Floats, weights: Floats
    ) -> tuple[_Part | None, Floats]:
        """Leave out the kinds of row that have run out of outcomes, which would drag the rest."""
        places, among = np.arange(len(weights))[part.places], np.zeros(len(weights), dtype=bool)
        among[places] = True
        lost = self.left_open(among & self.beyond(escaped))
        kept = places[~leaves(self._design[places], lost)]
        if len(kept) == len(places) or not self._design[kept].any():
            return None, np.eye(len(escaped))
        return _Part(self._design, self._y, self._is_censored, weights, kept), lost

    def beyond(self, coef: Floats) -> Bools:
        """(n,) the exact outcomes that lie strictly above a fit."""
        return ~self._is_censored & (self._y > self._design @ coef + self._slack)

    def left_open(self, rows: Bools) -> Floats:
        """(d, r) a basis of what some `rows` do not determine."""
        return null_space(self._design, rows) if rows.any() else np.eye(self._design.shape[1])

    def unidentified(self, found: Level) -> Floats:
        """(d, r) a basis of what the exact outcomes beyond a fit do not determine."""
        if found.is_ordinary:
            return found.lost
        return self.left_open(self.beyond(found.coef) & ~leaves(self._design, found.lost))
