import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqrmiss.datasets import load_nhanes, make_nonignorable


@pytest.mark.parametrize("setting", [1, 2, 3])
@pytest.mark.parametrize("strength", [0, 1])
def test_the_true_coefficients_are_the_quantiles(setting, strength):
    data = make_nonignorable(
        100_000, setting=setting, instrument_strength=strength, quantile=[0.1, 0.8], random_state=0
    )
    below = data.y_full[:, None] <= data.X.to_numpy() @ data.coef.T + data.intercept
    for rows in (data.X.x1 == 0, data.X.x2 > 2):
        assert_allclose(below[rows].mean(axis=0), [0.1, 0.8], atol=0.006)
    seen = ~np.isnan(data.y)
    assert np.array_equal(data.y[seen], data.y_full[seen])
    assert seen.mean() == pytest.approx(data.probability.mean(), abs=0.006)
    assert seen.mean() == pytest.approx(0.6, abs=0.04)


def test_nhanes_keeps_its_real_gaps():
    data = load_nhanes()
    assert len(data.dropna(subset=["hba1c", "diabetes"])) == 5014
    assert data.body_fat[data.age < 60].isna().mean() == pytest.approx(0.307, abs=1e-3)
    assert data.body_fat[data.age >= 60].isna().all()
