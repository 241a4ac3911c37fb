"""The randomly weighted bootstrap."""

import functools
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from skqrmiss._parallel import parallel_map, silenced
from skqrmiss._typing import Floats, Ints

MAX_FAILED_SHARE = 0.1


@dataclass(frozen=True)
class Solution:
    """One fit.

    Attributes
    ----------
    coef : (q, d), or (q, J, d) with visits; levels increasing, the intercept first.
    converged : False makes a fit warn, and a bootstrap replicate count as failed.
    auxiliary : other estimates to keep from every replicate, such as a propensity model's.
    state : whatever else the problem needs for a warm start or for fitted attributes.
    """

    coef: Floats
    converged: bool = True
    auxiliary: Floats = field(default_factory=lambda: np.zeros(0))
    state: Any = None


class Problem(Protocol):
    """Fixed arrays that can be fitted under any case weights. Picklable and thread-safe."""

    def solve(self, weights: Floats, start: Solution | None = None) -> Solution:
        """Fit with positive `weights` (n,), leaving `start` unchanged."""


@dataclass(frozen=True)
class Replicates:
    """The replicates that succeeded, stacked on a first axis, and why each other one failed."""

    coef: Floats
    auxiliary: Floats
    failures: list[str]


def replicate_weights(weights: Floats, clusters: Ints | None, seed: int, index: int) -> Floats:
    """Case weights of one replicate, which depend on `seed` and `index` alone."""
    rng = np.random.default_rng([seed, index])
    if clusters is None:
        # A count of w stands for w rows, and w standard exponentials sum to a Gamma(w).
        return rng.standard_gamma(weights)
    return weights * rng.standard_exponential(clusters.max() + 1)[clusters]


def _replicate(
    problem: Problem, start: Solution, weights: Floats, clusters: Ints | None, seed: int, index: int
) -> Solution | str:
    try:
        with silenced():
            fit = problem.solve(replicate_weights(weights, clusters, seed, index), start)
    except (ValueError, ArithmeticError) as error:  # LinAlgError is a ValueError
        return str(error)
    if not fit.converged:
        return "The fit did not converge."
    if not np.isfinite(fit.coef).all():
        return "The coefficients were not finite."
    return Solution(fit.coef, auxiliary=fit.auxiliary)


def bootstrap(
    problem: Problem,
    start: Solution,
    weights: Floats,
    clusters: Ints | None,
    *,
    n_replicates: int,
    seed: int,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Replicates:
    """Refit under random weights, each time from `start`; raise if too many refits fail."""
    outcomes = parallel_map(
        functools.partial(_replicate, problem, start, weights, clusters, seed),
        range(n_replicates),
        n_jobs,
        progress="bootstrap" if verbose else None,
    )
    fits = [outcome for outcome in outcomes if isinstance(outcome, Solution)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if len(failures) > MAX_FAILED_SHARE * n_replicates:
        raise ValueError(
            f"{len(failures)} of {n_replicates} bootstrap replicates failed, more than the "
            f"{MAX_FAILED_SHARE:.0%} allowed: intervals from the rest would be too narrow. "
            f"Simplify the model or raise max_iter. The first failure: {failures[0]}"
        )
    return Replicates(
        np.stack([fit.coef for fit in fits]), np.stack([fit.auxiliary for fit in fits]), failures
    )
