"""The forms in which data arrive, and input that is simply wrong."""

import copy
import functools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.model_selection import KFold, cross_val_score

from tests.estimators.catalogue import every, fit, make, sample, scores_own_assumption, shaped

# Whole numbers and halves, which every type below holds exactly.
X, Y, _ = sample()
X, Y = X.assign(a=X.a > 0, z=(8 * X.z).round()).astype(float), (Y * 64).round() / 2
SHUFFLED = np.random.default_rng(0).permutation(300)


def table(y, **options):
    return (pd.Series if y.ndim == 1 else pd.DataFrame)(y, **options)


def read_only(values):
    values = np.array(values)
    values.setflags(write=False)
    return values


FORMS = {
    "nullable": lambda y: (X.astype({"a": "boolean", "z": "Int64"}), table(y).astype("Float64")),
    "object, pd.NA": lambda y: (X.astype(object), table(np.where(np.isnan(y), pd.NA, y))),
    "lists, None": lambda y: (X.to_numpy().tolist(), np.where(np.isnan(y), None, y).tolist()),
    "booleans": lambda y: (X.astype({"a": bool}), y),
    "shuffled index": lambda y: (X.set_axis(SHUFFLED), table(y, index=SHUFFLED)),
    "polars": lambda y: (
        pl.DataFrame({"a": X.a.to_numpy() > 0, "z": X.z.to_numpy()}),
        (pl.Series if y.ndim == 1 else pl.DataFrame)(y).fill_nan(None),
    ),
    "masked": lambda y: (
        np.ma.array(X),
        np.ma.array(np.where(np.isnan(y), -99, y), mask=np.isnan(y)),
    ),
    "float32": lambda y: (X.to_numpy(np.float32), y.astype(np.float32)),
    "read-only": lambda y: (read_only(X), read_only(y)),
    "fortran": lambda y: (np.asfortranarray(X), np.asfortranarray(y)),
}


@functools.cache
def expected(kind):
    return fit(kind, X, Y).predict(X)


@every("ipw-joint", "ipw-normal")  # which read their data as calibration does
@pytest.mark.parametrize("form", FORMS)
@scores_own_assumption
def test_every_form_gives_the_same_answer_and_is_left_alone(kind, form):
    given = FORMS[form](shaped(kind, Y))
    before = copy.deepcopy(given)
    model = make(kind).fit(*given)
    assert_allclose(model.predict(given[0]), expected(kind), atol=1e-8)
    assert 0 < model.score(*given) < 1
    for now, then in zip(given, before, strict=True):
        assert_array_equal(*(np.asarray(data, dtype=object).astype(str) for data in (now, then)))


@every("pattern-mixture", "censored")
@pytest.mark.filterwarnings("ignore", category=DataConversionWarning)
def test_y_as_one_column(kind):
    assert_allclose(make(kind).fit(X, pd.DataFrame({"y": Y})).predict(X), expected(kind))


def spoiled(values, entry):
    values = np.array(values, dtype=object if isinstance(entry, str) else float)
    values[7] = entry
    return values


@every()
@pytest.mark.parametrize("text", ["NA", "<5"])
def test_text_in_y_names_the_column_and_the_remedy(kind, text):
    y = pd.Series(spoiled(Y, text), name="crp")
    y = pd.DataFrame({"first": X.z, "crp": y}) if kind == "pattern-mixture" else y
    with pytest.raises(ValueError, match=f"'crp' of y holds text, such as '{text}'. Make it num"):
        make(kind).fit(X, y)


@every()
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": X.assign(z=spoiled(X.z, "<5"))}, "'z' of X holds text, such as '<5', but is mostly"),
        ({"X": X.assign(sex="f").to_numpy()}, "2 of X holds text.*pass X as a data frame"),
        ({"X": X.assign(id=[f"p{k}" for k in range(300)])}, "'id' of X has 300 categories in 300"),
        ({"X": X.assign(flag=np.where(X.a, "yes", None))}, "'flag' of X holds only 'yes' and gaps"),
        ({"X": X.assign(day=pd.Timestamp("2020"))}, "'day' of X holds dates.*Convert"),
        ({"X": X.assign(z=spoiled(X.z, np.inf))}, "'z' of X contains infinity"),
        ({"y": spoiled(Y, -np.inf)}, "y contains infinity"),
        ({"y": Y * np.nan}, "no observed y"),
        ({"y": Y[1:]}, "Keep the rows whose outcome is missing"),
        ({"sample_weight": spoiled(np.ones(300), -1)}, "negative"),
        ({"sample_weight": np.zeros(300)}, "Every sample_weight is zero"),
        ({"clusters": np.zeros(300)}, "one cluster"),
        ({"clusters": spoiled(np.arange(300), np.nan)}, "missing labels"),
        ({"quantile": 0}, "strictly between 0 and 1"),
        ({"quantile": [0.5, 1]}, "strictly between 0 and 1"),
        ({"quantile": np.nan}, "strictly between 0 and 1"),
        ({"quantile": 50}, "write 0.5"),
        ({"quantile": np.linspace(0.1, 0.9, 10_001)}, "1 to 10,000"),
        ({"n_bootstrap": 1}, "no spread"),
    ],
)
def test_bad_input_names_its_cause(kind, change, message):
    with pytest.raises(ValueError, match=message):
        fit(kind, **{"X": X, "y": Y, **change})


@every("imputed")
def test_gaps_in_x_point_to_imputation(kind):
    with pytest.raises(ValueError, match=r"'z' of X contains NaN in 1 rows.*ImputedQuantileRegr"):
        fit(kind, X.assign(z=spoiled(X.z, np.nan)), Y)


@every("naive", "conformal")
def test_a_sparse_x_that_would_fill_the_memory_is_refused(kind):
    with pytest.raises(ValueError, match=r"too large.*250,000,000 cells"):
        fit(kind, sparse.csr_array((30_000, 10**4)), np.tile(Y, 100))


@every()
def test_rows_that_pandas_would_pair_differently_warn(kind):
    with pytest.warns(UserWarning, match=r"y.loc\[X.index\]"):
        make(kind).fit(X, table(shaped(kind, Y), index=SHUFFLED))


@every()
def test_a_fold_with_no_observed_y_says_so(kind):
    X, y, _ = sample(600)
    y[:60] = np.nan
    folds = [next(KFold(10).split(X))]
    with pytest.raises(ValueError, match=r"no observed y.*fewer folds"):
        cross_val_score(make(kind), X, shaped(kind, y), cv=folds, error_score="raise")
