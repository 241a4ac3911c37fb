"""Awkward data and bad arguments: the right answer, or a message that names the cause."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.exceptions import NotFittedError

from skqrmiss import SmoothedELQuantileRegressor as Smoothed
from skqrmiss.exceptions import ExtremeWeightsWarning, UnreliableIntervalWarning

rng = np.random.default_rng(0)
X = rng.normal(size=(300, 2))
FULL = 1 + X @ [1.0, 1.5] + rng.normal(size=300)
SEEN = rng.random(300) < expit(0.7 + 0.5 * X[:, 0])
Y = np.where(SEEN, FULL, np.nan)
INFERENCE = ["estimate", "ci_lower", "ci_upper"]

each = pytest.mark.parametrize("options", [{}, {"method": "imputed", "propensity": "kernel"}])


def table(X, y, **options):
    return Smoothed(**options).fit(X, y).summary()[INFERENCE].to_numpy()


@each
def test_spanned_columns_get_nan_and_leave_the_rest_alone(options):
    wide = np.column_stack([X, X[:, 0] > 0, X[:, 0] <= 0, np.full(300, 7.0)])
    fit = Smoothed(**options).fit(wide, Y)
    found = fit.summary()[INFERENCE].to_numpy()
    assert_allclose(found[:4], table(wide[:, :3], Y, **options), rtol=1e-5)
    assert np.isnan(found[4:, 1:]).all()
    assert fit.el_test(fit.params_).df == 4
    with pytest.raises(ValueError, match=r"Earlier columns span \['x4'\]"):
        fit.el_test({"x4": 0})


@each
def test_raw_powers_and_timestamps(options):
    t = np.linspace(0, 1, 300)
    tame = np.column_stack([X, t, t**2, t**3])
    units = np.array([1e5, 1, 12e3, 12e3**2, 12e3**3])
    found = table(tame * units + [1.7e9, 0, 0, 0, 0], Y, **options)
    assert_allclose(found[1:] * units[:, None], table(tame, Y, **options)[1:], atol=1e-3)


@each
def test_the_size_of_an_outlier_does_not_matter(options):
    far, farther = (np.where(np.arange(300) == SEEN.argmax(), size, Y) for size in (1e2, 1e15))
    assert_allclose(table(X, farther, **options), table(X, far, **options), atol=1e-5)


@each
def test_one_missing_value_changes_little(options):
    found = table(X, np.r_[np.nan, FULL[1:]], **options)
    assert_allclose(found, table(X[1:], FULL[1:]), atol=0.01)


def test_a_lump_of_zeros_spoils_only_its_own_quantile():
    y = np.exp(Y / 3) * (np.arange(300) % 10 > 2)
    fit = Smoothed([0.1, 0.8]).fit(X, y)
    assert not fit.params_[0].any()
    assert fit.bandwidth_[0] == 0 < fit.bandwidth_[1]
    with pytest.warns(UserWarning, match=r"tied at quantiles \[0.1\], .* NaN"):
        assert fit.summary().p_value.isna().tolist() == [True] * 3 + [False] * 3


@each
@pytest.mark.parametrize("y", [0 * Y + 3, np.clip(np.round(Y / 2), -1, 2)])
def test_tied_outcomes_give_the_check_loss_fit_and_no_ratio(y, options):
    fit = Smoothed(**options).fit(X > 0, y)
    assert_allclose(fit.params_, np.round(fit.params_), atol=1e-12)
    with pytest.raises(ValueError, match="no valid likelihood ratio"):
        fit.summary()
    with pytest.warns(UserWarning, match="assume a continuous outcome"):
        Smoothed(n_bootstrap=5, random_state=0, **options).fit(X > 0, y).summary()


@each
def test_rare_dummies(options):
    rank = SEEN * np.cumsum(SEEN)
    fit = Smoothed(**options).fit(np.column_stack([X, rank == 1]), Y)
    with pytest.raises(ValueError, match=r"\['x2'\] rest on a single observed row"):
        fit.el_test({"x0": 0})
    with pytest.warns(UnreliableIntervalWarning, match=r"unreliable for terms \['x2'\]"):
        found = fit.summary()[INFERENCE].to_numpy()
    assert fit.diagnostics().message.str.contains("gives Wald intervals").any()
    wald = fit.contrast({"x0": 1})
    assert_allclose(found[1], wald[INFERENCE].iloc[0])
    assert_allclose(found[:3, 0], table(X, Y, **options)[:, 0], atol=0.01)
    fit = Smoothed(n_bootstrap=10, random_state=0, **options)
    with pytest.warns(UnreliableIntervalWarning, match=r"unreliable for terms \['x2'\]"):
        fit.fit(np.column_stack([X, np.isin(rank, [1, 2])]), Y).summary()
    assert fit.n_bootstrap_failed_ == 0


@each
def test_perfectly_predicted_missingness_is_named(options):
    y = np.where(X[:, 0] < 0.5, FULL, np.nan)
    with pytest.warns(ExtremeWeightsWarning, match=r"\['x0'\] predict missingness"):
        Smoothed(**options).fit(X, y)
    with pytest.raises(ValueError, match=r"\['x0'\] predict missingness"):
        Smoothed(instrument=[1], **options).fit(X, y)


@each
@pytest.mark.parametrize(("n", "n_seen", "level"), [(30, 4, 0.5), (300, 15, 0.5), (300, 300, 0.99)])
def test_thin_tails_come_with_a_caveat(n, n_seen, level, options):
    y = np.where(np.arange(n) < n_seen, FULL[:n], np.nan)
    with pytest.warns(UserWarning) as caught:
        table(X[:n], y, quantile=level, **options)
    [thin] = [found for found in caught if "outcomes beyond the quantile" in str(found.message)]
    assert thin.category is UnreliableIntervalWarning
    assert "'x0', 'x1']" in str(thin.message)


def test_a_bandwidth_in_the_wrong_units_is_flagged():
    with pytest.warns(UserWarning, match="may be biased"):
        Smoothed(0.9, bandwidth=5).fit(X, Y)
    with pytest.warns(UserWarning, match="staircase"):
        table(X, Y, bandwidth=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ipw"},
        {"propensity": "probit"},
        {"bandwidth": 0},
        {"bandwidth": "scott"},
        {"kernel_order": 3},
    ],
)
def test_a_bad_argument_is_named_and_leaves_no_fit(options):
    fit = Smoothed().fit(X, Y)
    with pytest.raises(ValueError, match=next(iter(options))):
        fit.set_params(**options).fit(X, Y)
    with pytest.raises(NotFittedError):
        fit.el_ratio([1, 1, 1])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ([1, 1], "must be 3 finite numbers"),
        ([1, 1, np.nan], "must be 3 finite numbers"),
        ({}, "must be 3 finite numbers"),
        ({"age": 0}, "'age' is not a parameter"),
        ({"x0": 0, 1: 0}, "one parameter twice"),
    ],
)
def test_a_bad_hypothesis_is_explained(params, message):
    with pytest.raises(ValueError, match=message):
        Smoothed().fit(X, Y).el_test(params)


def test_a_joint_test_of_many_parameters_in_a_thin_tail_warns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    fit = Smoothed(0.9).fit(X, rng.normal(size=300))
    assert fit.el_test({1: 0, 2: 0}).df == 2
    with pytest.warns(UserWarning, match="5 parameters needs about 75"):
        fit.el_test(np.zeros(5))
