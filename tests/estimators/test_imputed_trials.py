import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from skqrmiss import ImputedQuantileRegressor, NaiveQR
from skqrmiss._reporting import collecting
from skqrmiss.exceptions import MisfitWarning

pytestmark = pytest.mark.filterwarnings(r"ignore:With \d+ imputations")

STRATEGIES = ["at_random", "jump_to_reference", "copy_reference", "copy_increments"]
ARMS = np.array(["placebo", "low", "high"])


def trial(n, lags=(0.3, 0.6, 0.9), effects=(0, 0.5, 1.5), spreads=(1, 1, 1.5)):
    """X; three visits with dropout; and the last visit as it is under each strategy."""
    rng = np.random.default_rng(0)
    arm, baseline = np.arange(n) % 3, rng.normal(size=n)

    def visit(arm, before, error):
        parts = np.array([effects, lags, spreads])[:, arm]
        return 0.5 * baseline + parts[0] + parts[1] * before + parts[2] * error

    own, twin, copied, gain = np.zeros((4, n))
    y, left = np.empty((n, 3)), np.zeros(n, bool)
    for j in range(3):
        left |= (j > 0) & (rng.random(n) < expit(-1.3 + 0.3 * own))
        error = (rng.gamma(4, size=n) - 4) / 2
        own, twin = visit(arm, own, error), visit(np.zeros_like(arm), twin, error)
        copied = np.where(left, visit(np.zeros_like(arm), copied, error), own)
        gain = np.where(left, gain, own - twin)
        y[:, j] = np.where(left, np.nan, own)
    last = [np.where(left, unseen, own) for unseen in (own, twin, copied, twin + gain)]
    X = pd.DataFrame({"arm": pd.Categorical(ARMS[arm], ARMS), "baseline": baseline})
    return X, y, dict(zip(STRATEGIES, last, strict=True))


def model(quantile=0.5, **options):
    defaults = {"n_imputations": 2, "arm": "arm", "reference": "placebo", "random_state": 0}
    return ImputedQuantileRegressor(quantile, **defaults | options)


def first_completed(X, y, reasons=None, **options):
    return next(model(**options).fit(X, y, reasons=reasons).impute(X, y, reasons))[1]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_strategy_recovers_its_own_truth_and_no_other(strategy):
    (X, y, last), levels = trial(18_000), [0.25, 0.75]
    found = model(levels, strategy=strategy).fit(X, y).coef_[:, -1]
    for name, outcome in last.items():
        error = np.abs(found - NaiveQR(levels).fit(X, outcome).coef_).max()
        assert error < 0.1 if name == strategy else error > 0.2


def test_the_strategies_agree_in_the_reference_arm_and_at_skipped_visits():
    X, y, _ = trial(450)
    y[np.flatnonzero(~np.isnan(y[:, 2]))[:30], 1] = np.nan
    first, *others = (first_completed(X, y, strategy=strategy) for strategy in STRATEGIES)
    free = np.isnan(y[:, 2]) & (X.arm != "placebo")
    for completed in others:
        assert_array_equal(completed[~free], first[~free])
        assert np.all(completed[free, 2] != first[free, 2])


def test_each_reason_gets_its_own_strategy_and_shift():
    X, y, _ = trial(450)
    reasons = np.where(np.isnan(y[:, 2]), np.where(np.arange(450) % 2, "harm", "moved"), None)
    harm, strategy = reasons == "harm", {"harm": "jump_to_reference", "moved": "at_random"}
    mixed = first_completed(X, y, reasons, strategy=strategy)
    assert_allclose(mixed[harm], first_completed(X, y, reasons, strategy=strategy["harm"])[harm])
    assert_allclose(mixed[~harm], first_completed(X, y, reasons)[~harm])

    shifted = first_completed(X, y, reasons, strategy=strategy, shift={"reason[harm]": [0, 2]})
    assert_allclose(shifted - mixed, np.outer(harm, [0, 0, 2]), atol=1e-12)
    with pytest.warns(UserWarning, match=r"does not list the reasons \['moved'\]"):
        model(strategy={"harm": "copy_reference"}).fit(X, y, reasons=reasons)
    with pytest.raises(ValueError, match="Check the spelling"):
        model(strategy={"Harm": "copy_reference"}).fit(X, y, reasons=reasons)


def test_a_product_with_the_arm_moves_to_the_reference_too():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.arange(600) % 2 + 1, "age": rng.uniform(20, 60, 600)})
    X["product"] = X.arm * X.age
    y = np.where(np.arange(600) < 200, np.nan, X["product"] + rng.normal(0, 0.1, 600))
    completed = first_completed(X, y, reference=1, strategy="jump_to_reference")
    assert_allclose(completed[:200], X.age[:200], atol=1)


def test_lags_that_differ_by_arm_warn_and_arm_removes_the_false_effect():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"arm": np.arange(8000) % 2}), rng.normal(size=(8000, 2))
    y[:, 1] += np.where(X.arm, 0.9, 0.1) * y[:, 0]
    y[rng.random(8000) < expit(1.5 * y[:, 0]), 1] = np.nan
    with pytest.warns(MisfitWarning, match="arm='arm'"):
        assert model(arm=None, reference=None).fit(X, y).coef_[1, 0] < -0.25
    assert abs(model(reference=None).fit(X, y).coef_[1, 0]) < 0.1


def test_a_skipped_visit_is_drawn_given_the_later_one():
    rng = np.random.default_rng(0)
    full = np.cumsum(rng.normal(size=(3000, 3)) * [1, 1, 0.5], axis=1)
    skipped, y = rng.random(3000) < expit(-1 + 0.7 * full[:, 2]), full.copy()
    y[skipped, 1] = np.nan
    X = pd.DataFrame(index=range(3000))
    drawn = first_completed(X, y, arm=None, reference=None)[skipped, 1]
    # Given both neighbours, a random walk's value is normal with this mean and a variance of 0.2.
    errors = drawn - (0.2 * full[skipped, 0] + 0.8 * full[skipped, 2])
    assert abs(errors.mean()) < 0.06
    assert errors.var() == pytest.approx(0.2, rel=0.2)


def test_arms_coded_as_doses_get_their_own_intercepts_and_lags_at_a_skipped_visit():
    rng = np.random.default_rng(0)
    arm, full = np.arange(900) % 3, rng.normal(size=(900, 3))
    full[:, 1] += np.take([0, 9, 1], arm)
    full[:, 2] = np.take([1, -2, 3], arm) * full[:, 1] + 0.1 * full[:, 2]
    y = np.where((np.arange(900) < 150)[:, None] & [False, True, False], np.nan, full)
    drawn = first_completed(pd.DataFrame({"arm": 10 * arm}), y, reference=None)
    assert np.std(drawn[:150, 1] - full[:150, 1]) < 0.15


def with_deaths():
    X, y, _ = trial(600)
    died = np.isnan(y[:, 2]) & (np.arange(600) % 5 < 2)
    kept = died | ~np.isnan(y[:, 2])
    return X[kept], y[kept]


@pytest.mark.parametrize(
    ("strategy", "level", "side"), [("lowest", 0.75, -1), ("highest", 0.25, 1)]
)
def test_a_quantile_that_the_dead_do_not_reach_ignores_their_number(strategy, level, side):
    X, y = with_deaths()
    fit = model(level, strategy=strategy).fit(X, y)
    for number in (50, 1e6):
        plain = NaiveQR(level).fit(X, np.nan_to_num(y, nan=side * number))
        assert_allclose(fit.coef_, plain.coef_)
    assert_allclose(fit.summary().std_error, plain.summary().std_error, rtol=0.35)


@pytest.mark.parametrize("n_bootstrap", [0, 3])
def test_a_quantile_that_the_dead_reach_has_no_estimate(n_bootstrap):
    X, y = with_deaths()
    with pytest.warns(UserWarning, match=r"no estimate at quantiles \[0.05\] and visits \[1, 2\]"):
        fit = model([0.75, 0.05], strategy="lowest", n_bootstrap=n_bootstrap).fit(X, y)
    unknown = np.array([[False] * 3, [False, True, True]])
    assert_array_equal(np.isnan(fit.intercept_), unknown)
    assert_array_equal(np.isnan(fit.predict(X[:1])[0]), unknown.T)
    with collecting():  # the sample is small
        table, fitted = fit.summary(terms="baseline"), fit.predict_summary(X[:1])
    assert_array_equal(table.p_value.isna(), unknown.ravel())
    assert_array_equal(fitted.std_error.isna(), unknown.T.ravel())
    assert_allclose(fitted.estimate, fit.predict(X[:1]).ravel())


def test_rubins_variance_exceeds_the_bootstraps_under_jump_to_reference():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.arange(400) % 2})
    y = np.where(rng.random(400) < 0.6, np.nan, rng.normal(size=400))
    rubin, bootstrap = (
        model(reference=0, strategy="jump_to_reference", n_imputations=m, n_bootstrap=b)
        .fit(X, y)
        .summary()
        .std_error[1]
        for m, b in [(20, 0), (8, 25)]
    )
    assert bootstrap < 0.75 * rubin


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "j2r"}, "jump_to_reference"),
        ({"strategy": "copy_reference", "reference": None}, "needs arm"),
        ({"arm": None}, "name that column with arm"),
        ({"arm": ["arm", "baseline"]}, "names 2 columns"),
        ({"arm": "baseline"}, "must hold the treatment group"),
        ({"reference": "control"}, "Choose from"),
        ({"strategy": {"died": "lowest"}}, "no reasons were given"),
        ({"shift": {"reason[died]": 1}}, "no reasons were given"),
    ],
)
def test_bad_trial_options(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options).fit(*trial(300)[:2])


def test_every_subject_needs_an_arm_and_every_arm_donors():
    X, y, _ = trial(300)
    with pytest.raises(ValueError, match="is missing in 1 rows"):
        model().fit(X.assign(arm=X.arm.where(X.index > 0)), y)
    y[X.arm == "high", 2] = np.nan
    with pytest.raises(ValueError, match="Nobody in arm 'high'"):
        model().fit(X, y)
