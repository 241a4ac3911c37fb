"""The linear restrictions that a Wald test of some terms stands for."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._inference.comparisons import MOST_CATEGORIES, differences
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._numerics.linalg import along, null_space
from skqrmiss._typing import Floats, Ints


@dataclass(frozen=True)
class Hypothesis:
    """Estimable combinations of the estimates at `places` (s,) that are all zero.

    Attributes
    ----------
    restrictions : (m, s), independent.
    parts : those that the test's degrees of freedom are averaged over, by their `shares`, as
        weights and places for one fit or difference of fits at a time. With categories they are
        all pairs, so that the reference does not matter.
    """

    restrictions: Floats
    parts: list[tuple[Floats, Ints]]
    shares: Floats
    places: Ints


def read(estimates: Estimates, terms: object, across: str | None) -> Hypothesis:
    """As much as the data determine of the hypothesis that `terms` are zero, or equal `across`.

    Without `terms`, it is about everything but the constant.
    """
    names, estimability = estimates.names, estimates.estimability
    chosen = names.choose_terms(terms)
    chosen = chosen[~estimability.aliased[chosen]]
    places, fits = names.places[..., chosen].ravel(), _between_fits(estimates, across)
    constant = names.constant[chosen, None] * (terms is None and len(chosen) > 1)
    constants = _kron(np.eye(fits.shape[1]), constant)

    def excluded(weights: Floats, at: Ints) -> Floats:
        return np.hstack(
            [estimability.open_parts(weights, places[at]), along(weights, constants[at])]
        )

    restrictions = _kron(fits, np.eye(len(chosen)))
    restrictions = _orthogonal_part(restrictions, excluded(restrictions, np.arange(len(places))))
    if not len(restrictions):
        raise ValueError(
            "The observed rows determine nothing about these terms, as they are aliased or lack "
            "outcomes, so there is nothing to test. Choose others; diagnostics() gives the cause."
        )
    # Without comparisons, as in an earlier format, only the terms' own support is known.
    paired = estimates.known_uncertainty().compared is not None
    parts, shares = [], []
    for own in _by_column(names, chosen) if paired else [np.eye(len(chosen))]:
        in_group, is_pairs = own.any(axis=0), np.count_nonzero(own, axis=1).max() > 1
        for fit in fits:
            at = np.flatnonzero(np.outer(fit, in_group))
            weights = _kron(fit[None, fit != 0], own[:, in_group])
            if count := len(weights := weights[~excluded(weights, at).any(axis=1)]):
                parts.append((weights, places[at]))
                # The k (k − 1) / 2 pairs of k categories stand for k − 1 restrictions.
                shares += [2 / (0.5 + np.sqrt(0.25 + 2 * count)) if is_pairs else 1.0] * count
    used = restrictions.any(axis=0)
    restrictions, places = restrictions[:, used], places[used]
    if not parts:
        parts, shares = [(restrictions, places)], [1.0] * len(restrictions)
    return Hypothesis(restrictions, parts, np.array(shares) / sum(shares), places)


def _by_column(names: CoefficientNames, chosen: Ints) -> list[Floats]:
    """Weights on the `chosen` terms: each column's pairs of categories, and the others alone."""
    unit = dict(zip((names.terms[k] for k in chosen), np.eye(len(chosen)), strict=True))
    groups = []
    for terms in names.columns.values():
        if 2 <= len(own := [term for term in terms or () if term in unit]) < MOST_CATEGORIES:
            groups.append(differences(np.array([np.zeros(len(chosen)), *map(unit.pop, own)])))
    return groups + [np.array(list(unit.values()))] * bool(unit)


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
    basis = null_space(parts[mixed][:, parts.any(axis=0)].T).T
    return np.vstack([weights[~mixed], basis @ weights[mixed]])


def _kron(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.kron(first, second), dtype=np.float64)
