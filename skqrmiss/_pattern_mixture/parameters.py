"""From the parameter vector to the joint law of all visits, and a gradient back again."""

from typing import NamedTuple

import numpy as np

from skqrmiss._pattern_mixture.arrays import Patterns, SharedGradient, split_predictors
from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._pattern_mixture.departure import Departure
from skqrmiss._pattern_mixture.error_law import ErrorLaw
from skqrmiss._pattern_mixture.layout import Layout
from skqrmiss._typing import Floats


class JointLaw(NamedTuple):
    """The law of the pattern and all visits, given the covariates, in standardised units.

    Attributes
    ----------
    linear : (3 J + 2 P, e) coefficients on the basis of each row of `Predictors`.
    n_shapes : 1 if the patterns' visits differ only in their means, or else P.
    """

    linear: Floats
    patterns: Patterns
    error_law: ErrorLaw
    n_shapes: int


class Parameterisation:
    """Turns parameter vectors into a `JointLaw`, under one departure.

    Those who were never seen have no first visit to estimate an effect from. Missing at random
    says that they start like everyone else, so they are split into a copy of each pattern, in the
    patterns' own proportions. The copies come first, and none of their visits is seen.

    Attributes
    ----------
    seen : `Patterns.seen`, with those copies.
    expansion : takes the rows of the layout's matrix to those of `JointLaw.linear`.
    """

    def __init__(self, cohort: Cohort, layout: Layout, departure: Departure) -> None:
        n_visits, n_copies = layout.n_visits, layout.n_patterns * cohort.has_never_seen
        original = np.arange(n_copies + layout.n_patterns) % layout.n_patterns
        self.layout, self._history = layout, cohort.history
        self.seen = np.concatenate([np.zeros(n_copies, dtype=np.intp), cohort.seen])
        unseen = np.arange(n_visits) >= self.seen[:, None]
        self._moves = np.where(unseen & departure.anchored, 0.0, 1.0)
        self._moves[:, 0] = 1.0
        self._own_shifts = unseen * departure.by_pattern[self.seen]
        self._lag_offset = unseen[:, :, None] * departure.lag
        self._scale_index = layout.scale_index[original]
        self._scale_offset = unseen * departure.log_scale + layout.scale_offset
        shape = self._moves, self._lag_offset, self._scale_index, self._scale_offset
        self._n_shapes = 1 if all((part == part[0]).all() for part in shape) else len(self.seen)

        rows = np.eye(len(layout.free))
        self.expansion = np.zeros((3 * n_visits + 2 * len(original), len(rows)))
        bands = split_predictors(self.expansion, n_visits, len(original))
        bands.quantiles[:] = rows[:n_visits]
        bands.effects[:] = rows[layout.effect_rows][layout.effect_index[original]]
        bands.log_odds[:] = rows[layout.odds_rows][original]
        bands.log_odds[:n_copies] += rows[layout.odds_rows][-1]
        if layout.n_spreads:
            bands.log_spreads[:] = rows[-layout.n_spreads :]
        self._constant = np.zeros((len(self.expansion), layout.free.shape[1]))
        self._constant[-n_visits:] = departure.shift

    def joint_law(
        self, theta: Floats, error_law: ErrorLaw, nudge: Floats | None = None
    ) -> JointLaw:
        """The law at `theta`, with `nudge` added to each of the layout's predictors."""
        from skqrmiss._pattern_mixture.kernels.patterns import loadings

        layout = self.layout
        linear = np.zeros(layout.free.shape)
        linear[layout.free] = theta[layout.linear]
        if nudge is not None:
            linear[:, 0] += nudge
        lags = self._moves[:, :, None] * self._history.lags(theta[layout.lags]) + self._lag_offset
        scales = np.exp(theta[layout.scales][self._scale_index] + self._scale_offset)
        patterns = Patterns(
            self.seen, self._moves, self._own_shifts, lags, scales, loadings(lags, scales)
        )
        linear = self.expansion @ linear + self._constant
        return JointLaw(linear, patterns, error_law, self._n_shapes)

    def gradient(self, patterns: Patterns, by_linear: Floats, by_shared: SharedGradient) -> Floats:
        """The gradient in the parameters before the error law's; `by_linear` is the layout's."""
        from skqrmiss._pattern_mixture.kernels.patterns import add_loadings_gradient

        add_loadings_gradient(patterns, by_shared.loadings, by_shared.lags, by_shared.log_scales)
        by_lags = (self._moves[:, :, None] * by_shared.lags).sum(axis=0)
        by_log_scales = np.bincount(self._scale_index.ravel(), by_shared.log_scales.ravel())
        return np.concatenate(
            [by_linear[self.layout.free], self._history.gradient(by_lags), by_log_scales]
        )
