"""One imputation: its models are drawn first, and the visits after dropout from those."""

from dataclasses import astuple, dataclass

import joblib
import numpy as np

from skqrmiss._check_loss import FitOptions
from skqrmiss._imputation.process import GRID, ProcessFitter, QuantileProcess, fit_process
from skqrmiss._imputation.sampler import GapSampler
from skqrmiss._imputation.strategies import Assumptions, attended_twins, fill_dropouts
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._inference.bootstrap import random_weights
from skqrmiss._inference.estimability import Estimability
from skqrmiss._typing import Floats


@dataclass(frozen=True)
class Draw:
    """The part of an imputation that no shift changes.

    Attributes
    ----------
    covariates, skipped : the values drawn at the raw columns' gaps, and at skipped visits.
    processes : the quantile process of each modelled visit.
    twins : the twins' outcomes at the attended visits.
    """

    covariates: Floats
    skipped: Floats
    processes: dict[int, QuantileProcess]
    twins: Floats


class Imputer:
    """Completes the `subjects`. Imputation number `index` depends on that and `seed` alone.

    `estimability` is that of their design: a row unlike all donors is drawn as its stand-in.
    """

    def __init__(
        self,
        subjects: Subjects,
        assumptions: Assumptions,
        estimability: Estimability,
        seed: int,
        options: FitOptions,
    ) -> None:
        self.subjects, self.assumptions, self.seed = subjects, assumptions, seed
        self.visits = assumptions.modelled_visits(subjects.left)
        self.options, self._estimability = options, estimability
        self._sampler: GapSampler | None = None
        self._fitters: dict[int, ProcessFitter] | None = None

    def prepare(self) -> None:
        """Do the work that all draws share; `draw` needs it."""
        subjects = self.subjects
        if not subjects.is_monotone:
            self._sampler = self._sampler or GapSampler(subjects)
        elif self._fitters is None:
            data = subjects.design, subjects.y, subjects.units.weights
            self._fitters = {
                visit: ProcessFitter(*self._donors(visit, *data), self.options)
                for visit in self.visits
            }

    def draw(self, index: int, weights: Floats) -> Draw:
        """Fit the models of one imputation to the subjects, under their case `weights`."""
        subjects, units = self.subjects, self.subjects.units
        # Fitting under random weights carries the models' own uncertainty into the draws.
        drawn = random_weights(units, self.seed, index) * (weights / units.weights)
        raw, y = subjects.raw, subjects.y
        if self._fitters is not None:
            processes = {
                visit: fitter.refit(drawn[~subjects.left[:, visit]])
                for visit, fitter in self._fitters.items()
            }
        else:
            assert self._sampler is not None
            raw, y = self._sampler.fill(drawn, np.random.default_rng([self.seed, index, 2]))
            design = subjects.expand(raw)
            processes = {
                visit: fit_process(*self._donors(visit, design, y, drawn), GRID, subjects.step)
                for visit in self.visits
            }
        processes = {visit: self._with_stand_ins(own, visit) for visit, own in processes.items()}
        twins = attended_twins(subjects, self.assumptions, processes, raw, y)
        return Draw(raw[subjects.raw_gaps], y[subjects.skipped], processes, twins)

    def _with_stand_ins(self, process: QuantileProcess, visit: int) -> QuantileProcess:
        own, later = np.split(process.coef, [self.subjects.design.shape[1]], axis=1)
        coef = np.hstack([self._estimability.for_prediction(own, visit), later])
        return QuantileProcess(process.levels, coef)

    def fingerprint(self) -> str:
        """A hash of all that the draws depend on."""
        own, reference = self.subjects, self.assumptions.reference
        twinned = self.assumptions.twinned(own.left)
        data = own.design, own.raw, own.formula, own.y, own.arms, own.categories, astuple(own.units)
        twins = twinned, reference if twinned.any() else None
        return joblib.hash((data, twins, self.visits, own.lattice, self.seed))

    def complete(self, index: int, draw: Draw) -> tuple[Floats, Floats]:
        """The completed raw columns, and outcomes in which the lowest and highest are −∞ and ∞."""
        subjects = self.subjects
        raw, y = subjects.raw, subjects.y.copy()
        if len(draw.covariates):
            raw = raw.copy()
            raw[subjects.raw_gaps] = draw.covariates
        y[subjects.skipped] = draw.skipped
        rng = np.random.default_rng([self.seed, index, 1])
        fill_dropouts(subjects, self.assumptions, draw.processes, raw, y, draw.twins, rng)
        return raw, y

    def wild_shares(self, y: Floats) -> Floats:
        """(J,) the share of the draws in `y` that lie a whole range beyond the observed outcomes.

        What the shifts may have added does not count.
        """
        observed = self.subjects.y
        low, high = np.nanmin(observed), np.nanmax(observed)
        shifted = np.abs(self.assumptions.shifts).max(axis=0).cumsum()
        reach = 1.5 * (high - low) + 2 * shifted + 1e-9 * max(-low, high)
        drawn = np.isnan(observed) & np.isfinite(y)
        wild = drawn & (np.abs(y - (low + high) / 2) > reach)
        return wild.sum(axis=0) / np.maximum(drawn.sum(axis=0), 1)

    def _donors(
        self, visit: int, design: Floats, y: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The predictors, outcomes and weights of those who had not left by `visit`."""
        rows = np.flatnonzero(~self.subjects.left[:, visit])
        past, arms = y[rows, :visit], self.subjects.arms[rows]
        return self.subjects.predictors(design[rows], past, arms), y[rows, visit], weights[rows]
