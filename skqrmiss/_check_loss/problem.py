"""One data set, prepared once and then solved for many weights and levels."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from skqrmiss._check_loss.dense import SUBSAMPLE_FROM, WIDE_FROM, DenseSolver, is_loaded
from skqrmiss._check_loss.dual import solve_dual, unique_vertex
from skqrmiss._check_loss.pivoting import FREE, OPTIMAL, UNCERTIFIED
from skqrmiss._check_loss.preparation import (
    distinct_rows,
    outcome_units,
    report_doubts,
    stored_best,
    typical_sizes,
    with_penalty_rows,
)
from skqrmiss._check_loss.program import JITTERS, Advance, Program, Vertices, jitter, no_progress
from skqrmiss._check_loss.rounded import minimise_rounded
from skqrmiss._check_loss.sparse import SparseSolver
from skqrmiss._numerics.linalg import (
    Whitening,
    as_dense,
    has_intercept,
    whiten,
    whiten_sparse,
)
from skqrmiss._numerics.parallel import parallel_map, progress_bar
from skqrmiss._typing import Floats, Ints, Matrix

SOLVERS = ("auto", "cvxpy", "simplex")

_LEVELS_PER_TASK = 25
_NEAR_LEVEL = 0.03
_WORTH_THREADS = 2_000_000  # entries × levels
_WORTH_A_BAR = 20_000_000
_FEW_LEVELS, _FEW_ENTRIES = 9, 20_000  # a fit that is not worth compiling for


@dataclass(frozen=True)
class CheckLossFit:
    """Coefficients (q, d), zero at aliased columns, and the bases (q, k) that restart them."""

    coef: Floats
    bases: Ints


class CheckLoss:
    """Minimise Σ w ρ_τ(y − x'β) + Σ w · penalty'|β| exactly, for any positive weights and levels.

    Parameters
    ----------
    design : (n, d), dense or sparse, with the intercept's column first if there is one.
    y : (n,), finite.
    weights : (n,), the default weights. They also fix the solver's internal coordinates.
    solver : one of `SOLVERS`.
    penalty : (d,) each coefficient's L1 weight, or None.
    terms : the columns' names, for a warning that rounding matters.

    Attributes
    ----------
    whitening : the internal coordinates; ``whitening.kept`` lists the unaliased columns.
    scale : the internal unit of y.
    """

    def __init__(
        self,
        design: Matrix,
        y: Floats,
        weights: Floats | None = None,
        solver: str = "auto",
        *,
        penalty: Floats | None = None,
        terms: Sequence[str] | None = None,
    ) -> None:
        self.solver = solver
        self._weights = np.ones(len(y)) if weights is None else weights
        design, y, self._group = distinct_rows(stored_best(design), y)
        penalty = np.zeros(design.shape[1]) if penalty is None else penalty
        intercept = has_intercept(design) and penalty[0] == 0
        self._location, self.scale = outcome_units(y, intercept=intercept)
        self._outcome = (y - self._location) / self.scale
        self._penalised, self._prices = np.flatnonzero(penalty), np.zeros(0)
        if len(self._penalised):
            design, self._prices = with_penalty_rows(design, penalty)
            self._sizes = typical_sizes(design, len(self._prices))[self._penalised]
            y, self._outcome = (np.pad(v, (0, len(self._prices))) for v in (y, self._outcome))
        self._design, self._y = design, y

        self.whitening: Whitening[Matrix]
        own = self._row_weights(self._weights)
        self.whitening = (
            whiten(design, own) if isinstance(design, np.ndarray) else whiten_sparse(design)
        )
        report_doubts(self.whitening, own, len(self._prices), terms)
        self._prepare_pivots(own, len(self._prices))

    def _prepare_pivots(self, weights: Floats, n_added: int) -> None:
        """The last `n_added` of the whitened rows are no data."""
        self._pivots: DenseSolver | SparseSolver
        if isinstance(matrix := self.whitening.matrix, np.ndarray):
            self._pivots = DenseSolver(matrix, self._outcome, n_added)
        else:
            self._pivots = SparseSolver(matrix, self._outcome, weights)

    def solve(
        self,
        levels: Floats,
        weights: Floats | None = None,
        start: CheckLossFit | None = None,
        n_jobs: int | None = 1,
        *,
        step: float = 0.0,
        polish: bool = True,
        verbose: bool = False,
    ) -> CheckLossFit:
        """Fit the increasing `levels`. `start` is an earlier fit of as many levels.

        With the `step` to which y was rounded, fit y spread evenly across it; not with a penalty.
        Without `polish` the last digits may be off, which is quicker for fits that nobody sees.
        With `verbose`, a long solve shows its progress.
        """
        w = self._row_weights(self._weights if weights is None else weights)
        levels = np.array(levels, dtype=np.float64)
        return self._solve(levels, w, start, n_jobs, step=step, polish=polish, verbose=verbose)

    def _solve(
        self,
        levels: Floats,
        w: Floats,
        start: CheckLossFit | None,
        n_jobs: int | None = 1,
        *,
        step: float = 0.0,
        polish: bool,
        verbose: bool = False,
    ) -> CheckLossFit:
        """As `solve`, under the weights `w` of the solver's own rows."""
        n, k = self.whitening.matrix.shape
        if k == 0:
            coef = np.zeros((len(levels), self._design.shape[1]))
            return CheckLossFit(coef, np.zeros((len(levels), 0), np.intp))
        bases = None if start is None else start.bases
        shown = verbose and self._is_long(len(levels))
        if n < SUBSAMPLE_FROM and k < WIDE_FROM:
            runs = [slice(None)]
        else:
            runs = _runs(levels, n, k, chained=start is None)
        tasks = [(levels[run], None if bases is None else bases[run]) for run in runs]
        if len(tasks) == 1:
            with progress_bar("Solver steps" if shown else None, None) as advance:
                return self._solve_run(w, step, polish, advance, tasks[0])
        workers = n_jobs if n * k * len(levels) > _WORTH_THREADS else 1
        solve_run = functools.partial(self._solve_run, w, step, polish, no_progress)
        label = "Runs of quantile levels" if shown else None
        fits = parallel_map(solve_run, tasks, workers, progress=label, threads=True)
        return CheckLossFit(np.vstack([f.coef for f in fits]), np.vstack([f.bases for f in fits]))

    def program(self, tau: float, weights: Floats) -> Program:
        """The problem at one level, in the solver's units."""
        return self._program(tau, self._row_weights(weights))

    def dual_scores(self, tau: float, basis: Ints) -> Floats | None:
        """(n,) the scores that prove `basis` optimal under the default weights; None if they fail.

        A score is w τ above the fit, w (τ − 1) below it, and anywhere between on it.
        """
        w, matrix = self._row_weights(self._weights), self.whitening.matrix
        if FREE in basis:
            return None
        square = as_dense(matrix[basis])
        jittered = jitter(self._outcome, JITTERS[0])  # puts tied rows on the sides that pivots saw
        shares = tau - (jittered < matrix @ np.linalg.solve(square, jittered[basis]))
        shares[basis] = 0.0
        shares[basis] = -np.linalg.solve(square.T, matrix.T @ (w * shares)) / w[basis]
        if np.any(np.abs(shares[basis] - tau + 0.5) > 0.5 + 1e-9):
            return None
        own = shares[: len(self._weights)] if self._group is None else shares[self._group]
        return own * self._weights

    def in_user_units(self, betas: Floats) -> Floats:
        """Coefficients (q, d) from those (q, k) in the solver's units."""
        coef = self.scale * betas @ self.whitening.transform.T
        coef[:, 0] += self._location
        return coef

    def with_exact_zeros(self, coef: Floats) -> Floats:
        """Set to zero, in place, the penalised coefficients that only rounding keeps from it."""
        if len(self._penalised):
            slopes = coef[:, self._penalised]
            negligible = np.abs(slopes) * self._sizes < 1e-11 * self.scale
            coef[:, self._penalised] = np.where(negligible, 0.0, slopes)
        return coef

    def _is_long(self, n_levels: int) -> bool:
        n, k = self.whitening.matrix.shape
        return n * k * n_levels * (1000 if self.solver == "cvxpy" else 1 + k / 50) > _WORTH_A_BAR

    def _row_weights(self, weights: Floats) -> Floats:
        """The weights of the distinct rows, and then of the penalty's."""
        if self._group is not None:
            weights = np.bincount(self._group, weights).astype(np.float64)
        return np.append(weights, weights.sum() * self._prices) if len(self._prices) else weights

    def _program(self, tau: float, w: Floats) -> Program:
        return Program(self.whitening.matrix, self._outcome, w, np.full(len(w), tau))

    def _solve_run(
        self,
        w: Floats,
        step: float,
        polish: bool,
        advance: Advance,
        task: tuple[Floats, Ints | None],
    ) -> CheckLossFit:
        """Solve neighbouring levels, each from its given basis or else from the one before."""
        levels, start = task
        if self.solver == "cvxpy":
            found = Vertices.unsolved(len(levels), len(self.whitening.kept))
        elif polish and start is None and (small := self._without_compiling(levels, w)):
            found = small
        else:
            found = self._pivots.solve(levels, w, start, JITTERS[0], advance)
        betas, bases, status = found
        if len(again := np.flatnonzero(status == UNCERTIFIED)):
            finer = self._pivots.solve(levels[again], w, bases[again], JITTERS[1], advance)
            betas[again], bases[again], status[again] = finer
        for q in np.flatnonzero(status != OPTIMAL):
            betas[q], bases[q] = solve_dual(self._program(levels[q], w)), FREE
            advance(1)
        if step:
            return CheckLossFit(self._rounded(betas, levels, w, step / self.scale), bases)
        if not status.any():
            coef = self._through_rows(betas, bases) if polish else self.in_user_units(betas)
            return CheckLossFit(coef, bases)
        coef = self.with_exact_zeros(self.in_user_units(betas))
        proved = status == OPTIMAL
        coef[proved] = self._through_rows(betas[proved], bases[proved])
        return CheckLossFit(coef, bases)

    def _rounded(self, betas: Floats, levels: Floats, w: Floats, step: float) -> Floats:
        """The fits (q, d) to rounded outcomes, from the vertices `betas` in the solver's units."""
        matrix = self.whitening.matrix
        changes = [
            minimise_rounded(matrix, (self._outcome - matrix @ beta) / step, w, level)
            for beta, level in zip(betas, levels, strict=True)
        ]
        return self.in_user_units(betas + step * np.array(changes))

    def _without_compiling(self, levels: Floats, w: Floats) -> Vertices | None:
        """The pivots' own vertices, from cvxpy, for a process's first few small fits."""
        n, k = self.whitening.matrix.shape
        is_small = n < SUBSAMPLE_FROM and n * k <= _FEW_ENTRIES and len(levels) <= _FEW_LEVELS
        if self.solver != "auto" or not is_small or is_loaded() or next(_SMALL_FITS, None) is None:
            return None
        found = Vertices.unsolved(len(levels), k)
        for q, tau in enumerate(levels):
            if (vertex := unique_vertex(self._program(tau, w))) is None:
                return None
            (found.betas[q], found.bases[q]), found.status[q] = vertex, OPTIMAL
        return found

    def _through_rows(self, betas: Floats, bases: Ints) -> Floats:
        """The fits (q, d) through the basis rows, which are `betas` in the solver's units.

        Solving in the user's units keeps round answers round, and makes the last digit
        independent of the path to them.
        """
        design, rows, kept = self._design, np.sort(bases, axis=1), self.whitening.kept
        coef = np.zeros((len(bases), design.shape[1]))
        try:
            if isinstance(design, np.ndarray):
                coef[:, kept] = _solve_refined(design[rows][..., kept], self._y[rows])
            else:
                for row, basis in zip(coef, rows, strict=True):
                    square, y = design[basis][:, kept].tocsc(), self._y[basis]
                    solve = splu(square).solve
                    row[kept] = solve(y)
                    row[kept] += solve(y - square @ row[kept])
        except (np.linalg.LinAlgError, RuntimeError):  # only whitening tells these rows apart
            coef = self.in_user_units(betas)
        return self.with_exact_zeros(coef + 0.0)


def _solve_refined(squares: Floats, targets: Floats) -> Floats:
    """Solve a stack of systems. A second step mends what rows of unequal size lose in the first."""
    solved = np.linalg.solve(squares, targets[..., None])
    left = targets[..., None] - squares.astype(np.longdouble) @ solved
    return (solved + np.linalg.solve(squares, left.astype(np.float64)))[..., 0].astype(np.float64)


_SMALL_FITS = iter(range(5))  # a loop of small fits soon repays the compilation


def _runs(levels: Floats, n: int, k: int, chained: bool) -> list[slice]:
    """Split levels into runs that chain well. The split never depends on the workers."""
    firsts, near = [0], _NEAR_LEVEL if k >= WIDE_FROM else max(_NEAR_LEVEL, 2_000 / n)
    for q in range(1, len(levels)):
        far = chained and abs(levels[q] - levels[q - 1]) > near
        if far or q - firsts[-1] == _LEVELS_PER_TASK:
            firsts.append(q)
    return [slice(a, b) for a, b in zip(firsts, [*firsts[1:], None], strict=True)]
