"""Which earlier visits each visit is regressed on.

With all of them the covariance is unstructured, and a long trial spends most of its late subjects
on the lags. With the latest few it is antedependent, which alone would forget a subject's own
level. So where the subjects are few, the earlier visits stay in, with one lag between them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqrmiss._numerics.special import latest_and_mean
from skqrmiss._typing import Bools, Floats, Ints

SUBJECTS_PER_COEFFICIENT = 5


@dataclass(frozen=True)
class History:
    """Visit j has a lag for each of the `n_latest[j]` before it; with `pooled`, one for the rest.

    That one multiplies the mean of those visits, each in its standardised units.
    """

    n_latest: Ints
    pooled: bool

    @cached_property
    def n_lags(self) -> Ints:
        """(J,) the number of coefficients on earlier visits."""
        return self.n_latest + (self.pooled & (self.n_latest < np.arange(len(self.n_latest))))

    @property
    def is_short(self) -> Bools:
        """(J,) whether there are fewer of those than earlier visits."""
        return self.n_lags < np.arange(len(self.n_lags))

    def summaries(self, visit: int) -> Floats:
        """(visit, n_lags) what each earlier visit counts for in each of the visit's regressors."""
        return latest_and_mean(visit, self.n_latest[visit], self.pooled)

    @cached_property
    def _cells(self) -> tuple[tuple[Ints, Ints], Ints, Floats]:
        """The entries of the (J, J) lags that are not zero: each is a coefficient times a share."""
        parts, firsts = [], np.cumsum(self.n_lags) - self.n_lags
        for j, first in enumerate(firsts):
            summaries = self.summaries(j)
            earlier, own = np.nonzero(summaries)
            parts.append((np.full(len(own), j), earlier, first + own, summaries[earlier, own]))
        rows, columns, coefficient, share = map(np.concatenate, zip(*parts, strict=True))
        return (rows, columns), coefficient, share

    def lags(self, coefficients: Floats) -> Floats:
        """(J, J) each visit's lag on every earlier one, from all visits' `coefficients` in turn."""
        cells, coefficient, share = self._cells
        lags = np.zeros((len(self.n_latest),) * 2)
        lags[cells] = share * coefficients[coefficient]
        return lags

    def gradient(self, by_lags: Floats) -> Floats:
        """Carry a gradient in `lags` back to the coefficients."""
        cells, coefficient, share = self._cells
        return np.asarray(np.bincount(coefficient, share * by_lags[cells]), dtype=np.float64)


def choose_history(history: str | int, visit_sizes: Floats, rank: int) -> History:
    """As the option says. "auto" takes the longest that a visit's subjects can bear."""
    earlier = np.arange(len(visit_sizes))
    if history != "auto":
        return History(earlier if isinstance(history, str) else np.minimum(earlier, history), False)
    bearable = np.round(visit_sizes, 6) / SUBJECTS_PER_COEFFICIENT - rank
    n_latest = np.select([bearable >= earlier, bearable >= 3], [earlier, 2], 1)
    # A mean of one visit is that visit.
    return History(np.where(n_latest + 1 >= earlier, earlier, n_latest), True)
