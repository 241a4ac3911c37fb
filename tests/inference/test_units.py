"""Clusters and strata, in the sandwich and in the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from skqrmiss import NaiveQR
from skqrmiss._inference.bootstrap import random_weights
from skqrmiss._inference.cluster_leverage import correct_for_leverage, widen_replicates
from skqrmiss._inference.effective_size import effective_size
from skqrmiss._inference.rows import observed_rows
from skqrmiss._inference.units import Units

# Strata of one, two, three and six clusters, each of two rows.
CLUSTERS = np.arange(24) // 2
STRATA = np.repeat([0, 1, 2, 3], [1, 2, 3, 6])[CLUSTERS]
WEIGHTS, VALUES = np.random.default_rng(0).gamma(3, size=(2, 24))


def textbook_variance(strata):
    totals, variance = np.bincount(CLUSTERS, WEIGHTS * VALUES), 0.0
    for stratum in strata:
        own = totals[STRATA[::2] == stratum]
        variance += len(own) * own.var(ddof=1) if len(own) > 1 else own[0] ** 2
    return variance


def test_a_stratified_total_has_the_textbook_variance():
    units = Units(WEIGHTS, CLUSTERS, STRATA)
    assert np.sum(units.deviations(VALUES[:, None]) ** 2) == pytest.approx(
        textbook_variance(range(4))
    )
    assert units.df == 12 - 3


def test_random_weights_give_that_variance_in_each_stratum():
    drawn = np.array([random_weights(Units(WEIGHTS, CLUSTERS, STRATA), 0, k) for k in range(4000)])
    for stratum in range(4):
        totals = drawn @ (VALUES * (stratum == STRATA))
        assert totals.var() == pytest.approx(textbook_variance([stratum]), rel=0.1)


@pytest.mark.parametrize("n_bootstrap", [0, 200])
def test_strata_take_the_differences_between_them_out_of_the_error(n_bootstrap):
    rng, n = np.random.default_rng(0), 3000
    cluster, stratum = np.arange(n) // 15, np.arange(n) // 150
    X, y = pd.DataFrame(index=range(n)), stratum / 5 + rng.normal(size=n)
    model = NaiveQR(n_bootstrap=n_bootstrap, random_state=0)
    renumbered = model.fit(X, y, clusters=cluster % 10, strata=stratum).summary()
    assert_allclose(
        renumbered.std_error, model.fit(X, y, None, cluster, stratum).summary().std_error
    )
    # The density is near 1/4, and a row's sign has a variance near 0.14 within its stratum.
    assert renumbered.std_error[0] == pytest.approx(np.sqrt(0.14 / n) / 0.239, rel=0.25)
    assert model.fit(X, y, clusters=cluster).summary().std_error[0] > 2.5 * renumbered.std_error[0]


@pytest.mark.parametrize("n_bootstrap", [0, 20])
def test_counts_add_information_and_the_scale_of_sampling_weights_does_not(n_bootstrap):
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(500, 1)), rng.normal(size=500), rng.integers(1, 4, 500)

    def errors(weights, kind):
        model = NaiveQR(weight_type=kind, n_bootstrap=n_bootstrap, random_state=0)
        return model.fit(X, y, weights).summary().std_error

    assert_allclose(errors(1000 * weights, "sampling"), errors(weights, "sampling"))
    assert errors(weights, "frequency").sum() < 0.85 * errors(weights, "sampling").sum()


def cluster_level_rows(x, size=3):
    clusters = np.arange(len(x) * size) // size
    units = Units(np.ones(len(clusters)), clusters)
    design = np.column_stack([np.ones(len(x)), x])[clusters]
    return observed_rows(design, np.arange(len(clusters)) * 1.0, units), units


def test_the_correction_is_bell_and_mccaffreys_for_cluster_level_columns():
    rng = np.random.default_rng(0)
    rows, units = cluster_level_rows(rng.normal(size=(15, 2)))
    blocks = rows.whitened(slice(None)).reshape(15, 3, 3)
    scores = np.einsum("gi,gik->gk", rng.normal(size=(15, 3)), blocks)
    expected = [
        np.linalg.solve(linalg.sqrtm(np.eye(3) - block.T @ block / 45), score)
        for block, score in zip(blocks, scores, strict=True)
    ]
    assert_allclose(correct_for_leverage(scores, rows, units) / np.sqrt(14 / 15), expected)


def test_replicates_are_widened_by_the_clusters_in_each_arm():
    rows, units = cluster_level_rows(np.arange(30) < 6)
    means = np.array([[1.0, 1.0], [1.0, 0.0]])  # of the arms, from the coefficients
    widened = widen_replicates(np.linalg.inv(means).T, rows, units) @ means.T
    assert_allclose(widened, np.diag(np.sqrt([7 / 5, 25 / 23])), atol=1e-12)


@pytest.mark.parametrize("n", [2_000, 50_000])
def test_a_rare_category_counts_as_its_own_rows_however_many_others_there_are(n):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(n), rng.normal(size=n), np.arange(n) < 12])
    units = Units(np.ones(n))
    size = effective_size([observed_rows(design, rng.normal(size=n), units)], units, 1)
    assert_allclose(size.rows[0], [n, n / 3, 12], rtol=0.1)


def test_a_few_treated_clusters_count_as_themselves():
    rows, units = cluster_level_rows(np.arange(300) < 4)
    assert_allclose(effective_size([rows], units, 1).clusters[0], [296, 4], rtol=0.03)
