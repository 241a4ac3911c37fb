"""Checked training data, as arrays."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skqrmiss._data import encoding
from skqrmiss._data.encoding import Column
from skqrmiss._data.formula.stored import Formula
from skqrmiss._imputation.subjects import after_dropout
from skqrmiss._inference.comparisons import MOST_CATEGORIES, Comparisons
from skqrmiss._inference.units import Units
from skqrmiss._numerics.lattice import Lattice
from skqrmiss._typing import Bools, Floats, Ints, Labels, Matrix


@dataclass(frozen=True)
class Sample:
    """Checked training data, without the rows of zero weight. Never write to its arrays.

    Attributes
    ----------
    full_design : (n, [1] + p), a column of ones if `fit_intercept`, then `X`. It has NaN, or is
        sparse, only for an estimator that takes that.
    y : (n,) or (n, J), NaN where missing.
    units : their weights, and how they were sampled. Sampling weights are rescaled to mean one,
        and each row is then its own cluster unless told.
    columns : how `X` is coded: each of the caller's columns, or what a formula made of them.
    visits : the labels of y's columns, or None for 1-D y.
    rows : (n_given,) which of the caller's rows these are.
    frame : these rows of the caller's X, if that is a data frame; for column selectors.
    reasons : (n,) why each subject left, as text or None; or None.
    has_gaps : whether `full_design` has NaN.
    raw_design : (n, R) the design of the `variables`, of which a `formula` makes the full one.
    lattice : the values to which y was rounded, if the fit is to allow for that.
    censored : (n,) 1 where the outcome lies above its y, −1 below it and else 0; None if none does.
    """

    full_design: Matrix
    y: Floats
    units: Units
    fit_intercept: bool
    columns: list[Column]
    visits: list[Hashable] | None
    rows: Bools
    frame: pd.DataFrame | None
    reasons: Labels | None
    has_gaps: bool
    formula: Formula | None
    raw_design: Matrix
    lattice: Lattice | None = None
    censored: Ints | None = None

    @functools.cached_property
    def names(self) -> list[str]:
        """The names of all the caller's columns."""
        return [own.name for own in self.columns] if self.formula is None else self.formula.names

    @property
    def variables(self) -> list[Column]:
        """The caller's columns that are used, as `raw_design` codes them."""
        return self.columns if self.formula is None else list(self.formula.variables.values())

    def variable(self, position: int) -> Column:
        """The caller's column at `position`, as `raw_design` codes it."""
        return (self.columns if self.formula is None else self.formula.variables)[position]

    def own_column(self, position: int) -> Column:
        """The caller's column at `position`, as `X` has it. A formula's `plan` sees to that."""
        if self.formula is None:
            return self.columns[position]
        own = self.formula.variables[position]
        kind = own.name, own.categories is None
        return next(c for c in self.columns if (c.name, c.categories is None) == kind)

    def places_built_from(self, position: int) -> Sequence[int]:
        """The places in `X` of the terms that use the caller's column at `position`."""
        if self.formula is None:
            return self.columns[position].places
        return self.formula.places_built_from(position)

    @functools.cached_property
    def X(self) -> Matrix:
        """(n, p) all coded columns, the auxiliary ones too, without the intercept."""
        return self.full_design[:, int(self.fit_intercept) :]

    @functools.cached_property
    def features(self) -> list[str]:
        """The names of the columns of `X`, such as ``"age"`` and ``"sex[male]"``."""
        return [term for column in self.columns for term in column.terms]

    @functools.cached_property
    def design(self) -> Matrix:
        """(n, d) the quantile model's columns of `full_design`."""
        return encoding.model_design(self.full_design, self.columns, self.fit_intercept)

    @property
    def terms(self) -> list[str]:
        """The names of the columns of `design`."""
        own = [term for column in self.columns if column.in_model for term in column.terms]
        return ["intercept"] * self.fit_intercept + own

    @property
    def auxiliary(self) -> Ints:
        """The places in `X` of the auxiliary columns."""
        places = [j for column in self.columns if column.role == "auxiliary" for j in column.places]
        return np.array(places, dtype=np.intp)

    @property
    def observed(self) -> Bools:
        """Where y is known."""
        return ~np.isnan(self.y)

    @property
    def step(self) -> float:
        """That of the `lattice`, or 0."""
        return 0.0 if self.lattice is None else self.lattice.step

    @property
    def weights(self) -> Floats:
        """(n,), positive. Counts of rows if `clusters` is None."""
        return self.units.weights

    @property
    def clusters(self) -> Ints | None:
        """(n,) codes of the independent units."""
        return self.units.clusters

    @functools.cached_property
    def comparisons(self) -> Comparisons:
        """What stands in for its category columns' terms, in counting the rows behind them."""
        places = encoding.model_places(self.columns, self.fit_intercept) - self.fit_intercept
        categories = [
            (np.searchsorted(places, column.places), column.has_reference)
            for column in self.columns
            if column.in_model and 2 <= len(column.categories or ()) <= MOST_CATEGORIES
        ]
        if not categories:
            return Comparisons.none(len(places))
        # The mean of rows that have every outcome is estimable at every visit.
        whole = ~np.isnan(self.by_visit.sum(axis=1))
        whole |= not whole.any()
        shares = self.weights * whole / (self.weights @ whole)
        mean_row = shares @ self.without_gaps(whole).design
        return Comparisons.of_categories(mean_row, categories, places < 0)

    @property
    def by_visit(self) -> Floats:
        """(n, J) y, with J = 1 for one outcome."""
        return self.y.reshape(len(self.y), -1)

    @functools.cached_property
    def after_dropout(self) -> Bools:
        """(n, J) whether a visit comes after the subject's last attended one."""
        return after_dropout(self.by_visit)

    @functools.cached_property
    def n_attended(self) -> Ints:
        """(n,) the number of visits up to each subject's last attended one, skipped ones too."""
        return (~self.after_dropout).sum(axis=1)

    def at_visit(self, visit: int | np.integer) -> str:
        """Words such as " at visit 8" for a place among the visits; none for one outcome."""
        return "" if self.visits is None else f" at visit {self.visits[visit]!r}"

    def visit_labels(self, places: Iterable[int | np.integer]) -> list[Hashable]:
        """The labels of some visits; None for one outcome."""
        return [(self.visits or [None])[place] for place in places]

    def without_gaps(self, among: Bools | slice = slice(None)) -> "Sample":
        """This sample with each gap in X at its column's mean, for checks that take no gaps.

        Means `among` some rows keep every linear relation that holds in those rows.
        """
        if not self.has_gaps:
            return self
        design, weights = np.asarray(self.full_design), self.weights[among]
        known = weights @ ~np.isnan(design[among])
        means = weights @ np.nan_to_num(design[among]) / np.where(known > 0, known, 1.0)
        filled = np.where(np.isnan(design), means, design)
        return dataclasses.replace(self, full_design=filled, has_gaps=False)

    def per_given_row(self, values: Floats, fill: float = 0.0) -> Floats:
        """Spread values over the caller's rows, with `fill` at those of zero weight."""
        spread = np.full((len(self.rows), *values.shape[1:]), fill)
        spread[self.rows] = values
        return spread
