"""Maximum likelihood at one quantile level, with the number of components chosen by BIC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skqrmiss._numerics.parallel import progress_bar
from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._pattern_mixture.departure import Departure
from skqrmiss._pattern_mixture.error_law import ErrorLaw, FreeLaw
from skqrmiss._pattern_mixture.layout import Layout
from skqrmiss._pattern_mixture.likelihood import DropoutLikelihood
from skqrmiss._pattern_mixture.maximise import Maximum, Objective, approach, maximise
from skqrmiss._pattern_mixture.start import (
    Candidates,
    Regressions,
    candidate_laws,
    least_quantile_slope,
    starting_point,
)
from skqrmiss._typing import Floats

# Below this the maximum lies on a ridge too thin to climb.
_LEAST_QUANTILE_SLOPE = 1e-3


class NoSolutionError(ValueError):
    """No linear quantile meets the marginal constraint."""


@dataclass(frozen=True)
class Fit:
    """The maximum at one level; `log_likelihood` and `bic` are in the units of the data.

    `has_spike` marks an error component that looks like an artefact of fitting.
    """

    level: float
    layout: Layout
    maximum: Maximum
    log_likelihood: float
    bic: float
    has_spike: bool

    @property
    def error_law(self) -> ErrorLaw:
        return FreeLaw(self.maximum.theta[self.layout.law]).law

    def likelihood(self, cohort: Cohort, departure: Departure) -> DropoutLikelihood:
        return DropoutLikelihood(cohort, self.layout, departure, self.level)

    def coefficients(self, cohort: Cohort) -> Floats:
        """(J, d) the quantile coefficients on the design."""
        return cohort.coefficients(self.layout.quantile_coefficients(self.maximum.theta))


@dataclass(frozen=True)
class Search:
    """The search for the fit of least BIC among `component_counts`, at any level."""

    cohort: Cohort
    layout: Layout
    departure: Departure
    regressions: Regressions
    component_counts: Sequence[int]
    verbose: bool

    def __call__(self, level: float) -> Fit:
        label = f"quantile {level:g}, likelihood evaluations" if self.verbose else None
        with progress_bar(label, None) as advance:
            if self.departure.anchored:
                self._check_reach(self._objective(self.layout, level, advance).likelihood)
            best, objective = self._best_of_counts(level, advance)
            return _describe(
                objective, maximise(objective, best.maximum.theta, best.maximum.inverse)
            )

    def _objective(
        self, layout: Layout, level: float, advance: Callable[[int], object]
    ) -> Objective:
        return Objective(DropoutLikelihood(self.cohort, layout, self.departure, level, advance))

    def _check_reach(self, likelihood: DropoutLikelihood) -> None:
        if least_quantile_slope(likelihood, self.regressions) < _LEAST_QUANTILE_SLOPE:
            raise NoSolutionError(
                f"With this dropout_change, the {likelihood.level:g} quantile lies among the "
                "dropouts alone, beyond the outcomes that were seen, so the model cannot make it "
                "linear in X. Use a smaller change, a quantile nearer the median, or shift in its "
                "place."
            )

    def _best_of_counts(
        self, level: float, advance: Callable[[int], object]
    ) -> tuple[Fit, Objective]:
        """Try the counts in turn until two running fail to lower BIC. A spike is a last resort."""
        best: Fit | None = None
        objectives, to_beat = {}, (True, np.inf)
        for count in self.component_counts:
            if best is not None and count > best.layout.n_components + 2:
                break
            candidates = candidate_laws(self.regressions, count)
            normal_leads = best is not None and best.layout.n_components == 1
            if normal_leads and not self._may_beat_normal(candidates.gain, count):
                continue
            layout = replace(self.layout, n_components=count)
            objective = objectives[count] = self._objective(layout, level, advance)
            for fit in self._climb(objective, candidates):
                bic = fit.bic
                if layout.n_spreads > 1 and len(self.component_counts) > 1:
                    bic = min(bic, self._bic_with_one_spread(layout, level, advance))
                if (fit.has_spike, bic) < to_beat:
                    best, to_beat = fit, (fit.has_spike, bic)
            if objective.is_stuck():  # on an outlier, which more components would only chase
                break
        if best is None:
            raise NoSolutionError(
                f"No linear {level:g} quantile is consistent with the model, as when the dropout "
                "patterns lie so far apart that it falls in the empty space between them. Fit "
                'another quantile, set pattern_effects="intercept", keep the intercept, or make '
                "the sensitivity parameters smaller."
            )
        objective = objectives[best.layout.n_components]
        objective.likelihood.n_oversized = 0
        return best, objective

    def _may_beat_normal(self, gain: float, count: int) -> bool:
        """Whether a mixture that gains so much on the least-squares residuals can lower BIC.

        The full fit gains more, as it moves the coefficients too: in small samples, up to about
        three times as much. In large ones EM stops short by a share of the outcomes.
        """
        cohort = self.cohort
        most = 4 * gain + max(2.0, 0.005 * cohort.visit_sizes.sum())
        price = 3 * (count - 1) * np.log(cohort.effective_count())
        return bool(2 * most / cohort.design_effect > price)

    def _bic_with_one_spread(
        self, layout: Layout, level: float, advance: Callable[[int], object]
    ) -> float:
        """A mixture has one spread for all visits, and must not win by that economy alone."""
        objective = self._objective(replace(layout, shared_spread=True), level, advance)
        fits = self._climb(objective, candidate_laws(self.regressions, 1))
        return min((fit.bic for fit in fits), default=np.inf)

    def _climb(self, objective: Objective, candidates: Candidates) -> list[Fit]:
        """A rough maximum from each error law that gives a start."""
        starts = (
            starting_point(objective.likelihood, self.regressions, law) for law in candidates.laws
        )
        return [
            _describe(objective, approach(objective, start, tolerance=1e-3))
            for start in starts
            if start is not None
        ]


def _describe(objective: Objective, maximum: Maximum) -> Fit:
    likelihood = objective.likelihood
    cohort, layout = likelihood.cohort, likelihood.layout
    jacobian = float(cohort.visit_sizes @ np.log(cohort.unit))
    value = maximum.value + objective.penalty(maximum.theta) - jacobian
    bic = layout.size * float(np.log(cohort.effective_count())) - 2 * value / cohort.design_effect
    has_spike = layout.n_components > 1 and _has_spike(cohort, layout, maximum.theta)
    return Fit(likelihood.level, layout, maximum, value, bic, has_spike)


def _has_spike(cohort: Cohort, layout: Layout, theta: Floats) -> bool:
    """Whether a narrow component holds no more residuals than the coefficients can line up.

    Such maxima can be high, even on normal errors, and mean nothing. A narrow component far
    out in a tail is different: it holds real outliers.
    """
    weights, means, scales = FreeLaw(theta[layout.law]).law
    n_coefficients = layout.lags.stop - layout.free[layout.odds_rows.start :].sum()
    counts = weights * cohort.visit_sizes.sum() / cohort.design_effect
    return bool(np.any((scales < 0.25) & (counts < 4 * n_coefficients) & (np.abs(means) < 3.5)))


def refit(fit: Fit, cohort: Cohort, departure: Departure) -> Fit:
    """Fit the same model to a reweighted cohort, starting from `fit`."""
    objective = Objective(fit.likelihood(cohort, departure))
    maximum = approach(objective, fit.maximum.theta, fit.maximum.inverse, tolerance=1e-7)
    return replace(fit, maximum=maximum)
