"""A variable's natural range, within which its draws stay."""

from dataclasses import dataclass

import numpy as np

from skqrmiss._typing import Bools, Floats


@dataclass(frozen=True)
class Bounds:
    """From `low` to `high`. A value within `margin` of them is recorded as lying on them."""

    low: float = -np.inf
    high: float = np.inf
    margin: float = 0.0

    @property
    def ends(self) -> Floats:
        """(2,) where a law is cut off."""
        return np.array([self.low - self.margin, self.high + self.margin])

    @property
    def is_open(self) -> bool:
        """Whether it allows any number."""
        return bool(np.isinf(self.ends).all())

    def exclude(self, values: Floats) -> Bools:
        """Whether each value lies beyond the `ends`."""
        return (values < self.ends[0]) | (values > self.ends[1])

    def hold(self, values: Floats) -> Floats:
        """Stop values at the bounds, as when a shift takes them past one."""
        return values.clip(self.low, self.high)
