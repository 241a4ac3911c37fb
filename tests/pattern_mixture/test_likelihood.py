"""The likelihood against a plain second implementation, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

from skqrmiss._pattern_mixture.arrays import split_predictors
from skqrmiss._pattern_mixture.cohort import make_cohort, with_design_effect
from skqrmiss._pattern_mixture.departure import Departure
from skqrmiss._pattern_mixture.history import History
from skqrmiss._pattern_mixture.information import observed_information, subject_scores
from skqrmiss._pattern_mixture.layout import make_layout
from skqrmiss._pattern_mixture.likelihood import DropoutLikelihood
from skqrmiss._pattern_mixture.start import Regressions, starting_point
from skqrmiss.datasets import make_dropout
from tests.pattern_mixture.plain_model import log_likelihoods

# All in the units of the data. A shift has a row for each visit: constant, arm and z.
# A shift of 9 is at a visit that the pattern attends, and must do nothing.
DEPARTURES = {
    "at random": {},
    "shift": {
        "shift": np.array([[0.4, 0, 0], [1, 0.5, 0], [-0.5, 0, 0.3], [2, 1, 0]]),
        "by_last_visit": {0: [0.5, -1, 0, 1], 1: [9, 1.5, -1, 0.3], 3: [9, 9, 9, -2]},
    },
    "lag and scale": {
        "lag_shift": np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0.5, -1, 0, 0], [-1, 0, 0.5, 0]]) / 10,
        "log_scale_shift": [0.1, 0.4, -0.3, 0.2],
    },
    "change": {
        "dropout_change": -0.3,
        "log_scale_shift": [0, 0.2, 0.2, 0.2],
        "by_last_visit": {0: [0, 0.2, 0.2, 0.2], 2: [9, 9, 0.4, -0.2]},
    },
}
# Pattern effects, scale, dropout model, the columns of the spread, and whether there are gaps.
OPTIONS = [
    ("slopes", "visit", "constant", [], False),
    ("intercept", "pattern", "logit", [1], True),
    ("auto", "shared", "logit", [1, 2], False),
    ("auto", "visit", "constant", [2], True),
]
DATA = make_dropout(90, n_visits=4, dropout=0.6, random_state=0)
DESIGN = np.column_stack([np.ones(90), DATA.X.round(1)])  # rounded, so that some rows merge
GAPPED = DATA.y.copy()
for row, missed in enumerate([[0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2, 3]] * 2):
    GAPPED[np.flatnonzero(~np.isnan(DATA.y[:, 2]))[row], missed] = np.nan


def set_up(
    n_components=2, departure="shift", options=OPTIONS[0], level=0.35, seed=0, history="all"
):
    """A likelihood with unequal weights, and a point away from its maximum."""
    rng, stated = np.random.default_rng(seed), DEPARTURES[departure]
    *choices, spread, has_gaps = options
    y, weights = GAPPED if has_gaps else DATA.y, rng.uniform(0.5, 2, 90)
    cohort = make_cohort(DESIGN, y, weights, np.array(spread, dtype=int), DESIGN[:, 1:])
    if history != "all":
        cohort = replace(cohort, history=history)
    layout = replace(make_layout(cohort, *choices), n_components=n_components)
    anchored = "dropout_change" in stated
    departure = Departure(
        stated.get("shift", stated.get("dropout_change", 0.0) * np.outer([0, 1, 1, 1], [1, 0, 0])),
        np.array([stated.get("by_last_visit", {}).get(k, np.zeros(4)) for k in range(5)]),
        stated.get("lag_shift", anchored * np.eye(4, k=-1)),
        np.array(stated.get("log_scale_shift", np.zeros(4))),
        anchored,
    ).standardised(cohort)
    likelihood = DropoutLikelihood(cohort, layout, departure, level)
    law = rng.normal(0, 0.6, 3 * (n_components - 1))
    theta = starting_point(likelihood, Regressions(cohort, layout), law)
    return likelihood, theta + rng.normal(0, 0.02, len(theta))


def differences(function, theta, step=1e-5):
    steps = step * np.eye(len(theta))
    return np.array([function(theta + s) - function(theta - s) for s in steps]) / (2 * step)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("departure", DEPARTURES)
@pytest.mark.parametrize("n_components", [1, 2, 3])
def test_gradient_agrees_with_differences(n_components, departure, options):
    likelihood, theta = set_up(n_components, departure, options)
    value, gradient = likelihood(theta)
    assert np.isfinite(value) and np.abs(gradient).max() > 1
    directions = np.random.default_rng(0).normal(size=(4, len(theta)))
    expected = differences(lambda t: likelihood(theta + t @ directions)[0], np.zeros(4), 1e-6)
    assert_allclose(directions @ gradient, expected, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("pooled", [True, False])
def test_a_short_history_has_the_plain_likelihood_and_the_right_gradient(pooled):
    history = History(np.array([0, 1, 1, 1]), pooled)
    assert_agrees_with_the_plain_model(1, "lag and scale", OPTIONS[3], 0.35, 0, history)
    likelihood, theta = set_up(1, "lag and scale", OPTIONS[3], history=history)
    lags = likelihood.joint_law(theta).patterns.lags[-1]
    assert lags[3, 0] == lags[3, 1] != lags[3, 2] and (lags[3, 0] != 0) == pooled
    expected = differences(lambda t: likelihood(t)[0], theta, 1e-6)
    assert_allclose(likelihood(theta)[1], expected, rtol=1e-6, atol=1e-5)


def assert_agrees_with_the_plain_model(
    n_components, departure, options, level, seed, history="all"
):
    likelihood, theta = set_up(n_components, departure, options, level, seed, history)
    cohort, joint = likelihood.cohort, likelihood.joint_law(theta)
    design, y = DESIGN[cohort.order], (GAPPED if options[-1] else DATA.y)[cohort.order]
    seen, unit = joint.patterns.seen, cohort.unit
    basis = np.hstack([design @ cohort.basis.from_design, design[:, 1:]])
    quantiles, effects, log_odds, log_spreads, _ = split_predictors(
        joint.linear @ basis.T, 4, len(seen)
    )
    # Seen visits hold the parameters before any departure; the last pattern sees them all.
    scales = joint.patterns.scales[np.arange(len(seen)) % 4 - 4]
    scales[:, 1:] = scales[-1, 1:]
    stated = dict(DEPARTURES[departure])
    stated["shift"] = design @ stated.get("shift", np.zeros((4, 3))).T
    plain = log_likelihoods(
        level, y, cohort.center + unit * quantiles.T, unit[0] * effects.T,
        softmax(log_odds.T, axis=1), seen, joint.patterns.lags[-1] * unit[:, None] / unit,
        scales * unit, joint.error_law, np.exp(log_spreads.T), **stated,
    )  # fmt: skip
    assert np.isfinite(likelihood(theta)[0])
    assert_allclose(likelihood.by_subject - ~np.isnan(y) @ np.log(unit), plain, rtol=0, atol=1e-7)


@pytest.mark.parametrize("departure", DEPARTURES)
@pytest.mark.parametrize(("n_components", "options"), [(3, 0), (1, 1), (2, 2), (2, 3)])
def test_each_subject_agrees_with_the_plain_model(n_components, departure, options):
    assert_agrees_with_the_plain_model(n_components, departure, OPTIONS[options], 0.35, 0)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from(OPTIONS[::2]), st.floats(0.01, 0.99), st.integers(0, 10_000))
def test_so_it_does_at_any_level_and_error_law(options, level, seed):
    assert_agrees_with_the_plain_model(2, "lag and scale", options, level, seed)


def test_blocks_of_groups_add_up_to_the_whole(monkeypatch):
    whole, theta = set_up(options=OPTIONS[1])
    monkeypatch.setattr(
        "skqrmiss._pattern_mixture.likelihood.group_blocks",
        lambda count, *_: (slice(first, first + 7) for first in range(0, count, 7)),
    )
    parts = set_up(options=OPTIONS[1])[0]
    assert len(parts._blocks) > 5
    assert_allclose(np.hstack(parts(theta)), np.hstack(whole(theta)), rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize(("n_components", "options"), [(2, 0), (1, 1), (2, 2)])
def test_information_and_scores_are_derivatives_in_each_parameter(n_components, options):
    likelihood, theta = set_up(n_components, options=OPTIONS[options])
    expected = differences(lambda t: np.hstack([likelihood(t)[1], likelihood.by_subject]), theta)
    hessian, scores = expected[:, : len(theta)], expected[:, len(theta) :].T
    assert_allclose(observed_information(likelihood, theta, True), -hessian, rtol=1e-5, atol=2e-3)
    assert_allclose(observed_information(likelihood, theta, False), -hessian, rtol=1e-5, atol=2e-3)
    assert_allclose(subject_scores(likelihood, theta), scores, rtol=1e-5, atol=2e-5)
    assert_allclose(likelihood(theta)[1], likelihood.cohort.weights @ scores, atol=1e-5)


def test_a_wild_point_is_refused_quietly():
    likelihood, theta = set_up()
    assert likelihood(theta + 800)[0] == -np.inf
    theta[likelihood.layout.law] = [-30, 0, 15]
    assert likelihood.joint_law(theta).error_law.scales.max() > 1e5
    before = likelihood.n_oversized
    assert likelihood(theta)[0] == -np.inf
    assert likelihood.n_oversized == before + 1


def test_design_effect_counts_copies():
    rows, none = np.tile(np.arange(90), 4), np.empty(0, dtype=int)
    cohort = make_cohort(DESIGN[rows], DATA.y[rows], np.ones(360), none, np.empty((360, 0)))
    assert with_design_effect(cohort, rows).effective_count() == pytest.approx(90)
    assert with_design_effect(cohort, np.arange(360)).effective_count() == pytest.approx(360)
