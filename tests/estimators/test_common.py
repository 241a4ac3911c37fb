"""The interface that all estimators share."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import d2_pinball_score
from sklearn.utils.estimator_checks import check_estimator

from skqrmiss import ConformalQuantileRegressor, NaiveQR
from skqrmiss._estimators import base
from tests.estimators.catalogue import compares_fits, every, fit, make, predict, sample, shaped

X, Y, FULL = sample()


# The checks fit a handful of rows, about which the estimators rightly warn.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        *map(make, ["naive", "ipw", "ipw-joint", "imputed", "conformal"]),
        make("ipw", doubly_robust=True),
        ConformalQuantileRegressor(NaiveQR()),
        make("censored", missingness=None, n_bootstrap=0),
        make("selection", n_bootstrap=0),
    ],
    ids=repr,
)
def test_scikit_learns_checks(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert len(results) > 50
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@every("conformal")
def test_shapes_follow_the_quantiles_as_given(kind):
    levels, visits = [0.9, 0.1, 0.5, 0.9], (2,) * (kind == "pattern-mixture")
    model, single = fit(kind, X, Y, quantile=levels), fit(kind, X, Y, quantile=0.1)
    assert model.coef_.shape == (4, *visits, 2) and model.intercept_.shape == (4, *visits)
    assert single.coef_.shape == (*visits, 2) and np.shape(single.intercept_) == visits
    assert_allclose(model.coef_[1], single.coef_, atol=1e-4)
    assert_array_equal(model.coef_[0], model.coef_[3])

    far = 100 * X
    predicted = model.predict(far)
    assert predicted.shape == (300, *visits, 4) and np.diff(predicted[..., [1, 2, 0]]).min() >= 0
    assert_array_equal(model.predict_interval(far), predicted[..., [1, 0]])
    assert_array_equal(model.predict_interval(far, 0.8), predicted[..., [1, 0]])
    with pytest.raises(ValueError, match=r"quantile=\[0.05, 0.95\]"):
        model.predict_interval(X, 0.9)
    with pytest.raises(ValueError, match="needs two quantiles"):
        single.predict_interval(X)


@every()
@compares_fits
def test_workers_change_nothing(kind):
    alone = fit(kind, X, Y, quantile=[0.3, 0.6], n_bootstrap=6).summary()
    with joblib.parallel_config(backend="loky"):
        shared = fit(kind, X, Y, quantile=[0.3, 0.6], n_bootstrap=6, n_jobs=2).summary()
    # Freshly compiled kernels may order a sum otherwise than their cached copies do.
    closeness = (
        {"rtol": 1e-9, "atol": 1e-12} if kind == "pattern-mixture" else {"check_exact": True}
    )
    pd.testing.assert_frame_equal(alone, shared, **closeness)
    columns = ["quantile", "term", "estimate", "std_error", "ci_lower", "ci_upper", "p_value"]
    assert [column for column in alone if column != "visit"] == columns
    assert alone.term.tolist()[:3] == ["intercept", "a", "z"] and alone.notna().all(axis=None)


@every()
def test_sparse_x_gives_the_dense_answer(kind):
    dense, thin = X.to_numpy(), sparse.csr_array(X.to_numpy())
    assert_allclose(fit(kind, thin, Y).predict(thin), fit(kind, dense, Y).predict(dense))


@every("conformal")
def test_without_an_intercept(kind):
    model = fit(kind, X, Y - 1, fit_intercept=False)
    assert not np.any(model.intercept_)
    assert_allclose(np.reshape(model.coef_, (-1, 2))[-1], [1, 2], atol=0.15)


@every("pattern-mixture", "selection", "censored")
@pytest.mark.filterwarnings("ignore:No outcome is missing")
def test_on_complete_data_score_is_scikit_learns_d2(kind):
    model = fit(kind, X, FULL, quantile=0.7)
    assert model.score(X, FULL) == pytest.approx(
        d2_pinball_score(FULL, model.predict(X), alpha=0.7)
    )


@every()
def test_columns_reordered_at_predict_are_refused(kind):
    with pytest.raises(ValueError, match="same order"):
        fit(kind, X, Y).predict(X[["z", "a"]])


@every()
@pytest.mark.parametrize("trouble", ["error", "interrupt"])
def test_a_refit_that_stops_leaves_no_half_fitted_model(kind, trouble, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    model = fit(kind, X, Y, n_bootstrap=2)
    monkeypatch.setattr(base, "bootstrap", interrupt)
    with pytest.raises(ValueError if trouble == "error" else KeyboardInterrupt):
        model.fit(X, shaped(kind, Y * np.nan if trouble == "error" else Y))
    assert vars(model).keys() == vars(clone(model)).keys()
    with pytest.raises(NotFittedError):
        predict(kind, model, X)


def test_naive_fits_each_visit_to_its_own_rows():
    y = pd.DataFrame({"week 1": Y, "week 2": np.where(np.isnan(Y), FULL, np.nan)})
    table = NaiveQR().fit(X, y).summary()
    for visit in y:
        own = table[table.visit == visit].drop(columns="visit").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, NaiveQR().fit(X, y[visit]).summary())
