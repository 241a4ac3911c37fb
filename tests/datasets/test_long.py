"""Long tables into X and y."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skqrmiss.datasets import long_to_wide, make_dropout

KEYS = {"subject": "id", "visit": "week", "value": "score"}
TEXT = ["week 2", "week 10", "week 2"]


def table(**changes):
    columns = {"id": ["b", "a", "a"], "week": [2, 10, 2], "score": [1, 2, 3], "arm": [1, 0, 0]}
    return pd.DataFrame(columns | changes)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.booleans())
def test_any_order_of_rows_gives_back_the_wide_data(seed, keep_blank_rows):
    data = make_dropout(30, n_visits=3, random_state=seed)
    who, when = np.indices(data.y.shape).reshape(2, -1)
    long = pd.DataFrame({"id": [f"s{i:02}" for i in who], "week": 5 * when, "z": data.X[who, 1]})
    long = long.assign(score=data.y.ravel()).sample(frac=1, random_state=seed)
    long = long if keep_blank_rows else long.dropna()
    before = long.copy()
    X, y = long_to_wide(long, **KEYS)
    assert_array_equal(y, data.y)
    assert_array_equal(X, data.X[:, 1:])
    assert y.columns.tolist() == [0, 5, 10] and y.index.equals(X.index)
    assert long.equals(before)


def test_text_visits_take_their_order_from_a_list_or_a_categorical():
    listed = long_to_wide(table(week=TEXT), **KEYS, visits=TEXT[:2])[1]
    ordered = long_to_wide(table(week=pd.Categorical(TEXT, TEXT[:2], ordered=True)), **KEYS)[1]
    for y in (listed, ordered):
        assert y.columns.tolist() == TEXT[:2]
        assert_array_equal(y, [[3, 2], [1, np.nan]])


def test_polars_with_nulls_and_an_enum():
    pl = pytest.importorskip("polars")
    columns = {"id": [7, 5, 5], "score": [1.0, None, 3.0], "arm": [1, None, 0]}
    X, y = long_to_wide(
        pl.DataFrame(columns | {"week": pl.Series(TEXT, dtype=pl.Enum(TEXT[:2]))}), **KEYS
    )
    assert_array_equal(y, [[3, np.nan], [1, np.nan]])
    assert X.arm.to_dict() == {5: 0, 7: 1}


def test_nullable_values_are_missing_visits():
    y = long_to_wide(table(score=pd.array([1, pd.NA, 3], dtype="Int64")), **KEYS)[1]
    assert_array_equal(y, [[3, np.nan], [1, np.nan]])


def test_visits_that_are_not_listed_are_counted():
    with pytest.warns(UserWarning, match="1 rows are at visits"):
        assert long_to_wide(table(), **KEYS, visits=[2])[1].shape == (2, 1)


@pytest.mark.parametrize(
    ("data", "given", "message"),
    [
        (table(week=[2, 2, 2]), {}, "1 rows repeat.*subject 'a' at visit 2"),
        (table(arm=[1, 0, 1]), {}, r"\['arm'\] change within a subject"),
        (table(id=["b", None, "a"]), {}, "'id' is missing in 1 rows"),
        (table(score=[1, "<5", 3]), {}, "not numbers, such as '<5'"),
        (table(week=TEXT), {}, "order in time is unknown"),
        (table(), {"value": "weight"}, "0 columns named 'weight'"),
        (table(), {"covariates": ["score"]}, "must be different columns"),
        (table(), {"visits": [2, 2]}, "lists a visit twice"),
        (table(), {"visits": ["2"]}, "No row of data"),
    ],
)
def test_bad_tables_name_their_fault(data, given, message):
    with pytest.raises(ValueError, match=message):
        long_to_wide(data, **KEYS | given)
