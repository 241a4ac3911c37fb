"""R-hat and the effective sample size against what theory gives for known chains."""

import numpy as np
import pytest
from scipy.signal import lfilter

from skqrmiss._pattern_mixture.convergence import effective_draws, r_hat


def noise():
    return np.random.default_rng(0).normal(size=(4, 5000, 1))


@pytest.mark.parametrize("correlation", [0.0, 0.8, -0.3])
def test_effective_draws_of_an_autoregression(correlation):
    draws = lfilter([1], [1, -correlation], noise(), axis=1)
    expected = draws.size * (1 - correlation) / (1 + correlation)
    assert effective_draws(draws)[0] == pytest.approx(expected, rel=0.15)
    assert r_hat(draws)[0] < 1.01


@pytest.mark.parametrize("fault", ["elsewhere", "wider", "drifting"])
def test_r_hat_sees_chains_that_disagree(fault):
    draws = noise()
    if fault == "drifting":
        draws += np.linspace(0, 2, 5000)[:, None]
    else:
        draws[0] = draws[0] + 1 if fault == "elsewhere" else 3 * draws[0]
    assert r_hat(draws)[0] > 1.05
