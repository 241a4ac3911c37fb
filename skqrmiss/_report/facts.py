"""Words for a fit's data and assumptions. They are written by `fit`, and stored as text."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._inference.units import Units
from skqrmiss._report.tables import label_of
from skqrmiss._typing import Floats

BY_SANDWICH = "By a sandwich covariance and Student's t."
TEXTBOOK = {
    "nid": 'those of Hendricks and Koenker ("nid")',
    "kernel": 'those of Powell ("kernel")',
}
_MOST_NAMED = 30


class Description(NamedTuple):
    """Sentences on an estimator's method, its assumption, and its intervals but a bootstrap's."""

    method: str
    assumption: str
    intervals: str


def of_sample(given: Sample, used: Sample, *, needs_outcome: bool) -> dict[str, str]:
    """The rows, the design and the columns. `used` lacks the outcomes that the method left out.

    If the method `needs_outcome`, it makes no use of a row that has none.
    """
    n_used = len(used.y)
    if needs_outcome:
        n_used = int(np.sum(~np.isnan(used.by_visit).all(axis=1)))
    facts = {"Rows": rows(len(given.rows), len(given.y), n_used)}
    facts["Missing"] = missing(given.by_visit, given.visits)
    if cut := np.count_nonzero(given.observed & ~used.observed):
        facts["Left out"] = f"{cut:,} observed outcomes, which follow a gap."
    if given.has_gaps:
        counts = np.isnan(given.raw_design[:, int(given.fit_intercept) :]).sum(axis=0)
        gaps = [
            f"{c.name} {counts[c.first]:,}" for c in given.variables if c.width and counts[c.first]
        ]
        facts["Gaps in X"] = f"{named(gaps)}."
    if given.step:
        facts["Rounding"] = f"Quantiles are those of y spread evenly over steps of {given.step:g}."
    facts["Design"] = design(given.units)
    if given.formula is not None:
        facts["Formula"] = given.formula.text
    references = [
        f"{column.name} = {column.categories[0]}"
        for column in given.columns
        if column.categories and column.has_reference and column.in_model
    ]
    if references:
        facts["References"] = f"{named(references)}."
    if auxiliary := [column.name for column in given.columns if column.role == "auxiliary"]:
        facts["Auxiliary"] = f"{named(auxiliary)}, not in the quantile model."
    return facts


def rows(n_given: int, n_weighted: int, n_used: int) -> str:
    """How many rows were given and used, and why the others were not."""
    reasons = {"have weight 0": n_given - n_weighted, "have no outcome": n_weighted - n_used}
    others = "".join(f"; {count:,} {reason}" for reason, count in reasons.items() if count)
    return f"{n_given:,} given, {n_used:,} used{others}."


def missing(y: Floats, visits: Iterable[object] | None) -> str:
    """How many of the outcomes (n, J) are missing."""
    counts = [f"{count:,} ({count / len(y):.1%})" for count in np.isnan(y).sum(axis=0)]
    if visits is None:
        return f"{counts[0]} of the outcomes."
    by_visit = (f"{count} at {label_of(v)}" for v, count in zip(visits, counts, strict=True))
    return f"By visit, {', '.join(by_visit)}."


def design(units: Units) -> str:
    """How the rows were sampled and weighted."""
    words = f"{units.n_units:,} clusters" if units.grouped else "Independent rows"
    if units.strata is not None:
        words += f" in {len(units.stratum_sizes):,} strata"
    if units.replicates is not None:
        count, df = units.replicates.shape[1], units.df
        words = f"{count:,} replicate weights, on {df:.0f} degrees of freedom"
    if np.allclose(units.weights, 1, rtol=1e-9):
        return f"{words}, unweighted."
    if units.weights.min() >= 1:  # sampling weights have a mean of 1
        return f"{words}, with frequency weights that count {units.weights.sum():,.0f} in all."
    return f"{words}, with sampling weights."


def named(names: list[str]) -> str:
    """The first names, and how many more there are."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def settings(values: dict[str, object]) -> str:
    """Such as "shift = 2, lag_shift = [0.1, 0]"."""
    return ", ".join(f"{name} = {label_of(value)}" for name, value in values.items())


def stored(facts: dict[str, str] | None) -> dict[str, str]:
    """The `facts` of a fitted estimator, which one from an earlier release lacks."""
    if facts is None:
        raise ValueError(
            "This was stored by an earlier release of skqrmiss, which kept no account of its data. "
            "Fit it again for a report; its other results stand."
        )
    return facts
