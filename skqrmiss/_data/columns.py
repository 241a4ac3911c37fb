"""Resolve the ways in which users name columns."""

import numbers
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from skqrmiss._data.sample import Sample
from skqrmiss._inference.names import spelled
from skqrmiss._reporting import report
from skqrmiss._typing import Ints

_NO_NAMES = (
    " X arrived as an array, without column names. In a pipeline, call "
    'set_output(transform="pandas") to keep them. Positions are unsafe there: they count the '
    "transformed columns, which a ColumnTransformer puts in another order."
)


def select_columns(spec: object, sample: Sample, parameter: str) -> Ints:
    """Places in ``sample.X`` of all terms of the chosen columns, or of terms named one by one."""
    names, places = sample.names, []
    terms = {term: [place] for place, term in enumerate(sample.features)}
    terms |= {} if sample.formula is None else sample.formula.named_places()
    for entry in _entries(spec, names, sample.frame, parameter):
        if isinstance(entry, str) and entry not in names and (term := spelled(entry, terms)):
            places += terms[term]
            continue
        position = _position(entry, names, sample.frame, parameter)
        if not (own := sample.places_built_from(position)) and sample.formula is not None:
            raise ValueError(
                f"{parameter} names the column {names[position]!r}, which the formula does not "
                "use. Add it to the formula."
            )
        places += own
    return np.array(list(dict.fromkeys(places)), dtype=np.intp)


def select_positions(
    spec: object, names: list[str], frame: pd.DataFrame | None, parameter: str
) -> list[int]:
    """Positions among the caller's columns of a name, an index, a list, slice, mask or selector."""
    entries = _entries(spec, names, frame, parameter)
    return list(dict.fromkeys(_position(entry, names, frame, parameter) for entry in entries))


def auxiliary_of(arguments: Mapping[str, object], names: list[str]) -> tuple[str, object]:
    """Of an estimator's `arguments`, the one that keeps columns out of its quantile model."""
    if "exclusion" in arguments:
        return "exclusion", arguments["exclusion"]
    if (missingness := arguments.get("missingness")) is None:
        return "auxiliary", arguments.get("auxiliary")
    spec = getattr(missingness, "auxiliary", None)
    if getattr(missingness, "formula", None) and isinstance(spec, str | list | tuple):
        # It may also name terms of its own formula.
        entries = [spec] if isinstance(spec, str) else spec
        spec = [own for own in entries if not isinstance(own, str) or own in names] or None
    return "auxiliary", spec


def _entries(
    spec: object, names: list[str], frame: pd.DataFrame | None, parameter: str
) -> Sequence[object]:
    """The choice as a list of names and positions."""
    if callable(spec):
        if frame is None:
            raise ValueError(f"{parameter} is a column selector, which needs names.{_NO_NAMES}")
        spec = spec(frame)
        if isinstance(spec, list) and not _is_mask(spec) and set(spec) <= set(frame.columns):
            spec = frame.columns.isin(spec)
    if isinstance(spec, slice):
        spec = _slice_as_mask(spec, names, frame, parameter)
    entries = list(spec) if np.iterable(spec) and not isinstance(spec, str) else [spec]
    if _is_mask(entries):
        if len(entries) != len(names):
            raise ValueError(
                f"{parameter} is a mask of {len(entries)} entries, and X has {len(names)} columns. "
                "Give one True or False per column."
            )
        entries = [_Resolved(position) for position, chosen in enumerate(entries) if chosen]
    if not entries:
        raise ValueError(f"{parameter} selects no column. Choose from {_listed(names)}.")
    return entries


class _Resolved(int):
    """A position that a mask gave, which cannot have been meant as a label."""


def _is_mask(entries: Sequence[object]) -> bool:
    return bool(entries) and all(isinstance(entry, bool | np.bool_) for entry in entries)


def _slice_as_mask(
    spec: slice, names: list[str], frame: pd.DataFrame | None, parameter: str
) -> list[bool]:
    """As in ``ColumnTransformer``, a slice of names includes its end."""
    start, stop = spec.start, spec.stop
    if isinstance(start, str):
        start = _position(start, names, frame, parameter)
    if isinstance(stop, str):
        stop = _position(stop, names, frame, parameter) + 1
    chosen = range(len(names))[start : stop : spec.step]
    return [position in chosen for position in range(len(names))]


def _position(entry: object, names: list[str], frame: pd.DataFrame | None, parameter: str) -> int:
    if isinstance(entry, str) and frame is not None and entry in names:
        return names.index(entry)
    if isinstance(entry, numbers.Integral) and -len(names) <= (position := int(entry)) < len(names):
        labels = [] if frame is None or isinstance(entry, _Resolved) else list(frame.columns)
        if position in labels and labels[position] != position:
            report(
                "position_not_label",
                f"{parameter} takes {position} as a position, which is the column labelled "
                f"{labels[position]!r}, not the one labelled {position}",
                "To choose by label, give the columns string names",
            )
        return position % len(names)
    problem = f"{parameter} names {entry!r}, which is not a column of X."
    if isinstance(entry, str) and frame is None:
        raise ValueError(f"{problem}{_NO_NAMES} Outside a pipeline, give its position.")
    if isinstance(entry, str) and (made := [name for name in names if mentions(name, entry)]):
        raise ValueError(
            f"{problem} An earlier step may have renamed or transformed it: name {made} if those "
            "are made from it. A ColumnTransformer keeps the names if it is given "
            "verbose_feature_names_out=False."
        )
    choices = "" if frame is None else f"{_listed(names)} or "
    raise ValueError(
        f"{problem} Choose from {choices}positions 0 to {len(names) - 1}, which in a pipeline "
        "count the transformed columns."
    )


def mentions(name: str, column: str) -> bool:
    """Whether `name` holds that of `column` as a word, as "scale__age" and "age^2" hold "age"."""
    return re.search(rf"(?<![^\W_]){re.escape(column)}(?![^\W_])", name) is not None


def _listed(names: list[str]) -> str:
    return f"{names[:30]}" + (" ..." if len(names) > 30 else "")
