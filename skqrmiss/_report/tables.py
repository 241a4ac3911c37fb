"""Findings as a data frame, and data frames as rows of text."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skqrmiss._reporting import Finding, scope_of

_IN_UNITS_OF_THE_ESTIMATE = ("estimate", "std_error", "ci_lower", "ci_upper")
_MOST_DECIMALS, _LARGEST_PLAIN = 6, 1e9


@dataclass(frozen=True)
class Table:
    """Text cells under a header. Columns that are `numeric` are set flush right."""

    caption: str
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def findings_frame(findings: Sequence[Finding]) -> pd.DataFrame:
    """The table of ``diagnostics()``."""

    def entry(labels: tuple[Hashable, ...]) -> Hashable:
        return labels[0] if len(labels) == 1 else labels or None

    rows = [(f.code, f.severity, *map(entry, scope_of(f.cells)), f.message) for f in findings]
    columns = ["code", "severity", "quantile", "visit", "term", "message"]
    return pd.DataFrame(rows, columns=columns, dtype=object)


def concerned_rows(frame: pd.DataFrame, finding: Finding) -> list[bool]:
    """Whether `finding` bears on each row of a summary."""
    axes = (frame.get(name, [None] * len(frame)) for name in ("quantile", "visit", "term"))
    return finding.concerns(zip(*axes, strict=True))


def as_text(
    caption: str,
    frame: pd.DataFrame,
    findings: Sequence[Finding] = (),
    concerned: Sequence[Sequence[bool]] | None = None,
) -> Table:
    """`frame`, with each row marked by the findings that put it in doubt, numbered from 1.

    `concerned` gives each finding's rows; by default those with its levels, visits and terms.
    """
    if concerned is None:
        concerned = [concerned_rows(frame, found) for found in findings]
    rows = [[_cell(name, row) for name in frame] for row in frame.astype(object).to_dict("records")]
    header = [str(name) for name in frame]
    numeric = [frame[name].dtype.kind in "fiu" for name in frame]
    marks = [
        _mark(
            {k + 1: found for k, found in enumerate(findings) if found.rank and concerned[k][row]}
        )
        for row in range(len(frame))
    ]
    if not any(marks):
        return Table(caption, header, numeric, rows)
    rows = [[*row, mark] for row, mark in zip(rows, marks, strict=True)]
    return Table(caption, [*header, "doubt"], [*numeric, False], rows)


def _mark(numbered: dict[int, Finding]) -> str:
    if not numbered:
        return ""
    worst = max(numbered.values(), key=lambda found: found.rank)
    return f"{worst.severity} ({', '.join(map(str, numbered))})"


def _cell(name: Hashable, row: Mapping[Hashable, object]) -> str:
    value = row[name]
    if not isinstance(value, float):
        return label_of(value)
    if np.isnan(value):
        return "NaN"
    if name == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if name in _IN_UNITS_OF_THE_ESTIMATE:
        error = row.get("std_error")
        return _rounded(value, error if isinstance(error, float) else np.nan)
    return label_of(value) if name in ("quantile", "visit") else f"{value:.4g}"


def _rounded(value: float, std_error: float) -> str:
    """To the third digit of the standard error, so that no row shows noise or hides its size."""
    if not 0 < std_error < np.inf:
        return f"{value:z.5g}"
    decimals = max(2 - int(np.floor(np.log10(std_error))), 0)
    if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST_PLAIN:
        leading, last = np.floor(np.log10([np.fmax(abs(value), std_error), std_error]))
        return f"{value:z.{int(min(leading - last + 2, 15))}e}"
    return f"{value:z.{decimals}f}"


def label_of(value: object) -> str:
    """A short label for a level, a visit or a parameter's value."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {label_of(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(label_of, value)) + "]"
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen scipy distribution
        named = [f"{name}={label_of(entry)}" for name, entry in value.kwds.items()]
        return f"{value.dist.name}({', '.join([*map(label_of, vars(value)['args']), *named])})"
    return f"{value:g}" if isinstance(value, float) else str(value)
