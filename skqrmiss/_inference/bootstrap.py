"""The randomly weighted bootstrap."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from skqrmiss._inference.cluster_leverage import widen_replicates
from skqrmiss._inference.comparisons import Comparisons
from skqrmiss._inference.covariance import Covariance
from skqrmiss._inference.effective_size import effective_size
from skqrmiss._inference.rows import WeightedRows
from skqrmiss._inference.uncertainty import Uncertainty, from_draws
from skqrmiss._inference.units import Units
from skqrmiss._numerics.parallel import parallel_map
from skqrmiss._problem import Problem, Solution
from skqrmiss._reporting import collecting, report
from skqrmiss._typing import Floats

MAX_FAILED_SHARE = 0.1
_LEAST_MULTIPLIER = 0.01  # keeps a category of one cluster in every replicate
_FAY_SPREAD = 0.4  # keeps over 99% of the weights from a survey's replicates positive


@dataclass(frozen=True)
class Replicates:
    """The replicates that succeeded, stacked on a first axis, and why each other one failed."""

    coef: Floats
    nuisance: Floats
    failures: list[str]


def random_weights(units: Units, seed: int, index: int, spread: float = 1.0) -> Floats:
    """Case weights of one replicate, which depend on `seed` and `index` alone.

    Those from a survey's replicates have the design's covariance times `spread` squared.
    """
    rng, weights = np.random.default_rng([seed, index]), units.weights
    if units.clusters is None:
        # A count of w stands for w rows, and w standard exponentials sum to a Gamma(w).
        return rng.standard_gamma(weights)
    if units.replicates is not None:
        changes = units.replicates @ rng.standard_normal(units.replicates.shape[1])
        if spread == 1:  # only a half-sample varies so much and stays positive
            changes = np.sign(changes)
        return weights * np.maximum(1 + spread * changes, _LEAST_MULTIPLIER)
    if units.strata is None:
        return weights * rng.standard_exponential(units.n_units)[units.clusters]
    return weights * _stratified_multipliers(units, rng)[units.clusters]


def _stratified_multipliers(units: Units, rng: np.random.Generator) -> Floats:
    """Positive numbers with mean one in each stratum, for the units with rows and then the rest.

    Dirichlet shares of concentration 1 − 2/m give a total over m clusters its unbiased variance,
    as Rao and Wu's bootstrap does. For two clusters that means a half-sample.
    """
    absent = units.stratum_sizes - units.present
    stratum = np.append(units.stratum, np.repeat(np.arange(len(absent)), absent))
    sizes = units.stratum_sizes[stratum]
    draws = rng.standard_gamma(np.where(sizes > 2, 1 - 2 / sizes, 1.0))
    means = np.bincount(stratum, draws)[stratum] / sizes
    multipliers = np.select([sizes == 1, sizes == 2], [draws, 2.0 * (draws > means)], draws / means)
    return np.maximum(multipliers, _LEAST_MULTIPLIER)


def _replicate(
    problem: Problem, start: Solution, units: Units, seed: int, index: int
) -> Solution | str:
    weights = random_weights(units, seed, index, _FAY_SPREAD)
    try:
        with collecting():
            fit = problem.solve(weights, start)
    except (ValueError, ArithmeticError) as error:  # LinAlgError is a ValueError
        return str(error)
    if not fit.converged:
        return "The fit did not converge."
    if not np.isfinite(fit.coef).all():
        return "The coefficients were not finite."
    return Solution(fit.coef, None, nuisance=fit.nuisance)


def bootstrap(
    problem: Problem,
    start: Solution,
    units: Units,
    *,
    n_replicates: int,
    seed: int,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Replicates:
    """Refit under random weights, each time from `start`; raise if too many refits fail."""
    outcomes = parallel_map(
        functools.partial(_replicate, problem, start, units, seed),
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
    if failures:
        report(
            "failed_replicates",
            f"{len(failures)} of {n_replicates} bootstrap replicates failed and are left out, so "
            "intervals may be a little too narrow",
            "Simplify the model, or raise max_iter if it has one",
            f"The first failure: {failures[0]}",
        )
    coef, nuisance = np.stack([fit.coef for fit in fits]), np.stack([fit.nuisance for fit in fits])
    if units.replicates is not None:  # as in Fay's method, small changes are scaled up again
        coef, nuisance = (v + (1 / _FAY_SPREAD - 1) * (v - v.mean(0)) for v in (coef, nuisance))
    return Replicates(coef, nuisance, failures)


def replicate_uncertainty(
    draws: Floats,
    rows: list[WeightedRows],
    units: Units,
    levels: Floats | None,
    comparisons: Comparisons | None = None,
) -> Uncertainty:
    """From the replicates (m, q, J, d), allowing for the few `rows` or clusters behind them.

    `levels` is None unless the fits rest on the rows' signs.
    """
    uncertainty, (q, n_visits) = from_draws(draws), draws.shape[1:3]
    if units.grouped and units.replicates is None:
        fits = np.split(uncertainty.covariance.factor, q * n_visits, axis=1)
        widened = [widen_replicates(*own, units) for own in zip(fits, itertools.cycle(rows))]
        uncertainty = uncertainty.replacing(Covariance(np.hstack(widened)))
    size = effective_size(rows, units, q * n_visits, comparisons)
    if levels is None:
        return uncertainty.sized(size, 1.0)
    tails = np.repeat(np.minimum(levels, 1 - levels), n_visits)[:, None]
    return uncertainty.sized(size, tails).from_few_rows()
