"""Fit the completed data sets, and pool the fits by Rubin's rules."""

import functools
from dataclasses import dataclass

import numpy as np

from skqrmiss._imputation import composite
from skqrmiss._imputation.completed import CompletedFitter
from skqrmiss._imputation.copies import Copies
from skqrmiss._imputation.imputer import Draw, Imputer
from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.uncertainty import Uncertainty, pool
from skqrmiss._numerics.parallel import parallel_map
from skqrmiss._problem import Solution
from skqrmiss._typing import Bools, Floats, Ints

AUTO_ERROR = 0.04  # the Monte Carlo error that "auto" draws for, in standard errors
# So many imputations start "auto", make up a bootstrap replicate, and all get a sandwich.
_FIRST_IMPUTATIONS = 20
_LATER_SANDWICHES = 20  # one in so many, as the variance within imputations varies little


@dataclass(frozen=True)
class Analysis:
    """The fit to one completed data set.

    Attributes
    ----------
    coef : (q, J, d).
    reached : (q, J) whether it depends on the numbers given to the lowest and highest outcomes.
    stray : the shares of its draws that are unlike the observed values, as the imputer has them.
    uncertainty : its sandwich, if that was wanted.
    draw : the imputation's models, if they are to be kept.
    """

    coef: Floats
    reached: Bools
    stray: Floats
    uncertainty: Uncertainty | None
    draw: Draw | None


@dataclass(frozen=True)
class Pooled:
    """The m imputations together.

    Attributes
    ----------
    estimates : (m, q, J, d).
    reached : (q, J) as in `Analysis`, in any imputation.
    stray : as in `Analysis`, on average.
    uncertainty : that of their mean, by Rubin's rules.
    first : the models of the first imputation.
    """

    estimates: Floats
    reached: Bools
    stray: Floats
    uncertainty: Uncertainty
    first: Draw

    @property
    def between(self) -> Floats:
        """(q, J, d) the variance between the imputations."""
        return np.var(self.estimates - self.estimates[0], axis=0, ddof=1)

    @property
    def total(self) -> Floats:
        """(q, J, d) Rubin's total variance."""
        return self.uncertainty.covariance.variances().reshape(self.estimates.shape[1:])

    def imputations_needed(self) -> int:
        """The number that brings every Monte Carlo error down to `AUTO_ERROR`."""
        total = self.total
        known = (total > 0) & ~self.reached[..., None]
        return int(np.ceil(np.max(self.between[known] / total[known], initial=0) / AUTO_ERROR**2))


@dataclass(frozen=True)
class ImputationProblem:
    """Averages the fits to the completed data. `solve` is a function of the weights alone.

    Attributes
    ----------
    copies : how the imputer's subjects follow from the sample's rows.
    columns : the places of the quantile model's columns in their design.
    shape : that of the coefficients, which have no axis of visits for one outcome.
    n_imputations : None to draw until the Monte Carlo error is small.
    draws : if given, each imputation's models are looked up and kept in it.
    """

    imputer: Imputer
    copies: Copies
    columns: Ints
    comparisons: Comparisons
    covariance_type: str
    levels: Floats
    shape: tuple[int, ...]
    n_imputations: int | None
    draws: dict[int, Draw] | None

    def solve(
        self, weights: Floats, start: Solution[Pooled | None] | None = None
    ) -> Solution[Pooled | None]:
        """Impute and fit under `weights` (n,). Given a `start`, this is a bootstrap replicate."""
        if start is not None:
            return self._replicate(self.copies.weights(weights))
        analyses: list[Analysis] = []
        wanted = self.n_imputations or _FIRST_IMPUTATIONS
        while len(analyses) < wanted:
            analyses += self._run(range(len(analyses), wanted))
            pooled = _pool(analyses)
            wanted = self.n_imputations or pooled.imputations_needed()
        return Solution(_mean(pooled.estimates).reshape(self.shape), pooled)

    def completed(self, draw: Draw) -> tuple[Floats, Floats]:
        """The quantile model's design and the outcomes in one imputation."""
        raw, y = self.imputer.complete(draw)
        return self._design(raw), y

    def _design(self, raw: Floats) -> Floats:
        design = self.imputer.subjects.expand(raw)
        return design if len(self.columns) == design.shape[1] else design[:, self.columns]

    def nearly_reached(self, first: Draw) -> Bools:
        """(q, J) whether the lowest or highest outcomes lie within a quantile's interval."""
        (design, y), units = self.completed(first), self.imputer.subjects.units
        if np.isfinite(y).all():
            return np.zeros((len(self.levels), y.shape[1]), dtype=bool)
        nearby = composite.nearby_levels(self.levels, units.df)
        levels, places = np.unique(nearby.ravel(), return_inverse=True)
        coef = self._fitter(design, units.weights, levels).fit(y)
        below, above = composite.reached(design, y, coef)[places.reshape(nearby.shape)]
        return below | above

    def _run(self, indices: range) -> list[Analysis]:
        if self.draws is None or any(index not in self.draws for index in indices):
            self.imputer.prepare()
        options = self.imputer.options
        progress = "imputations" if options.verbose else None
        shared = self._shared_fitter(self.imputer.subjects.units.weights)
        analyse = functools.partial(self._impute_and_fit, shared)
        analyses = parallel_map(analyse, indices, options.n_jobs, progress=progress)
        for index, analysis in zip(indices, analyses, strict=True):
            if self.draws is not None and analysis.draw is not None:
                self.draws[index] = analysis.draw
        return analyses

    def _impute_and_fit(self, shared: CompletedFitter | None, index: int) -> Analysis:
        units = self.imputer.subjects.units
        draw = (self.draws or {}).get(index) or self.imputer.draw(index, units.weights)
        raw, y = self.imputer.complete(draw)
        design = self._design(raw)
        fitter = shared or self._fitter(design, units.weights, self.levels)
        coef, uncertainty = fitter.fit(y), None
        if index < _FIRST_IMPUTATIONS or index % _LATER_SANDWICHES == 0:
            # Pooling takes the first one's support alone.
            comparisons = None if index else self.comparisons
            uncertainty = fitter.uncertainty(y, coef, units, comparisons, self.covariance_type)
        kept = draw if index == 0 or self.draws is not None else None
        reached, stray = composite.reached(design, y, coef), self.imputer.stray_shares(raw, y)
        return Analysis(coef, reached, stray, uncertainty, kept)

    def _shared_fitter(self, weights: Floats) -> CompletedFitter | None:
        """One fitter for all imputations, unless gaps make their designs differ."""
        subjects = self.imputer.subjects
        if subjects.design_gaps[:, self.columns].any():
            return None
        return self._fitter(subjects.design[:, self.columns], weights, self.levels, subjects.y)

    def _fitter(
        self, design: Floats, weights: Floats, levels: Floats, observed: Floats | None = None
    ) -> CompletedFitter:
        return CompletedFitter(design, weights, levels, observed, self.imputer.subjects.step)

    def _replicate(self, weights: Floats) -> Solution[Pooled | None]:
        self.imputer.prepare()
        estimates, reached, shared = [], [], self._shared_fitter(weights)
        for index in range(min(self.n_imputations or _FIRST_IMPUTATIONS, _FIRST_IMPUTATIONS)):
            design, y = self.completed(self.imputer.draw(index, weights))
            estimates.append((shared or self._fitter(design, weights, self.levels)).fit(y))
            reached.append(composite.reached(design, y, estimates[-1]))
        mean = _mean(np.array(estimates)).reshape(self.shape)
        return Solution(mean, None, nuisance=np.any(reached, axis=0).ravel() * 1.0)


def _pool(analyses: list[Analysis]) -> Pooled:
    estimates = np.array([analysis.coef for analysis in analyses])
    within = [analysis.uncertainty for analysis in analyses if analysis.uncertainty is not None]
    reached = np.any([analysis.reached for analysis in analyses], axis=0)
    assert analyses[0].draw is not None
    stray = np.mean([analysis.stray for analysis in analyses], axis=0)
    return Pooled(estimates, reached, stray, pool(estimates, within), analyses[0].draw)


def _mean(estimates: Floats) -> Floats:
    return estimates[0] + np.mean(estimates - estimates[0], axis=0)  # exact if they agree
