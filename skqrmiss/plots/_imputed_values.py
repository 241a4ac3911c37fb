"""The tables that set a data set's observed values beside its imputed ones."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from skqrmiss._data.arrays import to_floats
from skqrmiss._data.categories import factorize
from skqrmiss._typing import Bools, Floats
from skqrmiss.plots import _columns

LEVELS = np.arange(201) / 200
KEYS = ["variable", "group", "visit", "source", "rows"]
RANKS = {"lowest": -np.inf, "highest": np.inf}
_FEW_VALUES = 6
_MOST_CATEGORIES = 12

Row = dict[str | float, object]


def with_ranks(completed: Floats, given: Floats, strategy: object) -> Floats:
    """`completed` outcomes with −∞ and ∞ for the numbers that stand for "lowest" and "highest".

    Those lie at least the range of the `given` outcomes beyond all others.
    """
    used = strategy.values() if isinstance(strategy, Mapping) else [strategy]
    values, span = np.unique(completed[~np.isnan(completed)]), np.nanmax(given) - np.nanmin(given)
    for name, ends in (("lowest", values[:2]), ("highest", values[:-3:-1])):
        if name in used and np.ptp(ends) > 0.999 * span:
            completed = np.where(np.isnan(given) & (completed == ends[0]), RANKS[name], completed)
    return completed


def quantile_rows(given: Floats, drawn: Floats, weights: Floats, keys: Row) -> Iterator[Row]:
    """The quantiles of what is `given` (n,), and of all values `drawn` (m, n_gaps) for its gaps."""
    gaps = np.isnan(given)
    is_number = np.isfinite(drawn)
    sources = {
        "observed": (given[~gaps], weights[~gaps], (~gaps).sum()),
        "imputed": (
            drawn[is_number],
            np.broadcast_to(weights[gaps], drawn.shape)[is_number],
            is_number.any(axis=0).sum(),
        ),
    }
    for source, (values, own, count) in sources.items():
        if count:
            found = np.quantile(values, LEVELS, weights=own, method="inverted_cdf")
            by_level = dict(zip(LEVELS.tolist(), found, strict=True))
            yield {**keys, "source": source, "rows": int(count), **by_level}
    for source, value in RANKS.items():
        if count := (drawn == value).any(axis=0).sum():
            yield {**keys, "source": source, "rows": int(count)}


def is_discrete(given: pd.Series, drawn: pd.Series) -> bool:
    """Whether a column is better shown by the share of each value."""
    return _columns.is_grouping(given) or pd.concat([given, drawn]).nunique() <= _FEW_VALUES


def share_rows(given: pd.Series, drawn: pd.Series, weights: Floats) -> Iterator[Row]:
    """Each category's share of the `given` values, and of those `drawn`, one set after another."""
    gaps: Bools = given.isna().to_numpy()
    values = pd.concat([given[~gaps], drawn])
    if not _columns.is_grouping(given):  # so that 10 follows 9
        values = pd.Series(to_floats(values, "X")).astype("category")
    codes, labels = factorize(values)
    if len(labels) > _MOST_CATEGORIES:
        common = np.sort(np.argsort(-np.bincount(codes), kind="stable")[: _MOST_CATEGORIES - 1])
        codes = np.where(np.isin(codes, common), np.searchsorted(common, codes), len(common))
        labels = [*(labels[k] for k in common), f"{len(labels) - len(common)} others"]
    parts = np.split(codes, [(~gaps).sum()])
    for source, own, rows in zip(("observed", "imputed"), parts, (~gaps, gaps), strict=True):
        sizes = np.bincount(own, np.resize(weights[rows], len(own)), len(labels))
        for label, share in zip(labels, sizes / sizes.sum(), strict=True):
            keys: Row = {"variable": given.name, "source": source, "rows": int(rows.sum())}
            yield {**keys, "category": label, "share": share}


def as_tables(quantiles: Sequence[Row], shares: Sequence[Row]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables, with their columns even if they have no rows."""
    numbers = pd.DataFrame(quantiles, columns=LEVELS.tolist(), dtype=float)
    keys = pd.DataFrame(quantiles, columns=KEYS, dtype=object).astype({"rows": int})
    names = ["variable", "source", "rows", "category", "share"]
    return pd.concat([keys, numbers], axis=1), pd.DataFrame(shares, columns=names)
