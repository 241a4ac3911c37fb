"""Whether enough observed rows, the donors, stand behind each imputation model."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from skqrmiss._codes import Severity
from skqrmiss._data.sample import Sample
from skqrmiss._imputation.clusters import is_cluster_level
from skqrmiss._imputation.history import DONORS_PER_COLUMN, NARROW_MISS, History
from skqrmiss._imputation.imputer import Imputer
from skqrmiss._reporting import cells_at, listed, report

_LEAST_DONORS = 20
_LEAST_DONORS_IN_ARM = 10
# benchmarks/validation/severity.py measures what lies on either side of these.
_LITTLE_IMPUTED, _MOSTLY_IMPUTED = 0.05, 2 / 3


class _Shortage(NamedTuple):
    """Too few donors at a visit: their `share` of the need, and that of the rows `imputed`."""

    visit: int
    share: float
    imputed: float
    words: str

    @property
    def severity(self) -> Severity:
        is_harmless = self.share >= NARROW_MISS and self.imputed <= _MOSTLY_IMPUTED
        return "note" if is_harmless or self.imputed < _LITTLE_IMPUTED else "caution"


def check_donors(imputer: Imputer, sample: Sample, arm_labels: list[str]) -> None:
    """Report the visit and the column that are shortest of donors; with none at all, raise."""
    if shortages := list(_of_visits(imputer, sample, arm_labels)):
        worst = _worst(shortages)
        visits = sorted({own.visit for own in shortages if own.severity == worst.severity})
        _report(worst, f"{smaller_model(imputer)}, or more data", sample.visit_labels(visits))
    if shortages := list(_of_covariates(imputer, sample)):
        _report(_worst(shortages), "Drop that column, or use fewer others", [None])
    if imputer.subjects.history == "auto" and (words := shortened(imputer, sample)):
        report(
            "short_history",
            "The donors cannot bear a slope for every earlier visit, so some visits are drawn from "
            "a summary of those",
            'Nothing need be done; history="all" uses them all',
            words,
        )


def shortened(imputer: Imputer, sample: Sample) -> str:
    """A sentence for each history that is not whole, with the visits that have it."""
    visits: dict[str, list[Hashable]] = {}
    for visit in imputer.fitted_visits:
        if not (history := imputer.subjects.histories[visit]).is_whole:
            visits.setdefault(_described(history), []).extend(sample.visit_labels([visit]))
    return " ".join(
        f"At visits {listed(own)} the draws use {words}." for words, own in visits.items()
    )


def _described(history: History) -> str:
    words = "the visit before" if history.lags == 1 else f"the {history.lags} visits before"
    words += " and the mean of the earlier ones" * history.has_mean
    if history.n_arms > 1 and history.n_by_arm < history.lags + history.has_mean:
        words += (
            f", with {'a slope on that mean' if history.n_by_arm else 'slopes'} that the arms share"
        )
    return words


def smaller_model(imputer: Imputer) -> str:
    """The remedy for a model that has too many columns."""
    subjects = imputer.subjects
    chosen, auto = subjects.histories, subjects.borne_histories
    helps = any(short.n_columns < own.n_columns for short, own in zip(auto, chosen, strict=True))
    return 'Use history="auto"' if helps else "Use fewer columns"


def _worst(shortages: list[_Shortage]) -> _Shortage:
    return min(shortages, key=lambda own: (own.severity == "note", own.share))


def _report(worst: _Shortage, remedy: str, visits: list[Hashable]) -> None:
    detail = "The draws then follow a few rows, so the intervals may not cover."
    if worst.severity == "note":
        detail = "The shortfall is small, or little is imputed, so the results stand."
    cells = cells_at(visits=visits)
    report("few_donors", worst.words, remedy, detail, severity=worst.severity, cells=cells)


def _of_visits(imputer: Imputer, sample: Sample, arm_labels: list[str]) -> Iterator[_Shortage]:
    subjects = imputer.subjects
    seen = ~np.isnan(subjects.y)
    for visit in imputer.fitted_visits:
        where, history = sample.at_visit(visit), subjects.histories[visit]
        imputed = float(np.average(~seen[:, visit], weights=subjects.units.weights))
        if not (seen[:, visit, None] & seen[:, visit - history.lags : visit]).any(axis=0).all():
            raise ValueError(
                f"Only 0 rows are observed{where} and at all before it, so nothing shows how it "
                "depends on the earlier visits. Leave out that visit, as you should one for early "
                "termination."
            )
        count, in_arms = subjects.donors(visit)
        in_all, in_each = history.needs(subjects.design.shape[1])
        if count < (needed := max(_LEAST_DONORS, in_all)):
            words = (
                f"Only {count} rows are observed{where}, too few donors for an imputation model "
                f"of {subjects.n_predictors(visit)} columns; it needs {needed}"
            )
            yield _Shortage(visit, count / needed, imputed, words)
        for label, count in zip(arm_labels, in_arms, strict=False):
            if count == 0:
                raise ValueError(
                    f"Nobody in arm {label!r} is observed{where}, so that arm has no donors there. "
                    "Drop the visit or the arm."
                )
            if count < (needed := max(_LEAST_DONORS_IN_ARM, in_each)):
                words = (
                    f"Only {count} rows of arm {label!r} are observed{where}, too few donors for "
                    f"that arm's imputation model; it needs {needed}"
                )
                yield _Shortage(visit, count / needed, imputed, words)


def cluster_level_columns(imputer: Imputer, sample: Sample) -> list[str]:
    """The columns with gaps that are taken to be constant within clusters."""
    raw, units = imputer.subjects.raw[:, int(sample.fit_intercept) :], imputer.subjects.units
    gapped = [own for own in sample.variables if np.isnan(raw[:, own.places]).any()]
    return [own.name for own in gapped if is_cluster_level(raw[:, own.places], units)]


def _of_covariates(imputer: Imputer, sample: Sample) -> Iterator[_Shortage]:
    subjects, units = imputer.subjects, imputer.subjects.units
    needed = max(_LEAST_DONORS, DONORS_PER_COLUMN * subjects.design.shape[1])
    shared = cluster_level_columns(imputer, sample) if units.grouped else []
    for column in sample.variables:
        values = subjects.raw[:, sample.fit_intercept + column.first :][:, : column.width]
        if not (missing := np.isnan(values[:, :1].sum(axis=1))).any():
            continue
        count, kind = subjects.count(~missing), "rows"
        if units.clusters is not None and column.name in shared:
            count, kind = len(np.unique(units.clusters[~missing])), "clusters"
            missing = ~np.isin(units.clusters, units.clusters[~missing])
        if count < needed and missing.any():
            words = (
                f"Column {column.name!r} of X is known in only {count} {kind}, too few donors to "
                f"impute it from the other columns; it needs {needed}"
            )
            yield _Shortage(0, count / needed, float(missing.mean()), words)
