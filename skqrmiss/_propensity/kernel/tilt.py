"""Missingness that depends on y through a tilt, and on the covariates through the smoother."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._numerics.linalg import score_covariance, weighted_gram
from skqrmiss._numerics.newton import newton_step
from skqrmiss._propensity import tilt_search
from skqrmiss._propensity.calibration import CalibratedPropensity
from skqrmiss._propensity.kernel.anchors import nearest_anchor
from skqrmiss._propensity.kernel.influence import kernel_influence
from skqrmiss._propensity.kernel.smoother import KernelPropensity, fit_kernel, refit_kernel
from skqrmiss._propensity.response import PropensityFit, Response
from skqrmiss._propensity.tilt_profile import TiltPrior
from skqrmiss._typing import Floats, Ints


class KernelCalibrator:
    """Smooths the covariates' part of the logit for any tilt, under one set of case weights.

    Calling it gives S(tilt): how far Σ w (δ/π − 1) v is from zero, for the instruments v, in
    units of a variance that allows for the smoothing. `frame` lends its anchors and bandwidth,
    which keeps S smooth in the tilt.
    """

    def __init__(
        self,
        response: Response,
        covariates: Floats,
        weights: Floats,
        clusters: Ints | None,
        frame: KernelPropensity,
    ) -> None:
        self._data, self._weights, self._clusters, self._frame = response, weights, clusters, frame
        self._points = frame.coordinates(covariates)
        self._cell = nearest_anchor(self._points, frame.anchors)
        # Taking out what z predicts among the missing rows, whom the weights stand for, makes
        # the moments insensitive to the smoother's own small imbalance in z.
        mass = weights * np.where(response.observed, 1e-3, 1.0) / weights.sum()
        fitted = newton_step(weighted_gram(response.z, mass), (response.z.T * mass) @ response.v)
        self.instruments: Floats = response.v - response.z @ fitted
        self._known: dict[float, float] = {}

    def solve(self, tilt: float) -> KernelPropensity:
        """The smoother for this tilt, from which the next one starts."""
        arrays = self._points, self._cell, self._data.observed, self._weights
        self._frame = refit_kernel(self._frame, *arrays, _offset(self._data, tilt))
        return self._frame

    def influence(self, tilt: float, values: Floats) -> tuple[Floats, Floats]:
        """Σ w (δ/π − 1) `values` (c,), and each row's influence on it (n, c), at a fixed tilt."""
        observed, offset = self._data.observed, _offset(self._data, tilt)
        odds, influence = kernel_influence(
            self.solve(tilt), self._points, self._cell, observed, self._weights, offset, values
        )
        influence[~observed] -= values[~observed]
        influence[self._data.unmatched] = 0.0
        return (self._weights * np.where(observed, odds, -1.0)) @ values, influence

    def __call__(self, tilt: float) -> float:
        # The diagnostics revisit every point of the search, and each costs a pass of the kernel.
        if tilt not in self._known:
            total, influence = self.influence(tilt, self.instruments)
            spread = score_covariance(influence, self._weights, self._clusters)
            self._known[tilt] = float(total @ newton_step(spread, total))
        return self._known[tilt]


@dataclass(frozen=True)
class TiltedSmoother:
    """The tilt, per unit of `Response.g`; the smoother there; and the statistic it minimises."""

    tilt: float
    smoother: KernelPropensity
    calibrator: KernelCalibrator

    def influence(self, values: Floats) -> Floats:
        """Each row's influence (n, c) on Σ w (δ/π − 1) `values`, with the tilt held fixed."""
        return self.calibrator.influence(self.tilt, values)[1]


class TiltedKernelPropensity:
    """P(observed) = expit(smooth(covariates) + tilt · g). A fit's `state` is a `TiltedSmoother`.

    A given `tilt` is per unit of g(y). Without one, the fit takes the tilt that minimises S, or
    its posterior mean under a `prior`. If `verbose`, a cold fit counts the tilts that it tries.
    """

    def __init__(
        self,
        response: Response,
        covariates: Floats,
        clusters: Ints | None,
        tilt: float | None,
        *,
        verbose: bool = False,
        prior: TiltPrior | None = None,
    ) -> None:
        self._data, self._covariates, self._clusters = response, covariates, clusters
        self._tilt = None if tilt is None else tilt * response.scale
        self._verbose, self._prior = verbose, prior

    def fit(
        self, weights: Floats, start: PropensityFit[TiltedSmoother] | None = None
    ) -> PropensityFit[TiltedSmoother]:
        """Fit under `weights` (n,). A warm fit follows the start's own minimum of S."""
        data, earlier = self._data, None if start is None else start.state
        weights = weights.copy()
        weights[data.unmatched] = 0.0  # no observed row can stand in for them, at any tilt
        frame = self._frame(weights) if earlier is None else earlier.smoother
        calibrator = KernelCalibrator(data, self._covariates, weights, self._clusters, frame)
        if self._tilt is not None:
            tilt = self._tilt
        elif earlier is None or self._prior is not None:
            tilt = self._search(calibrator, self._verbose and earlier is None)
        else:
            tilt = tilt_search.nearest_minimum(calibrator, earlier.tilt)
        smoother = calibrator.solve(tilt)
        logit = smoother.logit(self._covariates[data.seen]) + tilt * data.g
        return PropensityFit(logit, state=TiltedSmoother(tilt, smoother, calibrator))

    def _search(self, calibrator: KernelCalibrator, verbose: bool) -> float:
        with tilt_search.counted(calibrator, "tilts tried" if verbose else None) as statistic:
            if self._prior is not None:
                return self._prior.profile(statistic, self._data.v.shape[1]).mean
            minima = tilt_search.local_minima(statistic, tilt_search.scan(statistic))
        return minima[0][0] if minima else 0.0

    def _frame(self, weights: Floats) -> KernelPropensity:
        """Choose the anchors and the bandwidth, at the given tilt or the logistic model's."""
        tilt = self._logistic_tilt(weights) if self._tilt is None else self._tilt
        offset = _offset(self._data, tilt)
        return fit_kernel(
            self._covariates, self._data.observed, weights, offset, clusters=self._clusters
        )

    def _logistic_tilt(self, weights: Floats) -> float:
        try:
            model = CalibratedPropensity(self._data, self._clusters, None, prior=self._prior)
            theta = model.fit(weights).theta
        except ValueError:  # no logistic weights balance the covariates; the smoother needs none
            return 0.0
        return 0.0 if theta is None else float(theta[-1])


def _offset(response: Response, tilt: float) -> Floats:
    offset = np.zeros(len(response.observed))
    offset[response.seen] = tilt * response.g
    return offset
