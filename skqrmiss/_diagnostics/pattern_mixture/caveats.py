"""Reasons to distrust a pattern-mixture fit's intervals, in words for the user."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._pattern_mixture.cohort import Cohort
from skqrmiss._pattern_mixture.description import Description
from skqrmiss._pattern_mixture.history import SUBJECTS_PER_COEFFICIENT
from skqrmiss._pattern_mixture.layout import Layout
from skqrmiss._reporting import cells_at, listed, report
from skqrmiss._typing import Bools, Floats, Ints

_SUBJECTS_BEYOND = 2
_MAX_UNEVENNESS = 2.5
_MAX_R_HAT, _MIN_EFFECTIVE_DRAWS, _MAX_DIVERGED = 1.02, 400, 0.05


def _counts(cohort: Cohort) -> Floats:
    return np.array([cohort.effective_count(visit) for visit in range(cohort.n_visits)])


def note_history(sample: Sample, cohort: Cohort) -> None:
    """Say where history="auto" pooled the earlier visits."""
    if cohort.history.pooled and (short := np.flatnonzero(cohort.history.is_short)).size:
        report(
            "short_history",
            f"At visits {listed(sample.visit_labels(short))} the subjects are too few for a lag "
            "on every earlier visit, so the model has the latest one or two, and the mean of the "
            "rest",
            'Nothing need be done; history="all" uses them all',
            cells=cells_at(visits=sample.visit_labels(short)),
        )


def check_visit_sizes(sample: Sample, cohort: Cohort, layout: Layout) -> None:
    """Report the visits with too few subjects for maximum likelihood's intervals."""
    counts, needed = _counts(cohort), cohort.n_coefficients
    n_effects = np.count_nonzero(layout.free[layout.effect_rows])
    needed[0] += n_effects
    if (small := counts < SUBJECTS_PER_COEFFICIENT * needed - 1e-6).any():
        worst = np.argmin(counts / needed)
        remedy = 'Use fewer visits or columns, or inference="bayes"'
        if not cohort.history.pooled and cohort.history.n_lags[worst] > 2:
            remedy = 'Set history="auto"'
        elif worst == 0 and n_effects > cohort.basis.rank:
            remedy = 'Use fewer columns, and leave pattern_effects at "auto"'
        report(
            "small_visit",
            f"Only {counts[worst]:.0f} subjects{sample.at_visit(worst)} carry {needed[worst]} "
            "regression coefficients, so maximum likelihood understates the spread there, and "
            "intervals may be too narrow",
            remedy,
            cells=cells_at(visits=sample.visit_labels(np.flatnonzero(small))),
        )


def check_tails(sample: Sample, cohort: Cohort, levels: Floats) -> None:
    """Report levels beyond nearly all outcomes of a visit, where no data can check the law."""
    counts = _counts(cohort)
    far = np.outer(np.minimum(levels, 1 - levels), counts) < _SUBJECTS_BEYOND
    if far.any():
        worst, visits = counts.argmin(), sample.visits or [None]
        report(
            "far_tail",
            f"Of the {counts[worst]:.0f} subjects{sample.at_visit(worst)}, fewer than "
            f"{_SUBJECTS_BEYOND} are expected beyond quantiles "
            f"{listed(levels[far[:, worst]].tolist())}, so those estimates and their intervals "
            "extrapolate the error law to where the data cannot check it",
            "Use less extreme quantiles",
            cells=[(float(levels[q]), visits[j], None) for q, j in np.argwhere(far)],
        )


def check_parallel_slopes(
    weights: Floats, places: Ints, names: CoefficientNames, parallel: Bools
) -> None:
    """Report combinations of the estimates that compare a term that is `parallel` across levels."""
    _, n_visits, n_terms = names.shape
    cells = places % (n_visits * n_terms)
    compared = set()
    for row in weights:
        total, size = np.bincount(cells, row), np.bincount(cells, np.abs(row))
        compared |= set(np.flatnonzero(np.abs(total) < 1e-6 * size) % n_terms)
    if terms := [names.terms[term] for term in sorted(compared) if parallel[term]]:
        report(
            "parallel_slopes",
            f"Terms {listed(terms)} are not in spread, so a small difference between quantiles "
            "with a narrow interval is an assumption, not a finding",
            "Add those columns to spread",
            "Without that, their slopes differ between quantiles only through the dropout patterns "
            "and the sensitivity parameters.",
            cells=cells_at(terms=terms),
        )


def check_one_posterior(places: Ints, names: CoefficientNames) -> None:
    """Report if the estimates at `places` belong to several levels."""
    if np.ptp(places // names.places[0].size):
        report(
            "separate_posteriors",
            "Each quantile has a posterior of its own, so the draws do not tell how quantiles vary "
            "together, and a contrast or test across them is unreliable",
            'Use inference="mle", or fit one quantile',
        )


def check_information(descriptions: list[Description]) -> None:
    """Report levels at which the observed information gives misleading standard errors."""
    uneven = [each.fit for each in descriptions if each.unevenness.max() > _MAX_UNEVENNESS]
    if levels := [float(fit.level) for fit in uneven]:
        report(
            "gap_in_distribution",
            f"Quantiles {listed(levels)} lie near a gap in the outcome's distribution, as between "
            "dropout patterns that are far apart, so standard errors from the information are "
            "unreliable",
            "Set n_bootstrap",
            cells=cells_at(levels),
        )


def check_chains(r_hat: Floats, effective_draws: Floats, diverged_share: float) -> None:
    """Report unless the chains agree, are long enough, and rarely diverged."""
    worst, least = np.nanmax(r_hat), np.nanmin(effective_draws)
    agree = worst <= _MAX_R_HAT and diverged_share <= _MAX_DIVERGED
    if not (agree and least >= _MIN_EFFECTIVE_DRAWS):
        report(
            "poor_chains",
            f"The chains may not represent the posterior: R-hat reaches {worst:.3f} (it should not "
            f"exceed {_MAX_R_HAT}), the least effective sample size is {least:.0f} (it should "
            f"reach {_MIN_EFFECTIVE_DRAWS}), and up to {diverged_share:.0%} of a chain's "
            "transitions diverged",
            "Raise n_draws or simplify the model",
            severity="caution" if agree else "serious",
        )
