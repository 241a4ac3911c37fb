import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skqrmiss import NaiveQR


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.75])
def test_errors_approach_the_asymptotic_ones_under_heteroscedasticity(tau):
    rng, n = np.random.default_rng(0), 200_000
    x = rng.uniform(0, 2, n)
    y = x + (1 + x) * rng.normal(size=n)
    design, density = np.column_stack([np.ones(n), x]), stats.norm.pdf(stats.norm.ppf(tau))
    bread = np.linalg.inv((design.T * density / (1 + x)) @ design)
    expected = np.sqrt(np.diag(tau * (1 - tau) * bread @ design.T @ design @ bread))
    assert_allclose(NaiveQR(tau).fit(x[:, None], y).summary().std_error, expected, rtol=0.06)


@pytest.mark.parametrize("kind", ["clusters", "sampling weights"])
def test_the_sandwich_agrees_with_the_bootstrap(kind):
    rng, group = np.random.default_rng(0), np.arange(6000) // 4
    X = rng.normal(size=(1500, 1))[group]
    y = 2 * rng.normal(size=1500)[group] + rng.normal(size=6000)
    given = {"clusters": group} if kind == "clusters" else {"sample_weight": rng.gamma(1, 9, 6000)}
    analytic, resampled = (
        NaiveQR(n_bootstrap=b, random_state=0).fit(X, y, **given).summary().std_error
        for b in (0, 300)
    )
    assert_allclose(analytic, resampled, rtol=0.2)
    assert np.all(analytic > 1.25 * NaiveQR().fit(X, y).summary().std_error)
