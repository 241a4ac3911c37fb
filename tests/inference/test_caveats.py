"""When intervals come with an UnreliableIntervalWarning. Any other warning fails a test."""

import numpy as np
import pandas as pd
import pytest

from skqrmiss import NaiveQR, SmoothedELQuantileRegressor
from skqrmiss.exceptions import UnreliableIntervalWarning

either_method = pytest.mark.parametrize("n_bootstrap", [0, 20])


def draw(n, columns=1):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(n, columns))).add_prefix("x"), rng.normal(size=n)


def unreliable(match):
    return pytest.warns(UnreliableIntervalWarning, match=match)


@either_method
def test_a_rare_category_is_named_only_where_it_is_asked_about(n_bootstrap):
    X, y = draw(600)
    X["rare"] = np.arange(600) < 12
    model = NaiveQR([0.5, 0.9], n_bootstrap=n_bootstrap, random_state=0).fit(X, y)
    with unreliable(r"terms \['rare'\] at quantiles \[0.9\]: too few observed") as caught:
        model.summary()
    assert len(caught) == 1 and caught[0].filename == __file__
    with unreliable("this contrast"):
        model.contrast({(0.9, "rare"): 1, (0.9, "intercept"): 1})
    with unreliable("rare"):
        model.wald_test("rare")
    with unreliable(r"rows \[1\]"):
        model.predict_summary(X.iloc[[20, 0]])
    model.summary(terms="x0")
    model.contrast({(0.5, "rare"): 1})


@either_method
def test_few_treated_clusters_warn_and_widen_the_interval(n_bootstrap):
    (X, y), clusters = draw(600), np.arange(600) // 10
    X["arm"] = clusters < 3
    model = NaiveQR(n_bootstrap=n_bootstrap, random_state=0).fit(X, y, clusters=clusters)
    with unreliable(r"terms \['arm'\].*too few clusters"):
        table = model.summary()
    multiple = (table.ci_upper - table.estimate) / table.std_error
    assert multiple[1] < 2.3 and multiple[2] > 3


def test_unequal_weights_widen_an_interval_without_a_warning():
    X, y = draw(2000)
    weights = 1 + np.exp(-1.2 * X.x0)
    plain, weighted = (NaiveQR(0.9).fit(X, y, w).summary().iloc[1] for w in (None, weights))
    multiples = [(row.ci_upper - row.estimate) / row.std_error for row in (plain, weighted)]
    assert multiples[1] > 1.03 * multiples[0]


def test_a_test_of_more_restrictions_than_the_clusters_bear_warns():
    X, y = draw(600, 6)
    model = NaiveQR([0.3, 0.5, 0.7]).fit(X, y, clusters=np.arange(600) // 24)
    with unreliable("18 restrictions"):
        model.wald_test()
    with unreliable("singular"):
        result = NaiveQR(n_bootstrap=5, random_state=0).fit(X, y).wald_test()
    assert np.isnan(result.pvalue)


@either_method
def test_an_interval_that_ties_spoil_is_explained(n_bootstrap):
    X, y = draw(400)
    model = NaiveQR(n_bootstrap=n_bootstrap, random_state=0).fit(X, np.where(y > 1.5, y, 0.0))
    with unreliable("[Tt]ied") as caught:
        table = model.summary()
    assert table.p_value.isna().all()
    assert any("NaN" in str(warning.message) for warning in caught)


def test_many_columns_bias_the_intercept_of_an_outer_quantile_only():
    X, y = draw(400, 25)
    with unreliable(r"quantiles \[0.9\] are drawn towards the median.*biases the intercept,"):
        NaiveQR([0.5, 0.9]).fit(X, y).summary()
    # Far from the data, the intercept's own error dwarfs that bias.
    NaiveQR([0.5, 0.9]).fit(X + 3, y).summary()


def test_small_fixed_effects_bias_the_slopes_of_an_outer_quantile():
    X, y = draw(300)
    X["group"] = pd.Categorical(np.arange(300) // 3)
    with unreliable("any term that changes the spread"):
        NaiveQR(0.75).fit(X, y).summary(terms="x0")
    NaiveQR(0.5).fit(X, y).summary(terms="x0")


def test_prediction_intervals_warn_when_many_columns_narrow_them():
    X, y = draw(5350, 30)
    model = NaiveQR([0.025, 0.975]).fit(X[:350], y[:350])
    with unreliable("about 87% .* not 95%.*ConformalQuantileRegressor"):
        lower, upper = model.predict_interval(X[350:]).T
    assert np.mean((lower <= y[350:]) & (y[350:] <= upper)) < 0.89
    model.fit(X, y).predict_interval(X)
    model.set_params(alpha=0.05).fit(X[:350], y[:350]).predict_interval(X)


def test_two_clusters_in_each_of_fifteen_strata_support_a_decile():
    (X, y), clusters = draw(3000), np.arange(3000) // 100
    row = NaiveQR(0.9).fit(X, y, None, clusters, clusters // 2).summary().iloc[0]
    assert (row.ci_upper - row.estimate) / row.std_error > 2.13  # Student's t on 15 degrees


def test_a_thin_tail_is_a_note_where_students_t_allows_for_it_and_a_caution_for_a_ratio():
    X, y = draw(200)
    found = [make(0.95).fit(X, y).diagnostics() for make in (NaiveQR, SmoothedELQuantileRegressor)]
    assert [table.set_index("code").severity["few_tail_rows"] for table in found] == [
        "note",
        "caution",
    ]
