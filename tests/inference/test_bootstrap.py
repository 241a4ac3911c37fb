import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skqrmiss import NaiveQR
from skqrmiss._inference.bootstrap import Solution, bootstrap, random_weights
from skqrmiss._inference.units import Units

VALUES = np.random.default_rng(0).normal(size=400)


class Mean:
    """A weighted mean that fails whenever its first weight is above `limit`."""

    def __init__(self, limit=np.inf):
        self.limit = limit

    def solve(self, weights, start=None):
        if start is not None and weights[0] > self.limit:
            raise np.linalg.LinAlgError("singular")
        return Solution(np.full((1, 2), np.average(VALUES, weights=weights)), None)


def run(problem, weights, clusters=None):
    start = problem.solve(weights)
    return bootstrap(problem, start, Units(weights, clusters), n_replicates=1000, seed=0)


@pytest.mark.parametrize("count", [1, 9])
def test_the_spread_is_the_standard_error_of_a_mean(count):
    spread = run(Mean(), np.full(400, float(count))).coef.std()
    assert spread == pytest.approx(VALUES.std() / np.sqrt(400 * count), rel=0.07)


def test_a_cluster_shares_one_weight():
    drawn = random_weights(Units(np.array([1.0, 2.0, 1.0]), np.array([0, 0, 1])), 0, 0)
    assert drawn[1] == 2 * drawn[0] != 2 * drawn[2]


def test_failures_are_counted_and_too_many_is_an_error():
    expected = sum(random_weights(Units(np.ones(400)), 0, k)[0] > 3 for k in range(1000))
    with pytest.warns(UserWarning, match=f"{expected} of 1000 bootstrap replicates failed"):
        found = run(Mean(3), np.ones(400))
    assert found.failures == ["singular"] * expected and len(found.coef) == 1000 - expected > 900
    with pytest.raises(ValueError, match=r"replicates failed.*singular"):
        run(Mean(1), np.ones(400))


def test_an_estimator_reports_its_failed_replicates():
    class Flaky(NaiveQR):
        def _problem(self, sample, levels):
            return Mean(3)

    with pytest.warns(ConvergenceWarning, match="of 200 bootstrap replicates failed"):
        model = Flaky(n_bootstrap=200, random_state=0).fit(np.arange(400.0)[:, None], VALUES)
    assert len(model.bootstrap_coef_) == 200 - model.n_bootstrap_failed_ < 200


def test_summary_gives_t_intervals_from_the_replicates(capsys):
    model = NaiveQR(n_bootstrap=30, random_state=0, verbose=1)
    table = model.fit(np.arange(400.0)[:, None], VALUES).summary(0.9)
    assert "30/30" in capsys.readouterr().err
    assert table.std_error[1] == pytest.approx(model.bootstrap_coef_.std(ddof=1))
    multiple = (table.ci_upper - table.estimate) / table.std_error
    assert_allclose(multiple, stats.t.ppf(0.95, 29), rtol=0.01)


def test_an_interrupt_stops_the_bootstrap_at_once_and_leaves_no_fit():
    calls = []

    class Interrupted(Mean):
        def solve(self, weights, start=None):
            calls.append(start)
            if len(calls) == 4:
                raise KeyboardInterrupt
            return super().solve(weights)

    class Stopped(NaiveQR):
        def _problem(self, sample, levels):
            return Interrupted()

    model = Stopped(n_bootstrap=200)
    with pytest.raises(KeyboardInterrupt):
        model.fit(np.arange(400.0)[:, None], VALUES)
    assert len(calls) == 4 and not hasattr(model, "coef_")
