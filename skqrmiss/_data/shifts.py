"""Read `shift`, `tilt` and their kin: a number, one for each visit, or a dict of those by rows.

A key is ``"intercept"`` for all rows; a numeric column, which multiplies; ``"column[value]"`` for
the rows with that value; ``"reason[label]"`` for the subjects who left for that reason; or
``"last_visit[label]"`` for those whose last attended visit that is, with ``none`` for no visit.
"""

import numbers
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from skqrmiss._data.columns import select_positions
from skqrmiss._data.encoding import Column
from skqrmiss._data.labels import as_label
from skqrmiss._data.sample import Sample
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Ints, Labels


@runtime_checkable
class Prior(Protocol):
    """A frozen scipy distribution. An unfrozen family has `ppf` too, but no `dist`."""

    dist: object

    def ppf(self, q: float | Floats) -> Floats: ...


@dataclass(frozen=True)
class Multiplier:
    """What a key is worth in each row. Fitted estimators store these, so the fields are to stay.

    Attributes
    ----------
    columns : places in ``Sample.X``.
    equals : the values that those columns must have, for a multiplier of 1 and not 0; or None
        for their sum. With no columns at all, every row qualifies.
    reason : the label that a subject's reason for leaving must have, if any.
    n_attended : the number of visits up to a subject's last attended one, if that must match.
    """

    columns: tuple[int, ...] = ()
    equals: tuple[float, ...] | None = ()
    reason: str | None = None
    n_attended: int | None = None

    def at(
        self, X: Floats, reasons: Labels | None = None, n_attended: Ints | None = None
    ) -> Floats:
        """(n,) its value in each row of the coded columns `X`, which has no gaps in them."""
        if self.n_attended is not None:
            assert n_attended is not None
            return np.asarray(n_attended == self.n_attended, dtype=np.float64)
        if self.reason is not None:
            return np.asarray(reasons == self.reason, dtype=np.float64)
        values = X[:, list(self.columns)]
        if self.equals is None:
            return values.sum(axis=1)
        return np.all(values == self.equals, axis=1).astype(np.float64)


@dataclass(frozen=True)
class ShiftTerm:
    """`value` times `multiplier`, at the `visits`.

    `key` is such as ``"shift[arm]"``, and `name` adds any visit: ``"shift[arm][week 8]"``.
    """

    key: str
    name: str
    multiplier: Multiplier
    visits: slice
    value: float | Prior


def read_shift(
    given: object, sample: Sample, name: str, *, priors: bool = False
) -> list[ShiftTerm]:
    """The terms whose sum `given` is. With `priors`, any number may be a distribution.

    One number serves all visits. A list has an entry for each visit, or for each after the first.
    """
    if not isinstance(given, Mapping):
        return list(_by_visit(given, Multiplier(), sample, name, priors))
    return [
        term
        for key, value in given.items()
        for term in _by_visit(value, read_key(key, sample, name), sample, f"{name}[{key}]", priors)
    ]


def is_zero(given: object) -> bool:
    """Whether a shift in any of its forms moves nothing."""
    if isinstance(given, Mapping):
        return all(map(is_zero, given.values()))
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if isinstance(given, list | tuple | range):
        return all(map(is_zero, given))
    return given == 0


def shift_table(terms: list[ShiftTerm], sample: Sample) -> Floats:
    """(n, J) the sum of `terms`, none of them a prior, for the sample's rows."""
    table = np.zeros(sample.by_visit.shape)
    for term in terms:
        assert not isinstance(term.value, Prior)
        table[:, term.visits] += term.value * values_of(term.multiplier, sample)[:, None]
    return table


def values_of(multiplier: Multiplier, sample: Sample) -> Floats:
    """(n,) what a key is worth in each of the sample's rows."""
    return multiplier.at(np.asarray(sample.X), sample.reasons, sample.n_attended)


def _by_visit(
    given: object, multiplier: Multiplier, sample: Sample, name: str, priors: bool
) -> Iterator[ShiftTerm]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple | range):
        yield ShiftTerm(name, name, multiplier, slice(None), _read_value(given, name, priors))
        return
    visits = sample.visits or [None]
    if len(given) not in (len(visits) - 1, len(visits)):
        raise ValueError(
            f"{name} has {len(given)} entries, and y has {len(visits) - 1} visits after the first. "
            "Give one number for all visits, or one for each. To try several values in turn, use "
            "sensitivity_analysis."
        )
    for j, value in enumerate(given, start=len(visits) - len(given)):
        own = f"{name}[{visits[j]}]"
        yield ShiftTerm(name, own, multiplier, slice(j, j + 1), _read_value(value, own, priors))


def _read_value(value: object, name: str, priors: bool) -> float | Prior:
    if isinstance(value, numbers.Real) and np.isfinite(float(value)):
        return float(value)
    if priors and isinstance(value, Prior):
        median = value.ppf(0.5)
        if np.ndim(median) == 0 and np.isfinite(median):
            return value
    also = ", a frozen scipy distribution such as scipy.stats.norm(2, 1)," if priors else ""
    raise ValueError(
        f"{name} must be a finite number{also} or a list with one for each visit after the first; "
        f"got {value!r:.100}. To try several values in turn, use sensitivity_analysis."
    )


def read_key(key: Hashable, sample: Sample, name: str) -> Multiplier:
    """The rows that a key of the dict `name` means."""
    names = sample.names
    if isinstance(key, str) and key not in names:
        if key == "intercept":
            return Multiplier()
        if key.startswith("reason[") and key.endswith("]") and sample.reasons is not None:
            return _reason(key.removeprefix("reason[")[:-1], sample.reasons, name)
        for position, label in enumerate(names):
            if key.startswith(f"{label}[") and key.endswith("]"):
                return rows_equal_to(key[len(label) + 1 : -1], position, sample, name)
        if key.startswith("last_visit[") and key.endswith("]"):
            return _last_visit(key.removeprefix("last_visit[")[:-1], sample, name)
        if key.startswith("reason["):
            raise ValueError(
                f"{name} names {key!r}, and no reasons were given. ImputedQuantileRegressor takes "
                "them as fit(X, y, reasons=...)."
            )
    columns = [sample.own_column(own) for own in select_positions(key, names, sample.frame, name)]
    for column in columns:
        _check_multiplying(column, sample, name)
    return Multiplier(tuple(place for column in columns for place in column.places), None)


def _reason(label: str, reasons: Labels, name: str) -> Multiplier:
    given = sorted(set(reasons) - {None})
    if label not in given:
        raise ValueError(f"{name} names the reason {label!r}. Choose from {given}.")
    return Multiplier(reason=label)


def _last_visit(label: str, sample: Sample, name: str) -> Multiplier:
    if sample.visits is None:
        raise ValueError(
            f"{name} has the key 'last_visit[{label}]', and y has no visits. Give one number for "
            'all rows, or keys such as "column[value]".'
        )
    # A pivot labels its columns (value, visit), and a table with gaps has the visit 8 as 8.0.
    spellings = [
        {str(visit), as_label(visit), as_label(visit[-1] if isinstance(visit, tuple) else visit)}
        for visit in sample.visits
    ]
    for count, own in enumerate(spellings, start=1):
        if label in own:
            return Multiplier(n_attended=count)
    if label.casefold() == "none":
        return Multiplier(n_attended=0)
    raise ValueError(
        f"{name} names the last visit {label!r}, which is no column of y. Choose from "
        f"{[as_label(visit) for visit in sample.visits]}, or 'none' for those who attended none."
    )


def rows_equal_to(value: object, position: int, sample: Sample, name: str) -> Multiplier:
    """The rows in which the caller's column at `position` has `value`, as given or as text."""
    column, label = sample.own_column(position), as_label(value)
    if column.categories is None:
        values = np.unique(sample.X[:, column.first])
        number = pd.to_numeric({"True": "1", "False": "0"}.get(label, label), errors="coerce")
        # A float32 column holds 0.1 as 0.10000000149.
        matches = values[np.abs(values - number) <= 1e-7 * abs(number)]
        if len(matches):
            return Multiplier((column.first,), (float(matches[np.abs(matches - number).argmin()]),))
        choices = [as_label(entry) for entry in values[~np.isnan(values)]]
    else:
        choices = list(column.categories)
        if label in choices:
            dummies = column.dummies(np.array([choices.index(label)]))[0]
            return Multiplier(tuple(column.places), tuple(dummies.tolist()))
        dtype = None if sample.frame is None else sample.frame.dtypes.iloc[position]
        declared = getattr(dtype, "categories", ())
        if label in map(as_label, declared):  # no row has it here, as in a fold
            return Multiplier((), None)
    raise ValueError(
        f"{name} names the value {label!r} of column {column.name!r}, which no row has. Choose "
        f"from {choices[:30]}."
    )


def _check_multiplying(column: Column, sample: Sample, name: str) -> None:
    if column.categories is not None:
        keys = [f"{column.name}[{label}]" for label in column.categories[:10]]
        raise ValueError(
            f"{name} names {column.name!r}, whose categories cannot multiply a number. Say which "
            f"rows you mean, with keys among {keys}."
        )
    values = np.unique(sample.X[:, column.first])
    values = values[~np.isnan(values)]
    if len(values) == 2 and values.tolist() != [0, 1]:
        low, high = map(as_label, values)
        report(
            "both_groups_moved",
            f"{name} multiplies column {column.name!r}, whose values are {low} and {high}, not 0 "
            f"and 1: one group gets {low} times the amount and the other {high} times",
            f'To move one group only, use a key such as "{column.name}[{high}]"',
        )
