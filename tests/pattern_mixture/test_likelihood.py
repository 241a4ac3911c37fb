"""The likelihood against a plain second implementation, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

from skqrmiss._pattern_mixture.cohort import make_cohort, with_design_effect
from skqrmiss._pattern_mixture.error_law import from_free
from skqrmiss._pattern_mixture.information import cluster_influence, observed_information
from skqrmiss._pattern_mixture.likelihood import Likelihood
from skqrmiss._pattern_mixture.model import Departure, make_layout
from skqrmiss._pattern_mixture.start import Regressions, starting_point
from skqrmiss.datasets import make_dropout
from tests.pattern_mixture.plain_model import log_likelihoods

# All in the units of the data. A shift has a row for each visit: constant, arm and z.
DEPARTURES = {
    "at random": {},
    "shift": {"shift": np.array([[0, 0, 0], [1, 0.5, 0], [-0.5, 0, 0.3], [2, 1, 0]])},
    "lag and scale": {"lag_shift": [0, 0.1, -0.1, 0.05], "log_scale_shift": [0, 0.4, -0.3, 0.2]},
    "change": {"dropout_change": -0.3, "log_scale_shift": [0, 0.2, 0.2, 0.2]},
}
OPTIONS = [
    ("slopes", "visit", "constant"),
    ("intercept", "pattern", "logit"),
    ("auto", "shared", "logit"),
]


def set_up(n_components=2, departure="shift", options=OPTIONS[0], level=0.35, seed=0):
    """A likelihood with unequal weights, a point away from its maximum, and the raw data."""
    rng, stated = np.random.default_rng(seed), DEPARTURES[departure]
    data = make_dropout(90, n_visits=4, dropout=0.6, random_state=0)
    design = np.column_stack([np.ones(90), data.X.round(1)])  # rounded, so that some rows merge
    cohort = make_cohort(design, data.y, rng.uniform(0.5, 2, 90))
    layout = make_layout(cohort, *options)
    anchored = "dropout_change" in stated
    departure = Departure(
        stated.get("shift", np.full((4, 1), stated.get("dropout_change", 0.0)) * [1, 0, 0]),
        np.array(stated.get("lag_shift", [0.0] + [float(anchored)] * 3)),
        np.array(stated.get("log_scale_shift", np.zeros(4))),
        anchored,
    ).standardised(cohort.units)
    likelihood = Likelihood(cohort, replace(layout, n_components=n_components), departure, level)
    law = rng.normal(0, 0.6, 3 * (n_components - 1))
    theta = starting_point(likelihood, Regressions(cohort, layout), law)
    return likelihood, theta + rng.normal(0, 0.02, len(theta)), design, data.y


def differences(function, theta, step=1e-5):
    steps = step * np.eye(len(theta))
    return np.array([function(theta + s) - function(theta - s) for s in steps]) / (2 * step)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("departure", DEPARTURES)
@pytest.mark.parametrize("n_components", [1, 2, 3])
def test_gradient_agrees_with_differences(n_components, departure, options):
    likelihood, theta, *_ = set_up(n_components, departure, options)
    value, gradient = likelihood(theta)
    assert np.isfinite(value) and np.abs(gradient).max() > 1
    assert_allclose(gradient, differences(lambda t: likelihood(t)[0], theta), rtol=1e-5, atol=1e-4)


def assert_agrees_with_the_plain_model(n_components, departure, options, level, seed):
    likelihood, theta, design, y = set_up(n_components, departure, options, level, seed)
    cohort, units = likelihood.cohort, likelihood.cohort.units
    design, y = design[cohort.order], y[cohort.order]
    linear, lags, scales, law = likelihood.model.parameters(theta)
    quantiles, effects, log_odds = np.split(design @ units.to_basis @ linear.T, 3, axis=1)
    # Seen visits hold the parameters before any departure; the last pattern sees them all.
    scales[:, 1:] = scales[-1, 1:]
    stated = dict(DEPARTURES[departure])
    stated["shift"] = design @ stated.get("shift", np.zeros((4, 3))).T
    plain = log_likelihoods(
        level, y, units.center + units.spread * quantiles, units.spread[0] * effects,
        softmax(log_odds, axis=1), cohort.seen, lags[-1] * units.spread[:, None] / units.spread,
        scales * units.spread, law, **stated,
    )  # fmt: skip
    assert np.isfinite(likelihood(theta)[0])
    ours = likelihood.by_subject - ~np.isnan(y) @ np.log(units.spread)
    assert_allclose(ours, plain, rtol=0, atol=1e-6)


@pytest.mark.parametrize("departure", DEPARTURES)
@pytest.mark.parametrize(("n_components", "options"), list(enumerate(OPTIONS, 1)))
def test_each_subject_agrees_with_the_plain_model(n_components, departure, options):
    assert_agrees_with_the_plain_model(n_components, departure, options, 0.35, 0)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(OPTIONS), st.floats(0.01, 0.99), st.integers(0, 10_000))
def test_so_it_does_at_any_level_and_error_law(options, level, seed):
    assert_agrees_with_the_plain_model(2, "lag and scale", options, level, seed)


@pytest.mark.parametrize("options", OPTIONS)
def test_information_is_the_derivative_of_the_gradient(options):
    likelihood, theta, *_ = set_up(options=options)
    expected = -differences(lambda t: likelihood(t)[1], theta)
    assert_allclose(observed_information(likelihood, theta), expected, rtol=1e-4, atol=1e-3)


def test_scores_of_clusters_are_those_of_their_subjects():
    likelihood, theta, *_ = set_up()
    clusters = np.arange(90) % 7

    def by_cluster(point):
        likelihood(point)
        return np.bincount(clusters, likelihood.cohort.weights * likelihood.by_subject)

    found = cluster_influence(likelihood, theta, np.eye(len(theta)), clusters)
    assert_allclose(found, differences(by_cluster, theta).T, atol=1e-4)


def test_a_wild_point_is_refused_quietly():
    likelihood, theta, *_ = set_up()
    assert likelihood(theta + 800)[0] == -np.inf
    theta[likelihood.layout.law] = [-30, 0, 15]
    assert from_free(theta[likelihood.layout.law]).scales.max() > 1e5
    before = likelihood.n_oversized
    assert likelihood(theta)[0] == -np.inf
    assert likelihood.n_oversized == before + 1


def test_design_effect_counts_copies():
    data = make_dropout(80, n_visits=3, random_state=0)
    rows = np.tile(np.arange(80), 4)
    cohort = make_cohort(np.column_stack([np.ones(80), data.X])[rows], data.y[rows], np.ones(320))
    assert with_design_effect(cohort, rows).effective_count() == pytest.approx(80)
    assert with_design_effect(cohort, np.arange(320)).effective_count() == pytest.approx(320)
