"""A Gibbs sampler for the gaps that later data bear on: those in X and between attended visits.

Each is drawn from its own model times the density of the visits that follow it, so the draws
know how it moves their spread as well as their centre.
"""

import itertools

import numpy as np

from skqrmiss._imputation.chain import Chain, Sweep
from skqrmiss._imputation.covariates import incomplete_covariates
from skqrmiss._imputation.matching import Matching
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._typing import Floats

_LEAST_FITTED_ROWS = 5_000
_NORMAL_SWEEPS = 16


class GapSampler:
    """Fills all gaps but those after dropout, and refits its models to the filled rows."""

    def __init__(self, subjects: Subjects) -> None:
        self._subjects, self._covariates = subjects, incomplete_covariates(subjects)
        self._matching = Matching(subjects, self._covariates)
        self._skipped_visits = np.flatnonzero(subjects.skipped.any(axis=0)).tolist()
        first = 0 if self._covariates else self._skipped_visits[0]
        self._visits = range(first, subjects.y.shape[1])
        shares = [*_fitted_shares(subjects), 1.0]
        is_curved = not all(covariate.is_linear for covariate in self._covariates)
        # Matching starts a curved term far off, and free quantiles of y would bend to fit that.
        self._n_normal = _NORMAL_SWEEPS * is_curved
        self._shares = list(itertools.pairwise([shares[0]] * self._n_normal + shares))

    def fill(self, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The raw columns without gaps, and the outcomes with none before dropout."""
        raw, y = self._matching.fill(rng)
        chain = Chain(self._subjects, raw, self._subjects.expand(raw), y, weights, rng)
        turn = rng.random(len(weights))
        for count, (share, next_share) in enumerate(self._shares, start=1):
            fitted, normal = np.flatnonzero(turn < share), count <= self._n_normal
            processes = {j: chain.fit_visit(j, fitted, normal=normal) for j in self._visits}
            # Linking leaves each row's law as it is, so the sweeps that only settle it need none.
            links = count == len(self._shares) and self._subjects.units.grouped
            sweep = Sweep(fitted, turn < next_share, processes, links)
            for covariate in self._covariates:
                chain.draw_covariate(covariate, sweep)
            for visit in self._skipped_visits:
                chain.draw_skipped(visit, sweep)
        return chain.raw, chain.y


def _fitted_shares(subjects: Subjects) -> Floats:
    """The share of the rows that each sweep fits its models to.

    A sweep forgets most of the one before, so in a large sample the early ones need few rows. The
    share doubles until the last two, and a row is drawn from the sweep before it is first fitted.
    """
    least = _LEAST_FITTED_ROWS / np.count_nonzero(~subjects.left[:, -1])
    sweeps_left = np.arange(_count_sweeps(subjects))[::-1]
    return np.minimum(np.maximum(0.5 ** (sweeps_left - 1), least), 1.0)


def _count_sweeps(subjects: Subjects) -> int:
    """Enough sweeps for the starting values' bias to fall well below the sampling error.

    A sweep shrinks it by about the share of the information that is missing. For an outer
    quantile, that is the share of incomplete rows among the outer outcomes.
    """
    gaps = np.hstack([subjects.design_gaps, subjects.skipped])
    incomplete, tolerance = np.count_nonzero(gaps, axis=1) > 0, 0.3 / np.sqrt(len(gaps))
    if incomplete.mean() < tolerance:
        return 1
    ends = [side * y >= np.nanquantile(side * y, 0.8) for y in subjects.y.T for side in (-1, 1)]
    share = max(incomplete.mean(), *(incomplete[rows].mean() for rows in ends))
    rate = max(min(share, 0.7), min(gaps.mean(axis=0).max(), 0.9))
    return int(np.ceil(np.log(tolerance) / np.log(rate)))
