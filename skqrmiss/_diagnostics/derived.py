"""Find the columns that a transformer has made from an auxiliary column or an instrument."""

from collections.abc import Iterator

import numpy as np

from skqrmiss._data.columns import mentions
from skqrmiss._data.sample import Sample
from skqrmiss._reporting import listed, report
from skqrmiss._typing import Floats, Ints

_SCREENED_CELLS, _SCREENED_ROWS = 100_000, 300  # the first, unless that leaves fewer rows
_LEAST_ROWS = 20  # in fewer, columns are related by chance
_EXACT = 1e-9  # the share of a column's variance that rounding, to single precision too, leaves
_BANDS = 10  # a column of fewer values, such as age groups, was coarsened on purpose
_LEAKS = {
    "exclusion": "enter the quantile model, from which an exclusion must stay out",
    "auxiliary": "stay in the quantile model, whose coefficients so hold it fixed after all",
    "instrument": "enter the missingness model, from which an instrument must stay out",
}


def check_derived(sample: Sample, named: Ints, parameter: str) -> None:
    """Report columns that follow from those at the places `named` in X, and are not among them."""
    if not len(named):
        return
    X, names, sources = np.asarray(sample.X), sample.features, named
    X = X[~np.isnan(X.sum(axis=1))] if sample.has_gaps else X
    numbers = [column.first for column in sample.columns if column.categories is None]
    others = np.setdiff1d(numbers, named)
    if sample.formula is not None:  # which knows what it has made, but not what X came with
        own = [j for column in sample.columns if column.name in sample.names for j in column.places]
        others, sources = np.intersect1d(others, own), np.intersect1d(named, own)
    if len(X) < _LEAST_ROWS or not len(others):
        return
    few = _standardised(X[:: len(X) // max(_SCREENED_CELLS // X.shape[1], _SCREENED_ROWS) + 1])
    source_of = {
        made: source
        for source in sources.tolist()
        for made in _made_from(source, others, X, few, names, is_dummy=source not in numbers)
    }
    if source_of:
        made = [names[j] for j in sorted(source_of)]
        every = _as_argument(sample, {*named.tolist(), *source_of})
        report(
            "derived_columns",
            f"The columns {listed(made)} are made from the {parameter} column "
            f"{listed([names[j] for j in sorted({*source_of.values()})])}, and {_LEAKS[parameter]}",
            f"Name them too, with {parameter}={every}",
            "Or keep it away from the step that makes them, with a ColumnTransformer. If it is "
            "itself their ratio, put it after them in X.",
        )


def _as_argument(sample: Sample, places: set[int]) -> list[str] | list[int]:
    """How the caller would name these places in X."""
    built = enumerate(map(sample.places_built_from, range(len(sample.names))))
    whole = {position: own for position, own in built if own and places >= {*own}}
    if sample.frame is None or not all(isinstance(label, str) for label in sample.frame):
        return list(whole)
    single = sorted(places.difference(*whole.values()))
    return [sample.names[position] for position in whole] + [sample.features[j] for j in single]


def _made_from(
    source: int, others: Ints, X: Floats, few: Floats, names: list[str], *, is_dummy: bool
) -> Iterator[int]:
    """Those of `others` that are copies, products or curves of the column at `source`."""

    def is_later(first: int, second: int) -> bool:
        return (len(names[first]), first) > (len(names[second]), second)

    z, plain = few[:, source], names[source].split("__")[-1]
    # A category may well coincide with a column, as one site with its region.
    for copy in () if is_dummy else others[(z @ few[:, others] / len(z)) ** 2 > 1 - _EXACT]:
        if np.corrcoef(X[:, copy], X[:, source])[0, 1] ** 2 > 1 - _EXACT:
            yield int(copy)
    for place, factor in np.argwhere(_are_products(few[:, others], z, few)).tolist():
        made = int(others[place])
        # If one factor has two values, the other follows from the product as well. The column that
        # was made is then the one with the longer name, or else the later one.
        rivals = [pair for pair in ((source, factor), (factor, source)) if is_later(pair[0], made)]
        # So does a ratio from its two columns, and it then stands after them.
        if source > max(made, factor) and not mentions(names[made], plain):
            continue
        if _is_product(X, made, source, factor) and not any(
            _is_product(X, rival, made, other) for rival, other in rivals
        ):
            yield made
    # Of a column and its logarithm, only the names tell which came first.
    for other in others.tolist():
        if mentions(names[other], plain) and _is_curve(X[:, other], X[:, source]):
            yield other


def _standardised(columns: Floats) -> Floats:
    spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    return (columns - columns.mean(axis=0)) / spread


def _is_product(X: Floats, made: int, first: int, second: int) -> bool:
    c, z, w = _standardised(X[:, [made, first, second]]).T
    return bool(_are_products(c[:, None], z, w[:, None]).item())


def _are_products(columns: Floats, z: Floats, factors: Floats) -> np.ndarray:
    """(c, w) whether a column is a + bz + cw + dzw, and needs that d. All are standardised.

    The lower terms allow for scaling before or after the product was taken.
    """

    def beyond_z(values: Floats) -> Floats:
        values = values - values.mean(axis=0)
        return values - np.outer(z, z @ values / len(z))

    def unit(values: Floats) -> Floats:
        squares = np.sum(values**2, axis=0)
        return values / np.sqrt(np.where(squares > _EXACT * len(z), squares, np.inf))

    columns, linear, product = map(beyond_z, (columns, factors, z[:, None] * factors))
    linear = unit(linear)
    product = unit(product - linear * np.sum(linear * product, axis=0))
    left = np.sum(columns**2, axis=0)[:, None] - (columns.T @ linear) ** 2
    return (left > 1e3 * _EXACT * len(z)) & (left - (columns.T @ product) ** 2 < _EXACT * len(z))


def _is_curve(values: Floats, z: Floats) -> bool:
    """Whether `values` are a function of `z` that seldom turns, as a spline or a logarithm."""
    order = np.argsort(z)
    steps, tied = np.diff(values[order]), np.diff(z[order]) == 0
    moves = np.abs(steps) > _EXACT * np.ptp(values)
    turns = np.count_nonzero(np.diff(np.sign(steps[moves])))
    return not moves[tied].any() and moves.sum() >= _BANDS and turns <= moves.sum() / _BANDS
