"""Kinds of weights, strata, and the split of weighted rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skqrmiss import ConformalQuantileRegressor, NaiveQR
from skqrmiss._data.holdout import split_rows
from skqrmiss._data.survey import read_units
from skqrmiss._inference.units import Units
from skqrmiss._reporting import collecting
from skqrmiss.exceptions import UnreliableIntervalWarning
from skqrmiss.metrics import interval_coverage
from tests.estimators.catalogue import compares_fits, every, fit, sample

X, Y, FULL = sample()
SURVEY = np.random.default_rng(0).integers(500, 9000, 300)


@every()
@compares_fits
def test_declared_sampling_weights_have_no_scale(kind):
    declared = fit(kind, X, Y, SURVEY, weight_type="sampling", n_bootstrap=3).summary()
    fractions = fit(kind, X, Y, SURVEY / 2**14, n_bootstrap=3).summary()
    pd.testing.assert_frame_equal(declared, fractions)


def test_survey_weights_read_as_counts_warn_when_inference_depends_on_it():
    model = NaiveQR().fit(X, Y, SURVEY)
    assert_array_equal(model.coef_, NaiveQR(weight_type="sampling").fit(X, Y, SURVEY).coef_)
    with pytest.warns(UnreliableIntervalWarning, match='weight_type="sampling"'):
        guessed = model.summary()
    with collecting() as said:
        counted = NaiveQR(weight_type="frequency").fit(X, Y, SURVEY).summary()
    assert "weight_type" not in str(said)
    pd.testing.assert_frame_equal(guessed, counted)


@pytest.mark.parametrize("counts", ["small", "table"])
def test_weights_that_look_like_counts_raise_no_doubt(counts):
    frame, y, weights = X, FULL, np.random.default_rng(0).integers(1, 8, 300)
    if counts == "table":
        X_large, _, full = sample(20_000)
        cells = pd.DataFrame({"a": X_large.a > 0, "y": full.round(1)}).value_counts().reset_index()
        frame, y, weights = cells[["a"]], cells.y, cells["count"]
    assert "weights_read_as_counts" not in set(NaiveQR().fit(frame, y, weights).diagnostics().code)


def test_cluster_labels_may_repeat_between_strata():
    labels = list("ababab"), [1, 1, 1, 2, 2, 2]
    units = read_units(NaiveQR(), np.full(6, 7.0), np.ones(6, bool), *labels)
    assert_array_equal(units.clusters, [0, 1, 0, 2, 3, 2])
    assert_array_equal(units.strata, [0, 0, 0, 1, 1, 1])
    assert_array_equal(units.weights, 1)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"weight_type": "survey"}, {}, "weight_type must be one of"),
        ({"weight_type": "frequency"}, {"sample_weight": SURVEY + 0.5}, "not all whole"),
        (
            {"weight_type": "frequency"},
            {"sample_weight": SURVEY, "strata": X.a > 0},
            "Counts cannot",
        ),
        ({}, {"strata": Y}, "strata has missing labels"),
        ({}, {"strata": [1, 2]}, "strata has 2 rows"),
    ],
)
def test_a_design_that_cannot_be_meant_is_refused(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        NaiveQR(**options).fit(X, Y, **arguments)


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([2, 9, 9000]), st.booleans())
def test_the_split_never_parts_the_copies_of_a_row(seed, most, repeated):
    rng = np.random.default_rng(seed)
    source = rng.integers(0, 300, 300) if repeated else np.arange(300)
    units = Units(rng.integers(1, most + 1, 300) * 1.0, None, None)
    held = split_rows(X.to_numpy()[source], Y[source], units, 0.25, seed)[0]
    assert set(held) == {0, 1} and not set(source[held == 0]) & set(source[held == 1])
    assert len(set(source[held == 1])) == np.ceil(len(set(source)) / 4)


def test_equal_rows_of_discrete_data_are_different_subjects():
    rng = np.random.default_rng(0)
    arm, score = rng.integers(0, 2, (4000, 1)) * 1.0, rng.poisson(3, 4000) * 1.0
    held = split_rows(arm, score, Units(np.ones(4000), None, None), 0.25, 0)[0]
    assert_allclose([held[score == value].mean() for value in range(5)], 0.25, atol=0.07)


@pytest.mark.parametrize("column", ["arm", "dose"])
def test_a_lump_of_missing_outcomes_is_split(column):
    values = X.a > 0 if column == "arm" else np.maximum(X.a, 0)
    y, units = np.where(np.arange(300) % 2, FULL, np.nan), Units(np.ones(300), None, None)
    held = split_rows(values.to_numpy(float)[:, None], y, units, 0.25, 0)[0]
    assert 0.1 < held[(values == 0) & np.isnan(y)].mean() < 0.4


def test_conformal_intervals_cover_under_whole_survey_weights():
    """With 40 columns the fit flatters its own rows, so any leak into calibration shows."""
    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, y, weights = rng.normal(size=(2400, 40)), rng.normal(size=2400), SURVEY
        model = ConformalQuantileRegressor(NaiveQR(), random_state=seed)
        model.fit(X[:300], y[:300], weights)
        covered.append(interval_coverage(y[300:], model.predict_interval(X[300:])))
    assert 0.875 < np.mean(covered) < 0.93
