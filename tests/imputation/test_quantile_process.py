import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skqrmiss._check_loss import FitOptions
from skqrmiss._imputation import process
from skqrmiss._imputation.density import log_densities
from skqrmiss._imputation.process import DENSITY_GRID, GRID, place_in_table, quantiles_at

SCORES = stats.norm.ppf(DENSITY_GRID)


def densities(y, quantiles, slopes, change):
    rows = np.tile(quantiles, (len(y), 1))
    changes = np.full((len(y), 1, 1), change)
    return np.exp(log_densities(y, rows, slopes[None, None].copy(), changes, DENSITY_GRID))[:, 0]


def test_the_density_follows_a_change_of_location_and_scale():
    y, law = np.linspace(-20, 24, 44_001), stats.norm(2, 3)
    found = densities(y, SCORES, 1 + SCORES, 2.0)
    assert found.sum() * 1e-3 == pytest.approx(1, abs=2e-3)
    assert_allclose(
        np.cumsum(found) * 1e-3, law.cdf(y), atol=0.004
    )  # joining by lines costs 0.0034


def test_crossed_quantiles_are_rearranged():
    y, flat = np.linspace(-5, 5, 101), np.zeros(len(SCORES))
    crossed = np.random.default_rng(0).permutation(SCORES)
    assert_allclose(densities(y, crossed, flat, 0.0), densities(y, SCORES, flat, 0.0))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**31), st.integers(2, 12))
def test_a_place_in_a_table_gives_its_value_back(seed, width):
    rng = np.random.default_rng(seed)
    table = np.sort(rng.integers(0, 6, (20, width)), axis=1).astype(float)  # with ties
    y = np.round(rng.uniform(table[:, 0], table[:, -1]), 1)[:, None]
    assert_allclose(quantiles_at(table, place_in_table(table, y)), y, atol=1e-12)


def test_interpolating_a_large_samples_refit_loses_little_of_its_change(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(5000), rng.random(5000)])
    y, weights = (1 + X[:, 1]) * rng.gamma(3, size=5000), rng.exponential(size=(5, 5000))
    data = X, y, np.ones(5000)
    exact = process.ProcessFitter(*data, FitOptions())
    monkeypatch.setattr(process, "_LARGE", 0)
    quick = process.ProcessFitter(*data, FitOptions())
    start, inner = process.fit_process(*data, GRID).coef, (GRID > 0.03) & (GRID < 0.97)
    wanted, found = (
        np.array([(fitter.refit(w).coef - start)[inner] for w in weights])
        for fitter in (exact, quick)
    )
    assert 0 < np.var(found - wanted) < 0.3 * np.var(wanted)
