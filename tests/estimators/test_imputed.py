import warnings
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone

from skqrmiss import ImputedQuantileRegressor, NaiveQR, sensitivity_analysis
from skqrmiss._imputation.imputer import Imputer
from skqrmiss.datasets import make_dropout, make_nonignorable
from skqrmiss.exceptions import MisfitWarning, UnreliableIntervalWarning

FEW_IMPUTATIONS = r"ignore:With \d+ imputations"


@pytest.mark.parametrize("shift", [0.0, 2.0])
def test_the_true_shift_recovers_every_visits_quantiles(shift):
    data = make_dropout(10_000, n_visits=3, shift=shift, random_state=0)
    model = ImputedQuantileRegressor([0.2, 0.8], n_imputations=3, shift=shift, random_state=0)
    below = [
        np.mean(data.y_full[..., None] <= fit.fit(data.X, data.y).predict(data.X), axis=0)
        for fit in (model, NaiveQR([0.2, 0.8]))
    ]
    assert_allclose(below[0], [[0.2, 0.8]] * 3, atol=0.015)
    assert np.abs(below[1] - [0.2, 0.8]).max() > 0.03


def test_a_shift_by_visit_or_by_arm_touches_only_those():
    data = make_dropout(2000, n_visits=3, random_state=0)
    X = pd.DataFrame(data.X, columns=data.feature_names)

    def fit(shift):
        model = ImputedQuantileRegressor(n_imputations=3, shift=shift, random_state=0)
        return model.fit(X, data.y).predict(pd.DataFrame({"arm": [0, 1], "z": 0}))

    moved = fit([0, 3]) - fit(0)
    assert not moved[:, :2].any() and np.all(moved[:, 2] > 1)
    moved = fit({"arm": 3}) - fit(0)
    assert abs(moved[0, 2]) < 0.05 and moved[1, 2] > 1
    assert_allclose(fit({"intercept": 3}), fit(3))


def test_a_gap_before_the_last_visit_is_not_shifted():
    data = make_dropout(300, n_visits=3, dropout=0, random_state=0)
    data.y[:90, 1] = np.nan
    model = ImputedQuantileRegressor(n_imputations=2, random_state=0)
    with pytest.warns(UserWarning, match="shift applies to no missing outcome"):
        fits = [clone(model).set_params(shift=shift).fit(data.X, data.y) for shift in (0, 9)]
    assert_allclose(*(fit.intercept_ for fit in fits))


def test_imputing_from_x_alone_invents_no_information():
    data = make_nonignorable(4000, setting=1, tilt=0, logit_offset=-1.5, random_state=0)
    pooled = ImputedQuantileRegressor(n_imputations=40, random_state=0).fit(data.X, data.y)
    assert_allclose(
        pooled.summary().std_error, NaiveQR().fit(data.X, data.y).summary().std_error, rtol=0.3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_imputations": 1}, "at least 2"),
        ({"shift": [1, 2, 3]}, "has 3 entries"),
        ({"n_imputations": "many"}, 'an integer or "auto"'),
        ({"shift": np.nan}, "finite number"),
        ({"shift": {"arm": 1}}, "not a column"),
    ],
)
def test_bad_options(options, message):
    data = make_dropout(random_state=0)
    with pytest.raises(ValueError, match=message):
        ImputedQuantileRegressor(**options).fit(data.X, data.y)


def test_visits_that_nobody_links_and_huge_counts_are_refused():
    data = make_dropout(random_state=0)
    with pytest.raises(ValueError, match="sampling weights"):
        ImputedQuantileRegressor().fit(data.X, data.y, np.full(200, 10**6))
    data.y[~np.isnan(data.y[:, 1]), 0] = np.nan
    with pytest.raises(ValueError, match="Only 0 rows are observed at visit 1 and at all before"):
        ImputedQuantileRegressor().fit(data.X, data.y)


def test_only_a_number_or_a_full_list_shifts_the_first_visit():
    data = make_dropout(300, n_visits=3, random_state=0)
    data.y[:60] = np.nan
    fits = [
        ImputedQuantileRegressor(n_imputations=2, shift=shift, random_state=0).fit(data.X, data.y)
        for shift in (0, [2, 2], [2, 2, 2], 2)
    ]
    none, later, listed, number = (fit.intercept_ for fit in fits)
    assert later[0] == none[0] and listed[0] > none[0] + 0.1
    assert_allclose(listed, number)


@pytest.mark.filterwarnings(FEW_IMPUTATIONS)
def test_rubins_rules_pool_the_completed_data_sets_across_levels_and_visits():
    data, levels, m = make_dropout(300, random_state=0), [0.7, 0.4], 5
    model = ImputedQuantileRegressor(levels, n_imputations=m, random_state=0).fit(data.X, data.y)
    fits = [NaiveQR(levels).fit(*completed) for completed in model.impute(data.X, data.y)]
    estimates = np.array([fit.summary().estimate for fit in fits])
    within, between = np.mean([fit.covariance() for fit in fits], axis=0), np.cov(estimates.T)
    total = within + (1 + 1 / m) * between

    table = model.imputation_summary()
    assert_allclose(table.estimate, estimates.mean(axis=0))
    assert_allclose(model.covariance(), total, atol=1e-3 * total.max())
    assert_allclose(table.within_variance, np.diag(within), rtol=1e-6)
    assert_allclose(table.monte_carlo_error, np.sqrt(np.diag(between) / m), atol=1e-12)
    assert_allclose(
        table.fraction_missing_information, 1 - np.diag(within) / np.diag(total), atol=1e-6
    )


def test_complete_data_give_the_plain_fit():
    data = make_dropout(300, dropout=0, random_state=0)
    model = ImputedQuantileRegressor(n_imputations="auto").fit(data.X, data.y)
    pd.testing.assert_frame_equal(model.summary(), NaiveQR().fit(data.X, data.y).summary())
    assert not model.imputation_summary().fraction_missing_information.any()


def borderline_trial():
    """One outcome, whose arm's effect is moved to where its p-value is about 0.05."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.arange(200) % 2})
    y = np.where(rng.random(200) < 0.7, rng.normal(size=200), np.nan)
    model = ImputedQuantileRegressor(random_state=0)
    return X, y - model.fit(X, y).summary().ci_lower[1] * X.arm


def test_a_p_value_that_hinges_on_the_seed_is_noted_until_enough_are_drawn():
    X, y = borderline_trial()
    model = ImputedQuantileRegressor(random_state=0).fit(X, y)
    model.summary()  # a note is no warning
    [found] = model.diagnostics().itertuples()
    assert (found.code, found.severity, found.term) == ("monte_carlo_error", "note", "arm")
    assert model.fit(X, y + 3 * X.arm).diagnostics().empty
    with pytest.warns(UnreliableIntervalWarning, match="With 2 imputations, the Monte Carlo"):
        clone(model).set_params(n_imputations=2).fit(X, y).summary()

    model.set_params(n_imputations="auto").fit(X, y)
    errors = model.imputation_summary().monte_carlo_error / model.summary().std_error
    assert 0.03 < errors.max() <= 0.04
    fixed = clone(model).set_params(n_imputations=model.n_imputations_).fit(X, y)
    assert_array_equal(fixed.coef_, model.coef_)


def test_too_few_donors_warn():
    data = make_dropout(200, dropout=0, random_state=0)
    data.y[15:, 1] = np.nan
    with pytest.warns(UnreliableIntervalWarning, match="Only 15 rows .* too few donors"):
        ImputedQuantileRegressor(n_imputations=2, random_state=0).fit(data.X, data.y)


def interim_study(n, curve=0.0):
    """The arm's effect is 1, and an interim measurement decides who is observed."""
    rng = np.random.default_rng(0)
    arm = np.arange(n) % 2
    interim = arm + rng.normal(size=n)
    y = interim + curve * interim**2 + rng.normal(size=n)
    y[rng.random(n) > expit(1 - 1.5 * interim)] = np.nan
    return pd.DataFrame({"arm": arm, "interim": interim}), y


def test_an_auxiliary_column_informs_the_draws_and_stays_out_of_the_model():
    X, y = interim_study(10_000)
    model = ImputedQuantileRegressor(n_imputations=5, auxiliary="interim", random_state=0).fit(X, y)
    assert_allclose(model.coef_, [1, 0], atol=0.07)
    assert NaiveQR().fit(X[["arm"]], y).coef_[0] < 0.8
    assert model.imputation_summary().term.tolist() == ["intercept", "arm"]
    assert_array_equal(model.predict(X.assign(interim=np.nan)), model.predict(X))
    assert model.set_params(auxiliary=list(X)).fit(X, y).intercept_ == pytest.approx(0.5, abs=0.06)


def test_an_outcome_that_is_curved_in_an_auxiliary_column_warns():
    with pytest.warns(MisfitWarning, match="curved in the auxiliary column 'interim'"):
        ImputedQuantileRegressor(n_imputations=2, auxiliary="interim").fit(*interim_study(800, 0.5))


def test_sampling_weights_give_the_populations_fit_whatever_their_scale():
    rng = np.random.default_rng(0)
    stratum = np.arange(4000) % 2
    X, weights = stratum[:, None], np.where(stratum, 1.0, 9.0)
    y = np.where(rng.random(4000) < 0.9 - 0.4 * stratum, rng.random(4000) + stratum, np.nan)
    model = ImputedQuantileRegressor(
        0.45, n_imputations=3, auxiliary=0, weight_type="sampling", random_state=0
    )
    small, large = (clone(model).fit(X, y, s * weights, strata=stratum) for s in (1, 1000))
    assert small.intercept_ == pytest.approx(0.5, abs=0.03)
    assert_allclose(
        small.imputation_summary().within_variance, large.imputation_summary().within_variance
    )
    with pytest.warns(UserWarning, match="impute was not given"):
        small.impute(X, y)


def test_a_grid_shares_its_draws_and_gives_the_fits_made_one_by_one(monkeypatch):
    data, shifts, drawn = make_dropout(200, n_visits=3, random_state=0), [0, 1, 2], []
    data.X[:20, 1] = np.nan
    model = ImputedQuantileRegressor(n_imputations=2, random_state=0)
    alone = [clone(model).set_params(shift=s).fit(data.X, data.y).intercept_ for s in shifts]
    draw = Imputer.draw
    monkeypatch.setattr(Imputer, "draw", lambda *args: drawn.append(args[1]) or draw(*args))
    with warnings.catch_warnings(action="ignore"):
        table = sensitivity_analysis(model, data.X, data.y, {"shift": shifts}).table
    assert_array_equal(table.estimate[table.term == "intercept"], np.ravel(alone))
    assert drawn == [0, 1]


def test_progress_is_shown_and_an_interrupt_leaves_no_model(capsys, monkeypatch):
    data = make_dropout(random_state=0)
    model = ImputedQuantileRegressor(n_imputations=3, verbose=1).fit(data.X, data.y)
    assert "imputations: 100%" in capsys.readouterr().err
    monkeypatch.setattr(Imputer, "draw", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        model.fit(data.X, data.y)
    assert not hasattr(model, "coef_")
