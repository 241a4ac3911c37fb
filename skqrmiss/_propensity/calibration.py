"""Calibration: weights under which the observed rows reproduce the whole sample's covariates."""

import numpy as np
from scipy.special import expit

from skqrmiss._numerics.linalg import score_covariance, weighted_gram
from skqrmiss._numerics.newton import minimise, newton_step
from skqrmiss._numerics.special import log_sum_exp
from skqrmiss._propensity import tilt_search
from skqrmiss._propensity.logistic import fit_logistic
from skqrmiss._propensity.response import PropensityFit, Response
from skqrmiss._propensity.screening import screened
from skqrmiss._propensity.tilt_profile import TiltPrior
from skqrmiss._typing import Floats, Ints

_TAPER_FROM = 0.5  # of the overall share observed
_ROUGH_ROWS = 20_000

NO_CALIBRATION = (
    "No weighting of the observed rows matches the covariates of the rows whose y is missing: "
    "some column, or combination of columns, predicts missingness perfectly, or too few outcomes "
    "are observed. Drop that column or the rows that it singles out."
)


class Calibrator:
    """Solves Σ w (δ/π − 1) z = 0 for any tilt, under one set of case weights.

    Calling it gives S(tilt), which is χ² at the true tilt however weak the instruments are.
    `taper` (n,), a function of the covariates, multiplies every moment. Missing rows that no
    observed row resembles are left out.
    """

    def __init__(
        self,
        response: Response,
        weights: Floats,
        clusters: Ints | None = None,
        start: Floats | None = None,
        taper: Floats | float = 1.0,
    ) -> None:
        self._data, self._weights, self._clusters = response, weights, clusters
        self._taper = np.ones(len(weights)) * taper
        self._taper[response.unmatched] = 0.0  # no weights could stand in for them
        weights = weights * self._taper
        self._seen, unseen = weights[response.seen], weights[response.unseen]
        self._missing = unseen.sum()
        # With the intercept profiled out, the objective is a log-sum-exp and cannot overflow.
        self._mean_unseen = unseen @ response.z_unseen / self._missing
        self._gap = response.z_seen[:, 1:] - self._mean_unseen[1:]
        self._log_seen, self._v_seen = np.log(self._seen), response.v[response.seen]
        self._solved = {0.0: np.zeros(self._gap.shape[1])}
        if start is not None:
            self._solved = {float(start[-1]): start[1:-1]}

    def solve(self, tilt: float) -> Floats | None:
        """θ for this tilt, or None if no weighting balances the covariates."""
        gap, base = self._gap, self._log_seen - tilt * self._data.g

        def objective(slopes: Floats) -> tuple[float, Floats]:
            value, share = log_sum_exp(base - gap @ slopes)
            return float(value), share

        def derivatives(share: Floats) -> tuple[Floats, Floats]:
            mean = share @ gap
            return -mean, weighted_gram(gap, share) - np.outer(mean, mean)

        slopes, _, converged = minimise(objective, derivatives, self._guess(tilt), base.min() - 1)
        if not converged:
            return None
        self._solved[tilt] = slopes
        level = objective(slopes)[0] - np.log(self._missing) - self._mean_unseen[1:] @ slopes
        return np.concatenate([[level / self._mean_unseen[0]], slopes, [tilt]])

    def _guess(self, tilt: float) -> Floats:
        """Slopes from the line through the two nearest solutions."""
        nearest = sorted(self._solved, key=lambda known: abs(known - tilt))[:2]
        first, last = nearest[0], nearest[-1]
        if abs(tilt - first) >= 2 * abs(last - first):
            return self._solved[first]
        change = self._solved[last] - self._solved[first]
        return self._solved[first] + (tilt - first) / (last - first) * change

    def moments(self, theta: Floats) -> tuple[Floats, Floats]:
        """δ/π − 1 (n,), and the instruments less their odds-weighted regression on z (n, m)."""
        data = self._data
        odds = np.exp(-data.logit(theta))
        excess = np.full(len(self._weights), -1.0)
        excess[data.seen], excess[data.unmatched] = odds, 0.0
        mass = self._seen * odds / self._missing
        cross = data.z_seen.T @ (self._v_seen * mass[:, None])
        return excess, data.v - data.z @ newton_step(weighted_gram(data.z_seen, mass), cross)

    def __call__(self, tilt: float) -> float:
        theta = self.solve(tilt)
        if theta is None:
            return np.inf
        excess, rest = self.moments(theta)
        scores = rest * (excess * self._taper)[:, None]
        total = self._weights @ scores
        spread = score_covariance(scores, self._weights, self._clusters)
        return float(total @ newton_step(spread, total))

    def for_search(self) -> tilt_search.Statistic:
        """S, for a search over all tilts. In a large sample, hopeless ones get a rough value."""
        data, n = self._data, len(self._weights)
        if min(len(data.seen), len(data.unseen)) < _ROUGH_ROWS or n < 5 * _ROUGH_ROWS:
            return self
        rows = np.sort(np.random.default_rng(0).choice(n, _ROUGH_ROWS, replace=False))
        clusters = None if self._clusters is None else self._clusters[rows]
        rough = Calibrator(data.take(rows), self._weights[rows], clusters, taper=self._taper[rows])
        return screened(self, rough, data.v.shape[1], n / _ROUGH_ROWS)


def tapered_statistic(
    response: Response, weights: Floats, clusters: Ints | None
) -> tilt_search.Statistic:
    """S with less say for rows whose covariates are rarely observed.

    Their odds are so heavy-tailed that most samples lack the large ones, which shifts S and
    hides its variance. Since δ/π − 1 has mean zero given x, any function of x may scale it.
    """
    x = np.column_stack([response.z, response.v])
    start = np.pad(response.at_random, (0, response.v.shape[1]))
    chance = expit(x @ fit_logistic(x, response.observed, weights, start)[0])
    enough = _TAPER_FROM * np.average(response.observed, weights=weights)
    taper = np.clip(chance / enough, 1e-12, 1.0)
    return Calibrator(response, weights, clusters, taper=taper).for_search()


class CalibratedPropensity:
    """The calibrated model at a given `tilt` (per unit of g(y)), or at the one that minimises S.

    With a `prior`, the tilt is its posterior mean.
    """

    def __init__(
        self,
        response: Response,
        clusters: Ints | None,
        tilt: float | None,
        verbose: bool = False,
        prior: TiltPrior | None = None,
    ) -> None:
        self.response, self._clusters, self._prior = response, clusters, prior
        self._progress = "Tilts tried" if verbose else None
        self._tilt = None if tilt is None else tilt * response.scale

    def fit(self, weights: Floats, start: PropensityFit | None = None) -> PropensityFit:
        """Calibrate under `weights` (n,). A warm fit follows the start's own minimum of S."""
        earlier = None if start is None else start.theta
        calibrator = Calibrator(self.response, weights, self._clusters, earlier)
        if self._tilt is not None:
            tilt = self._tilt
        elif self._prior is not None:
            tapered = tapered_statistic(self.response, weights, self._clusters)
            with tilt_search.counted(tapered, self._progress if start is None else None) as shown:
                tilt = self._prior.profile(shown, self.response.v.shape[1]).mean
        elif earlier is not None:
            tilt = tilt_search.nearest_minimum(calibrator, earlier[-1])
        else:
            with tilt_search.counted(calibrator.for_search(), self._progress) as statistic:
                minima = tilt_search.local_minima(statistic, tilt_search.scan(statistic))
            tilt = minima[0][0] if minima else 0.0
        theta = calibrator.solve(tilt)
        if theta is None:
            if calibrator.solve(0.0) is None:
                raise ValueError(NO_CALIBRATION)
            raise ValueError(
                "The tilt is so large for the spread of y that a few rows take all the weight. "
                f"A tilt of {1 / self.response.scale:.3g} already multiplies the odds of being "
                "observed by 2.7 per standard deviation; choose values of about that size."
            )
        # No moment bears on a category that is never observed, so give it no chance.
        data = self.response
        theta[:-1] += data.separating @ ((data.at_random - theta[:-1]) @ data.separating)
        return PropensityFit(data.logit(theta), theta)

    def weighting_influence(self, fit: PropensityFit, weights: Floats, values: Floats) -> Floats:
        """(n, c) each row's influence on Σ w (δ/π) `values` (n, c) through θ."""
        gradient = self.response.weight_gradient(fit.logit, weights, values)
        return self.influence(fit.coefficients, weights) @ gradient

    def influence(self, theta: Floats, weights: Floats) -> Floats:
        """(n, k + 1) the derivative of θ with respect to each row's weight, at a fixed tilt."""
        data = self.response
        excess = Calibrator(data, weights).moments(theta)[0]
        gram = weighted_gram(data.z_seen, (weights * excess)[data.seen])
        return data.z @ newton_step(gram, np.eye(len(theta))[:-1]) * excess[:, None]
