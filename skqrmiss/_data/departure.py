"""Read the sensitivity parameters of the pattern-mixture estimator, and their priors."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import Multiplier, ShiftTerm, read_shift
from skqrmiss._pattern_mixture.departure import Assumption, Departure, Prior
from skqrmiss._typing import Floats, Ints

_LISTS = (list, tuple, range, np.ndarray)


class _Entry(NamedTuple):
    """One number or prior, and the cells of a field of `Departure` that it fills."""

    term: ShiftTerm
    field: str
    cells: tuple[slice | int | Ints, ...]


class StatedAssumption(NamedTuple):
    """What the parameters say about unseen visits.

    Attributes
    ----------
    multipliers : those of the shifts that depend on X.
    terms : every number and prior of the four parameters, with the rows and visits it bears on.
    """

    assumption: Assumption
    multipliers: list[Multiplier]
    terms: list[ShiftTerm]


def read_assumption(
    sample: Sample, shift: object, lag_shift: object, log_scale_shift: object, change: object
) -> StatedAssumption:
    """Check the four sensitivity parameters, and gather them in one assumption."""
    n_visits = len(sample.visits or [None])
    terms = read_shift(shift, sample, "shift", priors=True)
    lags = list(_lag_entries(lag_shift, sample))
    if change is not None:
        if any(term.value != 0 for term in [*terms, *(lag.term for lag in lags)]):
            raise ValueError(
                "dropout_change sets the whole mean of an unseen visit, so it cannot be "
                "combined with shift or lag_shift. Leave those at 0, or set it to None."
            )
        terms = read_shift(change, sample, "dropout_change", priors=True)
        # The first visit has no earlier one to change from.
        terms = [replace(term, visits=_later(term.visits, n_visits)) for term in terms]
        lags = list(_lag_entries(1.0, sample, "dropout_change"))
    of_rows = [term.multiplier for term in terms if term.multiplier.n_attended is None]
    multipliers = list(dict.fromkeys([Multiplier(), *of_rows]))
    entries = [
        _Entry(term, "shift", (term.visits, multipliers.index(term.multiplier)))
        if term.multiplier.n_attended is None
        else _Entry(term, "by_pattern", (term.multiplier.n_attended, term.visits))
        for term in terms
    ]
    scales = _by_visit(log_scale_shift, sample, "log_scale_shift")
    entries += lags + [_Entry(term, "log_scale", (term.visits,)) for term in scales]

    def zeros() -> Departure:
        return Departure(
            shift=np.zeros((n_visits, len(multipliers))),
            by_pattern=np.zeros((n_visits + 1, n_visits)),
            lag=np.zeros((n_visits, n_visits)),
            log_scale=np.zeros(n_visits),
            anchored=change is not None,
        )

    fixed, priors = zeros(), dict[str, tuple[Prior, Departure]]()
    for term, field, cells in entries:
        if isinstance(term.value, float):
            getattr(fixed, field)[cells] += term.value
        else:
            priors[term.name] = term.value, (part := zeros())
            getattr(part, field)[cells] = 1.0
    stated = [entry.term for entry in entries]
    return StatedAssumption(Assumption(fixed, priors), multipliers[1:], stated)


def multiplier_values(multipliers: list[Multiplier], X: Floats) -> Floats:
    """(n, s) each multiplier's value in each row of the coded columns `X`."""
    return np.reshape([multiplier.at(X) for multiplier in multipliers], (-1, len(X))).T


def _later(visits: slice, n_visits: int) -> slice:
    start, stop, _ = visits.indices(n_visits)
    return slice(max(start, 1), stop)


def _by_visit(given: object, sample: Sample, name: str) -> list[ShiftTerm]:
    if isinstance(given, Mapping):
        raise ValueError(
            f"{name} must be a number, or a list with one for each visit after the first. Only "
            "shift and dropout_change also take a dict by column."
        )
    return read_shift(given, sample, name, priors=True)


def _lag_entries(given: object, sample: Sample, key: str = "lag_shift") -> Iterator[_Entry]:
    """A number or a list bears on the previous visit, and a matrix on all earlier ones."""
    visits = sample.visits or [None]
    given = np.asarray(given).tolist() if np.ndim(getattr(given, "values", 0)) == 2 else given
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(given, _LISTS) and any(isinstance(row, _LISTS) for row in given)):
        for term in _by_visit(given, sample, key):
            later = _later(term.visits, len(visits))
            rows = np.arange(len(visits))[later]
            if not len(rows) and term.visits.stop == 1 and term.value != 0:
                raise ValueError(f"{term.name} must be 0: the first visit has none before it.")
            yield _Entry(replace(term, visits=later), "lag", (rows, rows - 1))
        return
    rule = (
        f"As a matrix, lag_shift has a row for each of y's {len(visits)} visits, or for each after "
        "the first. A row has an entry for each earlier visit, in order; any more must be 0."
    )
    if len(given) not in (len(visits) - 1, len(visits)):
        raise ValueError(f"lag_shift has {len(given)} rows. {rule}")
    for j, row in enumerate(given, start=len(visits) - len(given)):
        if not (isinstance(row, _LISTS) and j <= len(row) <= len(visits)) or any(
            value != 0 for value in row[j:]
        ):
            raise ValueError(f"lag_shift has {row!r:.100} for visit {visits[j]!r}. {rule}")
        for m in range(j):
            name = f"lag_shift[{visits[j]}][{visits[m]}]"
            if isinstance(row[m], _LISTS):
                raise ValueError(f"{name} must be one number. {rule}")
            [term] = _by_visit(row[m], sample, name)
            yield _Entry(replace(term, key=key, visits=slice(j, j + 1)), "lag", (j, m))
