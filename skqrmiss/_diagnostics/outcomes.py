"""What the rows with an outcome determine of a model, and words for what they do not."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from skqrmiss._data.encoding import Column
from skqrmiss._data.sample import Sample
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._numerics.linalg import leaves, null_space, pinned_columns, weighted_gram
from skqrmiss._reporting import Cell, cells_at, describe, listed, report
from skqrmiss._typing import Bools, Floats, Ints, Matrix

_NEGLIGIBLE_SHARE = 0.01  # of the rows: whatever their outcomes, they move a level by no more


def find_estimability(sample: Sample, n_levels: int) -> Estimability:
    """The null space of the quantile model's design, in all rows and at each visit."""
    design = sample.without_gaps().design
    relations = null_space(design)
    aliased = np.isin(np.arange(design.shape[1]), pinned_columns(relations))
    lost = []
    for seen in ~np.isnan(sample.by_visit.T):
        basis = relations if seen.all() else null_space(sample.without_gaps(seen).design, seen)
        lost.append(basis[:, ~aliased[pinned_columns(basis)]])
    stand_ins = [_stand_in(sample, design, basis) for basis in lost]
    reached = np.zeros((n_levels, len(lost)), dtype=bool)
    return Estimability(aliased, relations, lost, stand_ins, reached)


def of_categories(sample: Sample, n_levels: int) -> Estimability:
    """Only what categories without outcomes leave open, for a penalty that settles all else."""
    visits, d = ~np.isnan(sample.by_visit.T), len(sample.terms)
    lacking = [any(empty_categories(sample, c, seen) for seen in visits) for c in sample.columns]
    settled = Estimability.of_everything((n_levels, len(visits), d))
    embedding = np.flatnonzero(np.array([*lacking, True])[_owners(sample)])  # and the intercept
    if len(embedding) == sample.fit_intercept:
        return settled
    columns = [
        column if lacks else replace(column, role="auxiliary")
        for column, lacks in zip(sample.columns, lacking, strict=True)
    ]
    own = find_estimability(replace(sample, columns=columns), n_levels)
    widen = np.arange(d)[:, None] == embedding
    lost, stand_ins = [widen @ b for b in own.lost], [s @ widen.T for s in own.stand_ins]
    return replace(settled, lost=lost, stand_ins=stand_ins)


def _stand_in(sample: Sample, design: Matrix, lost: Floats) -> Floats:
    """Of all the fits that the outcomes allow, take the one whose open columns vary it least.

    A category without outcomes then gets the average of the others, whichever is the reference.
    """
    stand_in = np.zeros(lost.T.shape)
    if lost.size:
        owners = _owners(sample)
        touched = np.flatnonzero(np.isin(owners, _open_columns(sample, owners, lost)))
        columns, shares = design[:, touched], sample.weights / sample.weights.sum()
        if isinstance(columns, np.ndarray):
            columns = columns - shares @ columns
        means = shares @ columns
        pull = lost[touched].T @ (weighted_gram(columns, shares) - np.outer(means, means))
        square = pull @ lost[touched]
        scale = np.sqrt(np.maximum(np.diag(square), np.finfo(float).tiny))[:, None]
        stand_in[:, touched] = np.linalg.lstsq(square / scale / scale.T, pull / scale)[0] / scale
    return stand_in


def _open_columns(sample: Sample, owners: Ints, lost: Floats) -> list[int]:
    """The columns that `lost` involves, but for a full set of dummies that is only the constant."""
    return [
        owner
        for owner in np.unique(owners[lost.any(axis=1) & (owners >= 0)])
        if sample.columns[owner].has_reference
        or not np.allclose(lost[owners == owner], lost[np.argmax(owners == owner)], atol=0)
    ]


def _owners(sample: Sample) -> Ints:
    """(d,) the position of each term's column among the sample's; -1 for the intercept."""
    own = [k for k, column in enumerate(sample.columns) if column.in_model for _ in column.places]
    return np.array([-1] * sample.fit_intercept + own)


def check_outcomes(sample: Sample, estimability: Estimability) -> None:
    """Report aliased columns, too few outcomes, and the terms that lack them."""
    terms, counts = np.array(sample.terms, dtype=object), sample.observed.sum(axis=0).reshape(-1)
    if names := terms[estimability.aliased].tolist():
        spanning = terms[estimability.relations.any(axis=1) & ~estimability.aliased].tolist()
        report(
            "aliased_columns",
            f"Earlier columns span {listed(names)} in every row, so these are left out of the "
            "model, and show as 0 without a standard error",
            "Drop them from X, and read any other dummies of their set as differences from them",
            f"Their part of the fit has gone to {listed(spanning)}." * bool(spanning),
            cells=cells_at(terms=names),
        )
    ranks = np.sum(~estimability.aliased) - np.array([own.shape[1] for own in estimability.lost])
    if (few := counts <= ranks).any():
        worst = counts.argmin()
        report(
            "too_few_rows",
            f"Only {counts[worst]} rows have an observed y{sample.at_visit(worst)}, too few for "
            f"{len(terms)} coefficients: the fit passes through all of them, whatever the quantile",
            "Use fewer columns or more data",
            cells=cells_at(visits=sample.visit_labels(np.flatnonzero(few))),
        )
    check_lost(sample, estimability)


def check_something_missing(sample: Sample, arguments: Mapping[str, object]) -> None:
    """Report a model of missingness that has nothing to model, as when rows were dropped before."""
    if sample.has_gaps or not sample.observed.all():
        return
    names = "auxiliary", "instrument", "tilt", "exclusion"
    idle = [name for name in names if arguments.get(name) is not None]
    report(
        "nothing_missing",
        "No outcome is missing, so this is plain quantile regression on the rows given"
        + f", with no use for {' or '.join(idle)}" * bool(idle),
        "If rows with gaps were dropped beforehand, as by dropna, patsy or formulaic, pass them "
        "all, with any formula as formula=",
        severity="serious" if idle else "note",
    )


def check_lost(sample: Sample, estimability: Estimability) -> None:
    """Report the terms that are not what their labels say, for want of outcomes."""
    if cells := unfounded_cells(estimability, sample.visits, sample.terms):
        cause, names_columns = _cause(sample, estimability)
        remedy = "Merge such a category with another, or drop its rows"
        if names_columns:
            remedy = "Drop the last of those columns, or pass dummies as one category column"
        report(
            "no_outcomes",
            f"{cause}, so there is no estimate of {describe(cells)}",
            remedy,
            "Contrasts among the other categories stand. Any coefficients that are stored for "
            "those terms are arbitrary, and predictions for those rows are unfounded.",
            cells=cells,
        )


def unfounded_cells(
    estimability: Estimability, visits: list[Hashable] | None, terms: list[str]
) -> list[Cell]:
    """The visits and terms that are not what their labels say."""
    places = np.argwhere(estimability.unfounded)
    return [(None, (visits or [None])[visit], terms[term]) for visit, term in places]


def _cause(sample: Sample, estimability: Estimability) -> tuple[str, bool]:
    """Name the categories without outcomes, and say whether other columns are left open too."""
    owners = _owners(sample)
    empty: dict[str, None] = {}
    flat: dict[str, None] = {}
    for seen, lost in zip(~np.isnan(sample.by_visit.T), estimability.lost, strict=True):
        pinned = pinned_columns(lost)
        for owner in np.unique(owners[pinned]):
            labels = [] if owner < 0 else empty_categories(sample, sample.columns[owner], seen)
            empty |= dict.fromkeys(labels)
            if np.sum(own := owners[pinned] == owner) > len(labels):
                involved = np.flatnonzero(lost[:, own].any(axis=1) & (owners >= 0))
                flat |= dict.fromkeys(sample.terms[term] for term in involved)
    causes = [f"no outcome is observed in the categories {listed(list(empty))}"] * bool(empty)
    if flat:
        causes.append(
            f"columns {listed(list(flat))} are constant or collinear among the rows whose y is "
            "observed, though not among all rows"
        )
    words = ", and ".join(causes)
    return words[0].upper() + words[1:], bool(flat)


def empty_categories(sample: Sample, column: Column, seen: Bools) -> list[str]:
    """Those categories of `column` that no `seen` row is in, written as in ``"site[a]"``."""
    if column.categories is None or not column.width:
        return []
    dummies = sample.X[:, column.places][seen]
    if isinstance(dummies, np.ndarray):
        dummies = dummies[~np.isnan(dummies[:, 0])]
    counts = np.ones(dummies.shape[0]) @ dummies
    counts = np.append([dummies.shape[0] - counts.sum()] * column.has_reference, counts)
    return [f"{column.name}[{column.categories[k]}]" for k in np.flatnonzero(counts == 0)]


def of_imputation_model(sample: Sample) -> Estimability:
    """That of all columns. Reports the rows that only auxiliary ones set apart from all donors."""
    everything = replace(sample, columns=[replace(c, role="predictor") for c in sample.columns])
    whole = find_estimability(everything, 1)
    if not (len(sample.auxiliary) and whole.unfounded.any()):
        return whole
    model, filled = find_estimability(sample, 1), sample.without_gaps()
    apart = [
        leaves(filled.full_design, own) & ~leaves(filled.design, other)
        for own, other in zip(whole.lost, model.lost, strict=True)
    ]
    shares = np.array(apart) @ sample.weights / sample.weights.sum()
    if shares.any():
        report(
            "no_outcomes",
            f"{_cause(everything, whole)[0]}, so {shares.max():.1%} of the outcomes"
            f"{sample.at_visit(shares.argmax())} are imputed as if they were like the others', "
            "which no data can support",
            "Drop those rows and restrict the conclusions to the rest, or vary their shift with "
            "sensitivity_analysis",
            severity="note" if shares.max() < _NEGLIGIBLE_SHARE else "serious",
            cells=cells_at(visits=sample.visit_labels(np.flatnonzero(shares))),
        )
    return whole


def check_rows(design: Matrix, estimates: Estimates) -> None:
    """Report new rows whose prediction needs a term without outcomes."""
    estimability, names = estimates.estimability, estimates.names
    unfounded = np.any([leaves(design, lost) for lost in estimability.lost], axis=0)
    if unfounded.any():
        cells = unfounded_cells(estimability, names.visits, names.terms)
        report(
            "unfounded_rows",
            f"Predictions for rows {listed(np.flatnonzero(unfounded).tolist())} are unfounded, as "
            f"the fit saw no outcome of their kind, and so has no estimate of {describe(cells)}",
            "Leave those rows out, or merge their category with another and fit again",
            "predict_summary gives NaN. In a category column, predict treats such a category as "
            "the average of the others.",
            cells=cells,
        )


def without_unidentified(design: Matrix, predicted: Floats, estimates: Estimates) -> Floats:
    """`predicted` (n, 1, q), with NaN and a finding where censoring leaves a quantile open."""
    estimability = estimates.estimability
    unknown = np.column_stack([leaves(design, basis) for basis in estimability.open_at])
    if unknown.any():
        report(
            "unfounded_rows",
            f"Some quantiles of rows {listed(np.flatnonzero(unknown.any(axis=1)).tolist())} are "
            "NaN, as they lie among the censored values",
            "Use the quantiles that diagnostics() names",
            cells=estimates.names.cells(np.flatnonzero(estimability.unidentified)),
        )
    return np.where(unknown[:, None], np.nan, predicted)


def check_relations(design: Matrix, estimates: Estimates) -> None:
    """Report new rows in which an aliased column is not what the others made it in the fit."""
    estimability = estimates.estimability
    if (unfounded := leaves(design, estimability.relations)).any():
        names = np.array(estimates.names.terms, dtype=object)[estimability.aliased].tolist()
        report(
            "unfounded_rows",
            f"Rows {listed(np.flatnonzero(unfounded).tolist())} have no fitted quantiles, as "
            f"{listed(names)} were constant or spanned by other columns in the fit, and are not "
            "so there",
            "Leave those rows out, or drop those columns and fit again if they have no effect",
        )
