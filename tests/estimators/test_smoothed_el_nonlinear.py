"""SmoothedELQuantileRegressor with a user's model."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.metrics import mean_pinball_loss

from skqrmiss import SmoothedELQuantileRegressor as Smoothed

INFERENCE = ["estimate", "ci_lower", "ci_upper"]


def growth(X, params):
    return params[0] * np.exp(params[1] * X[:, 0])


def growth_jacobian(X, params):
    return growth(X, params)[:, None] * np.column_stack([np.full(len(X), 1 / params[0]), X[:, 0]])


def emax(X, params):
    return params[0] * X[:, 0] / (params[1] + X[:, 0])


def draw(model=growth, params=(2.0, 0.8), n=300):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 2, size=(n, 1))
    y = model(X, params) + rng.normal(size=n)
    return X, np.where(rng.random(n) < expit(X[:, 0] - 0.3), y, np.nan)


def fitted(**options):
    return Smoothed(**{"model": growth, "initial_params": [1, 1]} | options).fit(*draw())


@pytest.mark.parametrize("method", ["complete", "weighted", "imputed"])
def test_a_line_written_as_a_model_gives_the_linear_answer(method):
    line = fitted(method=method, model=lambda X, p: p[0] + p[1] * X[:, 0])
    expected = Smoothed(method=method).fit(*draw()).summary()
    assert_allclose(line.summary()[INFERENCE], expected[INFERENCE], rtol=1e-4)


@pytest.mark.parametrize("start", [[0.01, 0], [50, -2], [1, 5], [-1, 0.1]])
def test_neither_the_start_nor_a_jacobian_changes_the_answer(start):
    exact = fitted(jacobian=growth_jacobian).summary()
    assert_allclose(fitted(initial_params=start).summary()[INFERENCE], exact[INFERENCE], rtol=1e-4)


@pytest.mark.parametrize("method", ["weighted", "imputed"])
def test_intervals_follow_a_change_of_parameters(method):
    logged = fitted(method=method, model=lambda X, p: np.exp(p[0] + p[1] * X[:, 0]))
    table = logged.summary()[INFERENCE].to_numpy(copy=True)
    table[0] = np.exp(table[0])
    assert_allclose(table, fitted(method=method).summary()[INFERENCE], rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_rescaling_rescales_the_parameters(unit):
    X, y = draw()
    fit = Smoothed(model=growth, initial_params=[unit, 1e-3]).fit(1e3 * X, unit * y)
    table = fit.summary()[INFERENCE] / np.array([[unit], [1e-3]])
    assert_allclose(table, fitted().summary()[INFERENCE], rtol=1e-4)


def test_a_shrinking_bandwidth_approaches_the_check_loss_fit():
    (X, y), fit = draw(), fitted(quantile=0.25, bandwidth=1e-5)
    seen = ~np.isnan(y)

    def loss(params):
        known = y[seen], growth(X[seen], params)
        return mean_pinball_loss(*known, sample_weight=fit.weights_[seen], alpha=0.25)

    best = minimize(loss, [1.5, 0.9], method="Nelder-Mead", tol=1e-7)
    assert_allclose(fit.params_, best.x, atol=1e-4)


def test_names_predictions_bootstrap_and_pickle():
    X, _ = draw()
    fit = fitted(quantile=[0.75, 0.25], initial_params={"size": 1, "rate": 1}, n_bootstrap=5)
    fit = pickle.loads(pickle.dumps(fit))
    assert fit.summary().term.tolist() == ["size", "rate"] * 2
    assert_array_equal(fit.predict(X).T, [growth(X, params) for params in fit.params_])
    assert fit.bootstrap_params_.shape == (5, 2, 2)
    assert not any(hasattr(fit, name) for name in ("coef_", "intercept_", "bootstrap_coef_"))


def test_a_plateau_beyond_the_data_has_no_upper_limit():
    fit = Smoothed(model=emax, initial_params=[5, 1]).fit(*draw(emax, (12.0, 6.0)))
    table = fit.summary()
    assert (table.ci_lower > 0).all()  # beyond the pole, negative values fit well again
    assert_allclose(fit.el_ratio({1: table.ci_lower[1]}), 3.84, atol=0.01)
    assert (table.ci_upper == np.inf).all()
    assert fit.el_test({1: 1e4}).pvalue > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_params": None}, "needs initial_params"),
        ({"model": None}, "belong to a nonlinear model"),
        ({"model": "exp"}, "model must be a function"),
        ({"jacobian": 3}, "jacobian must be a function"),
        ({"initial_params": [1, np.nan]}, "finite numbers"),
        ({"initial_params": [1]}, "array of the 1 initial_params"),
        ({"model": lambda X, p: p[0] * np.exp(p[1] * X.T)}, r"returned shape \(1, 300\)"),
        ({"model": lambda X, p: p[0] + p[1]}, r"returned shape \(\)"),
        ({"model": lambda X, p: None}, "must return real numbers"),
        ({"model": lambda X, p: p[0] * np.log(X[:, 0] - p[1])}, "NaN or infinity for"),
        ({"jacobian": lambda X, p: growth_jacobian(X, p).T}, "a column per parameter"),
        ({"jacobian": lambda X, p: -growth_jacobian(X, p)}, "not the derivative"),
        ({"model": lambda X, p: p[0] * p[1] * X[:, 0]}, r"not identified.*params\[1\]"),
        ({"initial_params": [1, 1, 1]}, r"not identified.*params\[2\]"),
    ],
)
def test_a_bad_model_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        fitted(**options)


def test_the_model_is_not_evaluated_silently_where_it_is_undefined():
    fit = fitted(model=lambda X, p: p[0] * (1 + X[:, 0]) ** p[1])
    with pytest.raises(ValueError, match="Predict only where it is defined"):
        fit.predict([[-2.0]])
    with pytest.raises(ValueError, match="Test values at which it is defined"):
        fit.el_ratio([1, 1e4])
