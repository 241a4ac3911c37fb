"""Maximum likelihood at one quantile level, with the number of components chosen by BIC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._pattern_mixture.error_law import from_free
from skqrmiss._pattern_mixture.information import BoundaryError, cluster_influence
from skqrmiss._pattern_mixture.likelihood import Likelihood
from skqrmiss._pattern_mixture.maximise import Maximum, Objective, approach, maximise
from skqrmiss._pattern_mixture.model import Departure, Layout
from skqrmiss._pattern_mixture.start import Regressions, candidate_laws, least_say, starting_point
from skqrmiss._typing import Floats, Ints

# Below this the maximum lies on a ridge too thin to climb.
_LEAST_SAY = 1e-3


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

    def likelihood(self, cohort: Cohort, departure: Departure) -> Likelihood:
        return Likelihood(cohort, self.layout, departure, self.level)

    def coefficients(self, cohort: Cohort) -> Floats:
        """(J, d) the quantile coefficients on the design."""
        return cohort.units.coefficients(self.layout.quantile_coefficients(self.maximum.theta))


def fit_level(
    level: float,
    cohort: Cohort,
    layout: Layout,
    departure: Departure,
    regressions: Regressions,
    component_counts: Sequence[int],
) -> Fit:
    """The fit of least BIC, trying the counts in turn until two running fail to lower it.

    A fit with a spike is returned only if there is no other.
    """
    if departure.anchored:
        say = least_say(Likelihood(cohort, layout, departure, level), regressions)
        if say < _LEAST_SAY:
            raise NoSolutionError(
                f"With this dropout_change, the {level:g} quantile lies among the dropouts alone, "
                "beyond the outcomes that were seen, so the model cannot make it linear in X. Use "
                "a smaller change, a quantile nearer the median, or shift in its place."
            )
    best: Fit | None = None
    for count in component_counts:
        if best is not None and count > best.layout.n_components + 2:
            break
        likelihood = Likelihood(cohort, replace(layout, n_components=count), departure, level)
        objective = Objective(likelihood)
        starts = (
            starting_point(likelihood, regressions, law)
            for law in candidate_laws(regressions, count)
        )
        climbs = [approach(objective, s, tolerance=1e-3) for s in starts if s is not None]
        fits = [_describe(level, likelihood, climb) for climb in climbs]
        if best is not None:
            fits.append(best)
        best = min(fits, key=lambda fit: (fit.has_spike, fit.bic), default=None)
        if objective.is_stuck:  # on an outlier, which more components would only chase further
            break
    if best is None:
        raise NoSolutionError(
            f"No linear {level:g} quantile is consistent with the model, as when the dropout "
            "patterns lie so far apart that it falls in the empty space between them. Fit another "
            "quantile, keep the intercept, or make the sensitivity parameters smaller."
        )
    likelihood = best.likelihood(cohort, departure)
    maximum = maximise(Objective(likelihood), best.maximum.theta, best.maximum.inverse)
    return _describe(level, likelihood, maximum)


def _describe(level: float, likelihood: Likelihood, maximum: Maximum) -> Fit:
    cohort, layout = likelihood.cohort, likelihood.layout
    log_spreads = np.cumsum(np.log(cohort.units.spread))[cohort.seen - 1]
    value = likelihood(maximum.theta)[0] - float(cohort.pattern_sizes @ log_spreads)
    bic = layout.size * float(np.log(cohort.effective_count())) - 2 * value / cohort.design_effect
    return Fit(level, layout, maximum, value, bic, _has_spike(cohort, layout, maximum.theta))


def _has_spike(cohort: Cohort, layout: Layout, theta: Floats) -> bool:
    """Whether a narrow component holds no more residuals than the coefficients can line up.

    Such maxima can be high, even on normal errors, and mean nothing. A narrow component far
    out in a tail is different: it holds real outliers.
    """
    weights, means, scales = from_free(theta[layout.law])
    n_coefficients = layout.lags.stop - layout.free[-layout.n_patterns :].sum()
    counts = weights * (cohort.pattern_sizes @ cohort.seen) / cohort.design_effect
    return bool(np.any((scales < 0.25) & (counts < 4 * n_coefficients) & (np.abs(means) < 3.5)))


def refit(fit: Fit, cohort: Cohort, departure: Departure) -> Fit:
    """Fit the same model to a reweighted cohort, starting from `fit`."""
    objective = Objective(fit.likelihood(cohort, departure))
    maximum = approach(objective, fit.maximum.theta, fit.maximum.inverse, tolerance=1e-7)
    return replace(fit, maximum=maximum)


def covariance(fit: Fit, cohort: Cohort, departure: Departure, clusters: Ints | None) -> Floats:
    """(J, d, d) each visit's inverse information, or its sandwich if there are `clusters`."""
    own, inverse = fit.layout.quantiles, fit.maximum.inverse
    standardised = inverse[own, own]
    if clusters is not None:
        likelihood = fit.likelihood(cohort, departure)
        n_clusters = int(clusters.max()) + 1
        try:
            influence = cluster_influence(
                likelihood, fit.maximum.theta, inverse[own], clusters[cohort.order]
            )
            factor = n_clusters / (n_clusters - 1) if n_clusters > 1 else np.nan
            standardised = factor * influence.T @ influence
        except BoundaryError:
            standardised = np.full_like(standardised, np.nan)
    units, n_visits = cohort.units, cohort.n_visits
    width = units.to_design.shape[1]
    blocks = np.einsum("jajb->jab", standardised.reshape(n_visits, width, n_visits, width))
    return units.spread[:, None, None] ** 2 * (units.to_design @ blocks @ units.to_design.T)
