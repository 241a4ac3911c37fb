"""The check loss of predictions for outcomes that are censored on one side.

Powell's (1986) loss holds a prediction at its row's limit, and is proper. An exact outcome does
not show its limit, so the loss is averaged over Kaplan and Meier's law of the limits beyond it.
That takes the limits to be independent of X and y, and is exact if all rows have the same limit.
"""

import numpy as np

from skqrmiss._typing import Bools, Floats, Ints


class CensoredLoss:
    """For the rows with outcomes or limits `y` (n,), on the side that `censored` gives."""

    def __init__(self, y: Floats, censored: Ints, weights: Floats) -> None:
        self._side = -1 if censored.min() < 0 else 1
        self._y, self._shares = self._side * y, weights / weights.sum()
        self._times, self._places = np.unique(self._y, return_inverse=True)
        self._is_censored = censored != 0
        exact, cut = (self._mass(rows) for rows in (~self._is_censored, self._is_censored))
        at_risk = np.cumsum((exact + cut)[::-1])[::-1]
        self._survival = np.cumprod(1 - exact / at_risk)
        # The chance that a limit lies beyond each time. An outcome at a limit comes before it.
        self._open = np.cumprod(1 - np.divide(cut, at_risk - exact, out=0 * cut, where=cut > 0))
        self._area = np.append(0, np.cumsum(self._open[:-1] * np.diff(self._times)))

    def _mass(self, rows: Bools) -> Floats:
        return np.bincount(self._places, self._shares * rows, len(self._times)).astype(np.float64)

    def mean(self, predicted: Floats, levels: Floats) -> Floats:
        """The mean loss at each level, for `predicted` (n, q) or (q,).

        NaN stands for a quantile that lies beyond all that the rows can show.
        """
        levels = levels if self._side > 0 else 1 - levels
        predicted = np.where(np.isnan(predicted), self._times[-1], self._side * predicted)
        short = np.maximum(self._y[:, None] - predicted, 0)
        area = np.interp(predicted, self._times, self._area)
        if self._open[-1] > 1e-12:  # some rows have no limit
            area = area + self._open[-1] * np.maximum(predicted - self._times[-1], 0)
        before = np.append(1, self._open)[self._places]
        over = np.maximum(area - self._area[self._places, None], 0) / before[:, None]
        return self._shares @ (levels * short + (1 - levels) * over * ~self._is_censored[:, None])

    def best_constants(self, levels: Floats) -> Floats:
        """Kaplan and Meier's quantiles, or the last time where they are not reached."""
        levels = levels if self._side > 0 else 1 - levels
        places = np.searchsorted(1 - self._survival, levels * (1 - 1e-12))
        return self._side * self._times[np.minimum(places, len(self._times) - 1)]
