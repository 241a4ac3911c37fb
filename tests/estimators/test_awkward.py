"""Data that are valid but awkward. Each gets the right answer, or a message that says why not."""

import contextlib
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector

from tests.estimators.catalogue import (
    BOOTSTRAPPED,
    compares_fits,
    every,
    fit,
    make,
    predict,
    sample,
    shaped,
)

X, Y, FULL = sample()
SEEN = ~np.isnan(Y)
TRUTH = (1 + X.a + 2 * X.z).to_numpy()


def before_z(frame=X, **columns):
    return frame.assign(**columns)[["a", *columns, "z"]]


def fitted(kind, X, y, **given):
    return predict(kind, fit(kind, X, y, **given), X)


@contextlib.contextmanager
def messages():
    """Collect the text of the warnings, and of a ValueError if there is one."""
    said = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield said
        except ValueError as error:
            assert type(error) is ValueError  # not a LinAlgError from the depths
            said.append(str(error))
    assert not [w for w in caught if issubclass(w.category, RuntimeWarning)]
    said.extend(str(w.message) for w in caught)


def mentions(said, pattern):
    return any(re.search(pattern, text) for text in said)


@every("ipw-kernel")
@compares_fits
def test_a_full_set_of_dummies_is_the_model_without_the_last(kind):
    dummies = {f"g{k}": np.arange(300) % 3 == k for k in range(3)}
    full, reduced = before_z(**dummies), before_z(**dummies).drop(columns="g2")
    model = fit(kind, full, Y, n_bootstrap=3)
    assert_allclose(predict(kind, model, full), fitted(kind, reduced, Y), atol=1e-4)
    table = model.summary().set_index("term")
    assert np.all(table.estimate["g2"] == 0) and np.all(np.isnan(table.std_error["g2"]))
    assert table.std_error.drop("g2").notna().all()


def test_a_full_set_of_dummies_under_the_kernel():
    frame = before_z(**{f"g{k}": np.arange(300) % 3 == k for k in range(3)})
    assert np.abs(fitted("ipw-kernel", frame, Y) - TRUTH).mean() < 0.12


@every()
def test_a_constant_column_changes_nothing(kind):
    assert_allclose(fitted(kind, before_z(c=7.0), Y), fitted(kind, X, Y), atol=1e-4)


@every()
def test_a_dummy_that_is_one_only_where_y_is_missing_is_named(kind):
    with messages() as said:
        fit(kind, before_z(lost=~SEEN & (np.arange(300) < 100)), Y)
    assert mentions(said, "'lost'")


@every()
def test_missingness_that_a_column_predicts_perfectly_is_reported(kind):
    with messages() as said:
        model = fit(kind, X, np.where(X.a > -0.5, FULL, np.nan))
    if kind in ("naive", "imputed", "pattern-mixture"):  # no weights: the linear model carries over
        assert np.abs(predict(kind, model, X) - TRUTH).mean() < 0.15
    else:
        assert mentions(said, r"\['a'\] predict missingness perfectly|observed perfectly")


@every()
def test_a_dummy_with_two_ones_survives_the_bootstrap_with_a_caveat(kind):
    rare = np.isin(np.arange(300), np.flatnonzero(SEEN)[[3, 4]])
    with messages() as said:
        table = fit(kind, before_z(rare=rare), Y, n_bootstrap=20).summary()
    assert mentions(said, "'rare'") and not mentions(said, "replicates failed")
    assert 0.005 < table[table.term == "z"].std_error.iloc[-1] < 0.2


@every()
@pytest.mark.parametrize("columns", ["powers", "year", "timestamp"])
def test_badly_scaled_columns_match_their_tame_versions(kind, columns):
    u = np.random.default_rng(2).uniform(size=300)
    wild, tame = {
        "powers": (
            {f"t{k}": (12_000 * u) ** k for k in (1, 2, 3)},
            {f"t{k}": u**k for k in (1, 2, 3)},
        ),
        "year": ({"t": 2015 + np.floor(8 * u)}, {"t": np.floor(8 * u)}),
        "timestamp": ({"t": 1.7e18 + 3e16 * u}, {"t": u}),
    }[columns]
    assert_allclose(fitted(kind, before_z(**wild), Y), fitted(kind, before_z(**tame), Y), atol=1e-3)


@every()
@pytest.mark.parametrize("unit", [1e-8, 1e8])
@compares_fits
def test_the_unit_of_y_does_not_matter(kind, unit):
    tables = [make(kind, n_bootstrap=4).fit(X, u * shaped(kind, Y)).summary() for u in (1, unit)]
    for column in ("estimate", "std_error"):
        assert_allclose(tables[1][column] / unit, tables[0][column], atol=1e-4)


@every()
@pytest.mark.parametrize("shape", ["four values", "zeros"])
def test_lumpy_outcomes_are_split_at_the_quantile_or_flagged(kind, shape):
    X, y, full = sample(1500)
    lump = {
        "four values": lambda v: np.clip(np.round(v / 2), -1, 2),
        "zeros": lambda v: np.maximum(v + 0.2, 0),
    }[shape]
    with messages() as said:
        predicted = fitted(kind, X, lump(y))
        below, up_to = (
            np.mean(lump(full) < predicted - 1e-9),
            np.mean(lump(full) <= predicted + 1e-9),
        )
    assert mentions(said, "tied|ties|distinct") or (below < 0.55 and up_to > 0.45)


@every()
def test_a_constant_outcome_is_predicted_or_named(kind):
    with messages() as said:
        model = make(kind).fit(X, np.where(np.isfinite(y := shaped(kind, Y)), 3, y))
        assert_allclose(model.predict(X), 3)
    assert not said or mentions(said, "constant")


@every()
def test_one_huge_outlier_is_harmless_or_flagged(kind):
    y = Y.copy()
    y[np.flatnonzero(SEEN)[0]] = 1e12
    with messages() as said:
        error = np.abs(fitted(kind, X, y) - TRUTH).mean()
    assert mentions(said, "Outlier|extreme|does not pin down") or error < 0.15


@every()
@pytest.mark.parametrize("observed", [4, 2], ids=["4 of 30", "fewer than columns"])
def test_a_handful_of_observed_rows_gets_a_message(kind, observed):
    with messages() as said:
        y = np.where(np.arange(30) < observed, FULL[:30], np.nan)
        resamples = kind.startswith("ipw") or kind in ("conformal", *BOOTSTRAPPED)
        fit(kind, X[:30], y, n_bootstrap=5 * resamples).summary()
    assert mentions(said, "(?i)too few|as few as|fewer than|missingness perfectly|no observed y")


@every()
def test_one_missing_value_barely_matters(kind):
    y = FULL.copy()
    y[np.argmin(np.abs(X.a) + np.abs(X.z))] = np.nan
    with messages() as said:
        error = np.abs(fitted(kind, X, y) - TRUTH).mean()
    assert error < 0.12 and all(re.search("does not pin down|only 1 ", text) for text in said)


@every()
def test_ninety_five_percent_missing(kind):
    X, _, full = sample(4000)
    predicted = fitted(kind, X, np.where(np.arange(4000) % 20 == 0, full, np.nan))
    assert np.abs(predicted - (1 + X.a + 2 * X.z)).mean() < 0.12


@every()
def test_the_first_and_last_percentiles(kind):
    X, y, full = sample(4000)
    below = np.mean(full[:, None] <= fitted(kind, X, y, quantile=[0.99, 0.01]), axis=0)
    assert_allclose(below, [0.99, 0.01], atol=0.006)


@every()
@pytest.mark.filterwarnings("ignore:The spread of the errors")  # repeats make chance look real
@compares_fits
def test_whole_weights_are_repeats_and_zero_drops_the_row(kind):
    counts, y = np.random.default_rng(3).integers(0, 4, 300), shaped(kind, Y)
    rows = np.repeat(np.arange(300), counts)
    weighted, repeated = make(kind).fit(X, y, counts), make(kind).fit(X.iloc[rows], y[rows])
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-4)
    if kind == "conformal":
        assert_allclose(weighted.predict_interval(X), repeated.predict_interval(X), atol=1e-4)
    elif kind not in ("ipw-joint", "ipw-normal", *BOOTSTRAPPED):  # which have no analytic errors
        assert_allclose(weighted.summary().std_error, repeated.summary().std_error, rtol=1e-3)


@every()
@compares_fits
def test_copies_within_a_cluster_do_not_shrink_standard_errors(kind):
    rows, y = np.repeat(np.arange(300), 5), shaped(kind, Y)
    analytic = ("naive", "smoothed-el", "pattern-mixture")
    for n_bootstrap in (0, 30) if kind in analytic else (30,):
        model = make(kind, n_bootstrap=n_bootstrap)
        once = model.fit(X, y, clusters=np.arange(300)).summary().std_error
        copied = model.fit(X.iloc[rows], y[rows], clusters=rows).summary().std_error
        assert 0.75 < np.mean(copied / once) < 1.3


@every()
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_sizes_whose_squares_do_not_exist_are_refused(kind, unit):
    with pytest.raises(ValueError, match="column 'z' of X has size"):
        fit(kind, X.assign(z=X.z * unit), Y)
    with pytest.raises(ValueError, match=r"value of y.* has size"):
        fit(kind, X, Y * unit)


@every()
@pytest.mark.parametrize("code", [-999, 9999])
def test_a_code_for_missing_is_pointed_out(kind, code):
    with messages() as said:
        fit(kind, X, np.nan_to_num(Y, nan=code))
    assert mentions(said, f"y is {code} in .* code for missing")


def test_a_real_outcome_of_99_is_no_code(recwarn):
    fit("naive", X, np.minimum(90 + 3 * Y, 99))
    assert [own.message.code for own in recwarn] == ["crossed_heap"]


def test_an_integer_that_is_another_columns_label_warns():
    with pytest.warns(UserWarning, match="labelled 2, not the one labelled 1"):
        make("ipw", instrument=1).fit(X.set_axis([1, 2], axis=1), Y)


def test_a_selector_over_integer_labels_chooses_by_label():
    frame, selector = (
        X.set_axis([1, 0], axis=1).astype({1: "float32"}),
        {"dtype_include": "float64"},
    )
    model = make("ipw", instrument=make_column_selector(**selector)).fit(frame, Y)
    assert model.tilt_ == make("ipw", instrument=1).fit(frame.to_numpy(), Y).tilt_
