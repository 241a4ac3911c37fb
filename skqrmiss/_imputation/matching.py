"""Starting values for the gaps, by predictive mean matching."""

import numpy as np

from skqrmiss._imputation.covariates import Covariate
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import has_intercept, whiten
from skqrmiss._typing import Floats, Ints

_NEIGHBOURS = 5  # on each side


class Matching:
    """Fills each gap from a row whose least-squares prediction is near its own.

    A continuous value is then moved by the difference of the two predictions, so that it can lie
    beyond the observed ones. Columns are filled in turn, each given the outcomes and those filled
    before it.
    """

    def __init__(self, subjects: Subjects, covariates: list[Covariate]) -> None:
        self._subjects, self._covariates = subjects, covariates
        self._outcomes = self._outcomes_beside(None) if covariates else []

    def fill(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The raw columns without gaps, and the outcomes with none before dropout."""
        subjects = self._subjects
        raw, y = subjects.raw.copy(), subjects.y.copy()
        design = subjects.expand(raw)
        for covariate in self._covariates:
            columns, gaps = covariate.columns, covariate.gaps
            target = raw[:, columns[0]]
            if len(columns) > 1:
                target = covariate.codes(raw).astype(np.float64)
            known = ~np.isnan(design.sum(axis=0))
            donors, moves = _match([design[:, known], *self._outcomes], target, gaps, rng)
            raw[gaps[:, None], columns] = raw[donors[:, None], columns]
            if covariate.options is None and covariate.is_linear:  # a term may have a domain
                raw[gaps, columns[0]] += moves
            if covariate.is_cluster_level:
                raw[:, columns] = _one_for_each_cluster(raw[:, columns], gaps, subjects.units)
            design = subjects.expand(raw)
        for visit in np.flatnonzero(subjects.skipped.any(axis=0)).tolist():
            others = self._outcomes_beside(visit)
            gaps = np.flatnonzero(np.isnan(y[:, visit]))
            donors, moves = _match([design, *others], y[:, visit], gaps, rng)
            y[gaps, visit] = np.where(
                subjects.skipped[gaps, visit], y[donors, visit] + moves, np.nan
            )
        return raw, y

    def _outcomes_beside(self, visit: int | None) -> list[Floats]:
        """Columns without gaps that stand for all the outcomes, or for those beside a `visit`.

        Where the donors cannot bear a slope for each, they are a subject's mean distance from the
        others, and that distance at the `visit` as its neighbours suggest it.
        """
        places = np.delete(np.arange(self._subjects.y.shape[1]), [] if visit is None else visit)
        y = self._subjects.y.take(places, axis=1)
        means, missing = np.nanmean(y, axis=0), np.isnan(y)
        if not self._subjects.is_short:
            return [np.where(missing, means, y), missing.astype(np.float64)]
        kernels = np.column_stack([np.ones(len(places)), 4.0 ** -np.abs(places - (visit or 0))])
        distances, total = np.where(missing, 0.0, y - means), ~missing @ kernels
        return [distances @ kernels / np.where(total > 0, total, 1.0)]


def _one_for_each_cluster(values: Floats, gaps: Ints, units: Units) -> Floats:
    """(n, w) in all rows of a cluster, its known value, or else the value of one of them."""
    assert units.clusters is not None
    shared = np.empty((units.n_units, values.shape[1]))
    known = np.delete(np.arange(len(values)), gaps)
    for rows in (gaps, known):
        shared[units.clusters[rows]] = values[rows]
    return shared[units.clusters]


def _match(
    columns: list[Floats], target: Floats, gaps: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A donor for each of `gaps`, among the other rows, and how far it is predicted below it."""
    predictors = np.hstack(columns)
    if not has_intercept(predictors):
        predictors = np.insert(predictors, 0, 1.0, axis=1)
    donors = np.delete(np.arange(len(target)), gaps)
    whitening = whiten(predictors[donors])
    slopes = whitening.transform @ (target[donors] @ whitening.matrix) / len(donors)
    predicted = predictors @ slopes
    # Donors with equal predictions are shuffled, and a gap takes a random place among them.
    donors = rng.permutation(donors)
    donors = donors[np.argsort(predicted[donors], kind="stable")]
    first, last = (
        np.searchsorted(predicted[donors], predicted[gaps], s) for s in ("left", "right")
    )
    low, high = np.maximum(first - _NEIGHBOURS, 0), np.minimum(last + _NEIGHBOURS, len(donors))
    chosen = donors[rng.integers(low, high)]
    return chosen, predicted[gaps] - predicted[chosen]
