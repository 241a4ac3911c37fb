"""Combinations whose support stands in for that of a category column's terms.

How much data stands behind a combination is judged from combinations whose effective rows were
counted at the fit. The terms serve for numbers, but those of categories depend on the reference.
Each category's own fit at the mean row, and each difference of two categories, do not.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from skqrmiss._typing import Bools, Floats, Ints

# The counts cost as much as those of terms. Larger columns are mostly fixed effects, untested.
MOST_CATEGORIES, _MOST_PAIRED = 100, 10


@dataclass(frozen=True)
class Comparisons:
    """Further combinations of one fit's d terms.

    Attributes
    ----------
    weights : (m, d).
    replaced : (d,) the terms that they stand in for: the dummies, and the intercept.
    """

    weights: Floats
    replaced: Bools

    @classmethod
    def none(cls, d: int) -> "Comparisons":
        """For a model without categories."""
        return cls(np.zeros((0, d)), np.zeros(d, dtype=bool))

    @classmethod
    def of_categories(
        cls, mean_row: Floats, columns: list[tuple[Ints, bool]], constant: Bools
    ) -> "Comparisons":
        """From the places of each column's dummies, and whether it has a reference too."""
        weights, replaced = [], constant.copy()
        for places, has_reference in columns:
            rows = np.tile(mean_row, (len(places) + has_reference, 1))
            rows[:, places] = np.eye(len(rows))[:, int(has_reference) :]
            weights += [rows, differences(rows)] if len(rows) <= _MOST_PAIRED else [rows]
            replaced[places] = True
        return cls(np.vstack(weights), replaced)


def differences(rows: Floats) -> Floats:
    """The difference of each pair of `rows`."""
    first, second = np.array(list(itertools.combinations(range(len(rows)), 2))).T
    return rows[second] - rows[first]
