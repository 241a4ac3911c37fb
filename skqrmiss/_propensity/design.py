"""From the columns of X to the arrays of a missingness model, and to the model at random."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._propensity.at_random import LogisticPropensity
from skqrmiss._propensity.classifier import FlexiblePropensity, Learner
from skqrmiss._propensity.response import PropensityModel, Response, Transform
from skqrmiss._typing import Floats, Ints


@dataclass(frozen=True)
class MissingnessDesign:
    """What all missingness models and their diagnostics share, for one sample.

    Attributes
    ----------
    X : (n, p), every column, without an intercept.
    covariates, instruments : places in X of the columns that may affect being observed, and of
        those that do not.
    z : the covariates, and after them the groups of any tilt by group.
    response : the same data, whitened.
    """

    X: Floats
    covariates: Ints
    instruments: Ints
    z: Floats
    response: Response


@dataclass(frozen=True)
class GroupTilts:
    """A tilt that differs by row: ``groups @ values``, for `groups` (n, k) such as indicators."""

    groups: Floats
    values: Floats


def missingness_design(
    X: Floats,
    y: Floats,
    weights: Floats,
    instruments: Ints,
    transform: Transform | None = None,
    tilts: GroupTilts | None = None,
) -> MissingnessDesign:
    """Prepare a sample in which some y is missing. `instruments` may be empty."""
    covariates = np.setdiff1d(np.arange(X.shape[1]), instruments)
    z, row_tilts = _columns_of(X, covariates), None
    if tilts is not None:
        # Without an intercept for each group, the fit would depend on where y has its zero.
        z, row_tilts = np.hstack([z, tilts.groups]), tilts.groups @ tilts.values
    response = Response(z, _columns_of(X, instruments), y, weights, transform, row_tilts)
    return MissingnessDesign(X, covariates, instruments, z, response)


def at_random_model(
    design: MissingnessDesign, propensity: Learner, clusters: Ints | None, seed: int
) -> PropensityModel:
    """The model that `propensity` names. `seed` is for a classifier that has none of its own."""
    if isinstance(propensity, str) and propensity == "logistic":
        return LogisticPropensity(design.response)
    return FlexiblePropensity(design.X, design.response, propensity, clusters, seed)


def _columns_of(X: Floats, places: Ints) -> Floats:
    """Those columns, without a copy if they are neighbours."""
    neighbours = len(places) and np.all(np.diff(places) == 1)
    return X[:, places[0] : places[-1] + 1] if neighbours else X[:, places]
