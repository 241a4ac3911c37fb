"""What is assumed about unseen visits, and how the parameter vector is laid out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skqrmiss._pattern_mixture.cohort import Cohort, Units
from skqrmiss._pattern_mixture.error_law import ErrorLaw, from_free
from skqrmiss._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Departure:
    """How a visit after dropout differs from one that was seen. Row 0 is never used.

    Attributes
    ----------
    shift : (J, e) coefficients of what is added to its mean, on the constant and the covariates.
    lag : (J,) added to the coefficient of the previous visit.
    log_scale : (J,) added to the log scale of its error.
    anchored : whether `shift` and `lag` are the whole mean instead of an addition to it.
    """

    shift: Floats
    lag: Floats
    log_scale: Floats
    anchored: bool = False

    def standardised(self, units: Units) -> "Departure":
        """The same assumption in the coordinates of a `Cohort`."""
        shift = self.shift @ units.from_basis.T
        shift[1:, 0] += self.lag[1:] * units.center[:-1]
        if self.anchored:
            shift[1:, 0] -= units.center[1:]
        lag = self.lag * np.roll(units.spread, 1) / units.spread
        return replace(self, shift=shift / units.spread[:, None], lag=lag)

    @property
    def alters_shape(self) -> bool:
        """Whether unseen visits differ from seen ones by more than their mean."""
        return bool(self.anchored or self.lag[1:].any() or self.log_scale[1:].any())


class Parameters(NamedTuple):
    """The model in standardised coordinates, with the departure applied.

    Attributes
    ----------
    linear : (J + 2 P, e) coefficients of the quantiles, pattern effects and pattern log odds.
    lags : (P, J, J) each pattern's coefficients on earlier visits.
    scales : (P, J) each pattern's error scales.
    """

    linear: Floats
    lags: Floats
    scales: Floats
    law: ErrorLaw


@dataclass(frozen=True)
class Layout:
    """The parameter vector: linear coefficients, lags, log scales, then the error law.

    The largest pattern is the reference, with no effect and zero log odds. The offsets absorb
    whatever all patterns share, so this is the same model as effects that sum to zero.

    Attributes
    ----------
    free : (J + 2 P, e) which entries of `Parameters.linear` are estimated.
    scale_index : (P, J) which log scale each pattern has at each visit.
    scale_offset : (J,) added to those, for visits that share a scale in the original units.
    """

    free: Bools
    scale_index: Ints
    scale_offset: Floats
    reference: int
    n_components: int = 1

    @property
    def n_visits(self) -> int:
        return self.scale_index.shape[1]

    @property
    def n_patterns(self) -> int:
        return self.scale_index.shape[0]

    @cached_property
    def below_diagonal(self) -> Bools:
        return np.tri(self.n_visits, k=-1, dtype=bool)

    @cached_property
    def linear(self) -> slice:
        return slice(0, int(self.free.sum()))

    @cached_property
    def quantiles(self) -> slice:
        return slice(0, int(self.free[: self.n_visits].sum()))

    @cached_property
    def lags(self) -> slice:
        return slice(self.linear.stop, self.linear.stop + int(self.below_diagonal.sum()))

    @cached_property
    def scales(self) -> slice:
        return slice(self.lags.stop, self.lags.stop + int(self.scale_index.max()) + 1)

    @cached_property
    def law(self) -> slice:
        return slice(self.scales.stop, self.scales.stop + 3 * (self.n_components - 1))

    @property
    def size(self) -> int:
        return self.law.stop

    def quantile_coefficients(self, theta: Floats) -> Floats:
        """(..., J, m) the standardised quantile coefficients in (..., size) vectors."""
        return theta[..., self.quantiles].reshape(*theta.shape[:-1], self.n_visits, -1)

    def ridge(self, precision: float) -> Floats:
        """`precision` at the parameters whose estimates can be infinite, and zero elsewhere.

        These are the error law's, when a component is not needed, and the slopes of the
        log odds, when a covariate separates a pattern.
        """
        linear = np.zeros(self.free.shape)
        linear[self.n_visits + self.n_patterns :, 1:] = precision
        ridge = np.zeros(self.size)
        ridge[self.linear], ridge[self.law] = linear[self.free], precision
        return ridge


class Model:
    """Turns parameter vectors into `Parameters`, under one departure."""

    def __init__(self, layout: Layout, seen: Ints, departure: Departure) -> None:
        unseen = np.arange(layout.n_visits) >= seen[:, None]
        self.layout = layout
        self.moves: Floats = np.where(unseen & departure.anchored, 0.0, 1.0)
        previous = np.eye(layout.n_visits, k=-1)
        self._lag_offset = (unseen * departure.lag)[:, :, None] * previous
        self._scale_offset = unseen * departure.log_scale + layout.scale_offset
        one_shape = not departure.alters_shape and not np.ptp(layout.scale_index[:, 0])
        self.n_shapes = 1 if one_shape else len(seen)

    def parameters(self, theta: Floats) -> Parameters:
        layout = self.layout
        linear = np.zeros(layout.free.shape)
        linear[layout.free] = theta[layout.linear]
        lags = np.zeros(layout.below_diagonal.shape)
        lags[layout.below_diagonal] = theta[layout.lags]
        return Parameters(
            linear,
            self.moves[:, :, None] * lags + self._lag_offset,
            np.exp(theta[layout.scales][layout.scale_index] + self._scale_offset),
            from_free(theta[layout.law]),
        )


def supports_slopes(cohort: Cohort, pattern: int, per_column: float) -> bool:
    """Whether a pattern has full rank, and more than `per_column` subjects for each column."""
    n_basis = cohort.units.n_basis
    if cohort.pattern_sizes[pattern] <= per_column * n_basis:
        return False
    covariates = cohort.covariates(np.flatnonzero(cohort.pattern == pattern))
    return bool(np.linalg.matrix_rank(covariates, rtol=1e-7) == n_basis)


def make_layout(cohort: Cohort, pattern_effects: str, scale: str, dropout_model: str) -> Layout:
    """Decide which parameters the options ask for and the patterns can bear."""
    n_visits, n_patterns, n_basis = cohort.n_visits, len(cohort.seen), cohort.units.n_basis
    sizes = cohort.pattern_sizes
    reference = n_patterns - 1 - int(np.argmax(sizes[::-1]))
    others = np.arange(n_patterns) != reference
    large = np.zeros(n_patterns, dtype=bool)
    if pattern_effects == "auto" and n_patterns > 1 and supports_slopes(cohort, reference, 5):
        large[others] = [supports_slopes(cohort, int(k), 5) for k in np.flatnonzero(others)]

    free = np.zeros((n_visits + 2 * n_patterns, cohort.basis.shape[1]), dtype=bool)
    free[:n_visits, cohort.units.quantile_columns] = True
    effects, odds = free[n_visits : n_visits + n_patterns], free[n_visits + n_patterns :]
    effects[others, 0] = odds[others, 0] = True
    effects[others if pattern_effects == "slopes" else large, :n_basis] = True
    if dropout_model == "logit":
        odds[others, :n_basis] = True

    scale_index = np.tile(np.arange(n_visits), (n_patterns, 1))
    scale_offset = np.zeros(n_visits)
    if scale == "shared":
        scale_index[:] = 0
        scale_offset = np.log(cohort.units.spread[0] / cohort.units.spread)
    elif scale == "pattern":
        # A pattern with few residuals to spare would drive its own scale to zero.
        own = others & (sizes >= effects.sum(axis=1) + 5) & (sizes[reference] >= n_basis + 5)
        scale_index[own, 0] = n_visits + np.arange(own.sum())
    return Layout(free, scale_index, scale_offset, reference)
