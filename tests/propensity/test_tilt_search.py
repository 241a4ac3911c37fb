import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqrmiss._propensity import tilt_search


@pytest.mark.parametrize(
    ("statistic", "expected"),
    [
        (lambda t: (1000 * (t - 0.31)) ** 2, [(0.308, 0.312)]),  # narrower than the grid
        (lambda t: (4 * (t * t - 1)) ** 2, [(-(1.5**0.5), -(0.5**0.5)), (0.5**0.5, 1.5**0.5)]),
        (lambda t: 4 * np.exp(-t), [(0.0, np.inf)]),
        (lambda t: 1 / (1 + t * t), [(-np.inf, np.inf)]),
        (lambda t: 5 + t * t, []),
    ],
)
def test_confidence_sets_of_known_statistics(statistic, expected):
    values = tilt_search.scan(statistic)
    minima = tilt_search.local_minima(statistic, values)
    assert_allclose(tilt_search.confidence_set(statistic, values, minima, 4.0), expected, atol=1e-5)
