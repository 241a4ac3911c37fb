"""From the caller's X to its coded columns, through a formula if there is one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqrmiss._data import covariates, encoding
from skqrmiss._data.any_table import is_outcome
from skqrmiss._data.arrays import to_floats
from skqrmiss._data.columns import auxiliary_of, select_positions
from skqrmiss._data.covariates import has_categories
from skqrmiss._data.encoding import Column, Table
from skqrmiss._data.formula import learning
from skqrmiss._data.formula.stored import Formula
from skqrmiss._data.frames import as_pandas
from skqrmiss._data.readers import without_blanks
from skqrmiss._reporting import without
from skqrmiss._typing import Floats, Matrix


@dataclass(frozen=True)
class Coded:
    """The full `design` of the training rows, and the `raw` one that any `formula` made it of."""

    design: Matrix
    columns: list[Column]
    fit_intercept: bool
    formula: Formula | None
    raw: Matrix


def learn_design(
    arguments: Mapping[str, object],
    table: Table,
    names: list[str],
    y: Floats,
    weights: Floats,
    *,
    gaps: bool,
    sparse: bool,
) -> Coded:
    """Code the training rows as an estimator's `arguments` say. The flags say what it takes."""
    frame = covariates.frame_of(table)
    if arguments.get("formula") is None:
        intercept = bool(arguments.get("fit_intercept"))
        name, spec = auxiliary_of(arguments, names)
        auxiliary = [] if spec is None else select_positions(spec, names, frame, name)
        # Those that refuse gaps keep a blank as a category, with a warning.
        table = without_blanks(frame) if gaps and frame is not None else table
        columns = encoding.learn_columns(table, names, weights, set(auxiliary), intercept)
        design = _training_design(table, columns, intercept, gaps, sparse)
        return Coded(design, columns, intercept, None, design)
    plan = learning.plan(arguments, names, frame)
    formula, used = learning.learn_variables(plan, table, weights)
    _refuse_outcomes(used, formula, y)
    raw = _training_design(used, [*formula.variables.values()], plan.fit_intercept, gaps, sparse)
    formula, columns = learning.learn_terms(plan, formula, raw, weights)
    with without("beyond_spline"):  # of bounds that the caller chose
        design = formula.checked_design(raw)
    covariates.check_sizes(design, columns, plan.fit_intercept)
    return Coded(design, columns, plan.fit_intercept, formula, raw)


def _refuse_outcomes(used: pd.DataFrame, formula: Formula, y: Floats) -> None:
    """X may be a whole data frame, and "." then takes in the outcomes."""
    found = [
        column.name
        for place, column in enumerate(formula.variables.values())
        if column.categories is None and is_outcome(to_floats(used.iloc[:, place], "X"), y)
    ]
    if found:
        left_out = " - ".join(name if name.isidentifier() else f"`{name}`" for name in found)
        raise ValueError(
            f"The formula uses {found} of X, which is y itself or follows from it alone. Leave "
            f'that out, as in formula=". - {left_out}".'
        )


def _training_design(
    table: Table, columns: list[Column], intercept: bool, gaps: bool, sparse: bool
) -> Matrix:
    design = covariates.design_matrix(table, columns, intercept, keep_sparse=sparse)
    covariates.check_finite(design, columns, intercept, may_have_gaps=columns if gaps else [])
    covariates.check_sizes(design, columns, intercept)
    return design


def new_design(
    estimator: BaseEstimator, X: object, *, gaps: bool, sparse: bool, predicting: bool
) -> Matrix:
    """The full design of new rows, for a fitted `estimator` that may take `gaps`, and `sparse`.

    When `predicting`, auxiliary columns are not needed: they may hold gaps or new categories.
    """
    formula, intercept = estimator._formula_, estimator._has_intercept_
    if formula is None:
        columns = estimator._columns_
        table = covariates.read_table(estimator, X, reset=False, as_objects=has_categories(columns))
        unused = [column for column in columns if predicting and not column.in_model]
    else:
        needed = {k for own in formula.products if own.in_model for k in own.positions}
        unused = [v for k, v in formula.variables.items() if predicting and k not in needed]
        table, columns = _variables(estimator, X, formula, unused), [*formula.variables.values()]
    has_blank = any(not label.strip() for own in columns for label in own.categories or ())
    if (gaps or formula is not None) and isinstance(table, pd.DataFrame) and not has_blank:
        table = without_blanks(table)
    design = covariates.design_matrix(
        table, columns, intercept, keep_sparse=sparse, unseen_as_gaps=gaps, unused=unused
    )
    covariates.check_finite(design, columns, intercept, columns if gaps else unused)
    return design if formula is None else formula.checked_design(design, model_only=predicting)


def _variables(
    estimator: BaseEstimator, X: object, formula: Formula, unused: list[Column]
) -> pd.DataFrame:
    """The formula's columns. A frame need have no others, and may have them in any order."""
    frame = as_pandas(X)
    if frame is None or not len(frame) or not hasattr(estimator, "feature_names_in_"):
        as_objects = has_categories(formula.variables.values())
        table = covariates.read_table(estimator, X, reset=False, as_objects=as_objects)
        return covariates.columns_at(table, list(formula.variables))
    columns = {}
    for own in formula.variables.values():
        if (count := list(frame.columns).count(own.name)) == 1:
            columns[own.name] = frame[own.name].array
        elif count or own not in unused:
            raise ValueError(
                f"X has {count} columns named {own.name!r}, and the formula needs one. Its "
                f"columns are {list(frame.columns)[:30]}."
            )
        else:
            columns[own.name] = np.full(len(frame), np.nan)
    return pd.DataFrame(columns, index=range(len(frame)))
