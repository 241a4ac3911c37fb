"""Get summary tables for plots, and choose their rows."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqrmiss._estimators.interface import has_terms, summary_or_estimates
from skqrmiss._estimators.pool import Pool
from skqrmiss._estimators.unwrap import unwrap_fitted
from skqrmiss._inference.names import spelled

Terms: TypeAlias = str | Sequence[str] | None
Visits: TypeAlias = Hashable | Sequence[Hashable]


def summary_of(model: BaseEstimator, confidence_level: float, terms: Terms) -> pd.DataFrame:
    """The summary of a fitted estimator, pipeline, search or pool; or else its bare estimates."""
    model = model if isinstance(model, Pool) else unwrap_fitted(model)[0]
    # Naming terms spares the user the warnings about others. Of several models, one may lack them.
    return summary_or_estimates(model, confidence_level, terms if has_terms(model, terms) else None)


def choose(table: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    """The rows whose columns hold the wanted values; None leaves a column free.

    Unless terms are named, the intercept is left out if there is any other. The name of a column
    stands for all terms that are built from it.
    """
    for column, values in wanted.items():
        if values is None:
            if column == "term" and (table["term"] != "intercept").any():
                table = table[table["term"] != "intercept"]
            continue
        present = table[column].drop_duplicates().tolist() if column in table else []
        is_one = isinstance(values, str) or (isinstance(values, tuple) and values in present)
        listed = list(values) if isinstance(values, Iterable) and not is_one else [values]
        if not listed:
            raise ValueError(f"The list of {column}s is empty. Choose from {present}.")
        chosen = [entry for value in listed for entry in _matching(value, present, column)]
        table = table[table[column].isin(chosen)]
    return table


def _matching(value: object, present: list[Hashable], column: str) -> list[Hashable]:
    found = [entry for entry in present if _rounded(entry) == _rounded(value)]
    if column == "term":
        found += [term for term in present if _is_built_from(str(term), str(value))]
    if not found:
        note = " Auxiliary columns and reference categories have no coefficient."
        raise ValueError(
            f"There is no {column} {value!r}. Choose from {present}." + note * (column == "term")
        )
    return found


def _is_built_from(term: str, name: str) -> bool:
    """Whether a term such as ``bs(age)[1]:sex[male]`` comes from the column or term `name`."""
    bare = re.sub(r"\[[^:]*\](?=:|$)", "", term)
    factors = re.split(r":(?![^(]*\))", bare)
    code = " ".join(re.sub(r"'[^']*'", "", factor) for factor in factors if factor.endswith(")"))
    is_used = re.search(rf"(?<=[(`\s,*/+~-]){re.escape(name)}(?![\w(=.])", code)
    return bool(term.startswith(f"{name}[") or spelled(name, [bare, *factors]) or is_used)


def _rounded(value: object) -> object:
    """`value`, rounded if it is a level, so that 0.1 + 0.2 finds 0.3."""
    return round(float(value), 7) if isinstance(value, float | np.floating) else value
