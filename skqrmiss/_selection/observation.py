"""The chance that an outcome of a given size is observed, under a fitted selection model."""

import numpy as np
from scipy import special

from skqrmiss._imputation.process import place_in_table
from skqrmiss._numerics.linalg import row_blocks
from skqrmiss._selection.copulas import Copula
from skqrmiss._typing import Floats

# The levels of the fits that rank an outcome. Beyond them, its chance is that at their end.
RANKING_LEVELS: Floats = np.array([1, 2.5, 5, *range(10, 100, 10), 95, 97.5, 99]) / 100


def chance_of_observing(
    design: Floats, y: Floats, p: Floats, process: Floats, copula: Copula, dependence: float
) -> Floats:
    """(n,) given the chance `p` at any outcome, and the `process` (K, d) at `RANKING_LEVELS`."""
    places = np.empty(len(y))
    for rows in row_blocks(len(y), len(process)):
        table = np.sort(design[rows] @ process.T, axis=1)
        places[rows] = place_in_table(table, y[rows, None])[:, 0]
    scores = np.interp(places, np.arange(len(process)), special.ndtri(RANKING_LEVELS))
    return copula.given_rank(special.ndtr(scores), p, dependence)
