"""Rubin's rules over the `Estimates` of fits to completed data sets."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skqrmiss._inference import uncertainty
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.support import Support, reciprocal
from skqrmiss._inference.tilt_path import TiltPath
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._typing import Floats


def pooled(fits: Sequence[Estimates]) -> Estimates:
    """The mean of `fits` that have the same names and aliased columns, without their findings."""
    values, own = np.array([fit.values for fit in fits]), [f.known_uncertainty() for f in fits]
    typical = copy.copy(own[0])
    typical.support = _mean_support([part.support for part in own])
    typical.ceiling = _mean_support([part.ceiling for part in own])
    return Estimates(
        values.mean(axis=0),
        fits[0].names,
        _in_every([fit.estimability for fit in fits]),
        uncertainty.pool(values, [typical, *own[1:]]),
        path=_every_path(fits, values, own),
    )


def _mean_support(supports: list[Support]) -> Support:
    """With Barnard and Rubin's (1999) factor (ν + 1) / (ν + 3) on the complete data's ν."""
    mean = supports[0].map(lambda *values: np.mean(values, axis=0), *supports[1:])
    noise = reciprocal(mean.variance_df) * (1 + 2 / (mean.variance_df + 1))
    return replace(mean, variance_df=reciprocal(noise))


def _in_every(each: list[Estimability]) -> Estimability:
    """What all the fits determine. A pool predicts nothing, so it needs no stand-ins."""
    lost = [_joined(bases) for bases in zip(*(own.lost for own in each), strict=True)]
    return Estimability(
        each[0].aliased,
        _joined([own.relations for own in each]),
        lost,
        [np.zeros(basis.T.shape) for basis in lost],
        np.any([own.reached for own in each], axis=0),
    )


def _joined(bases: Sequence[Floats]) -> Floats:
    return np.unique(np.hstack(bases), axis=1)


def _every_path(
    fits: Sequence[Estimates], values: Floats, own: list[Uncertainty]
) -> TiltPath | None:
    """The pooled estimates may move as any of the fits does over the tilts that it leaves open."""
    if not (paths := [fit.path for fit in fits if fit.path is not None]):
        return None
    at_known_tilt = (
        part if fit.path is None else part.replacing(fit.path.covariance)
        for fit, part in zip(fits, own, strict=True)
    )
    firsts = np.cumsum([0] + [len(path.moves) for path in paths[:-1]])
    return TiltPath(
        np.vstack([path.moves for path in paths]),
        np.concatenate([first + path.positions for first, path in zip(firsts, paths, strict=True)]),
        np.concatenate([path.distances for path in paths]),
        uncertainty.pool(values, at_known_tilt).covariance,
    )
