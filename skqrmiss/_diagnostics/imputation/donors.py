"""Whether enough observed rows, the donors, stand behind each imputation model."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._imputation.imputer import Imputer
from skqrmiss._reporting import report
from skqrmiss._typing import Bools

_LEAST_DONORS = 20
_DONORS_PER_COLUMN = 5
_LEAST_DONORS_IN_ARM = 10


def check_donors(imputer: Imputer, sample: Sample, arm_labels: list[str]) -> None:
    """Warn of the first visit and the first column that have too few; with none, raise."""
    _check_visits(imputer, sample, arm_labels)
    _check_covariates(imputer, sample)


def _count(imputer: Imputer, rows: Bools) -> int:
    units = imputer.subjects.units
    return int(units.weights @ rows if units.clusters is None else rows.sum())


def _needed(n_columns: int) -> int:
    return max(_LEAST_DONORS, _DONORS_PER_COLUMN * n_columns)


def _check_visits(imputer: Imputer, sample: Sample, arm_labels: list[str]) -> None:
    subjects, shortages = imputer.subjects, []
    seen, skipped = ~np.isnan(subjects.y), np.flatnonzero(subjects.skipped.any(axis=0))
    for visit in sorted(
        {*imputer.visits, *range(min(skipped, default=seen.shape[1]), seen.shape[1])}
    ):
        where = "" if sample.visits is None else f" at visit {sample.visits[visit]!r}"
        donors = seen[:, : visit + 1].all(axis=1)
        n_columns = subjects.design.shape[1] + visit * subjects.n_arms
        if not (seen[:, visit, None] & seen[:, :visit]).any(axis=0).all():
            raise ValueError(
                f"Only 0 rows are observed{where} and at all before it, so nothing shows how it "
                "depends on the earlier visits. Use fewer visits."
            )
        # Skipped visits are drawn, so a row with a few of them still informs the model.
        donors |= seen[:, visit] & (2 * seen[:, :visit].sum(axis=1) >= visit)
        if (count := _count(imputer, donors)) < _needed(n_columns):
            shortages.append(
                f"Only {count} rows are observed{where}, too few donors for an imputation model "
                f"of {n_columns} columns; it needs {_needed(n_columns)}."
            )
        for arm, label in enumerate(arm_labels):
            count = _count(imputer, seen[:, visit] & (subjects.arms == arm))
            if count == 0:
                raise ValueError(
                    f"Nobody in arm {label!r} is observed{where}, so that arm has no donors there. "
                    "Drop the visit or the arm."
                )
            if count < (needed := max(_LEAST_DONORS_IN_ARM, _DONORS_PER_COLUMN * (visit + 1) // 2)):
                shortages.append(
                    f"Only {count} rows of arm {label!r} are observed{where}, too few donors for "
                    f"that arm's imputation model; it needs {needed}."
                )
    if shortages:
        report("few_donors", shortages[0], "Use fewer visits or columns, or more data")


def _check_covariates(imputer: Imputer, sample: Sample) -> None:
    gaps = imputer.subjects.design_gaps
    for column in sample.columns:
        missing = gaps[:, sample.fit_intercept + column.first :][:, : min(column.width, 1)]
        if missing.any() and (count := _count(imputer, ~missing[:, 0])) < _needed(gaps.shape[1]):
            report(
                "few_donors",
                f"Column {column.name!r} of X is known in only {count} rows, too few donors to "
                f"impute it from the other columns; it needs {_needed(gaps.shape[1])}",
                "Drop that column, or use fewer others",
            )
            return
