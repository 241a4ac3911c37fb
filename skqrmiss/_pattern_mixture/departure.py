"""What is assumed about the visits after dropout: the sensitivity parameters and their priors."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._typing import Floats

_MAX_LOG_SCALE = 10.0


@dataclass(frozen=True)
class Departure:
    """How a visit after dropout differs from one that was seen. All zero is missing at random.

    The first visit's entries bear only on subjects who were never seen.

    Attributes
    ----------
    shift : (J, 1 + s) what is added to its mean, as coefficients on 1 and the multipliers (h).
    by_pattern : (J + 1, J) what is added besides, in row k for those who attended k visits.
    lag : (J, J) strictly lower triangular, added to its coefficients on the earlier visits (η).
    log_scale : (J,) added to the log scale of its error (δ).
    anchored : whether, after the first visit, the shifts and `lag` are the whole mean instead of
        an addition to it.
    """

    shift: Floats
    by_pattern: Floats
    lag: Floats
    log_scale: Floats
    anchored: bool = False

    @property
    def amounts(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.shift, self.by_pattern, self.lag, self.log_scale

    @property
    def is_at_random(self) -> bool:
        return not (self.anchored or any(amount.any() for amount in self.amounts))

    def standardised(self, cohort: Cohort) -> "Departure":
        """The same assumption in the cohort's units, with the shift on its basis."""
        shift = np.zeros((cohort.n_visits, cohort.basis.matrix.shape[1]))
        shift[:, cohort.basis.from_design.shape[1] :] = self.shift[:, 1:]
        shift[:, 0], unit = self.shift[:, 0] + self.lag @ cohort.center, cohort.unit[:, None]
        if self.anchored:
            shift[1:, 0] -= cohort.center[1:]
        by_pattern, lag = self.by_pattern / cohort.unit, self.lag * cohort.unit / unit
        return Departure(shift / unit, by_pattern, lag, self.log_scale, self.anchored)


class Prior(Protocol):
    """A frozen scipy distribution."""

    def ppf(self, q: Floats | float, /) -> Floats: ...


@dataclass(frozen=True)
class Assumption:
    """A departure that is linear in the draw of each prior.

    Attributes
    ----------
    fixed : the departure when every draw is zero.
    priors : by a name such as ``"shift[arm]"``, the prior and what a draw of 1 adds.
    """

    fixed: Departure
    priors: dict[str, tuple[Prior, Departure]]

    @property
    def is_at_random(self) -> bool:
        return not self.priors and self.fixed.is_at_random

    def departure(self, draw: Floats | None = None) -> Departure:
        """The departure at one value of each prior; by default, at their medians."""
        shift, by_pattern, lag, log_scale = self.fixed.amounts
        for index, (prior, part) in enumerate(self.priors.values()):
            value = prior.ppf(0.5) if draw is None else draw[index]
            shift, by_pattern = shift + value * part.shift, by_pattern + value * part.by_pattern
            lag, log_scale = lag + value * part.lag, log_scale + value * part.log_scale
        if np.abs(log_scale).max() > _MAX_LOG_SCALE:
            raise ValueError(
                f"log_scale_shift, and any prior on it, must stay within ±{_MAX_LOG_SCALE:g}. It "
                "is a logarithm: 0.7 doubles the scale of the unseen errors."
            )
        return Departure(shift, by_pattern, lag, log_scale, self.fixed.anchored)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, n_priors) independent priors, each stratified to follow its law closely."""
        draws = np.empty((count, len(self.priors)))
        for column, (prior, _) in zip(draws.T, self.priors.values(), strict=True):
            column[:] = prior.ppf((rng.permutation(count) + rng.uniform(1e-9, 1, count)) / count)
        return draws
