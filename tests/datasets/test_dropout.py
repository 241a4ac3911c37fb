"""The dropout simulator against the equations in its docstring."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skqrmiss.datasets import make_dropout

LAWS = {
    "normal": stats.norm.cdf,
    "t3": stats.t(3).cdf,
    "laplace": stats.laplace.cdf,
    "bimodal": lambda e: (stats.norm.cdf(e - 2) + stats.norm.cdf(e + 2)) / 2,
}


@pytest.mark.parametrize("design", ["trial", "liu"])
@pytest.mark.parametrize("errors", LAWS)
def test_the_stated_equations_leave_the_stated_errors(design, errors):
    data = make_dropout(20_000, n_visits=3, design=design, errors=errors, shift=2, random_state=0)
    full, unseen = data.y_full, np.isnan(data.y)
    if design == "trial":
        arm, z = data.X.T[:, :, None]
        first, later = 10 + z + unseen[:, -1:], 4 - arm + 0.4 * z + 0.6 * full[:, :-1]
    else:
        first = np.where(unseen[:, -1:], -2 - data.X, 2 + data.X)
        later = 1 - data.X - 0.5 * full[:, :-1]
    for column in (full - np.hstack([first, later]) - 2 * unseen).T:
        assert stats.kstest(column, LAWS[errors]).statistic < 0.015


def test_dropout_is_monotone_and_a_shift_changes_nothing_that_is_seen():
    base, shifted = (
        make_dropout(20_000, n_visits=4, dropout=0.3, shift=s, random_state=0) for s in (0, 2)
    )
    unseen = np.isnan(base.y)
    assert (unseen[:, 1:] >= unseen[:, :-1]).all()
    assert_allclose(unseen.mean(axis=0), [0, 0.1, 0.2, 0.3], atol=0.01)
    assert_array_equal(base.y[~unseen], base.y_full[~unseen])
    assert_array_equal(base.y, shifted.y)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_samples", 0),
        ("n_visits", 1),
        ("dropout", 1.0),
        ("shift", np.nan),
        ("errors", "cauchy"),
        ("design", "crossover"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        make_dropout(**{name: value})
