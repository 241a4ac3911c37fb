"""Read `bounds`: the natural range of y, or of it and some columns of X."""

import numbers
from collections.abc import Mapping

import numpy as np

from skqrmiss._data.columns import select_positions
from skqrmiss._data.sample import Sample
from skqrmiss._imputation.bounds import Bounds
from skqrmiss._typing import Floats


def read_bounds(given: object, sample: Sample) -> dict[int | None, Bounds]:
    """The bounds of y under None, and of columns under their places in the raw design."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return {None: _of_outcome(given, sample, "bounds")}
    found: dict[int | None, Bounds] = {}
    for key, ends in given.items():
        name = f"bounds[{key!r}]"
        if key != "y":
            for place in _places(key, sample):
                found[place] = _read_range(ends, np.asarray(sample.raw_design)[:, place], name)
        elif "y" in sample.names:
            raise ValueError(
                'In bounds, "y" is the outcome, and X has a column "y" too. Rename it.'
            )
        else:
            found[None] = _of_outcome(ends, sample, name)
    return found


def _places(key: object, sample: Sample) -> list[int]:
    try:
        positions = select_positions(key, sample.names, sample.frame, "bounds")
    except ValueError as error:
        raise ValueError(f'{error} The outcome\'s key is "y".') from None
    if sample.formula is not None:  # which ignores the columns that it does not use
        positions = [position for position in positions if position in sample.formula.variables]
    columns = [sample.variable(position) for position in positions]
    if named := [column.name for column in columns if column.categories is not None]:
        raise ValueError(
            f"bounds names the column {named[0]!r}, which is drawn among its own categories. Leave "
            "it out."
        )
    return [sample.fit_intercept + column.first for column in columns]


def _of_outcome(ends: object, sample: Sample, name: str) -> Bounds:
    bounds, lattice = _read_range(ends, sample.y, name), sample.lattice
    if lattice is None:
        return bounds
    # The outermost steps that lie within the range.
    inward = np.array([0.499, -0.499]) * lattice.step
    low, high = bounds.hold(lattice.nearest(bounds.ends + inward))
    return Bounds(low, high, lattice.step / 2)


def _read_range(ends: object, values: Floats, name: str) -> Bounds:
    pair = list(ends) if isinstance(ends, list | tuple | np.ndarray) and np.ndim(ends) else []
    if len(pair) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in pair):
        raise ValueError(
            f"{name} must be a pair (low, high), with None for an open end, such as (0, None); "
            f"got {ends!r:.100}."
        )
    low, high = (
        side * np.inf if end is None else float(end)
        for side, end in zip((-1, 1), pair, strict=True)
    )
    if not low < high:
        raise ValueError(f"{name} must have its low end under its high end; got {ends!r}.")
    # A float32 column holds 0.1 as 0.10000000149.
    outside = (values < low - 1e-7 * abs(low)) | (values > high + 1e-7 * abs(high))
    if outside.any():
        raise ValueError(
            f"{name} is {ends!r}, and {outside.sum()} observed values lie outside it: they run "
            f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}. Widen the range, or replace "
            "those values with NaN if they are codes for missing. In a pipeline, the range is "
            "that of the transformed values."
        )
    return Bounds(low, high)
