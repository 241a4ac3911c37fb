import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from skqrmiss._propensity.logistic import fit_logistic


@pytest.mark.parametrize("rare", [0, 12])
def test_starting_from_a_subsample_ends_at_the_same_maximum(rare):
    rng, n = np.random.default_rng(0), 60_000
    z = np.column_stack([np.ones(n), rng.normal(size=n), np.arange(n) < (rare or n // 2)])
    observed = rng.random(n) < expit(0.5 * z[:, 1])
    coef, converged = fit_logistic(z, observed, np.ones(n))
    assert converged
    assert_allclose(coef, fit_logistic(z, observed, np.ones(n), np.zeros(3))[0], atol=1e-5)
    assert_allclose((observed - expit(z @ coef)) @ z / n, 0, atol=1e-8)
