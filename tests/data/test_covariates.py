"""X with no columns, a formula's intercept, and frames whose types matter."""

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_selector

from skqrmiss import IPWQuantileRegressor, NaiveQR
from tests.estimators.catalogue import (
    INSTRUMENTED,
    compares_fits,
    every,
    fit,
    make,
    predict,
    sample,
    scores_own_assumption,
    shaped,
)

X, Y, FULL = sample()


@every(*INSTRUMENTED)
@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.MisfitWarning")
@scores_own_assumption
def test_no_columns_give_a_plain_quantile(kind):
    model = fit(kind, X[[]], Y, n_bootstrap=20 * (kind in ("ipw-kernel", "censored", "selection")))
    row = model.summary().query("quantile == 0.5").iloc[-1]
    assert row.term == "intercept" and row.ci_lower < np.nanmedian(Y) < row.ci_upper
    assert_allclose(predict(kind, model, X[[]]), row.estimate)
    assert abs(model.score(X[[]], shaped(kind, Y))) < 0.02


def test_the_plain_median_is_numpys():
    assert NaiveQR().fit(X[[]][:299], FULL[:299]).intercept_ == np.median(FULL[:299])
    with pytest.raises(ValueError, match="has no term"):
        NaiveQR(fit_intercept=False).fit(X[[]], Y)
    with pytest.raises(ValueError, match="data frame with no columns"):
        NaiveQR().fit(np.zeros((300, 0)), Y)


@every()
@pytest.mark.parametrize("build", [model_matrix, patsy.dmatrix], ids=["formulaic", "patsy"])
@compares_fits
def test_a_formulas_intercept_is_the_intercept(kind, build):
    design = build("a + z", X)
    if kind == "conformal" and build is patsy.dmatrix:
        design = pd.DataFrame(design, columns=design.design_info.column_names)
    found, plain = (fit(kind, frame, Y, n_bootstrap=3) for frame in (design, X))
    pd.testing.assert_frame_equal(found.summary(), plain.summary(), atol=1e-4)
    assert_allclose(found.predict(design), plain.predict(X), atol=1e-4)


def test_coef_keeps_an_entry_for_a_formulas_intercept():
    model = NaiveQR().fit(model_matrix("a + z", X), Y)
    assert model.terms_.tolist() == ["Intercept", "a", "z"]
    assert_array_equal(model.coef_, [0, *NaiveQR().fit(X, Y).coef_])


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
def test_a_selector_sees_each_columns_own_type(library):
    frame = X.assign(a=X.a.round().astype(int))
    model = IPWQuantileRegressor(instrument=make_column_selector(dtype_include=float))
    assert (
        model.fit(library(frame.to_dict("list")), Y).tilt_
        == make("ipw", instrument="z").fit(frame, Y).tilt_
    )


def test_arrow_columns_serve_as_y_weights_and_clusters():
    weights, clusters = np.linspace(1, 2, 300), (np.arange(300) // 3).astype(str)
    table = pa.table({"y": pa.array(Y, from_pandas=True), "w": weights, "c": clusters})
    found = NaiveQR().fit(pa.table(X.to_dict("list")), *table.columns).summary()
    pd.testing.assert_frame_equal(found, NaiveQR().fit(X, Y, weights, clusters).summary())
    visits = NaiveQR().fit(X, pa.table({"first": FULL, "last": table["y"]})).summary().visit
    assert visits.unique().tolist() == ["first", "last"]


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(ValueError, match=r"collect\(\)"):
        NaiveQR().fit(pl.LazyFrame(X.to_dict("list")), Y)
