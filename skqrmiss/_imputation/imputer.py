"""One imputation: its models are drawn first, and the visits after dropout from those."""

from dataclasses import astuple, dataclass

import joblib
import numpy as np

from skqrmiss._check_loss import FitOptions
from skqrmiss._imputation.clusters import draw_effects
from skqrmiss._imputation.process import GRID, ProcessFitter, QuantileProcess
from skqrmiss._imputation.sampler import GapSampler
from skqrmiss._imputation.strategies import Assumptions, attended_twins, fill_dropouts
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._inference.bootstrap import random_weights
from skqrmiss._inference.estimability import Estimability
from skqrmiss._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Draw:
    """The part of an imputation that no shift changes.

    Attributes
    ----------
    covariates, skipped : the values drawn at the raw columns' gaps, and at skipped visits.
    processes : the quantile process of each modelled visit.
    twins : the twins' outcomes at the attended visits.
    ranks : (m, J) those of the visits after dropout, for the m subjects who left.
    """

    covariates: Floats
    skipped: Floats
    processes: dict[int, QuantileProcess]
    twins: Floats
    ranks: Floats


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

    @property
    def fitted_visits(self) -> list[int]:
        """The visits whose models bear on a drawn outcome: from a skipped one on, all do."""
        follow = np.logical_or.accumulate(self.subjects.skipped.any(axis=0))
        return sorted({*self.visits, *np.flatnonzero(follow).tolist()})

    def prepare(self) -> None:
        """Do the work that all draws share; `draw` needs it."""
        subjects = self.subjects
        if not subjects.is_monotone:
            self._sampler = self._sampler or GapSampler(subjects)
        elif self._fitters is None and not subjects.is_short:
            data = subjects.design, subjects.y, subjects.units.weights
            self._fitters = {
                visit: ProcessFitter(
                    *subjects.regression(visit, self._donors(visit), *data), self.options
                )
                for visit in self.visits
            }

    def draw(self, index: int, weights: Floats) -> Draw:
        """Fit the models of one imputation to the subjects, under their case `weights`."""
        subjects, units = self.subjects, self.subjects.units
        # Fitting under random weights carries the models' own uncertainty into the draws.
        drawn = random_weights(units, self.seed, index) * (weights / units.weights)
        raw, design, y = subjects.raw, subjects.design, subjects.y
        if self._fitters is not None:
            processes = {
                visit: fitter.refit(drawn[self._donors(visit)])
                for visit, fitter in self._fitters.items()
            }
        else:
            if self._sampler is not None:
                raw, y = self._sampler.fill(drawn, np.random.default_rng([self.seed, index, 2]))
                design = subjects.expand(raw)
            processes = {
                visit: subjects.fit_visit(visit, self._donors(visit), design, y, drawn, GRID)
                for visit in self.visits
            }
        processes = {visit: self._with_stand_ins(own, visit) for visit, own in processes.items()}
        twins = attended_twins(subjects, self.assumptions, processes, raw, y)
        ranks = self._ranks(index, processes, design, y, drawn)
        return Draw(raw[subjects.raw_gaps], y[subjects.skipped], processes, twins, ranks)

    def _ranks(self, index: int, processes: dict[int, QuantileProcess], *data: Floats) -> Floats:
        """Uniform ranks, which share their cluster's effect with the ranks of its donors."""
        subjects, units = self.subjects, self.subjects.units
        rng, dropouts = np.random.default_rng([self.seed, index, 1]), subjects.left[:, -1]
        left = subjects.left[dropouts]
        ranks = np.zeros(left.shape)
        ranks.T[left.T] = rng.random(np.count_nonzero(left))
        if units.clusters is not None and units.grouped:
            for visit, process in processes.items():
                donors = self._donors(visit)
                predictors, y, weights = subjects.regression(visit, donors, *data)
                limits = process.rank_limits(predictors, y, subjects.step)
                effects = draw_effects(limits, units.clusters[donors], weights, units.n_units, rng)
                ranks[:, visit] = effects.link(ranks[:, visit], units.clusters[dropouts])
        return ranks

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
        return joblib.hash(
            (data, twins, self.visits, own.lattice, own.history, own.bounds, self.seed)
        )

    def complete(self, draw: Draw) -> tuple[Floats, Floats]:
        """The completed raw columns, and outcomes in which the lowest and highest are −∞ and ∞."""
        subjects = self.subjects
        raw, y = subjects.raw, subjects.y.copy()
        if len(draw.covariates):
            raw = raw.copy()
            raw[subjects.raw_gaps] = draw.covariates
        y[subjects.skipped] = draw.skipped
        fill_dropouts(subjects, self.assumptions, draw.processes, raw, y, draw.twins, draw.ranks)
        return raw, y

    def stray_shares(self, raw: Floats, y: Floats) -> Floats:
        """(2, J + R) of each visit's and raw column's draws, the shares that are wild and negative.

        Wild is over half the observed range outside it, and negative counts only where no observed
        value is. What a shift may have added does not count.
        """
        subjects, shares = self.subjects, np.zeros((2, y.shape[1] + raw.shape[1]))
        shifts = np.abs(self.assumptions.shifts).max(axis=0, keepdims=True)
        drawn = np.isnan(subjects.y) & np.isfinite(y)
        shares[:, : y.shape[1]] = _stray_shares(*subjects.plausible_range(shifts), y, drawn)
        places = np.flatnonzero(subjects.raw_gaps.any(axis=0))
        known, drawn = subjects.raw[:, places], subjects.raw_gaps[:, places]
        ends = np.nanmin(known, axis=0), np.nanmax(known, axis=0)
        shares[:, y.shape[1] + places] = _stray_shares(*ends, raw[:, places], drawn)
        return shares

    def _donors(self, visit: int) -> Ints:
        """The rows of those who had not left by `visit`."""
        return np.flatnonzero(~self.subjects.left[:, visit])


def _stray_shares(low: Floats, high: Floats, values: Floats, drawn: Bools) -> Floats:
    rounding = 1e-9 * np.maximum(-low, high)
    wild = np.abs(values - (low + high) / 2) > high - low + rounding
    negative = (values < -rounding) & (low >= 0)
    return (drawn & [wild, negative]).sum(axis=1) / np.maximum(drawn.sum(axis=0), 1)
