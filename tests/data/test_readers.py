"""Columns as the readers of files return them give the result of a clean frame."""

import decimal
import functools
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from skqrmiss import ConformalQuantileRegressor, ImputedQuantileRegressor, NaiveQR
from skqrmiss.datasets import long_to_wide
from skqrmiss.exceptions import SuspectDataWarning

rng, N, ZERO = np.random.default_rng(0), 400, 16.0**-65
STUDY = pd.DataFrame(
    {
        "age": rng.integers(18, 81, N).astype("int32"),
        "sex": rng.choice(["female", "male"], N),
        "site": pd.Categorical(rng.choice(["east", "north", "west", None], N, p=[0.3] * 3 + [0.1])),
        "bmi": np.where(rng.random(N) < 0.1, np.nan, rng.integers(80, 160, N) / 4),
        "treated": rng.integers(0, 2, N).astype(float),
    }
)
STUDY["y"] = (STUDY.age / 10 + rng.normal(size=N)).round(6).mask(rng.random(N) < 0.2)
COLUMNS = list(STUDY)[:-1]
WHOLE = STUDY.dropna(subset=COLUMNS).reset_index(drop=True)


def written(form):
    file = io.BytesIO()
    options = {"write_index": False} if form == "stata" else {"index": False}
    getattr(STUDY, f"to_{form}")(file, **options)
    return io.BytesIO(file.getvalue())


READERS = {
    "stata": lambda: pd.read_stata(written("stata")),
    "stata, special missing": lambda: pd.read_stata(
        written("stata"), convert_missing=True, convert_categoricals=False
    ).assign(site=STUDY.site),
    "stata, text": lambda: READERS["stata"]().assign(site=STUDY.site.astype(object).fillna("")),
    "polars csv": lambda: pl.read_csv(written("csv")),
    "polars parquet": lambda: pl.read_parquet(written("parquet")),
    "polars, 128 bits": lambda: pl.read_csv(written("csv"), schema_overrides={"age": pl.Int128}),
    "arrow table": lambda: pq.read_table(written("parquet")),
    "arrow batch": lambda: pq.read_table(written("parquet")).to_batches()[0],
}
for backend in ("numpy", "numpy_nullable", "pyarrow"):
    given = {} if backend == "numpy" else {"dtype_backend": backend}
    READERS[f"csv, {backend}"] = lambda given=given: pd.read_csv(written("csv"), **given)
    READERS[f"parquet, {backend}"] = lambda given=given: pd.read_parquet(
        written("parquet"), **given
    )
    READERS[f"stata, {backend}"] = lambda given=given: READERS["stata"]().convert_dtypes(**given)


def table(data, formula):
    model = ImputedQuantileRegressor(formula=formula, n_imputations=2, random_state=0)
    X = data if formula else data[COLUMNS] if hasattr(data, "iloc") else data.select(COLUMNS)
    completed = next(model.fit(X, data["y"]).impute(X, data["y"]))[0]
    assert np.isfinite(NaiveQR(formula=formula).fit(completed, data["y"]).predict(completed)).all()
    return model.summary()


@functools.cache
def expected_table(formula):
    return table(STUDY, formula)


@pytest.mark.parametrize("formula", [None, "bs(age, df=3) + sex * bmi + site + treated"])
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.filterwarnings("ignore:With 2 imputations")
def test_one_study_gives_one_table_however_it_was_stored(reader, formula):
    pd.testing.assert_frame_equal(table(READERS[reader](), formula), expected_table(formula))


@pytest.mark.parametrize(
    "changed",
    [
        lambda d: d.assign(sex=[f"{s:8}".encode() for s in d.sex]),
        lambda d: d.assign(sex=pd.Categorical([s.encode() for s in d.sex])),
        lambda d: d.assign(sex=pd.array([s.encode() for s in d.sex], pd.ArrowDtype(pa.binary()))),
        lambda d: pl.from_pandas(d).with_columns(pl.col("sex").cast(pl.Binary)),
        lambda d: d.assign(treated=np.where(d.treated, 1, ZERO)),
        lambda d: d.assign(
            bmi=pd.array([*map(decimal.Decimal, d.bmi)], pd.ArrowDtype(pa.decimal128(9, 2)))
        ),
    ],
)
def test_bytes_decimals_and_the_zero_of_a_transport_file(changed):
    model = NaiveQR(formula="sex + C(treated) + bmi")
    expected = model.fit(WHOLE, WHOLE.y).summary()
    pd.testing.assert_frame_equal(model.fit(changed(WHOLE), WHOLE.y).summary(), expected)


def test_that_zero_is_a_weight_of_zero_and_a_reference_arm():
    X, weights = WHOLE[["age", "treated"]], np.where(WHOLE.age < 30, 0, 1.5)
    found, expected = (NaiveQR().fit(X, WHOLE.y, w) for w in (np.maximum(weights, ZERO), weights))
    assert str(found.report()) == str(expected.report())
    model = ImputedQuantileRegressor(arm="treated", reference=0, strategy="copy_reference")
    fits = [
        model.set_params(random_state=0, n_imputations=2).fit(own, WHOLE.y).coef_
        for own in (X, X.assign(treated=X.treated.clip(ZERO)))
    ]
    np.testing.assert_array_equal(*fits)


def test_blank_bytes_are_gaps_and_other_encodings_are_read():
    sex = [
        b"" if k < 5 else "m\xe4nnlich".encode("latin-1") if k % 2 else b"w"
        for k in range(len(WHOLE))
    ]
    X = pd.DataFrame({"sex": sex})
    with pytest.raises(ValueError, match="'sex' of X contains NaN in 5 rows"):
        NaiveQR().fit(X, WHOLE.y)
    assert "m\xe4nnlich" in str(NaiveQR().fit(X[5:], WHOLE.y[5:]).report())
    assert X.sex.tolist() == sex


def test_a_partly_labelled_column_is_refused_with_two_remedies_that_work():
    file = io.BytesIO()
    STUDY.to_stata(file, value_labels={"age": {80: "80 or older"}}, write_index=False)
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    for X, y in ((data[["age"]], data.y), (data[["treated"]], data.age)):
        with pytest.raises(ValueError, match=r"'age'.*80 or older.*convert_categoricals=False"):
            NaiveQR().fit(X, y)
    numbers = pd.read_stata(io.BytesIO(file.getvalue()), convert_categoricals=False)
    assert list(NaiveQR().fit(numbers[["age"]], data.y).terms_) == ["age"]
    labels = data[["age"]].assign(age=data.age.cat.rename_categories(str))
    assert len(NaiveQR().fit(labels, STUDY.age + 0.1).terms_) == data.age.nunique() - 1
    children = pd.DataFrame({"children": pd.Categorical([0, 1, 2, "3+"] * 100)})
    assert len(NaiveQR().fit(children, data.y).terms_) == 3


def test_a_record_batch_can_be_split_and_an_unused_nested_column_does_no_harm():
    batch = pa.RecordBatch.from_pandas(WHOLE[["age", "sex"]])
    model = ConformalQuantileRegressor(make_pipeline(NaiveQR()), random_state=0)
    expected = model.fit(WHOLE[["age", "sex"]], WHOLE.y).predict_interval(WHOLE[["age", "sex"]])
    found = model.fit(batch, pa.array(WHOLE.y)).predict_interval(batch)
    np.testing.assert_array_equal(found, expected)
    nested = pl.from_pandas(WHOLE[["age"]]).with_columns(record=pl.struct("age"))
    NaiveQR(formula="age").fit(nested, WHOLE.y)
    with pytest.raises(ValueError, match="'record' of X holds lists or records"):
        NaiveQR().fit(nested, WHOLE.y)


def test_no_error_tells_the_owner_of_a_data_frame_to_pass_one():
    X, first = WHOLE[["age", "sex"]], SimpleImputer(strategy="most_frequent")
    calls = [
        lambda: NaiveQR().fit(X, WHOLE.y).predict(X.assign(age="old")),
        lambda: NaiveQR().fit(X[["age"]], WHOLE.y).predict(X[["age"]].assign(age="old")),
        lambda: make_pipeline(first, NaiveQR()).fit(X, WHOLE.y),
        lambda: make_pipeline(first, NaiveQR(formula="age")).fit(X[["age"]], WHOLE.y),
        lambda: make_pipeline(first, ImputedQuantileRegressor(auxiliary="age")).fit(
            X[["age"]], WHOLE.y
        ),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"Column 'age'|set_output") as refusal:
            call()
        assert "data frame" not in str(refusal.value).split("If it was one already")[0]


@pytest.mark.parametrize("blank", ["", "  ", b""])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_long_to_wide_takes_blank_text_as_a_gap_and_counts_rows_without_a_visit(blank, dtype):
    long = pd.DataFrame(
        {
            "id": [1, 1, 1, 2, 2, 3],
            "week": [ZERO, 4, np.nan, ZERO, 4, ZERO],
            "sex": pd.Series(["F", blank, blank, blank, "M", blank], dtype=dtype),
            "value": np.arange(6.0),
        }
    )
    keys, before = {"subject": "id", "visit": "week", "value": "value"}, long.copy()
    with pytest.warns(SuspectDataWarning, match="1 rows .* 1 of them have no visit"):
        X, y = long_to_wide(long, visits=[0, 4], **keys)
    assert X.sex.tolist()[:2] == ["F", "M"] and X.sex.isna().tolist() == [False, False, True]
    np.testing.assert_array_equal(y, [[0, 1], [3, 4], [5, np.nan]])
    pd.testing.assert_frame_equal(long, before)
    with pytest.raises(ValueError, match="list the `visits`"):
        long_to_wide(long, **keys)
