import numpy as np
from numpy.testing import assert_allclose
from scipy.special import expit

from skqrmiss._propensity.staying import at_random_weights


def test_weights_restore_every_visits_mean_under_dropout_and_gaps():
    rng, n = np.random.default_rng(0), 60_000
    X = rng.normal(size=(n, 1))
    full = X + rng.normal(size=(n, 3)).cumsum(axis=1)
    stays = np.logical_and.accumulate(rng.random((n, 2)) < expit(1.5 + 0.5 * full[:, :2]), axis=1)
    y = np.where(np.column_stack([np.ones(n), stays]), full, np.nan)
    weights = at_random_weights(X, y, np.ones(n))
    assert np.nanmean(y[:, 2]) > 0.4
    assert_allclose(np.nansum(weights * y, axis=0) / n, full.mean(axis=0), atol=0.03)

    y[stays[:, 1] & (rng.random(n) < 0.2), 1] = np.nan
    weights = at_random_weights(X, y, np.ones(n))
    assert np.array_equal(weights > 0, ~np.isnan(y))
    assert_allclose(weights.mean(axis=0), 1, atol=0.03)
