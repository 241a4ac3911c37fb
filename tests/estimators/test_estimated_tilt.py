"""Intervals that allow for an estimated tilt, and a prior on it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.base import clone

import skqrmiss as sk
from skqrmiss import IPWQuantileRegressor as IPW
from skqrmiss import SmoothedELQuantileRegressor as Smoothed
from skqrmiss.datasets import make_nonignorable
from skqrmiss.exceptions import WeakInstrumentWarning
from skqrmiss.metrics import make_quantile_scorer
from skqrmiss.plots import ConfidenceRegionDisplay

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEAK = make_nonignorable(500, random_state=0)
USELESS = WEAK.X.assign(x3=np.random.default_rng(0).normal(size=500))
NEGATIVE = make_nonignorable(4000, tilt=-0.5, random_state=0)
STRONG = make_nonignorable(1500, instrument_strength=1, random_state=0)
ENDS = ["ci_lower", "ci_upper"]
MODELS = {
    "joint": IPW(instrument="x3", n_grid=20),
    "normal": IPW(instrument="x3", method="normal"),
    "calibration": IPW(instrument="x3", method="calibration"),
    "prior": IPW(instrument="x3", tilt_prior=1.5),
    "bootstrap": IPW(instrument="x3", n_grid=20, n_bootstrap=20, random_state=0),
    "el": Smoothed(instrument="x3"),
    "el-kernel-prior": Smoothed(instrument="x3", propensity="kernel", tilt_prior=1.5),
}


def fitted(name, data, **options):
    return clone(MODELS[name]).set_params(**options).fit(data.X, data.y)


def widths(table):
    return (table.ci_upper - table.ci_lower).to_numpy()


@pytest.mark.parametrize("name", ["joint", "normal", "calibration", "bootstrap", "el"])
def test_intervals_hold_the_fits_at_the_tilts_that_a_weak_instrument_leaves_open(name):
    model = fitted(name, WEAK)
    found, table = model.identification_, model.summary()
    tilts = [
        tilt
        for tilt in np.linspace(*found.tilt_range, 7)
        if any(low <= tilt <= high for low, high in found.tilt_confidence_set)
    ]
    assert np.ptp(tilts) > 1
    for tilt in tilts:
        assumed = IPW(tilt=tilt, instrument="x3").fit(WEAK.X, WEAK.y).summary().estimate
        assert assumed.between(table.ci_lower, table.ci_upper).all()


def test_intervals_cover_where_the_joint_method_is_confidently_wrong():
    row = fitted("bootstrap", NEGATIVE).propensity_summary().iloc[-1]
    assert row.estimate + 0.5 > 5 * row.std_error
    assert row.ci_lower < -0.5 < row.ci_upper


def test_a_strong_instrument_adds_little_to_the_intervals_at_a_known_tilt():
    model = fitted("joint", STRONG, quantile=[0.25, 0.75])
    table, known = (
        model.summary(),
        fitted("joint", STRONG, quantile=[0.25, 0.75], tilt=0.5).summary(),
    )
    assert np.mean(table.std_error / known.std_error) == pytest.approx(1.05, abs=0.1)
    assert np.mean(widths(table) / widths(known)) == pytest.approx(1.1, abs=0.1)


def test_the_tilts_row_holds_its_confidence_set_and_little_more():
    model = fitted("calibration", STRONG)
    [(low, high)] = model.identification_.tilt_confidence_set
    row, width = model.propensity_summary().iloc[-1], high - low
    assert row.ci_lower < low + 0.02 * width and row.ci_upper > high - 0.02 * width
    assert row.ci_upper - row.ci_lower < 1.25 * width


@pytest.mark.parametrize("name", MODELS)
def test_every_question_agrees_with_the_summary(name):
    model = pickle.loads(pickle.dumps(fitted(name, WEAK)))
    table = model.summary().set_index("term")
    row = table.loc["x3"]
    at_edge = model.summary(1 - row.p_value, "x3")[ENDS].abs().min(axis=None)
    assert at_edge < 1e-3 * (row.ci_upper - row.ci_lower)
    assert ((table.p_value < 0.05) == (table.ci_lower * table.ci_upper > 0)).all()
    assert_allclose(np.diag(model.covariance()), table.std_error**2)
    assert (widths(model.summary(simultaneous=True)) > widths(table)).all()
    if name.startswith("el"):  # whose other questions are Wald's
        assert_allclose(model.el_test({"x3": 0}).pvalue, row.p_value)
        table.loc["x1"] = model.contrast({"x1": 1}).iloc[0]
    row = table.loc["x1"]
    assert_allclose(
        model.contrast({"x1": -2}).iloc[0][ENDS], -2 * row[ENDS[::-1]].astype(float), 1e-4
    )
    assert_allclose(model.wald_test("x1").pvalue, row.p_value, atol=1e-9)
    point = {"intercept": 1, **WEAK.X.iloc[0]}
    assert_allclose(model.predict_summary(WEAK.X[:1])[ENDS], model.contrast(point)[ENDS])


def test_a_joint_test_allows_for_the_tilt():
    model = fitted("bootstrap", NEGATIVE, quantile=[0.25, 0.75])
    table = model.summary()
    between = np.kron([[1, -1]], np.eye(4))[1:]
    gaps = between @ table.estimate
    at_face_value = gaps @ np.linalg.solve(
        between @ model.covariance().to_numpy() @ between.T, gaps
    )
    assert 0 < model.wald_test(equal_across="quantile").statistic < 0.5 * at_face_value


def test_the_cut_is_stated_and_gives_way_to_a_tilt_beyond_it():
    with pytest.warns(WeakInstrumentWarning, match="tilt_range"):
        model = clone(MODELS["joint"]).fit(USELESS, WEAK.y)
    low, high = model.identification_.tilt_range
    assert model.identification_.tilt_confidence_set[-1][1] == np.inf
    assert_allclose(high, 3 / np.nanstd(WEAK.y))
    assert f"between {low:.3g} and {high:.3g}" in " ".join(str(model.report()).split())

    y = STRONG.y + 30 * STRONG.X.x2  # the same tilt, but now beyond the cut
    model = clone(MODELS["calibration"]).fit(STRONG.X, y)
    assert 3 / y.std() < model.tilt_ < model.identification_.tilt_range[1]
    found, expected = (m.propensity_summary()[ENDS] for m in (model, fitted("calibration", STRONG)))
    assert_allclose(found.iloc[-1], expected.iloc[-1], atol=0.02)


def test_under_a_strong_instrument_the_prior_acts_as_on_a_normal_likelihood():
    free = fitted("prior", STRONG, tilt_prior=3).propensity_summary().iloc[-1]
    for size in (1.5, 0.4):
        prior = size / np.nanstd(STRONG.y)
        expected = free.estimate * prior**2 / (prior**2 + free.std_error**2)
        assert abs(fitted("prior", STRONG, tilt_prior=size).tilt_ - expected) < 0.3 * free.std_error


@pytest.mark.parametrize("name", ["prior", "el-kernel-prior"])
def test_under_a_useless_instrument_the_prior_is_what_is_left(name):
    model = clone(MODELS[name]).set_params(tilt_prior=0.2, n_bootstrap=4, random_state=0)
    with pytest.warns(WeakInstrumentWarning):
        model.fit(USELESS, WEAK.y)
    prior = 0.2 / np.nanstd(WEAK.y)
    assert abs(model.tilt_) < 0.3 * prior
    assert "0.2 (tilt_prior)" in " ".join(str(model.report()).split())
    if name == "prior":
        ends = model.propensity_summary().iloc[-1][ENDS].astype(float)
        assert_allclose(ends, stats.t(3).interval(0.95) * np.array(prior), rtol=0.2)


def test_the_prior_reads_counts_and_clusters_as_the_rows_that_they_stand_for():
    counts = np.random.default_rng(0).integers(1, 3, 500)
    rows, model = np.repeat(np.arange(500), counts), MODELS["prior"]
    counted = clone(model).fit(WEAK.X, WEAK.y, counts)
    assert_allclose(counted.tilt_, clone(model).fit(WEAK.X.iloc[rows], WEAK.y[rows]).tilt_, 1e-5)
    rows = np.repeat(np.arange(500), 3)
    copied = clone(model).fit(WEAK.X.iloc[rows], WEAK.y[rows], clusters=rows)
    assert_allclose(copied.tilt_, fitted("prior", WEAK).tilt_, 1e-5)


def test_the_prior_serves_wrappers_scorers_and_a_sensitivity_analysis():
    model, X, y = fitted("prior", WEAK), WEAK.X, WEAK.y
    assert model.tilt_ == fitted("prior", WEAK, method="calibration").tilt_
    assert_allclose(fitted("el", WEAK, tilt_prior=1.5).tilt_, model.tilt_)
    wrapped = sk.ReweightedRegressor(sk.NaiveQR(), MODELS["prior"], 0.5).fit(X, y)
    assert_allclose(wrapped.weights_, model.weights_)
    assert "calibration method with a prior" in " ".join(str(wrapped.report()).split())
    assumed = IPW(instrument="x3", tilt=model.tilt_).fit(X, y)
    scores = [make_quantile_scorer(reference=own)(model, X, y) for own in (model, assumed)]
    assert_allclose(*scores)
    table = sk.sensitivity_analysis(MODELS["prior"], X, y, {"tilt": [model.tilt_]}).table
    assert_allclose(table[ENDS], assumed.summary()[ENDS])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (IPW(tilt_prior=1.5), "needs an instrument"),
        (Smoothed(tilt_prior=1.5), "needs an instrument"),
        (IPW(instrument="x3", tilt=0.5, tilt_prior=1.5), "Set one of them to None"),
        (IPW(instrument="x3", method="normal", tilt_prior=1.5), 'method="calibration"'),
        (IPW(instrument="x3", tilt_prior=0), "tilt_prior must be"),
        (Smoothed(instrument="x3", tilt_prior="wide"), "tilt_prior must be"),
    ],
)
def test_a_prior_that_cannot_be_used_is_explained(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(WEAK.X, WEAK.y)


def test_without_any_calibration_there_is_no_analytic_interval():
    seen = ~np.isnan(STRONG.y)
    # The missing rows' mean lies beyond every observed row, though the two overlap.
    far = np.where(seen | (np.arange(1500) % 2 == 0), np.sin(np.arange(1500)), 5.0)
    model = clone(MODELS["normal"]).fit(STRONG.X.assign(far=far), STRONG.y)
    with pytest.raises(ValueError, match="no interval allows for them"):
        model.summary()
    assert model.diagnostics().message.str.contains("no interval allows for them").any()


def moderate_instrument(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(400, 2)), columns=["x", "z"])
    y = 0.3 * frame.x + 0.4 * frame.z + rng.normal(size=400)
    return frame, y.where(rng.random(400) < expit(0.8 + 0.3 * frame.x + 0.6 * y))


def test_the_tilts_own_row_is_its_confidence_set():
    model = IPW(instrument="z", method="calibration").fit(*moderate_instrument(3))
    row = model.propensity_summary().iloc[-1]
    (expected,) = model.identification_.tilt_confidence_set
    assert [row.ci_lower, row.ci_upper] == pytest.approx(expected, rel=0.1) and row.p_value < 0.01


def test_a_region_that_other_tilts_reach_beyond_says_so():
    model = Smoothed(instrument="z").fit(*moderate_instrument(1))
    with pytest.warns(UserWarning, match="other tilts"):
        ConfidenceRegionDisplay.from_estimator(model, ["intercept", "x"], grid_resolution=8)
