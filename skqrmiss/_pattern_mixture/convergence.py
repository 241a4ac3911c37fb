"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021)."""

import numpy as np
from scipy.special import ndtri

from skqrmiss._typing import Floats


def _normal_scores(draws: Floats) -> Floats:
    from scipy.stats import rankdata

    count = draws.shape[0] * draws.shape[1]
    ranks = rankdata(draws.reshape(count, -1), axis=0)
    return ndtri((ranks - 0.375) / (count + 0.25)).reshape(draws.shape)


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and the estimate of the whole posterior's."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    within = np.where(within > 0, within, np.nan)
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: Floats) -> Floats:
    """The worse of the location and scale R-hat of (chain, draw, ...) draws; NaN if constant."""
    draws = _split(draws)
    ratios = []
    for values in (draws, np.abs(draws - np.median(draws, axis=(0, 1)))):
        within, total = _variances(_normal_scores(values))
        ratios.append(total / within)
    return np.sqrt(np.maximum(*ratios))


def effective_draws(draws: Floats) -> Floats:
    """The bulk effective sample size of (chain, draw, ...) draws; NaN if constant."""
    scores = _normal_scores(_split(draws))
    n_chains, n = scores.shape[:2]
    within, total = _variances(scores)
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n, axis=1)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :n].mean(axis=0) / n
    correlations = 1 - (within - covariances) / total
    correlations[0] = 1.0
    # Geyer's rule: sums of neighbouring lags count while they stay positive and falling.
    pairs = correlations[0 : n - 1 : 2] + correlations[1:n:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
    return n_chains * n / np.maximum(time, 1 / np.log10(n_chains * n))
