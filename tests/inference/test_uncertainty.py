import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skqrmiss._inference.covariance import Covariance
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.intervals import percentile_intervals
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.questions import wald_test
from skqrmiss._inference.simultaneous import LargestError
from skqrmiss._inference.uncertainty import Uncertainty, from_draws, pool


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(1, 3), st.integers(1, 4), st.integers(0, 6))
def test_a_stored_covariance_is_the_matrix_that_it_stands_for(seed, blocks, terms, extra):
    rng, p = np.random.default_rng(seed), blocks * terms
    roots, factor = rng.normal(size=(blocks, terms, terms)), rng.normal(size=(extra, p))
    correlation = 0.5 + 0.5 * np.eye(blocks)
    stacked = roots.reshape(p, terms)
    expected = factor.T @ factor + stacked @ stacked.T * np.kron(correlation, np.ones((terms,) * 2))
    stored = Covariance(np.zeros((0, p)), roots, correlation).plus(factor)
    places = rng.permutation(p)[: max(p - 1, 1)]
    root = stored.root(places)
    assert_allclose(stored.variances(), np.diag(expected))
    assert_allclose(stored.matrix(places), expected[np.ix_(places, places)], atol=1e-12)
    assert_allclose(root @ root.T, stored.matrix(places), atol=1e-12)


def test_an_estimate_without_an_error_spoils_only_the_combinations_that_use_it():
    uncertainty = Uncertainty(np.diag([9.0, np.nan, 16.0]))
    errors, _ = uncertainty.of_combinations(np.array([[1.0, 0, -1], [1, 1, 0]]), np.arange(3))
    assert_allclose(errors, [5, np.nan])


def test_rubins_rules_by_hand():
    # Within 4; between 1, times 1 + 1/3.
    pooled = pool(np.array([[1.0], [2.0], [3.0]]), [Uncertainty(np.array([[4.0]]))] * 3)
    assert pooled.std_error[0] == pytest.approx(np.sqrt(4 + 4 / 3))
    assert pooled.df[0] == pytest.approx(2 * (1 + 3) ** 2)


def test_a_covariance_from_few_draws_gives_hotellings_test():
    draws, estimate = np.random.default_rng(0).normal(size=(20, 4)), np.array([1.0, 2, 0, -1])
    names = CoefficientNames.of_terms(list("abcd"))
    known = Estimability.of_everything(names.shape)
    estimates = Estimates(estimate.reshape(names.shape), names, known, from_draws(draws))
    result = wald_test(estimates, None, None, lambda *_: None)
    t_squared = estimate @ np.linalg.solve(np.cov(draws.T), estimate)
    assert result.statistic == pytest.approx(t_squared)
    assert result.pvalue == pytest.approx(stats.f.sf(t_squared * 16 / (4 * 19), 4, 16))


def test_a_band_has_the_joint_normal_coverage():
    covariance = 0.3 * np.eye(3) + 0.7
    law = LargestError(3, covariance)
    each = law.pointwise_level(0.9)
    bound = np.full(3, stats.norm.ppf(0.5 + each / 2))
    covered = stats.multivariate_normal(cov=covariance).cdf(bound, lower_limit=-bound)
    assert covered == pytest.approx(0.9, abs=0.005)
    assert law.adjusted(np.array([1 - each]))[0] == pytest.approx(0.1, abs=0.001)


def test_percentiles_of_normal_draws_stretch_to_students_interval():
    draws = stats.norm.ppf((np.arange(9999) + 0.5) / 9999, loc=2)[:, None]
    found = percentile_intervals(draws, 0.95, np.array([5.0]))
    assert found.upper[0] == pytest.approx(stats.t.ppf(0.975, 5, loc=2), rel=0.002)
    assert found.p_value[0] == pytest.approx(2 * stats.t.sf(2, 5), rel=0.01)
