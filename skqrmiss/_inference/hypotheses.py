"""The linear restrictions that a Wald test of some terms stands for."""

import numpy as np
from scipy import linalg

from skqrmiss._inference.estimability import along
from skqrmiss._inference.estimates import Estimates
from skqrmiss._typing import Floats, Ints


def restrictions(estimates: Estimates, terms: object, across: str | None) -> tuple[Floats, Ints]:
    """Independent estimable combinations (m, s) that are zero if `terms` are, and their places.

    With `across`, the terms are instead equal along that axis. Without `terms`, the hypothesis is
    about everything but the constant.
    """
    names, estimability = estimates.names, estimates.estimability
    chosen = names.choose_terms(terms)
    chosen = chosen[~estimability.aliased[chosen]]
    places = names.places[..., chosen].ravel()
    weights = _kron(_between_fits(estimates, across), np.eye(len(chosen)))
    parts = [estimability.open_parts(weights, places)]
    if terms is None and len(chosen) > 1:
        constants = _kron(np.eye(estimability.reached.size), names.constant[chosen, None])
        parts.append(along(weights, constants))
    weights = _orthogonal_part(weights, np.hstack(parts))
    if not len(weights):
        raise ValueError(
            "The observed rows determine nothing about these terms, as they are aliased or lack "
            "outcomes, so there is nothing to test. Choose others; diagnostics() gives the cause."
        )
    used = weights.any(axis=0)
    return weights[:, used], places[used]


def _between_fits(estimates: Estimates, across: str | None) -> Floats:
    """(m, q J) each fit that has estimates; or the differences of neighbours `across` an axis."""
    known = ~estimates.estimability.reached
    unit, fits = np.eye(known.size), np.arange(known.size).reshape(known.shape)
    if across is None:
        return unit[fits[known]]
    lines = fits.T if across == "quantile" else fits
    if len(lines[0]) == 1:
        raise ValueError(
            f'equal_across="{across}" needs a fit to several {across}s, and this one has one.'
        )
    return np.vstack([np.diff(unit[line[known.ravel()[line]]], axis=0) for line in lines])


def _orthogonal_part(weights: Floats, parts: Floats) -> Floats:
    """A basis of the combinations of the rows of `weights` in which their `parts` cancel."""
    mixed = parts.any(axis=1)
    if not mixed.any():
        return weights
    parts = parts[mixed][:, parts.any(axis=0)]
    basis = linalg.null_space((parts / np.abs(parts).max(axis=0)).T).T
    basis[np.abs(basis) < 1e-12] = 0.0
    return np.vstack([weights[~mixed], basis @ weights[mixed]])


def _kron(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.kron(first, second), dtype=np.float64)
