"""The incomplete covariates, and the model of each given the other columns."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._imputation.clusters import is_cluster_level
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._numerics.linalg import has_intercept, whiten
from skqrmiss._propensity.logistic import fit_logistic
from skqrmiss._typing import Floats, Ints

_MOST_DISCRETE_VALUES = 7  # a numeric column with no more is drawn from its own values
_ROWS_PER_VALUE = 5


@dataclass(frozen=True)
class Covariate:
    """One incomplete column of X, or the dummies of one set of categories.

    Attributes
    ----------
    columns : (w,) its places among the raw columns.
    terms : the places in the design of all that is built from it.
    is_linear : whether those terms are the columns as they are.
    partners : the raw columns that the design has only in those terms.
    gaps : the rows that lack it.
    is_cluster_level : whether it is constant within clusters.
    options : (C, w) the values that it can take, or None if it is continuous.
    has_intercept : whether the design has one.
    """

    columns: Ints
    terms: Ints
    is_linear: bool
    partners: Ints
    gaps: Ints
    is_cluster_level: bool
    options: Floats | None
    has_intercept: bool

    def others(self, design: Floats, raw: Floats) -> Floats:
        """An intercept and the other columns."""
        others = np.delete(design, self.terms, axis=1)
        others = np.hstack([others, raw[:, self.partners]]) if len(self.partners) else others
        return others if self.has_intercept else np.insert(others, 0, 1.0, axis=1)

    def codes(self, raw: Floats) -> Ints:
        """Each row's place among the options."""
        assert self.options is not None
        values, codes = raw[:, self.columns], np.zeros(len(raw), np.intp)
        for code, option in enumerate(self.options):
            codes[np.all(values == option, axis=1)] = code
        return codes


def incomplete_covariates(subjects: Subjects) -> list[Covariate]:
    """The covariates with gaps. Dummies made by hand are drawn together, as a category is."""
    raw, gaps, design = subjects.raw, subjects.raw_gaps, subjects.design
    category_of = {place: terms for terms in subjects.categories for place in terms}
    groups: list[list[int]] = []
    for place in np.flatnonzero(gaps.any(axis=0)).tolist():
        if place in category_of:
            joins = place != category_of[place][0]
        else:
            joins = bool(groups) and groups[-1][0] not in category_of
            joins = joins and _are_dummies(raw[:, [*groups[-1], place]])
        groups += [] if joins else [[]]
        groups[-1].append(place)

    covariates, intercept = [], has_intercept(design)
    built = None if subjects.formula is None else subjects.formula.built_from()
    for group in groups:
        columns, missing = np.array(group), gaps[:, group[0]]
        known = raw[:, columns][~missing]
        values = np.unique(known, axis=0) if len(columns) > 1 else np.unique(known)[:, None]
        most = max(min(_MOST_DISCRETE_VALUES, len(known) // _ROWS_PER_VALUE), 2)
        options = values if len(columns) > 1 or len(values) <= most else None
        terms, partners = columns, columns[:0]
        if built is not None:
            terms = np.flatnonzero(built[columns].any(axis=0))
            only_there = built.any(axis=1) & ~np.delete(built, terms, axis=1).any(axis=1)
            partners = np.setdiff1d(np.flatnonzero(only_there), columns)
        is_linear = np.array_equal(design[:, terms], raw[:, columns], equal_nan=True)
        rows, shared = np.flatnonzero(missing), is_cluster_level(raw[:, columns], subjects.units)
        covariates.append(
            Covariate(columns, terms, is_linear, partners, rows, shared, options, intercept)
        )
    return sorted(covariates, key=lambda covariate: covariate.terms[0])


def _are_dummies(columns: Floats) -> bool:
    """Whether the columns are missing together, and otherwise 0 but for at most one 1."""
    known = columns[~np.isnan(columns).all(axis=1)]
    return bool(np.isin(known, (0, 1)).all() and known.sum(axis=1).max() <= 1)


def fit_log_odds(predictors: Floats, codes: Ints, weights: Floats, n_options: int) -> Floats:
    """(C, d) the coefficients of a multinomial logistic model.

    Each option is compared with the commonest by a binary fit to the rows that have either.
    """
    whitening = whiten(predictors, weights)
    z, rank = whitening.matrix, whitening.matrix.shape[1]
    totals = np.bincount(codes, weights, n_options)
    commonest = totals.argmax()
    # Made-up rows of both outcomes, worth two real ones in all, keep a perfect prediction finite.
    made_up = np.tile(np.vstack([np.eye(rank), -np.eye(rank)]), (2, 1))
    made_up[:, 0] = z[0, 0]
    outcomes, little = np.repeat([True, False], 2 * rank), np.full(4 * rank, 0.5 / rank)
    coef = np.zeros((n_options, rank))
    for option in np.delete(np.arange(n_options), commonest):
        rows = (codes == option) | (codes == commonest)
        share = (totals[option] + 0.5) / (totals[option] + totals[commonest] + 1)
        coef[option] = fit_logistic(
            np.vstack([z[rows], made_up]),
            np.concatenate([codes[rows] == option, outcomes]),
            np.concatenate([weights[rows], 2 * little * np.where(outcomes, share, 1 - share)]),
        )[0]
    return coef @ whitening.transform.T
