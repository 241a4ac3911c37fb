"""Each arm's quantile in the whole population, as a weighted quantile of its observed outcomes.

The weights come in two steps. The arm's subjects stand for all subjects, given the baseline
columns; then its observed subjects stand for the arm, given the auxiliary columns too. Each step
takes one over a fitted chance, and calibrates it so that the chosen rows have the same mean of F
as those they stand for, where F is an outcome model's P(y ≤ the quantile | row). So a step is
consistent if either of its models is right (Han, Kong, Zhao and Zhou, 2019).
"""

from dataclasses import dataclass

import numpy as np

from skqrmiss._check_loss import CheckLossFit
from skqrmiss._numerics.linalg import whiten
from skqrmiss._problem import Solution
from skqrmiss._propensity.multinomial import Multinomial
from skqrmiss._typing import Bools, Floats, Ints
from skqrmiss._weighting.doubly_robust import RIDGE_ROWS, calibration_factors
from skqrmiss._weighting.outcome_model import OutcomeModel
from skqrmiss._weighting.sample_quantile import sample_quantile

_GRID_SIZE = 24  # even, since the median regression on categories often has several solutions
_LEAST_SPREAD = 0.01  # of F; smaller differences between rows are not worth matching
_LEAST_TILT = 1e-8  # keeps every row in the fit when no weights match


@dataclass(frozen=True)
class Step:
    """Weights by which some of m rows stand for all of them, at one level.

    Attributes
    ----------
    moments : (m, c) a constant, and F standardised.
    factors : (m,) the weights; 0 at the rows that are not chosen.
    shortfall : what is left of the difference in F, in standard errors of a mean.
    """

    moments: Floats
    factors: Floats
    shortfall: float


@dataclass(frozen=True)
class ArmFit:
    """One arm's models and its steps at each level. `staying` is None if nobody is missing."""

    staying: Floats | None
    grids: tuple[CheckLossFit | None, CheckLossFit | None]
    assigned: list[Step]
    observed: list[Step]


@dataclass(frozen=True)
class ArmsFit:
    """The `assignment` model's coefficients, the arms' fits, and all rows' `weights` (q, n)."""

    assignment: Floats
    arms: list[ArmFit]
    weights: Floats


class Outcomes:
    """A model of one arm's outcome, on the part of `columns` (m, p) that varies where y is known.

    Attributes
    ----------
    columns : (m, k) that part, centred and orthonormal in those rows.
    """

    def __init__(self, columns: Floats, y: Floats, weights: Floats, step: float) -> None:
        # A category that the arm lacks gets the others' average, whichever is the reference.
        z = whiten([np.ones((len(y), 1)), columns], weights).matrix[:, 1:]
        share = np.where(np.isnan(y), 0.0, weights)
        share /= share.sum()
        z = z - share @ z
        variances, axes = np.linalg.eigh((z.T * share) @ z)
        varies = variances > 1e-10
        self.columns = z @ (axes[:, varies] / np.sqrt(variances[varies]))
        self._y, self._step = y, step
        self._model = None
        if varies.any():
            self._model = OutcomeModel(self.columns, y, weights, step, _GRID_SIZE)

    def fit(self, weights: Floats, start: CheckLossFit | None) -> CheckLossFit | None:
        """Fit under `weights` (m,)."""
        return None if self._model is None else self._model.fit(weights, start)

    def below(self, grid: CheckLossFit | None, weights: Floats, level: float) -> Floats:
        """(m,) F at the quantile that the model implies for the rows under `weights`."""
        if self._model is None or grid is None:
            return np.full(len(weights), level)
        seen, ones = ~np.isnan(self._y), np.ones((len(weights), 1))
        start = np.array([sample_quantile(self._y[seen], weights[seen], level, self._step)])
        return self._model.implied_fit(grid, ones, weights, level, start)[1]


class Arm:
    """One arm's rows and models.

    Attributes
    ----------
    rows : the places of its m subjects. `seen` (m,) says whose outcome is observed.
    on_baseline : the outcome model on the baseline columns, for all subjects.
    staying : the model of who is observed; None if all are.
    on_all : the outcome model on the auxiliary columns too, for its own subjects; None if there
        are none, or nobody is missing.
    """

    def __init__(
        self, members: Bools, baseline: Floats, auxiliary: Floats, y: Floats, w: Floats, step: float
    ) -> None:
        self.rows = rows = np.flatnonzero(members)
        self.seen = ~np.isnan(y[rows])
        self.on_baseline = Outcomes(baseline, np.where(members, y, np.nan), w, step)
        self.staying: Multinomial | None = None
        self.on_all: Outcomes | None = None
        if not self.seen.all():
            columns = np.hstack([baseline[rows], auxiliary[rows]])
            self.staying = Multinomial(columns, self.seen.astype(np.intp), w[rows])
            if auxiliary.size:
                self.on_all = Outcomes(columns, y[rows], w[rows], step)

    def fit(
        self, chance: Floats, weights: Floats, levels: Floats, start: ArmFit | None
    ) -> tuple[ArmFit, bool]:
        """Fit under the case `weights` (n,), given each subject's `chance` (n,) of this arm."""
        rows, coef, converged = self.rows, None, True
        to_all, to_arm = np.zeros(len(weights)), self.seen * 1.0
        to_all[rows] = 1 / chance[rows]
        if self.staying is not None:
            coef, converged = self.staying.fit(weights[rows], start.staying if start else None)
            to_arm /= self.staying.chances(coef)[:, 1]
        warm, mass, full = start.grids if start else (None, None), weights.copy(), None
        if self.on_all is not None:
            full = self.on_all.fit(weights[rows], warm[1])
            mass[rows] *= to_arm  # given the baseline alone, the observed rows are not typical
        grid = self.on_baseline.fit(mass, warm[0])

        assigned, observed = [], []
        for level in levels:
            below = self.on_baseline.below(grid, weights, level)
            assigned.append(calibrated(below, to_all, weights, weights.sum()))
            parent = (weights * assigned[-1].factors)[rows]
            below = below[rows] if self.on_all is None else self.on_all.below(full, parent, level)
            if self.staying is not None:
                observed.append(calibrated(below, to_arm, parent, weights[rows].sum()))
        return ArmFit(coef, (grid, full), assigned, observed), converged


class ArmsProblem:
    """The first arm's quantiles at the `levels`, and each other arm's difference from them.

    Parameters
    ----------
    codes : (n,) each subject's arm, from 0. Every arm has an observed outcome.
    baseline, auxiliary : (n, p) and (n, r), without gaps or an intercept.
    y : (n,), NaN where missing.
    weights : (n,), the case weights of the main fit.
    step : that to which y was rounded, or 0.
    """

    def __init__(
        self,
        codes: Ints,
        baseline: Floats,
        auxiliary: Floats,
        y: Floats,
        weights: Floats,
        levels: Floats,
        step: float,
    ) -> None:
        self.assignment = Multinomial(baseline, codes, weights)
        members = self.assignment.members.T > 0
        self.arms = [Arm(own, baseline, auxiliary, y, weights, step) for own in members]
        self._y, self._levels, self._step = y, levels, step

    def solve(self, weights: Floats, start: Solution[ArmsFit] | None = None) -> Solution[ArmsFit]:
        """Fit under the case `weights` (n,)."""
        warm, levels = start.state if start else None, self._levels
        coef, converged = self.assignment.fit(weights, warm.assignment if warm else None)
        chances, fits = self.assignment.chances(coef), []
        final = np.zeros((len(levels), len(weights)))
        quantiles = np.empty((len(levels), len(self.arms)))
        for code, arm in enumerate(self.arms):
            fit, done = arm.fit(
                chances[:, code], weights, levels, warm.arms[code] if warm else None
            )
            fits.append(fit)
            converged &= done
            seen = arm.rows[arm.seen]
            for place, level in enumerate(levels):
                own = final[place]
                own[seen] = fit.assigned[place].factors[seen]
                if fit.observed:
                    own[seen] *= fit.observed[place].factors[arm.seen]
                mass = weights[seen] * own[seen]
                quantiles[place, code] = sample_quantile(self._y[seen], mass, level, self._step)
        quantiles[:, 1:] -= quantiles[:, :1]
        return Solution(quantiles, ArmsFit(coef, fits, final), converged)


def calibrated(below: Floats, inverse: Floats, weights: Floats, count: float) -> Step:
    """Tilt `inverse` (m,) so that the rows it weights have the mean of `below` that all have.

    The rows, under these `weights`, are `count` observations.
    """
    share, chosen = weights / weights.sum(), inverse > 0
    centred = below - share @ below
    spread = max(np.sqrt(share @ centred**2), _LEAST_SPREAD)
    moments = np.column_stack([np.ones(len(below)), centred / spread])
    factors = inverse / (share @ inverse)
    mass, target = (share * factors)[chosen], np.array([1.0, 0.0])
    tilt = calibration_factors(moments[chosen], mass, target, RIDGE_ROWS / count)
    factors[chosen] *= np.maximum(tilt, _LEAST_TILT)
    factors /= share @ factors
    return Step(moments, factors, abs(float((share * factors) @ moments[:, 1])) * np.sqrt(count))
