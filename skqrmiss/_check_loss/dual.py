"""The check-loss problem as a linear program for cvxpy.

Since ρ_τ(r) is the largest a·r over τ − 1 ≤ a ≤ τ, minimising over β leaves the dual:
maximise y'a subject to Z'a = 0 and (τ − 1)w ≤ a ≤ τw. β is the multiplier of the equality.
"""

import functools
import threading
import warnings
from typing import Any

import numpy as np

from skqrmiss._typing import Floats

_HIGHS = {
    "solver": "HIGHS",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
_CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_CLARABEL_FROM = 5_000  # rows; HiGHS is quicker below, and ends on a vertex
_FAR = 1e6  # in robust standard deviations of y

# cvxpy numbers its variables with a counter that all threads share.
CVXPY_LOCK = threading.Lock()


def run_solvers(problem: Any, n_rows: int) -> None:
    """Solve a cvxpy problem with the quicker solver, then the other; raise unless optimal."""
    import cvxpy as cp

    outcomes = []
    for options in (_HIGHS, _CLARABEL) if n_rows < _CLARABEL_FROM else (_CLARABEL, _HIGHS):
        try:
            with warnings.catch_warnings():
                # The status is checked here, and the hint about parameters is not the user's.
                warnings.filterwarnings("ignore", "Solution may be inaccurate|Your problem has")
                problem.solve(warm_start=False, **options)
        except cp.SolverError:
            outcomes.append(f"{options['solver']}: error")
            continue
        if problem.status == cp.OPTIMAL:
            return
        outcomes.append(f"{options['solver']}: {problem.status}")
    raise ValueError(
        f"The quantile regression could not be solved ({'; '.join(outcomes)}). Look for values "
        "or weights that differ by many orders of magnitude, and transform or cap them."
    )


@functools.lru_cache(maxsize=16)
def _template(k: int, n: int) -> Any:
    """The program for any data of one small shape, in u = a / w + 1 − τ, which lies in [0, 1]."""
    import cvxpy as cp

    u = cp.Variable(n, bounds=[0, 1])
    inputs = matrix, cost, total = cp.Parameter((k, n)), cp.Parameter(n), cp.Parameter(k)
    return cp.Problem(cp.Maximize(cost @ u), [matrix @ u == total]), inputs


def guess(zt: Floats, y: Floats, w: Floats, tau: float) -> Floats:
    """Coefficients near the optimum of a few rows. Later calls of this shape skip compilation."""
    w = w / w.mean()
    with CVXPY_LOCK:
        problem, (matrix, cost, total) = _template(*zt.shape)
        matrix.value, cost.value, total.value = zt * w, w * y.clip(-_FAR, _FAR), (1 - tau) * zt @ w
        run_solvers(problem, len(w))
        return np.reshape(problem.constraints[0].dual_value, -1)


class Dual:
    """The program for a whitened design `zt` (p, n) and a standardised `y`.

    With `reuse`, the bounds are parameters, so cvxpy compiles it once for all weights and levels.
    """

    def __init__(self, zt: Floats, y: Floats, reuse: bool = False) -> None:
        self._zt, self._y, self._reuse = zt, y, reuse
        self._compiled: dict[bool, Any] = {}

    def __reduce__(self) -> Any:
        return Dual, (self._zt, self._y, self._reuse)

    def solve(self, w: Floats, tau: float) -> Floats:
        """Coefficients at one level."""
        w = w / w.mean()
        with CVXPY_LOCK:
            # Only the side of a far outlier matters, and its size would swamp the tolerances.
            for clipped in (True, False):
                problem = self._problem(clipped, (tau - 1) * w, tau * w)
                run_solvers(problem, len(w))
                beta = np.reshape(problem.constraints[0].dual_value, -1)
                if np.all(np.abs(beta @ self._zt[:, np.abs(self._y) > _FAR]) < _FAR / 2):
                    break
        return beta

    def _problem(self, clipped: bool, lower: Floats, upper: Floats) -> Any:
        import cvxpy as cp

        y, n = self._y.clip(-_FAR, _FAR) if clipped else self._y, len(self._y)
        if not self._reuse:
            a = cp.Variable(n, bounds=[lower, upper])
            return cp.Problem(cp.Maximize(y @ a), [self._zt @ a == 0])
        if clipped not in self._compiled:
            a, low, high = cp.Variable(n), cp.Parameter(n), cp.Parameter(n)
            constraints = [self._zt @ a == 0, a >= low, a <= high]
            self._compiled[clipped] = cp.Problem(cp.Maximize(y @ a), constraints), low, high
        problem, low, high = self._compiled[clipped]
        low.value, high.value = lower, upper
        return problem
