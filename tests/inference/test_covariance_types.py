"""The textbook sandwiches equal quantreg's, and the default holds under a curve."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import skqrmiss as sk

pytestmark = pytest.mark.filterwarnings("ignore:Intervals and p-values are unreliable")

ENGEL = pd.read_csv(Path(__file__).parents[1] / "reference" / "engel.csv")
X, Y = ENGEL[["income"]], ENGEL.foodexp
# summary(rq(foodexp ~ income, c(0.25, 0.5, 0.9), data = engel), se = "nid") in quantreg 5.94
QUANTREG = {
    "nid": [21.392370, 0.029055273, 19.250660, 0.028277210, 22.395383, 0.028490722],
    "kernel": [24.163919, 0.029548822, 30.215316, 0.037317035, 22.569195, 0.027960233],
}
# At 0.25 with weights = 1 + 0:234 %% 5 / 2: both errors, and the intercept's p-value.
WEIGHTED = {
    "nid": [21.77889977953, 0.02790792581, 2.26580889e-05],
    "kernel": [21.40236395369, 0.02454920419, 1.642817184e-05],
}


@pytest.mark.parametrize("kind", QUANTREG)
@pytest.mark.parametrize("make", [sk.NaiveQR, sk.IPWQuantileRegressor, sk.ImputedQuantileRegressor])
def test_named_sandwiches_equal_quantregs(make, kind):
    model = make([0.25, 0.5, 0.9], covariance_type=kind).fit(X, Y)
    assert_allclose(model.summary().std_error, QUANTREG[kind], rtol=1e-6)
    assert kind in str(model.report())


@pytest.mark.parametrize("kind", WEIGHTED)
def test_so_do_their_p_values_under_sampling_weights(kind):
    model = sk.NaiveQR(0.25, covariance_type=kind).fit(X, Y, 1 + np.arange(235) % 5 / 2)
    table = model.summary()
    assert_allclose([*table.std_error, table.p_value[0]], WEIGHTED[kind], rtol=1e-6)
    assert model.wald_test("intercept").pvalue == pytest.approx(table.p_value[0])


def test_a_named_sandwich_replaces_the_profile_intervals():
    table = sk.SmoothedELQuantileRegressor(0.25, covariance_type="nid").fit(X, Y).summary()
    assert_allclose(table.std_error, QUANTREG["nid"][:2], rtol=1e-6)
    assert_allclose(table.ci_upper - table.estimate, table.estimate - table.ci_lower)


def test_a_named_sandwich_still_allows_for_clusters():
    copies, rng = np.repeat(np.arange(500), 4), np.random.default_rng(0)
    x, error = rng.normal(size=(2, 500))[:, copies]
    data, model = (x[:, None], x + error), sk.NaiveQR(covariance_type="kernel")
    apart, together = (model.fit(*data, clusters=c).summary().std_error for c in (None, copies))
    assert_allclose(together / apart, 2, rtol=0.15)  # the kernel is narrower with copies


def test_an_unknown_sandwich_is_refused():
    with pytest.raises(ValueError, match="'auto', 'nid', 'kernel'"):
        sk.NaiveQR(covariance_type="ker").fit(X, Y)


def curved(rng, n, bend=1.0, noise=1.0):
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": rng.normal(size=n)}), x + bend * x**2 + noise * rng.normal(
        size=n
    )


def test_the_default_standard_error_is_the_true_one_under_a_curve():
    """A concave curve puts the low outcomes at both ends, where they weigh most."""
    rng = np.random.default_rng(0)
    fits = [sk.NaiveQR(0.1).fit(*curved(rng, 2000, -0.5)).summary(terms="x") for _ in range(150)]
    table = pd.concat(fits)
    assert table.std_error.mean() == pytest.approx(table.estimate.std(), rel=0.15)


def curve_findings(model):
    return model.diagnostics().query("code == 'curved_quantile'")


@pytest.mark.parametrize(
    "make",
    [
        sk.NaiveQR,
        sk.IPWQuantileRegressor,
        sk.SmoothedELQuantileRegressor,
        sk.ImputedQuantileRegressor,
    ],
)
def test_a_curve_is_a_note_that_names_its_column(make):
    rng = np.random.default_rng(1)
    X, y = curved(rng, 800, 0.5)
    model = make(random_state=0).fit(X, np.where(rng.random(800) < 0.7, y, np.nan))
    model.summary()
    (found,) = curve_findings(model).itertuples()
    assert found.severity == "note" and "curved in ['x']" in found.message


@pytest.mark.parametrize(
    "model",
    [
        sk.NaiveQR(),
        sk.SmoothedELQuantileRegressor(method="complete"),
        sk.ImputedQuantileRegressor(n_imputations=10, random_state=0),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:.*random_state")
def test_it_is_a_caution_if_the_missing_rows_lie_elsewhere_and_both_remedies_work(model):
    rng = np.random.default_rng(2)
    X, full = curved(rng, 2000, 0.5)
    y = np.where(rng.random(2000) < expit(1 - X.x), full, np.nan)
    with pytest.warns(sk.exceptions.UnreliableIntervalWarning, match=r"curved in \['x'\].*IPW"):
        row = model.fit(X, y).summary(terms="x").iloc[0]
    assert row.ci_upper < 1  # the slope of the best line for all rows
    weighted = sk.IPWQuantileRegressor().fit(X, y).summary(terms="x").iloc[0]
    assert weighted.ci_lower < 1 < weighted.ci_upper
    assert curve_findings(model.set_params(formula="bs(x, df=4) + z").fit(X, y)).empty


def test_it_is_a_caution_for_that_column_if_the_curve_swamps_the_noise():
    model = sk.NaiveQR().fit(*curved(np.random.default_rng(3), 300, noise=0.02))
    model.summary(terms="z")
    with pytest.warns(UserWarning, match="closer to that curve"):
        model.summary(terms="x")


@pytest.mark.parametrize(
    ("values", "term"),
    [(np.arange(600) % 3, "C(`my dose`)"), (np.arange(600) / 300, "bs(`my dose`, df=4)")],
)
def test_the_term_that_it_suggests_follows_the_curve(values, term):
    frame = pd.DataFrame({"my dose": values})
    y = 2 * values**2 + np.random.default_rng(5).normal(size=600)
    assert term in curve_findings(sk.NaiveQR().fit(frame, y)).message.item()
    assert sk.NaiveQR(formula=term).fit(frame, y).diagnostics().empty


def test_unequal_spread_and_clusters_are_not_taken_for_a_curve():
    rng, cluster, noted = np.random.default_rng(4), np.arange(600) // 10, 0
    for _ in range(40):
        x = rng.lognormal(size=60)[cluster]
        y = x + (1 + x) * (rng.normal(size=60)[cluster] + rng.normal(size=600))
        noted += len(curve_findings(sk.NaiveQR([0.25, 0.75]).fit(x[:, None], y, clusters=cluster)))
    assert noted <= 2
