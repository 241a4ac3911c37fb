"""Shifts by the last visit attended, and departures that apply to nobody."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skqrmiss import ImputedQuantileRegressor, PatternMixtureQuantileRegressor, sensitivity_analysis
from skqrmiss.exceptions import SuspectDataWarning

Model = PatternMixtureQuantileRegressor
WEEKS = [4, 8, 12]
AMOUNTS = {"last_visit[none]": 1.0, "last_visit[4]": 2.0, "last_visit[8]": -1.5}


def simulate(n, anchored=False):
    """A trial that obeys `AMOUNTS` as shifts, or as changes; a tenth are never seen."""
    rng = np.random.default_rng(0)
    arm, seen = rng.integers(0, 2, n), rng.choice(4, n, p=[0.1, 0.2, 0.2, 0.5])
    full, amount = rng.normal(size=(n, 3)), np.take([*AMOUNTS.values(), 0], seen)
    full[:, 0] += 2 + amount * (seen == 0) * (not anchored)
    for j in (1, 2):
        mean = 1 - arm + 0.6 * full[:, j - 1]
        full[:, j] += np.where(seen > j, mean, amount + (full[:, j - 1] if anchored else mean))
    y = pd.DataFrame(np.where(np.arange(3) < seen[:, None], full, np.nan), columns=WEEKS)
    return pd.DataFrame({"arm": arm}), y, full


def mixture(quantile=0.5, **options):
    return Model(quantile, intermittent="integrate", **options)


X, Y, _ = simulate(300)


@pytest.mark.parametrize("name", ["shift", "dropout_change"])
def test_the_true_amounts_are_calibrated_in_each_arm_and_swapped_ones_are_not(name):
    X, y, full = simulate(40_000, anchored=name == "dropout_change")

    def worst_miss(amounts):
        below = full[..., None] <= mixture([0.3, 0.6], **{name: amounts}).fit(X, y).predict(X)
        return max(np.abs(below[X.arm == a].mean(axis=0) - [0.3, 0.6]).max() for a in (0, 1))

    assert worst_miss(AMOUNTS) < 0.012
    assert worst_miss(AMOUNTS | {"last_visit[4]": -1.5, "last_visit[8]": 2.0}) > 0.05


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(["shift", "dropout_change"]),
    st.floats(0.1, 1) | st.lists(st.floats(-1, -0.1), min_size=3, max_size=3),
    st.sampled_from(["constant", "logit"]),
    st.sampled_from(["auto", "slopes", "intercept"]),
    st.sampled_from(["integrate", "truncate", "raise"]),
)
@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.MisfitWarning")
@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.IncomparableScoreWarning")
def test_one_amount_for_every_pattern_is_the_plain_one(name, amount, dropout, effects, gaps):
    rows = Y[4].notna() | (gaps == "integrate")
    keys = list(AMOUNTS)[gaps != "integrate" :]
    options = {"dropout_model": dropout, "pattern_effects": effects, "intermittent": gaps}
    plain, keyed = (
        Model(0.6, **options, **{name: stated}).fit(X[rows], Y[rows])
        for stated in (amount, dict.fromkeys(keys, amount))
    )
    keyed, columns = pickle.loads(pickle.dumps(keyed)), ["estimate", "std_error"]
    assert_allclose(keyed.summary()[columns], plain.summary()[columns], atol=1e-5)
    assert keyed.score(X[rows], Y[rows]) == pytest.approx(plain.score(X[rows], Y[rows]), abs=1e-6)


def test_keys_of_patterns_and_of_columns_add_up():
    both = mixture(shift={"arm": 1, "intercept": 1, "last_visit[4]": 2}).fit(X, Y)
    apart = {"arm": 1, "last_visit[none]": 1, "last_visit[4]": 3, "last_visit[8]": 1}
    assert_allclose(both.predict(X), mixture(shift=apart).fit(X, Y).predict(X), atol=1e-6)


@pytest.mark.filterwarnings("ignore::skqrmiss.exceptions.MisfitWarning")
def test_imputation_means_the_same_by_the_keys():
    X, y, _ = simulate(5000)
    imputed = ImputedQuantileRegressor([0.3, 0.7], shift=AMOUNTS, n_imputations=5, random_state=0)
    theirs = imputed.fit(X, y).predict(X[:9])
    assert_allclose(mixture([0.3, 0.7], shift=AMOUNTS).fit(X, y).predict(X[:9]), theirs, atol=0.12)
    assert np.abs(mixture([0.3, 0.7]).fit(X, y).predict(X[:9]) - theirs).max() > 0.5


@pytest.mark.filterwarnings("ignore:The chains may not represent")
def test_a_prior_on_a_pattern_moves_only_the_visits_after_it():
    options = {"inference": "bayes", "n_draws": 40, "random_state": 0}
    model = mixture(shift={"last_visit[8]": stats.uniform(-2, 4)}, **options).fit(X, Y)
    drawn = model.posterior_["shift[last_visit[8]]"].ravel()
    links = np.corrcoef(drawn, model.posterior_["intercept"].reshape(-1, 3).T)[0, 1:]
    assert np.abs(links[:2]).max() < 0.3 and links[2] > 0.7


def test_a_sensitivity_analysis_runs_along_a_key():
    grid = {"shift": [{"last_visit[8]": amount} for amount in (0, 1, 2)]}
    rows = sensitivity_analysis(mixture(), X, Y, grid).table.query("term == 'intercept'")
    assert np.ptp(rows.query("visit == 8").estimate) < 1e-3
    assert np.diff(rows.query("visit == 12").estimate).min() > 0.1


@pytest.mark.parametrize(
    "stated",
    [
        {"shift": 50},
        {"lag_shift": [[0.1], [0, 0.2]]},
        {"log_scale_shift": 1},
        {"dropout_change": 0},
    ],
)
def test_a_departure_with_no_dropouts_says_so(stated):
    returning = Y[12].notna()
    y = Y[returning].mask(np.eye(returning.sum(), 3, k=1) * [0, 1, 0] > 0)
    with pytest.warns(SuspectDataWarning, match=f"{next(iter(stated))} applies to no") as caught:
        mixture(**stated).fit(X[returning], y)
    assert [warning.message.severity for warning in caught] == ["serious"]


@pytest.mark.parametrize(
    ("stated", "idle", "severity"),
    [
        ({"shift": {"last_visit[12]": 1}}, "shift[last_visit[12]]", "serious"),
        ({"shift": {"last_visit[8]": [1, 0], "arm": 1}}, "shift[last_visit[8]]", "caution"),
        # What else is stated still departs from missing at random.
        ({"shift": {"last_visit[12]": 1}, "lag_shift": 0.1}, "shift[last_visit[12]]", "caution"),
        ({"dropout_change": {"last_visit[12]": 1}}, "dropout_change[last_visit[12]]", "caution"),
    ],
)
def test_a_key_that_applies_to_nobody_is_named(stated, idle, severity):
    with pytest.warns(SuspectDataWarning) as caught:
        mixture(**stated).fit(X, Y)
    [found] = [warning.message for warning in caught]
    assert str(found).startswith(f"{idle} applies to no") and found.severity == severity
