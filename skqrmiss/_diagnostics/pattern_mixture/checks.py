"""Whether the data can bear the pattern-mixture model, in words for the user."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from skqrmiss._data.columns import select_columns
from skqrmiss._data.encoding import model_places
from skqrmiss._data.sample import Sample
from skqrmiss._numerics.linalg import independent_columns
from skqrmiss._pattern_mixture.cohort import Cohort, least_squares, unbroken_visits
from skqrmiss._pattern_mixture.error_law import SCALE_FLOOR
from skqrmiss._pattern_mixture.gaps import MAX_ASSIGNMENTS
from skqrmiss._pattern_mixture.layout import Layout, supports_slopes
from skqrmiss._pattern_mixture.start import Regressions
from skqrmiss._reporting import cells_at, listed, report
from skqrmiss._typing import Bools, Floats, Ints

MAX_VISITS = 50
MAX_VISITS_WITH_MIXTURE = 25
MAX_PARAMETERS = 5_000
_EXACT = 1e-7
# With fewer subjects, a group's residuals can all be fitted away, and its spread sinks to zero.
_FEW_FOR_SPREAD = 5


def name_outcome(sample: Sample, cohort: Cohort, subject: int, visit: int) -> str:
    """One entry of y, as the caller would find it."""
    row = cohort.order[subject]
    value = sample.by_visit[row, visit]
    return f"{value:g} in row {np.flatnonzero(sample.rows)[row]}{sample.at_visit(visit)}"


def usable_outcomes(sample: Sample, intermittent: str, mixture: bool) -> Floats:
    """y as (n, J), with each subject cut at their first gap unless gaps are integrated over."""
    y = sample.by_visit
    limit = MAX_VISITS_WITH_MIXTURE if mixture else MAX_VISITS
    if y.shape[1] > limit:
        raise ValueError(
            f"y has {y.shape[1]} visits, and the limit is {MAX_VISITS}, or "
            f"{MAX_VISITS_WITH_MIXTURE} with a mixture of errors. Keep the visits of most interest."
        )
    n_absent = np.count_nonzero(np.isnan(y[:, 0]))
    if n_absent and sample.visits is None:
        raise ValueError(
            f"y is a single outcome with {n_absent} missing values, and this estimator needs "
            "several visits. For one outcome with gaps use IPWQuantileRegressor; or pass y with a "
            "column for each visit."
        )
    if intermittent == "integrate":
        _check_pairs(sample, ~np.isnan(y))
        return y
    if n_absent and sample.visits is not None:
        raise ValueError(
            f"{n_absent} subjects have no first visit ({sample.visits[0]!r}). Set "
            'intermittent="integrate" to keep them; a baseline measurement can stay in X.'
        )
    return _cut_at_gaps(sample, y, refuse=intermittent == "raise")


def _check_pairs(sample: Sample, observed: Bools) -> None:
    together = observed.T @ observed.astype(float)
    j, m = np.unravel_index(np.argmin(together + np.diag([np.inf] * len(together))), together.shape)
    if j != m and together[j, m] < 3:
        raise ValueError(
            f"Only {together[j, m]:.0f} subjects are seen both{sample.at_visit(j)} and"
            f"{sample.at_visit(m)}, too few to tell how the two are related. Merge those columns "
            "of y, or drop one."
        )


def _cut_at_gaps(sample: Sample, y: Floats, refuse: bool) -> Floats:
    attended = unbroken_visits(y)
    if np.count_nonzero(~np.isnan(y)) == attended.sum():
        return y
    lost = (~np.isnan(y)).sum(axis=1) - attended
    gaps = f"{np.count_nonzero(lost)} subjects return after a missed visit"
    remedy = 'intermittent="integrate", which takes the gaps to be missing at random'
    if refuse:
        raise ValueError(
            f'{gaps}. Set {remedy}, or "truncate", which cuts each subject at their first gap.'
        )
    if attended.max() < y.shape[1]:
        raise ValueError(
            f"Nobody is left{sample.at_visit(attended.max())} once the subjects who skipped an "
            f"earlier visit are cut at that gap. Set {remedy}, or drop the columns of y that many "
            "skipped."
        )
    report(
        "cut_at_gaps",
        f"{gaps}, and each is treated as a dropout from their first gap, which leaves out "
        f"{lost.sum()} of the {lost.sum() + attended.sum()} observed outcomes",
        f"To keep those, set {remedy}",
    )
    return np.where(np.arange(y.shape[1]) < attended[:, None], y, np.nan)


def spread_columns(spread: object, sample: Sample, y: Floats) -> Ints:
    """The columns of the design on which the errors' scale depends, without any too rare."""
    if spread is None:
        return np.empty(0, dtype=np.intp)
    everything = isinstance(spread, str) and spread == "all"
    chosen = range(sample.X.shape[1]) if everything else select_columns(spread, sample, "spread")
    rare = {place for seen in ~np.isnan(y.T) for place in _rare_terms(sample, seen, chosen)}
    if names := [sample.features[place] for place in sorted(rare)]:
        report(
            "rare_spread",
            f"Terms {names} set fewer than {_FEW_FOR_SPREAD} subjects apart at some visit, too "
            "few for a spread of their own, so they are left out of spread",
            "Merge rare categories, or name other columns",
            cells=cells_at(terms=names),
        )
    in_X = model_places(sample.columns, sample.fit_intercept) - sample.fit_intercept
    return np.flatnonzero(np.isin(in_X, [place for place in chosen if place not in rare]))


def _rare_terms(sample: Sample, seen: Bools, places: Sequence[int] | Ints) -> list[int]:
    """Among `places` in X, the terms to drop so that no few of the `seen` have their own scale."""
    rare = []
    for place in places:
        values = sample.X[seen, place]
        counts = np.count_nonzero(values == values.min()), np.count_nonzero(values == values.max())
        if 0 < len(values) - max(counts) < _FEW_FOR_SPREAD:
            rare.append(int(place))
    for column in sample.columns:
        if column.width > 1 and set(column.places) <= set(places):
            counts = sample.X[:, column.places][seen].sum(axis=0)
            if 0 < seen.sum() - counts.sum() < _FEW_FOR_SPREAD:  # the reference joins the commonest
                rare.append(column.places[np.argmax(counts)])
    return rare


def component_counts(sample: Sample, cohort: Cohort, n_components: int | str) -> list[int]:
    """The numbers of components to try, for which the integrals over gaps are affordable."""
    wanted = [1, 2, 3, 4, 5] if isinstance(n_components, str) else [int(n_components)]
    lengths = cohort.last_seen - cohort.n_unbroken
    counts = [count for count in wanted if count ** int(lengths.max()) <= MAX_ASSIGNMENTS]
    if counts[-1:] == wanted[-1:] or len(counts) > 2:
        return counts
    row = np.flatnonzero(sample.rows)[cohort.order[lengths.argmax()]]
    count = wanted[len(counts)]
    reason = (
        f"The subject in row {row} has {lengths.max()} visits from a first gap to the last one "
        f"attended. With {count} components the integral over the gap would have "
        f"{count}^{lengths.max()} terms, and the limit is {MAX_ASSIGNMENTS:,}."
    )
    if not counts:
        raise ValueError(f'{reason} Use fewer components or visits, or intermittent="truncate".')
    report(
        "components_limited",
        f"BIC chooses only among {counts} components, as long gaps make more too costly",
        'To try more, use fewer visits or intermittent="truncate"',
        reason,
    )
    return counts


def exact_visits(cohort: Cohort) -> Bools:
    """Which visits are linear in the covariates with no error at all."""
    exact = np.zeros(cohort.n_visits, dtype=bool)
    for j, (center, unit) in enumerate(zip(cohort.center, cohort.unit, strict=True)):
        values = cohort.y[cohort.attending(j), j] * unit + center
        low, high = values.min(), values.max()
        floor = _EXACT * (high - low) / 4 + 1e-13 * max(-low, high)
        exact[j] = unit <= floor or low == high
    return exact


def exact_coefficients(sample: Sample, cohort: Cohort) -> Floats | None:
    """(J, d) the coefficients that reproduce every observed outcome, if there are such."""
    columns, coef = cohort.basis.quantile_columns, []
    for j in range(cohort.n_visits):
        rows = cohort.attending(j)
        regressors, y = cohort.basis.matrix[cohort.group[rows], columns], cohort.y[rows, j]
        coef.append(least_squares(regressors, y, cohort.weights[rows]))
        if np.abs(y - regressors @ coef[-1]).max() > 1e-5 * np.abs(y).max() + 1e-9:
            return None
    return cohort.coefficients(np.array(coef))


def check_counts(sample: Sample, cohort: Cohort, intermittent: str) -> None:
    """Require more subjects than coefficients at every visit."""
    counts = np.count_nonzero(~np.isnan(cohort.y), axis=0)
    if not (thin := np.flatnonzero(counts <= cohort.n_coefficients)).size:
        return
    j, rank, n_lags = int(thin[0]), cohort.basis.rank, cohort.history.n_lags
    fewest = n_lags if cohort.history.pooled else np.minimum(n_lags, 2)
    hopeless = np.flatnonzero(counts <= rank + fewest)
    remedy = "Use fewer columns of X" if len(hopeless) else 'Set history="auto"'
    if len(hopeless) and hopeless[0]:
        remedy += f", or leave the visits {listed(sample.visit_labels(hopeless))} out of y"
        remedy += ' and set history="auto"' * (len(hopeless) < len(thin))
    raise ValueError(
        f"There are too few subjects{sample.at_visit(j)}: {counts[j]} (n_samples={counts[j]}), "
        f"where the model has {rank} coefficients on X and {n_lags[j]} on earlier visits, and "
        f"needs more subjects than that. {remedy}.{_if_cut(intermittent, j)}"
    )


def _if_cut(intermittent: str, visit: int) -> str:
    """In a long trial, a few skipped visits can leave hardly anyone uncut."""
    remedy = ' If subjects were cut at a visit that they skipped, set intermittent="integrate".'
    return remedy if intermittent == "truncate" and visit else ""


def lost_terms(sample: Sample, y: Floats, intermittent: str) -> Bools:
    """(J, d) the categories that nobody at a visit is in.

    A numeric column that no longer varies is an error.
    """
    lost = np.zeros((y.shape[1], len(sample.terms)), dtype=bool)
    categories = {term for c in sample.columns if c.categories is not None for term in c.terms}
    unaliased = independent_columns(sample.design)
    for j, seen in enumerate(~np.isnan(y.T)):
        if not seen.all():
            lost[j, unaliased] = True
            lost[j, independent_columns(sample.design, seen)] = False
        names = [sample.terms[c] for c in np.flatnonzero(lost[j])]
        if not categories.issuperset(names):
            raise ValueError(
                f"Columns {names} are constant or collinear among the subjects seen"
                f"{sample.at_visit(j)}, though not among all, so their effect there cannot be "
                "estimated. Drop these columns, the subjects that they single out, or that visit "
                f"and those after it.{_if_cut(intermittent, j)}"
            )
    return lost


def check_layout(sample: Sample, cohort: Cohort, layout: Layout, pattern_effects: str) -> None:
    """Require a model of bearable size, whose pattern effects can be estimated."""
    if layout.size > MAX_PARAMETERS:
        raise ValueError(
            f"The model would have {layout.size:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer columns of X, or fewer visits."
        )
    for k, seen in enumerate(cohort.seen if pattern_effects == "slopes" else []):
        if not supports_slopes(cohort, k, 1):
            raise ValueError(
                f'pattern_effects="slopes" gives each dropout pattern {cohort.basis.rank} '
                f"coefficients, but the {np.count_nonzero(cohort.pattern == k)} subjects last seen"
                f"{sample.at_visit(seen - 1)} are too few or too alike for that. Use "
                'pattern_effects="auto".'
            )


def check_errors(sample: Sample, exact: Bools, layout: Layout, regressions: Regressions) -> None:
    """Require some error at every visit, without which the likelihood has no maximum."""
    exact = exact | (regressions.scales[layout.scale_index] < 10 * _EXACT).any(axis=0)
    if exact.any():
        raise ValueError(
            f"y{sample.at_visit(exact.argmax())} is constant, or follows exactly from X, earlier "
            "visits and the dropout pattern, so it has no error to model. Drop that column of y "
            "(a baseline that is also in X, a baseline change of zero, or an end-of-treatment "
            "record that copies the last visit), and set "
            'intermittent="integrate" if some subjects miss the visit that then comes first. With '
            'few subjects, use fewer columns, pattern_effects="intercept" and scale="visit".'
        )


def check_outliers(sample: Sample, cohort: Cohort, regressions: Regressions) -> None:
    """For a mixture, require that the bulk of the errors is no narrower than a component can be."""
    spreads = np.exp(cohort.basis.matrix @ regressions.log_spread)[cohort.group]
    for j in range(cohort.n_visits):
        share, worst = _bulk_share(cohort, j, spreads)
        if share < SCALE_FLOOR:
            raise ValueError(
                f"y has outliers too extreme for a mixture of normals, such as "
                f"{name_outcome(sample, cohort, worst, j)}: they make the errors' standard "
                f"deviation over {1 / SCALE_FLOOR:.0f} times that of the rest. Correct or cap "
                "them, or transform y."
            )


def _bulk_share(cohort: Cohort, visit: int, spreads: Floats) -> tuple[float, int]:
    """A robust scale of the visit's residuals over their standard deviation; the worst subject.

    The ratio is about 1 for normal errors, and tends to 0 as an outlier grows.
    """
    rows = cohort.attending(visit)
    regressors = cohort.regressors(rows, visit) / spreads[rows, None]
    y, weights = cohort.y[rows, visit] / spreads[rows], cohort.weights[rows]
    kept, deviations = weights, []
    for _ in range(3):  # an outlier drags least squares, so fit again without the largest
        size = np.abs(y - regressors @ least_squares(regressors, y, kept))
        deviations.append(np.sqrt(weights @ size**2 / weights.sum()))
        order = np.argsort(size)
        cumulative = np.cumsum(weights[order])
        cut = size[order[np.searchsorted(cumulative, 0.9 * cumulative[-1])]]
        kept = weights * (size <= cut)
    return float(cut / ndtri(0.95) / deviations[0]), int(rows[size.argmax()])
