"""The sandwich's scores against numerical derivatives, and its standard errors against others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from skqrmiss import IPWQuantileRegressor
from skqrmiss._propensity.at_random import LogisticPropensity
from skqrmiss._propensity.calibration import CalibratedPropensity
from skqrmiss._propensity.response import Response, inverse_probability

MODELS = {
    "logistic": LogisticPropensity,
    "assumed tilt": lambda response: CalibratedPropensity(response, None, 0.4),
}


def study(n, seed=0):
    """z explains most of y, so fitting the propensity on it removes much of the variance."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    y = X.z.to_numpy() + 0.3 * rng.normal(size=n)
    return X, np.where(rng.random(n) < expit(-0.5 + 0.5 * X.z), y, np.nan)


@pytest.mark.parametrize("name", MODELS)
def test_a_rows_influence_is_the_derivative_in_its_weight(name):
    (X, y), rng = study(300), np.random.default_rng(1)
    weights, values = rng.uniform(0.5, 2, 300), rng.normal(size=(300, 2))
    response = Response(*np.hsplit(X.to_numpy(), 2), y, weights)
    model, seen = MODELS[name](response), response.seen
    fit = model.fit(weights)

    def total(change):
        refit = model.fit(weights + change, fit)
        return (weights[seen] * inverse_probability(refit.logit)) @ values[seen]

    numerical = [(total(0.01 * unit) - total(-0.01 * unit)) / 0.02 for unit in np.eye(8, 300)]
    assert_allclose(model.weighting_influence(fit, weights, values)[:8], numerical, atol=2e-4)


def test_standard_errors_of_a_median_match_the_asymptotic_ones():
    n, z = 40_000, norm.ppf((np.arange(2000) + 0.5) / 2000)
    chance, score, density = (
        expit(-0.5 + 0.5 * z),
        norm.cdf(z / 0.3) - 0.5,
        norm.pdf(0, 0, 1.09**0.5),
    )
    known = np.mean(0.25 / chance)
    columns = np.column_stack([np.ones(len(z)), z])
    cross = (score * (1 - chance)) @ columns / len(z)
    information = (columns.T * chance * (1 - chance)) @ columns / len(z)
    fitted = known - cross @ np.linalg.solve(information, cross)
    efficient = known - np.mean(score**2 * (1 / chance - 1))

    X, y = study(n)
    frozen = FrozenEstimator(LogisticRegression().fit(X, ~np.isnan(y)))
    variances = [
        ({"propensity": frozen}, known),
        ({}, fitted),
        ({"doubly_robust": True}, efficient),
    ]
    found = [
        IPWQuantileRegressor(auxiliary=["x", "z"], **options).fit(X, y).summary().std_error[0]
        for options, _ in variances
    ]
    expected = np.sqrt([variance / n for _, variance in variances]) / density
    assert_allclose(found, expected, rtol=0.05)
    # The ratios do not depend on the estimate of the density.
    assert_allclose(np.divide(found, found[0]), expected / expected[0], rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"doubly_robust": True}, {"tilt": 0.3}])
def test_counts_give_the_standard_errors_of_repeated_rows(options):
    X, y = study(500)
    counts = np.random.default_rng(0).integers(1, 4, 500)
    rows = np.repeat(np.arange(500), counts)
    model = IPWQuantileRegressor([0.3, 0.6], auxiliary="z", **options)
    counted, repeated = (
        model.fit(X, y, counts).summary(),
        model.fit(X.iloc[rows], y[rows]).summary(),
    )
    assert_allclose(counted.estimate, repeated.estimate, atol=1e-7)
    assert_allclose(counted.std_error, repeated.std_error, rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"doubly_robust": True}])
def test_copies_of_a_row_in_one_cluster_add_no_precision(options):
    X, y = study(1500)
    rows = np.repeat(np.arange(1500), 4)
    model = IPWQuantileRegressor(auxiliary="z", **options)
    once = model.fit(X, y).summary().std_error
    assert_allclose(model.fit(X.iloc[rows], y[rows], clusters=rows).summary().std_error, once, 0.1)
