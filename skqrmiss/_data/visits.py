"""Whether the labels of y's columns suggest that they are out of time order."""

import datetime
import numbers
import re
from collections.abc import Hashable

from skqrmiss._reporting import report

# A hyphen is a minus sign only at the start of a word: "day -7", but "week-2".
_NUMBER = re.compile(r"(?:(?<![^\s(])-)?\d+(?:\.\d+)?")
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 30.4, "year": 365.25}


def warn_if_out_of_order(visits: list[Hashable]) -> None:
    """Warn when a column's label gives an earlier time than that of a column before it."""
    latest: dict[str, tuple[tuple[float, ...], Hashable]] = {}
    for label in visits:
        kind, time = time_of(label)
        before = latest.get(kind)
        if kind == "baseline":
            before = next((seen for seen in latest.values() if seen[0] > (1.0,)), None)
        if before is not None and time < before[0]:
            report(
                "visits_out_of_order",
                f"The columns of y look out of order: {before[1]!r} comes before {label!r}, as "
                "when pivot sorts text",
                "Put them in time order, for instance with skqrmiss.datasets.long_to_wide",
                "They are taken as visits in the order given, each depending on those before it.",
            )
            return
        latest[kind] = time, label


def time_of(label: Hashable) -> tuple[str, tuple[float, ...]]:
    """What a label shares with those that it can be compared with, and its time."""
    if isinstance(label, tuple):  # pivot's (value, visit)
        label = " ".join(map(str, label))
    if isinstance(label, numbers.Real):
        return "number", (float(label),)
    if isinstance(label, datetime.timedelta):
        return "duration", (label.total_seconds(),)
    text = str(label).casefold()
    time, kind = tuple(map(float, _NUMBER.findall(text))), _NUMBER.sub("#", text)
    if len(time) > 2 and time[0] < 1000:  # a date that may start with the day or the month
        return text, ()
    if not time and "baseline" in text:
        return "baseline", ()
    for unit, days in _DAYS.items():
        if len(time) == 1 and unit in kind:
            return re.sub(f"{unit}s?", "", kind), (time[0] * days,)
    return kind, time
