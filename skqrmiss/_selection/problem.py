"""Arellano and Bonhomme's (2017) quantile selection model, as a problem for the bootstrap."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from skqrmiss._check_loss import CheckLossFit, PulledCheckLoss
from skqrmiss._numerics.linalg import has_intercept, least_squares, whiten
from skqrmiss._problem import Solution
from skqrmiss._selection.copulas import Copula
from skqrmiss._selection.probit import fit_probit, probability
from skqrmiss._typing import Floats

BOUND = 0.95  # of the search, as a correlation
_DECILES = np.arange(1, 10) / 10
_STEP, _TOLERANCE = 0.3, 1e-3
_LEAST_LEVEL = 1e-9


@dataclass(frozen=True)
class SelectionFit:
    """The `probit` in whitened coordinates, and the copula's parameter.

    `correlation` is that on the scale of the search, and NaN if the parameter was assumed.
    """

    probit: Floats
    correlation: float
    dependence: float


class SelectionProblem:
    """Fits who is observed on `columns`, then the copula, and then the quantiles on `design`.

    A given `dependence` is assumed. A solution's `nuisance` is the probit's coefficients, the
    intercept first, and then the copula's parameter.
    """

    def __init__(
        self,
        design: Floats,
        columns: Floats,
        y: Floats,
        weights: Floats,
        levels: Floats,
        copula: Copula,
        dependence: float | None,
    ) -> None:
        self.observed = ~np.isnan(y)
        self.whitening = whiten([np.ones((len(y), 1)), columns], weights)
        self.design, self.y = np.asfortranarray(design[self.observed]), y[self.observed]
        self.check_loss = PulledCheckLoss(self.design, self.y, weights[self.observed])
        self.copula, self._levels, self._dependence = copula, levels, dependence

    def solve(
        self, weights: Floats, start: Solution[SelectionFit] | None = None
    ) -> Solution[SelectionFit]:
        """Fit under the case `weights` (n,)."""
        last = None if start is None else start.state
        z = self.whitening.matrix
        probit, converged = fit_probit(
            z, self.observed, weights, None if last is None else last.probit
        )
        rotated, correlation, dependence = self.rotated(probit, weights), np.nan, self._dependence
        if dependence is None:
            correlation = rotated.search(0.0 if last is None else last.correlation)
            dependence = self.copula.parameter(correlation)
        return Solution(
            rotated.quantiles(self._levels, dependence),
            SelectionFit(probit, correlation, dependence),
            converged,
            np.append(self.whitening.transform @ probit, dependence),
        )

    def rotated(self, probit: Floats, weights: Floats) -> "RotatedQuantiles":
        """The observed rows' problem, under this `probit` and these case `weights` (n,)."""
        index = (self.whitening.matrix @ probit)[self.observed]
        return RotatedQuantiles(self, probability(index), weights[self.observed])


class RotatedQuantiles:
    """Fits each observed row at the level that a quantile of everyone has among its like.

    That is C(τ, p) / p, for a row whose chance of being observed is `p`.
    """

    def __init__(self, problem: SelectionProblem, p: Floats, weights: Floats) -> None:
        self._problem, self._p, self._weights = problem, p, weights

    def quantiles(self, levels: Floats, dependence: float) -> Floats:
        """(q, d) the coefficients."""
        fits: list[CheckLossFit] = []
        for level in levels:
            fits.append(self._fit(level, dependence, fits[-1] if fits else None, polish=True)[0])
        return np.vstack([fit.coef for fit in fits])

    def _fit(
        self, level: float, dependence: float, start: CheckLossFit | None, *, polish: bool = False
    ) -> tuple[CheckLossFit, Floats]:
        problem, weights = self._problem, self._weights
        own = problem.copula.joint(level, self._p, dependence) / self._p
        own = own.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
        common = float(np.average(own, weights=weights))
        pull = (weights * (own - common)) @ problem.design
        return problem.check_loss.solve_pulled(common, weights, pull, start, polish=polish), own

    def search(self, start: float) -> float:
        """The correlation at which the residuals' signs are unrelated to p, or else a bound."""
        design, y, p = self._problem.design, self._problem.y, self._p
        columns = design if has_intercept(design) else np.insert(design, 0, 1.0, axis=1)
        instrument = self._weights * (p - columns @ least_squares(columns, p, self._weights))
        rounding, fits = 1e-9 * self._problem.check_loss.scale, dict[float, CheckLossFit]()

        @functools.cache
        def moment(correlation: float) -> float:
            total, fit = 0.0, None
            dependence = self._problem.copula.parameter(correlation)
            for level in _DECILES:
                fit, own = self._fit(level, dependence, fits.get(level, fit))
                fits[level], residuals = fit, y - design @ fit.coef[0]
                # A row on the fit counts one half.
                below = ((residuals < -rounding) * 1.0 + (residuals <= rounding)) / 2
                total += instrument @ (below - own)
            return total

        # The moment rises with the correlation. At exactly 0 its fits would often be tied.
        low, high = (float(np.clip(start + side * _STEP / 2, -BOUND, BOUND)) for side in (-1, 1))
        while moment(low) * moment(high) > 0:
            if (end := low if moment(low) > 0 else high) == -np.sign(moment(low)) * BOUND:
                return end
            low, high = sorted(
                [end, float(np.clip(end - np.sign(moment(low)) * _STEP, -BOUND, BOUND))]
            )
        return optimize.brentq(moment, low, high, xtol=_TOLERANCE)
