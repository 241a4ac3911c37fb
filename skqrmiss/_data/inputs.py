"""Check the arguments of ``fit`` once, and gather them in a `Sample`."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqrmiss._data import covariates, survey
from skqrmiss._data.arrays import to_floats
from skqrmiss._data.censoring import has_limits, read_censored
from skqrmiss._data.coding import learn_design
from skqrmiss._data.frames import column_labels
from skqrmiss._data.labels import check_length, read_labels
from skqrmiss._data.magnitudes import check_magnitudes
from skqrmiss._data.missing_codes import check_columns_for_codes, check_outcome_for_codes
from skqrmiss._data.rounding import read_rounding
from skqrmiss._data.sample import Sample
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Ints


def check_y(y: object, n_rows: int | None = None, *, visits: bool = True) -> Floats:
    """Return y as (n,), or (n, J) with J > 1 if `visits`; NaN where missing."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = to_floats(y, "y")
    if has_limits(values):
        raise ValueError(
            "y is censored, as its two columns have open ends, and this takes exact outcomes. Use "
            "CensoredQuantileRegressor by itself or in a pipeline; its predict_interval gives "
            "intervals."
        )
    if values.ndim == 2 and values.shape[1] == 1:
        if not visits:
            report(
                "column_vector",
                "A column-vector y was passed when a 1d array was expected",
                "Pass y of shape (n_samples,)",
                "It is read as one outcome.",
            )
        values = values[:, 0]
    if values.ndim == 2 and not visits:
        raise ValueError(
            f"y has {values.shape[1]} columns, and this estimator takes one outcome. For several "
            "visits use PatternMixtureQuantileRegressor, ImputedQuantileRegressor or NaiveQR."
        )
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"y must be (n_samples,) or (n_samples, n_visits); got {values.shape}.")
    if n_rows is not None:
        check_length("y", values, n_rows)
    if np.isinf(values).any():
        raise ValueError(
            "y contains infinity, as the logarithm of 0 would give. Correct those values, or set "
            "them to NaN if they are missing."
        )
    return np.ascontiguousarray(values)


def values_and_limits(y: object, n_rows: int | None = None) -> Floats:
    """As `check_y`; of a censored y, one column with each limit in its outcome's place."""
    return check_y(read_censored(y)[0] if y is not None and has_limits(y) else y, n_rows)


def check_new_y(y: object, n_rows: int, visits: list[Hashable] | None) -> Floats:
    """As `check_y`, for a model that was fitted to these `visits`."""
    outcome, labels = check_y(y, n_rows), column_labels(y)
    if outcome.shape[1:] != (() if visits is None else (len(visits),)):
        raise ValueError(
            f"y has shape {outcome.shape}, and the model was fitted to "
            f"{'one outcome' if visits is None else f'the visits {visits}'}. Pass the same."
        )
    if visits and labels and labels != visits and set(labels) == set(visits):
        raise ValueError(f"y has the visits {labels}. Put them in the fitted order, {visits}.")
    return outcome


def check_weights(sample_weight: object, n_rows: int) -> Floats:
    """Return finite, non-negative weights (n,), not all zero."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = to_floats(sample_weight, "sample_weight")
    weights = np.full(n_rows, weights) if weights.ndim == 0 else weights
    if weights.ndim != 1:
        raise ValueError(f"sample_weight must hold one number per row; got shape {weights.shape}.")
    check_length("sample_weight", weights, n_rows)
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight contains NaN or infinity. Give a row 0 to leave it out.")
    if weights.min() < 0:
        raise ValueError("sample_weight contains negative values. Give a row 0 to leave it out.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")
    return weights


def check_sample(
    estimator: BaseEstimator,
    X: object,
    y: object,
    sample_weight: object = None,
    clusters: object = None,
    strata: object = None,
    replicate_weights: object = None,
    reasons: object = None,
    *,
    visits: bool,
    gaps: bool = False,
    sparse: bool = False,
    censored: Ints | None = None,
) -> Sample:
    """Check the arguments of ``fit``, and record X's columns on `estimator`.

    The flags say whether the estimator takes several visits, gaps in X, and a sparse design.
    `censored` is as in the sample, for all of the caller's rows.
    """
    table = covariates.read_table(estimator, X, reset=True)
    n = table.shape[0]
    outcome, weights = check_y(y, n, visits=visits), check_weights(sample_weight, n)
    survey_design = {"clusters": clusters, "strata": strata, "replicate_weights": replicate_weights}
    warn_if_misaligned(X, y=y, sample_weight=sample_weight, **survey_design, reasons=reasons)
    rows = weights > 0
    if not rows.all():
        table, outcome, weights = table[rows], outcome[rows], weights[rows]
    labels = None if outcome.ndim == 1 else column_labels(y) or list(range(outcome.shape[1]))
    censored = censored[rows] if censored is not None and censored[rows].any() else None
    _check_outcomes(outcome, labels)
    exact = outcome if censored is None else outcome[censored == 0]
    if np.isnan(exact).all():
        raise ValueError(
            "Every outcome is censored, so no quantile can be estimated. Check that the mask marks "
            "only the values that are limits."
        )
    check_outcome_for_codes(exact)
    units = survey.read_units(estimator, np.ascontiguousarray(weights), rows, **survey_design)

    names = covariates.column_names(estimator, X)
    coded = learn_design(vars(estimator), table, names, outcome, weights, gaps=gaps, sparse=sparse)
    design, columns, fit_intercept = coded.design, coded.columns, coded.fit_intercept
    if not fit_intercept and not any(column.in_model and column.width for column in columns):
        raise ValueError(
            "The quantile model has no term: X has no column for it, and there is no intercept. "
            "For a plain quantile, set fit_intercept=True, and keep any formula's intercept."
        )
    sample = Sample(
        full_design=design,
        y=outcome,
        units=units,
        fit_intercept=fit_intercept,
        columns=columns,
        visits=labels,
        rows=rows,
        frame=covariates.frame_of(table),
        reasons=None if reasons is None else read_labels(reasons, "reasons", n)[rows],
        has_gaps=gaps and bool(np.isnan(design.sum())),
        formula=coded.formula,
        raw_design=coded.raw,
        lattice=read_rounding(getattr(estimator, "rounding", None), outcome),
        censored=censored,
    )
    _check_for_codes(sample)
    return sample


def _check_for_codes(sample: Sample) -> None:
    numbers = [column for column in sample.variables if column.categories is None]
    places = [sample.fit_intercept + column.first for column in numbers]
    check_columns_for_codes(sample.raw_design, places, [column.name for column in numbers])


def _check_outcomes(y: Floats, visits: list[Hashable] | None) -> None:
    empty = np.flatnonzero(np.isnan(y).all(axis=0))
    if len(empty):
        raise ValueError(
            "There is no observed y: it is NaN in every row of positive weight. Check how y was "
            "read; in cross-validation, use skqrmiss.model_selection.MissingnessKFold."
            if visits is None or len(empty) == len(visits)
            else f"There is no observed y at visit {visits[empty[0]]!r}: nobody attended it, so "
            "nothing can be estimated there. Drop that column of y."
        )
    names = ["y"] if visits is None else [f"y at visit {label!r}" for label in visits]
    check_magnitudes(y.reshape(len(y), -1), names)


def warn_if_misaligned(X: object, **others: object) -> None:
    """Warn when pandas objects hold the same rows as X in another order."""
    if not isinstance(X, pd.DataFrame):
        return
    for name, other in others.items():
        if not isinstance(other, pd.DataFrame | pd.Series) or X.index.equals(other.index):
            continue
        if X.index.is_unique and X.index.isin(other.index).all():
            report(
                "misaligned_index",
                f"X and {name} have the same index labels in different orders, and rows are paired "
                "by position, as everywhere in scikit-learn",
                f"To pair them by label, pass {name}.loc[X.index]",
            )
