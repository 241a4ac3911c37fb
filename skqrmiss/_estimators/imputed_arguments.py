"""Read the arguments of ImputedQuantileRegressor into an `Imputer`."""

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from skqrmiss._data.bounds import read_bounds
from skqrmiss._data.columns import select_positions
from skqrmiss._data.encoding import Column
from skqrmiss._data.labels import as_label
from skqrmiss._data.parameters import check_option
from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import ShiftTerm, is_zero, read_shift, rows_equal_to, shift_table
from skqrmiss._diagnostics.departures import check_shift
from skqrmiss._imputation.copies import Copies, count_copies
from skqrmiss._imputation.reference import reference_arm
from skqrmiss._imputation.strategies import COMPOSITE, REFERENCE_BASED, Assumptions, Strategy
from skqrmiss._imputation.subjects import Subjects
from skqrmiss._report.tables import label_of
from skqrmiss._reporting import report
from skqrmiss._typing import Ints

STRATEGIES = {strategy.name.lower(): strategy for strategy in Strategy}
# The parameters that the draws depend on, which a fit keeps for `impute`.
IMPUTATION_PARAMETERS = (
    "auxiliary",
    "arm",
    "reference",
    "strategy",
    "shift",
    "fit_intercept",
    "weight_type",
    "formula",
    "replicate_scale",
    "history",
    "bounds",
)
_MOST_ARMS = 20
_COURSES = {
    "at_random": "go on like those who stay",
    "jump_to_reference": "lose their arm's effect against the reference arm, {}, at once",
    "copy_reference": "go on like those in the reference arm, {}, with the same history",
    "copy_increments": "keep their effect against the reference arm, {}, and gain no more",
    "lowest": "rank below all others",
    "highest": "rank above all others",
}


@dataclass(frozen=True)
class Arms:
    """Each row's code among the `labels`, the arm's `position` among X's, and the reference."""

    codes: Ints
    labels: list[str]
    position: int | None
    reference: int | None


def check_strategy(strategy: str | Mapping[Hashable, str], arm: object, reference: object) -> None:
    """Require known strategies, and the arm and reference that they need."""
    chosen = list(strategy.values()) if isinstance(strategy, Mapping) else [strategy]
    for name in chosen:
        check_option("strategy", name, STRATEGIES)
        if STRATEGIES[name] in REFERENCE_BASED and (arm is None or reference is None):
            raise ValueError(
                f"strategy={name!r} needs arm, the column of X that holds the treatment, and "
                'reference, its value in the control arm: arm="treatment", reference="placebo".'
            )
    if reference is not None and arm is None:
        raise ValueError("reference is a value of the arm's column, so name that column with arm.")


def check_history(history: object) -> None:
    """Require "auto", "all" or a number of lags."""
    if isinstance(history, str) and history in ("auto", "all"):
        return
    if isinstance(history, bool) or not isinstance(history, numbers.Integral) or int(history) < 1:
        raise ValueError(
            'history must be "auto", "all", or the number of earlier visits that a draw uses, '
            f"from 1; got {history!r}."
        )


def is_at_random(strategy: str | Mapping[Hashable, str], shift: object) -> bool:
    """Whether these arguments assume no more than missing at random."""
    chosen = set(strategy.values()) if isinstance(strategy, Mapping) else {strategy}
    return chosen <= {"at_random"} and is_zero(shift)


def assumption(strategy: str | Mapping[Hashable, str], reference: object, shift: object) -> str:
    """Words for the report."""
    words = "Values are missing at random (MAR) given X and the observed outcomes"
    if is_at_random(strategy, shift):
        return f"{words}, and the imputation model is right."
    words += ", but those after dropout are missing not at random (MNAR)."
    by_reason = strategy if isinstance(strategy, Mapping) else {None: strategy}
    for reason, name in by_reason.items():
        who = f" for the reason {reason!r}" if isinstance(strategy, Mapping) else ""
        words += f" Those who leave{who} {_COURSES[name].format(label_of(reference))} ({name})."
    if not is_zero(shift):
        words += f" Each such draw is shifted by {label_of(shift)}."
    return f"{words} The data cannot confirm this."


def read_arms(arm: object, reference: object, sample: Sample) -> Arms:
    """The arms; without `arm`, all rows are in one that has no label."""
    if arm is None:
        return Arms(np.zeros(len(sample.y), np.intp), [], None, None)
    positions = select_positions(arm, sample.names, sample.frame, "arm")
    if len(positions) > 1:
        raise ValueError(
            f"arm names {len(positions)} columns. Give one, with a value for each arm."
        )
    column = sample.own_column(positions[0])
    if gaps := np.count_nonzero(np.isnan(sample.X[:, column.places]).any(axis=1)):
        raise ValueError(
            f"The arm, column {column.name!r} of X, is missing in {gaps} rows. Every subject "
            "needs an arm: fill it in, or drop those rows."
        )
    if column.categories is None:
        values, codes = np.unique(sample.X[:, column.first], return_inverse=True)
        labels = [as_label(value) for value in values]
    else:
        codes, labels = column.codes(sample.X), list(column.categories)
    if not 2 <= len(labels) <= _MOST_ARMS:
        raise ValueError(
            f"arm names column {column.name!r}, which has {len(labels)} distinct values. It must "
            f"hold the treatment group, with 2 to {_MOST_ARMS} values."
        )
    if reference is None:
        return Arms(codes, labels, positions[0], None)
    rows = np.flatnonzero(rows_equal_to(reference, positions[0], sample, "reference").at(sample.X))
    if not len(rows):
        raise ValueError(f"No row is in the reference arm {reference!r}. Choose from {labels}.")
    return Arms(codes, labels, positions[0], int(codes[rows[0]]))


def read_subjects(
    sample: Sample, arms: Arms, history: str | int, bounds: object
) -> tuple[Subjects, Copies]:
    """The rows to complete, and how they follow from the sample's."""
    design, y = np.asarray(sample.full_design), sample.by_visit
    reasons = np.zeros(len(y), np.intp)
    if sample.reasons is not None:
        reasons = np.unique(sample.reasons.astype(str), return_inverse=True)[1]
    raw, formula = np.asarray(sample.raw_design), sample.formula
    alike = design if formula is None else np.hstack([raw, design])
    copies = count_copies(alike, y, reasons, sample.units)
    design = design[copies.rows]
    subjects = Subjects(
        design,
        y[copies.rows],
        replace(sample.units, weights=copies.weights(sample.weights)),
        arms.codes[copies.rows],
        max(len(arms.labels), 1),
        tuple(_raw_places(c, sample) for c in sample.variables if c.categories is not None),
        design if formula is None else raw[copies.rows],
        formula,
        sample.lattice,
        history,
        read_bounds(bounds, sample),
    )
    return subjects, copies


def _raw_places(variable: Column, sample: Sample) -> range:
    first = sample.fit_intercept + variable.first
    return range(first, first + variable.width)


def read_assumptions(
    strategy: str | Mapping[Hashable, str], shift: object, sample: Sample, arms: Arms, rows: Ints
) -> Assumptions:
    """What is assumed after dropout, for the copies of the sample's `rows`."""
    strategies = _strategies(strategy, sample)
    based, reference = np.isin(strategies, REFERENCE_BASED), None
    if based.any():
        assert arms.reference is not None and arms.position is not None
        strategies[based & (arms.codes == arms.reference)] = Strategy.AT_RANDOM
        own = _raw_places(sample.variable(arms.position), sample)
        reference = reference_arm(np.asarray(sample.raw_design), arms.codes, arms.reference, own)
    terms = _shift_terms(shift, sample)
    drawn = sample.after_dropout & ~np.isin(strategies, COMPOSITE)[:, None]
    check_shift(terms, sample, drawn, _applies(strategy, strategies, sample))
    return Assumptions(strategies[rows], shift_table(terms, sample)[rows], reference)


def _strategies(strategy: str | Mapping[Hashable, str], sample: Sample) -> Ints:
    if isinstance(strategy, str):
        return np.full(len(sample.y), STRATEGIES[strategy], np.intp)
    if sample.reasons is None:
        raise ValueError(
            "strategy is a dict by reason for leaving, and no reasons were given. Pass each "
            "subject's as reasons=..., with None for those who stayed."
        )
    chosen = {_as_reason(key): name for key, name in strategy.items()}
    left = sample.after_dropout[:, -1]
    unlisted = sorted(set(sample.reasons[left]) - set(chosen), key=str)
    unused = sorted(set(chosen) - set(sample.reasons), key=str)
    if unlisted and unused:
        raise ValueError(
            f"strategy names the reasons {unused}, which no subject has, and leaves out "
            f"{unlisted[:10]}, for which some left. Check the spelling, and list every reason."
        )
    if unlisted:
        report(
            "unlisted_reasons",
            f"strategy does not list the reasons {unlisted[:10]}, for which some subjects left, so "
            "they are imputed as missing at random",
            'If that is meant, map them to "at_random"',
        )
    return np.array(
        [STRATEGIES[chosen.get(label, "at_random")] for label in sample.reasons], np.intp
    )


def _applies(
    strategy: str | Mapping[Hashable, str], strategies: Ints, sample: Sample
) -> dict[str, bool]:
    """Whether the strategy, or each of its keys, changes anyone's draws from those at random."""
    departs = sample.after_dropout[:, -1] & (strategies != Strategy.AT_RANDOM)
    if isinstance(strategy, str):
        return {} if strategy == "at_random" else {f"strategy={strategy!r}": bool(departs.any())}
    assert sample.reasons is not None
    keys, reasons = [key for key in strategy if strategy[key] != "at_random"], sample.reasons
    return {f"strategy[{key}]": _as_reason(key) in set(reasons[departs]) for key in keys}


def _as_reason(key: Hashable) -> str | None:
    return None if key is None else as_label(key)


def _shift_terms(shift: object, sample: Sample) -> list[ShiftTerm]:
    terms, X = read_shift(shift, sample, "shift"), np.asarray(sample.X)
    for term in terms:
        if np.isnan(X[:, list(term.multiplier.columns)]).any():
            raise ValueError(
                f"{term.name} depends on a column of X that has gaps, so some subjects' shift is "
                'unknown. Use a complete column, or keys of the form "reason[label]".'
            )
    return terms
