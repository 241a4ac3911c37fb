"""Tied, collinear and badly scaled problems, against their optimum in exact arithmetic.

A fit is wrong if its loss exceeds the optimum by more than 1e-9 of the loss, with outliers counted
at a typical size. Where the optimum is unique it is also wrong if a fitted value is off by 1e-6 of
the outcome's spread, since very light rows add nothing to the loss. Both allow for the rounding
that storing the true coefficients as floats would cause.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.harness import parser, repeat, show
from benchmarks.validation.exact_simplex import exact_loss, exact_optimum, exact_residuals
from skqrmiss._check_loss import CheckLoss
from skqrmiss._reporting import collecting

COLUMNS = ["normal", "binary", "dummies", "rare", "years", "near copy", "far rows", "offset"]
OUTCOMES = ["smooth", "integer", "rounded", "zeros", "outliers", "exact fit", "near ties", "offset"]
WEIGHTS = ["equal", "counts", "exponential", "log-normal", "two sizes", "any size"]
PATHS = {"dense": 0.67, "warm start": 0.15, "lasso": 0.1, "sparse": 0.05, "cvxpy": 0.03}
ROWS = {4: 0.05, 12: 0.4, 30: 0.45, 80: 0.09, 300: 0.009, 2_500: 0.001}
LEVELS = [0.001, 0.1, 0.25, 0.5, 0.5, 0.7, 0.9, 0.99]
ROUNDING = 16 * np.finfo(float).eps


class Case(NamedTuple):
    kinds: dict
    design: np.ndarray
    n_real: int  # the later columns are combinations of these, but for rounding
    y: np.ndarray
    weights: np.ndarray
    tau: float
    penalty: np.ndarray | None


def draw_columns(rng, kind, n):
    X = rng.normal(size=(n, rng.integers(1, 5)))
    if kind == "binary":
        X = (X > 0) * 1.0
    elif kind == "dummies":
        X = np.column_stack([np.eye(4)[rng.integers(4, size=n)], X[:, 0].round()])
    elif kind == "rare":
        X[:, 0] = np.arange(n) < rng.integers(1, 3)
    elif kind == "years":
        years = rng.uniform(1990, 2020, n).round(rng.choice([0, 9]))
        X = years[:, None] ** np.arange(1, X.shape[1] + 1)
    elif kind == "near copy":
        X = np.column_stack([X, X[:, 0] + 10 ** rng.uniform(-12, -3) * rng.normal(size=n)])
    elif kind == "far rows":
        X[:2, 0] *= 10 ** rng.uniform(3, 12)
    elif kind == "offset":
        X += 10 ** rng.uniform(3, 11)
    return X


def draw_outcome(rng, kind, X):
    n = len(X)
    signal = np.clip((X - np.median(X, axis=0)) / (X.std(axis=0) + 1e-300), -3, 3).sum(axis=1)
    y = signal + rng.standard_t(3, n)
    if kind in ("integer", "rounded"):
        y = y.round(int(kind == "rounded"))
    elif kind == "zeros":
        y = np.maximum(y - 1, 0)
    elif kind == "outliers":
        y[-1] *= 10 ** rng.uniform(3, 15)
    elif kind == "exact fit":
        y = np.where(rng.random(n) < 0.7, signal, y)
    elif kind == "near ties":
        y = y.round() + 10 ** rng.uniform(-15, -7) * rng.normal(size=n)
    elif kind == "offset":
        y += 10 ** rng.uniform(3, 10)
    return y


def draw_weights(rng, kind, n):
    if kind in ("equal", "counts"):
        return rng.integers(1, 2 if kind == "equal" else 5, n) * 1.0
    weights = rng.exponential(size=n)
    if kind == "log-normal":
        weights = np.exp(3 * rng.normal(size=n))
    elif kind == "two sizes":
        weights[rng.random(n) < rng.choice([0.05, 0.5, 0.9])] *= 10 ** rng.uniform(6, 16)
    elif kind == "any size":
        weights = 10 ** rng.uniform(-8, 8, n)
    return weights


def draw(seed):
    rng = np.random.default_rng(seed)
    options = {"columns": COLUMNS, "outcome": OUTCOMES, "weights": WEIGHTS}
    kinds = {name: str(rng.choice(choices)) for name, choices in options.items()}
    kinds["path"] = str(rng.choice(list(PATHS), p=list(PATHS.values())))
    n = rng.choice(list(ROWS), p=list(ROWS.values()))
    X = draw_columns(rng, kinds["columns"], n)
    y, weights = draw_outcome(rng, kinds["outcome"], X), draw_weights(rng, kinds["weights"], n)
    if rng.random() < 0.5:  # powers of two change the units and no digit
        X, y, weights = (v * 2.0 ** rng.integers(-40, 40, v.shape[1:]) for v in (X, y, weights))
    design = np.column_stack([np.ones(n), X]) if rng.random() < 0.9 else X
    n_real, penalty = design.shape[1], None
    if kinds["path"] == "lasso":
        penalty = 10 ** rng.uniform(-4, 0) * np.any(design != 1, axis=0)
    elif rng.random() < 0.3:
        mixture = design @ (rng.normal(size=n_real) / (np.abs(design).max(axis=0) + 1e-300))
        design = np.column_stack([design, 0.1 * X[:, 0], mixture])
    return Case(kinds, design, n_real, y, weights, rng.choice(LEVELS), penalty)


def fit(case):
    path = case.kinds["path"]
    design = sparse.csr_array(case.design) if path == "sparse" else case.design
    solver = "cvxpy" if path == "cvxpy" else "simplex"
    problem, start = CheckLoss(design, case.y, case.weights, solver, penalty=case.penalty), None
    if path == "warm start":
        other = case.weights * np.random.default_rng(0).exponential(size=len(case.y))
        start = problem.solve([0.4], other)
    return problem.solve([case.tau], start=start).coef[0]


def errors(case, coef):
    """The errors of the loss and of the fitted values, as multiples of what is allowed."""
    design, y, weights, n = case.design, case.y, case.weights, len(case.y)
    if case.penalty is not None:
        rows = np.diag(case.penalty)
        design, y = np.vstack([design, rows, -rows]), np.pad(y, (0, 2 * len(rows)))
        weights = np.append(weights, np.full(2 * len(rows), weights.sum()))
    best = exact_optimum(design[:, : case.n_real], y, weights, case.tau)
    best += [0] * (len(coef) - len(best))
    size = np.abs(design) @ np.abs(rounded := np.array(best, dtype=float))
    if np.all(np.abs(design) @ np.abs(coef - rounded) <= ROUNDING / 2 * size):
        return 0.0, 0.0
    ours, theirs = exact_residuals(design, y, coef), exact_residuals(design, y, best)
    excess = float(exact_loss(*ours, weights, case.tau) - exact_loss(*theirs, weights, case.tau))
    ours, theirs = ((residuals / divisor).astype(float) for residuals, divisor in (ours, theirs))

    away = np.abs(case.y - np.median(case.y))
    spread = np.median(away[away > 0]) if away.any() else abs(y[0]) or 1.0
    rounding = ROUNDING * (size + spread)
    allowed = weights @ (1e-9 * np.minimum(np.abs(theirs), 100 * spread) + rounding)
    if case.kinds["weights"] in ("equal", "counts"):
        return excess / allowed, 0.0
    room = 1e-6 * (spread + np.abs(y - theirs - np.median(case.y))) + 100 * rounding
    return excess / allowed, (np.abs(ours - theirs) / room)[:n].max()


def run(seed, first=0):
    case, began = draw(first + seed), time.process_time()
    with collecting() as findings:
        try:
            coef = fit(case)
        except ValueError as error:
            if "could not be solved" not in str(error):
                raise
            coef = None
    seconds = time.process_time() - began
    loss, fitted = (0.0, 0.0) if coef is None else errors(case, coef)
    wrong = not max(loss, fitted) <= 1
    warned = any(finding.severity != "note" for finding in findings)
    if wrong and not warned:
        print(f"Seed {first + seed} is wrong: {case.kinds}, {loss:.1e}, {fitted:.1e}", flush=True)
    found = {"refused": coef is None, "warned": warned, "wrong, warned": wrong and warned}
    found |= {"wrong, silent": wrong and not warned}
    return [case.kinds | found | {"seconds": seconds}]


if __name__ == "__main__":
    options = parser(__doc__, 100_000)
    options.add_argument("--first", type=int, default=0, help="the first seed")
    options = options.parse_args()
    for seed in range(100):  # compiles, so that the longest fit is timed fairly
        run(seed)
    table = repeat(run, options.samples, options.jobs, first=options.first).assign(problems=1)
    counts = ["problems", "refused", "warned", "wrong, warned", "wrong, silent"]
    for kind in ("path", "columns", "outcome", "weights"):
        show(f"By {kind}", table.groupby(kind)[counts].sum())
    print(f"\nThe longest fit took {table.seconds.max():.2f} s.")
