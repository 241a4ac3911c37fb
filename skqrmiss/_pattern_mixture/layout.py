"""Which parameters are estimated, and where they lie in the parameter vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._pattern_mixture.history import SUBJECTS_PER_COEFFICIENT
from skqrmiss._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Layout:
    """The parameter vector: linear coefficients, lags, log scales, then the error law.

    The linear coefficients fill a matrix with a row for each predictor and a column for each of
    the basis. Its rows are the J quantiles, the P patterns' effects, their log odds, the log odds
    of never being seen if anyone was not, and the log spreads. The largest pattern is the
    reference, with no effect and zero log odds. The offsets absorb whatever all patterns share,
    so this is the same model as effects that sum to zero.

    Attributes
    ----------
    free_locations : which entries are estimated, in the rows before the log spreads.
    effect_index : (P,) whose row of effects each pattern has: as a rule, its own.
    free_spread : (e,) the same for a row of log spreads.
    shared_spread : whether one such row serves all visits even with normal errors.
    scale_index : (P, J) which log scale each pattern has at each visit.
    scale_offset : (J,) added to those, for visits that share a scale in the original units.
    pinned : (r, J m) combinations of quantile coefficients that no data bear on, held at zero.
    """

    free_locations: Bools
    effect_index: Ints
    free_spread: Bools
    shared_spread: bool
    scale_index: Ints
    scale_offset: Floats
    n_lags: int
    reference: int
    pinned: Floats
    n_components: int = 1

    @property
    def n_visits(self) -> int:
        return self.scale_index.shape[1]

    @property
    def n_patterns(self) -> int:
        return self.scale_index.shape[0]

    @property
    def effect_rows(self) -> slice:
        return slice(self.n_visits, self.n_visits + self.n_patterns)

    @property
    def odds_rows(self) -> slice:
        return slice(self.effect_rows.stop, len(self.free_locations))

    @cached_property
    def n_spreads(self) -> int:
        """A mixture's tables hold for every x only if all visits share one spread."""
        if not self.free_spread.any():
            return 0
        return 1 if self.shared_spread or self.n_components > 1 else self.n_visits

    @cached_property
    def free(self) -> Bools:
        return np.array([*self.free_locations, *[self.free_spread] * self.n_spreads])

    @cached_property
    def linear(self) -> slice:
        return slice(0, np.count_nonzero(self.free))

    @cached_property
    def quantiles(self) -> slice:
        return slice(0, np.count_nonzero(self.free[: self.n_visits]))

    @cached_property
    def lags(self) -> slice:
        return slice(self.linear.stop, self.linear.stop + self.n_lags)

    @cached_property
    def scales(self) -> slice:
        return slice(self.lags.stop, self.lags.stop + int(self.scale_index.max()) + 1)

    @cached_property
    def law(self) -> slice:
        return slice(self.scales.stop, self.scales.stop + 3 * (self.n_components - 1))

    @cached_property
    def size(self) -> int:
        return self.law.stop

    def quantile_coefficients(self, theta: Floats) -> Floats:
        """(..., J, m) the standardised quantile coefficients in (..., size) vectors."""
        return theta[..., self.quantiles].reshape(*theta.shape[:-1], self.n_visits, -1)

    def ridge(self, precision: float) -> Floats:
        """`precision` at the parameters whose estimates can be infinite, and zero elsewhere.

        These are the error law's, when a component is not needed; the slopes of the log odds,
        when a covariate separates a pattern; and the spread of a category that nobody is left in.
        """
        linear = np.zeros(self.free.shape)
        linear[self.odds_rows.start :, 1:] = precision
        ridge = np.zeros(self.size)
        ridge[self.linear], ridge[self.law] = linear[self.free], precision
        return ridge


def supports_slopes(cohort: Cohort, pattern: int, per_column: float) -> bool:
    """Whether a pattern's first visits have full rank, and over `per_column` for each column."""
    rank = cohort.basis.rank
    subjects = np.flatnonzero((cohort.pattern == pattern) & (cohort.n_unbroken > 0))
    if cohort.weights[subjects].sum() <= per_column * rank:
        return False
    covariates = cohort.covariates(subjects)
    values = np.linalg.eigvalsh(covariates.T @ covariates)
    return bool(values[0] > 1e-13 * values[-1])


def make_layout(cohort: Cohort, pattern_effects: str, scale: str, dropout_model: str) -> Layout:
    """Decide which parameters the options ask for and the patterns can bear."""
    n_visits, n_patterns, basis = cohort.n_visits, len(cohort.seen), cohort.basis
    # Effects and first scales are learnt from those who attend the first visit.
    at_first = cohort.weights * (cohort.n_unbroken > 0)
    sizes = np.bincount(cohort.last_seen, at_first).astype(float)[cohort.seen]
    reference = n_patterns - 1 - int(np.argmax(sizes[::-1]))
    others = (np.arange(n_patterns) != reference) & (sizes > 0)
    sloped = others & (pattern_effects == "slopes")
    effect_index, enough = np.arange(n_patterns), SUBJECTS_PER_COEFFICIENT
    if pattern_effects == "auto" and n_patterns > 1:
        effect_index = _shared_effects(sizes, others)
        if supports_slopes(cohort, reference, enough):
            sloped[others] = [
                supports_slopes(cohort, int(k), enough) for k in np.flatnonzero(others)
            ]

    n_rows, width = n_visits + 2 * n_patterns + cohort.has_never_seen, basis.matrix.shape[1]
    free, free_spread = np.zeros((n_rows, width), dtype=bool), np.zeros(width, dtype=bool)
    effects, odds = free[n_visits : n_visits + n_patterns], free[n_visits + n_patterns :]
    free[:n_visits, basis.quantile_columns] = free_spread[basis.spread_columns] = True
    effects[effect_index[others], 0] = effects[sloped, : basis.rank] = True
    odds[np.arange(len(odds)) != reference, : basis.rank if dropout_model == "logit" else 1] = True

    scale_index = np.tile(np.arange(n_visits), (n_patterns, 1))
    scale_offset = np.zeros(n_visits)
    if scale == "shared":
        scale_index[:] = 0
        scale_offset = np.log(cohort.unit[0] / cohort.unit)
    elif scale == "pattern":
        # A pattern with few residuals to spare would drive its own scale to zero.
        own = others & (sizes >= effects.sum(axis=1) + 5) & (sizes[reference] >= basis.rank + 5)
        scale_index[own, 0] = n_visits + np.arange(own.sum())
    pinned, n_lags = np.zeros((0, np.count_nonzero(free[:n_visits]))), cohort.history.n_lags.sum()
    return Layout(
        free,
        effect_index,
        free_spread,
        scale == "shared",
        scale_index,
        scale_offset,
        int(n_lags),
        reference,
        pinned,
    )


def _shared_effects(sizes: Floats, has_effect: Bools) -> Ints:
    """`Layout.effect_index`, in which small patterns join up in order until they can bear one.

    A long trial has many patterns of one or two subjects, whose own effects would take up their
    whole error, and leave the first visit's scale too small.
    """
    index, pools = np.arange(len(sizes)), list[int]()
    size, enough = np.inf, SUBJECTS_PER_COEFFICIENT - 1e-6
    for k in np.flatnonzero(has_effect & (sizes < enough)).tolist():
        if size >= enough:
            pools.append(k)
            size = 0.0
        index[k], size = pools[-1], size + sizes[k]
    if size < enough and len(pools) > 1:
        index[index == pools[-1]] = pools[-2]
    return index


def pinned_combinations(cohort: Cohort, lost: Bools) -> Floats:
    """`Layout.pinned` for the (J, d) coefficients on the design that are `lost`."""
    to_design = cohort.basis.to_design
    visits, columns = np.nonzero(lost)
    pinned = np.zeros((len(visits), cohort.n_visits, to_design.shape[1]))
    pinned[np.arange(len(visits)), visits] = to_design[columns]
    rows = pinned.reshape(len(visits), cohort.n_visits * to_design.shape[1])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
