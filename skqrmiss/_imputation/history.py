"""Which summaries of the earlier visits a visit is drawn from, and how many donors that takes."""

import functools
from dataclasses import dataclass

import numpy as np

from skqrmiss._numerics.special import latest_and_mean
from skqrmiss._typing import Floats, Ints

DONORS_PER_COLUMN = 5
# A model with this share of its donors still covers; benchmarks/validation/severity.py measures it.
NARROW_MISS = 0.6
_MOST_RECENT = 2  # visits that keep slopes of their own beside the mean of the rest


@dataclass(frozen=True)
class History:
    """The `lags` latest of the visits before `visit`, after the mean of the rest if `has_mean`.

    The last `n_by_arm` of those columns have a slope for each of the `n_arms`.
    """

    visit: int
    lags: int
    has_mean: bool
    n_by_arm: int
    n_arms: int

    @classmethod
    def latest(cls, lags: int, visit: int, n_arms: int) -> "History":
        """Up to `lags` visits, with slopes for each arm."""
        return cls(visit, min(lags, visit), False, min(lags, visit), n_arms)

    @property
    def is_whole(self) -> bool:
        """Whether every earlier visit has a slope in each arm."""
        return self == History.latest(self.visit, self.visit, self.n_arms)

    @property
    def n_columns(self) -> int:
        """The number of its `columns`."""
        return self.lags + self.has_mean + self.n_by_arm * (self.n_arms - 1)

    @functools.cached_property
    def _loadings(self) -> Floats:
        """(visit, s) what each earlier visit counts for in each summary."""
        return latest_and_mean(self.visit, self.lags, self.has_mean)

    def columns(self, past: Floats, arms: Ints) -> Floats:
        """The summaries of `past` (m, visit), and then their products with each further arm."""
        shared = past @ self._loadings
        own = shared[:, shared.shape[1] - self.n_by_arm :]
        return np.hstack([shared, *((arms[:, None] == a) * own for a in range(1, self.n_arms))])

    def slopes(self, coef: Floats, earlier: int) -> Floats:
        """(arms, K) those on an `earlier` visit, from `coef` (K, ·) that ends in the columns."""
        unit = np.tile(np.eye(self.visit)[earlier], (self.n_arms, 1))
        return self.columns(unit, np.arange(self.n_arms)) @ coef[:, -self.n_columns :].T

    def needs(self, n_other_columns: int) -> tuple[int, int]:
        """The donors that its model needs in all, and in each arm."""
        in_all = DONORS_PER_COLUMN * (n_other_columns + self.n_columns)
        return in_all, DONORS_PER_COLUMN * (self.n_by_arm + 1) // 2


def longest_history(visit: int, n_other_columns: int, donors: int, in_arms: Ints) -> History:
    """The longest that so many `donors`, and `in_arms` (arms,), can bear.

    A subject's level and latest visits carry most of what the past says. The arms give up their
    own slopes on the last visit only as a last resort, since sharing it can create an effect.
    """
    n_arms = len(in_arms)
    steps = [History.latest(visit, visit, n_arms)]
    for lags in range(min(_MOST_RECENT, visit - 2), 0, -1):
        steps.append(History(visit, lags, True, lags + 1, n_arms))
    if visit > 1 and n_arms > 1:
        steps.append(History(visit, 1, True, 1, n_arms))

    def supply(step: History) -> float:
        in_all, in_each = step.needs(n_other_columns)
        return min(donors / max(in_all, 1), in_arms.min() / in_each)

    chosen = next((step for step in steps if supply(step) >= 1), steps[-1])
    if supply(chosen) >= NARROW_MISS or n_arms == 1 or not visit:
        return chosen
    return History(visit, 1, visit > 1, 0, n_arms)
