"""The check-loss problem as a linear program for cvxpy, and a certificate for its answer.

Since ρ_τ(r) is the largest a·r over τ − 1 ≤ a ≤ τ, minimising over β leaves the dual:
maximise y'a subject to Z'a = 0 and (τ − 1)w ≤ a ≤ τw. β is the multiplier of the equality.
"""

import os
import threading
from typing import NamedTuple

import numpy as np

from skqrmiss._check_loss.program import Program
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Ints

_OPTIONS = {
    "HIGHS": {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    "CLARABEL": {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12},
}
_CLARABEL_FROM = 5_000  # rows; HiGHS is quicker below, and ends on a vertex
_FAR = 1e6  # only the side of a residual matters beyond this, and its size would swamp the rest
_CERTIFIED = 5e-10  # the share of the loss by which an answer may exceed the optimum
_ADVICE = "Look for values or weights that differ by many orders of magnitude, and cap them"


class Answer(NamedTuple):
    """Coefficients, the dual's scores a, and a bound on the loss's relative excess."""

    beta: Floats
    scores: Floats
    excess: float


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


# cvxpy numbers its variables with a counter that all threads share.
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit another thread's hold
    os.register_at_fork(after_in_child=_renew_lock)


def solve_dual(program: Program) -> Floats:
    """The coefficients, with a warning if their optimality cannot be proved."""
    answer = best_answer(program)
    if answer is None:
        raise ValueError(f"The quantile regression could not be solved. {_ADVICE}.")
    # A fit that passes through a far outlier leaves few digits for the other rows.
    if answer.excess > _CERTIFIED or np.abs(program.rows @ answer.beta).max() > _FAR:
        report(
            "rounding_error",
            "The solver could not prove that its fit minimises the check loss, so the estimates "
            "may be inaccurate",
            _ADVICE,
        )
    return answer.beta


def unique_vertex(program: Program) -> tuple[Floats, Ints] | None:
    """The optimum and the rows that it passes through; None unless it clearly is one vertex."""
    answer = best_answer(program)
    if answer is None or answer.excess > _CERTIFIED:
        return None
    share = answer.scores / program.weight + 1 - program.level
    inside = np.minimum(share, 1 - share) > 1e-6
    on_fit = np.abs(program.y - program.rows @ answer.beta) < 1e-7
    if np.count_nonzero(inside) != len(answer.beta) or np.any(inside != on_fit):
        return None
    return answer.beta, np.flatnonzero(inside)


def best_answer(program: Program) -> Answer | None:
    """Solve; while the certificate fails, solve for a correction on the residuals' own scale."""
    n, k = program.rows.shape
    solvers = list(_OPTIONS)[:: 1 if n < _CLARABEL_FROM else -1]
    best: Answer | None = None
    beta, scale = np.zeros(k), 1.0
    for solver in (solvers[0], *solvers, solvers[1], "HIGHS"):
        outcome = (program.y - program.rows @ beta) / scale
        if (found := _call_cvxpy(program, outcome.clip(-_FAR, _FAR), solver)) is None:
            continue
        beta = beta + scale * found[0]
        answer, scale = _certify(program, beta, found[1])
        if best is None or answer.excess < best.excess:
            best = answer
        if best.excess <= _CERTIFIED:
            break
    return best


def _call_cvxpy(program: Program, y: Floats, solver: str) -> tuple[Floats, Floats] | None:
    """The coefficients and scores for the outcome `y`, or None if `solver` gives none."""
    unit = np.median(program.weight[program.weight > 0])
    unit = max(unit, 1e-8 * program.weight.max())
    weight = program.weight / unit
    with _lock:
        import cvxpy as cp

        scores = cp.Variable(len(y), bounds=[(program.level - 1) * weight, program.level * weight])
        balance = program.rows.T @ scores == 0
        problem = cp.Problem(cp.Maximize(y @ scores), [balance])
        # `problem.solve` would warn of inaccuracy, which the certificate judges better.
        try:
            data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
            raw = chain.solve_via_data(problem, data, solver_opts=dict(_OPTIONS[solver]))
            problem.unpack(chain.invert(raw, inverse))
        except (cp.SolverError, ValueError):  # the latter when HiGHS's status is unknown
            return None
    if scores.value is None or balance.dual_value is None:
        return None
    beta = np.reshape(balance.dual_value, -1)
    return (beta, unit * scores.value) if np.isfinite(beta).all() else None


def _certify(program: Program, beta: Floats, scores: Floats) -> tuple[Answer, float]:
    """Bound the excess by the duality gap. Also return the scale for a correction."""
    rows, y, weight, level = program.rows, program.y, program.weight, program.level
    residual = y - rows @ beta
    wanted = weight * (level - (residual < 0))
    size = np.sort(np.abs(residual))[min(len(beta), len(y) - 1) :]  # but for the rows on the fit
    typical = max(float(size[len(size) // 2]), 1e-9)
    far = np.abs(residual) > _FAR * max(typical, 1.0)
    scores = np.where(far, wanted, scores.clip((level - 1) * weight, level * weight))
    gap = (wanted - scores) @ residual
    loss = wanted[~far] @ residual[~far]
    rounding = 2e-15 * np.abs(wanted - scores) @ (1 + np.abs(y) + abs(rows) @ np.abs(beta))
    # The gap is a bound only as far as the scores balance.
    imbalance = np.abs(rows.T @ scores) / (abs(rows).T @ np.abs(wanted) + 1e-300)
    excess = max(gap - rounding, 0.0) / (loss + 1e-300) + imbalance.max()
    return Answer(beta, scores, float(excess)), typical
