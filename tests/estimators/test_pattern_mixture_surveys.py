"""Sampling weights, clusters and strata, against the textbook variance of a survey mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skqrmiss import PatternMixtureQuantileRegressor
from skqrmiss.exceptions import UnreliableIntervalWarning
from tests.pattern_mixture.trials import Trial

Model = PatternMixtureQuantileRegressor
X, Y, FULL = Trial().draw()
WEIGHTS = np.random.default_rng(0).integers(500, 3000, 300)
STRATA, CLUSTERS = np.arange(300) // 60, np.arange(300) % 12  # labels repeat between strata


def test_a_normal_median_has_the_linearised_variance_of_a_survey_mean():
    y = FULL[:, 0] + 0.3 * STRATA
    mean = np.average(y, weights=WEIGHTS)
    totals = pd.Series(WEIGHTS * (y - mean) / WEIGHTS.sum()).groupby([STRATA, CLUSTERS]).sum()
    variance = 12 * totals.groupby(level=0).var().sum()
    found = Model().fit(X[[]], y, WEIGHTS, CLUSTERS, STRATA).summary().iloc[0]
    assert found.estimate == pytest.approx(mean, abs=1e-6)
    assert found.std_error**2 == pytest.approx(variance, rel=1e-5)


def test_the_scale_of_sampling_weights_does_not_matter():
    model = Model([0.2, 0.8], spread="arm", weight_type="sampling")
    tables = [model.fit(X, Y, WEIGHTS * unit).covariance() for unit in (1, 1e-4)]
    assert_allclose(*tables, rtol=1e-4, atol=1e-7)


def test_the_bootstrap_follows_the_design_as_the_sandwich_does():
    y = Y + np.random.default_rng(0).normal(0, 0.7, (5, 12))[STRATA, CLUSTERS, None]
    sandwich, bootstrap = (
        Model(0.8, n_bootstrap=count, random_state=0).fit(X, y, WEIGHTS, CLUSTERS, STRATA).summary()
        for count in (0, 150)
    )
    assert_allclose(bootstrap.std_error, sandwich.std_error, rtol=0.2)


def test_few_clusters_and_a_rare_category_are_unreliable():
    with pytest.warns(UnreliableIntervalWarning, match="too few clusters"):
        Model().fit(X, Y, clusters=np.arange(300) % 4).summary()
    frame = X.assign(site=["rare"] * 2 + ["common"] * 298)
    with pytest.warns(UnreliableIntervalWarning, match=r"terms \['site\[rare\]'\]"):
        Model().fit(frame, FULL).summary()


def test_a_category_that_nobody_is_left_in_gets_no_estimate_there():
    frame, y = X.assign(site=["gone"] * 10 + ["common"] * 290), FULL.copy()
    y[:10, 2] = y[100:130, 2] = np.nan
    with pytest.warns(UserWarning, match=r"site\[gone\]|Dropout depends on X"):
        model = Model().fit(frame, y)
    assert model.summary(terms="site").std_error.isna().tolist() == [False, False, True]
