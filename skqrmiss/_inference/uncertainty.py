"""What a fitted estimator keeps for inference: a joint covariance, and how far to trust it."""

import copy
import dataclasses
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from skqrmiss._inference.covariance import Covariance
from skqrmiss._inference.effective_size import EffectiveSize
from skqrmiss._inference.support import Support, reciprocal
from skqrmiss._inference.tuning import BOOTSTRAP_DF_PER_TAIL_ROW, DF_PER_HEAVY_ROW
from skqrmiss._inference.units import Units
from skqrmiss._typing import Floats, Ints

_MOST_POOLED_EXACTLY = 600  # estimates


class Uncertainty:
    """The sampling uncertainty of p estimates, in the order of ``estimate.ravel()``.

    Parameters
    ----------
    covariance : a (p, p) matrix or a `Covariance`, with NaN where there is no standard error.
    df : the degrees of freedom of each variance, or of all; by default infinite.

    Attributes
    ----------
    support : that of each estimate.
    ceiling : the most that any combination with that estimate in it can have.
    """

    def __init__(self, covariance: Floats | Covariance, df: ArrayLike | None = None) -> None:
        if not isinstance(covariance, Covariance):
            covariance = Covariance.from_matrix(np.asarray(covariance, dtype=np.float64))
        unlimited = np.full(covariance.factor.shape[1], np.inf)
        own = unlimited if df is None else np.fmin(np.ravel(df), unlimited)
        self.covariance = covariance
        self.support = Support(own, unlimited, unlimited)
        self.ceiling = Support(
            own if df is None or np.size(df) == 1 else unlimited, unlimited, unlimited
        )

    @property
    def std_error(self) -> Floats:
        """(p,) the standard errors."""
        return np.sqrt(self.covariance.variances())

    @property
    def df(self) -> Floats:
        """(p,) the degrees of freedom for Student's t."""
        return self.support.df

    def replacing(self, covariance: Covariance) -> "Uncertainty":
        """Another covariance of the same support."""
        new = copy.copy(self)
        new.covariance = covariance
        return new

    def sized(self, size: EffectiveSize, tails: Floats | float) -> "Uncertainty":
        """Limit the support to what the effective rows and clusters allow.

        `tails` broadcasts to the sizes: min(τ, 1 − τ) for a fit that rests on the rows' signs.
        """
        new = copy.copy(self)
        own = np.minimum(size.rows, size.rows_per_cluster * size.clusters) * tails
        most = np.minimum(size.all_rows, size.rows_per_cluster * size.all_clusters) * tails
        # A few rows of large weight make the variance noisy, though not the estimate skewed.
        from_weights = (1 / size.weighted_rows - 1 / size.rows) / (DF_PER_HEAVY_ROW * tails)
        noise = (
            1 / self.support.variance_df + np.clip(from_weights, 0, 1 / DF_PER_HEAVY_ROW).ravel()
        )
        new.support = Support(reciprocal(noise), own.ravel(), size.clusters.ravel())
        new.ceiling = Support(self.ceiling.variance_df, most.ravel(), size.all_clusters.ravel())
        return new

    def from_few_rows(self) -> "Uncertainty":
        """Allow for the noise in a quantile's bootstrap variance that no replicates remove.

        The replicates all land on the few outcomes that lie near the fit.
        """
        new, old = copy.copy(self), self.support
        noise = 1 / old.variance_df + 1 / (BOOTSTRAP_DF_PER_TAIL_ROW * old.tail_rows)
        new.support = dataclasses.replace(old, variance_df=reciprocal(noise))
        return new

    def plus(self, factor: Floats, df: float) -> "Uncertainty":
        """Add the variance that missing values cause, ``factor.T @ factor``, on `df` degrees.

        As in Barnard and Rubin (1999), only the observed share of the information counts
        towards the complete data's degrees of freedom.
        """
        new = self.replacing(self.covariance.plus(factor))
        added, total = np.sum(factor**2, axis=0), new.covariance.variances()
        missing = np.divide(added, total, out=np.zeros_like(total), where=total > 0)
        observed = np.maximum(1 - missing, 1e-3)
        new.support, new.ceiling = (
            dataclasses.replace(
                old,
                variance_df=reciprocal(missing**2 / df + 1 / (observed * old.variance_df)),
                tail_rows=observed * old.tail_rows,
            )
            for old in (self.support, self.ceiling)
        )
        return new

    def most_df(self, places: Ints) -> float:
        """The degrees of freedom that the replicates or units allow these estimates together."""
        return float(self.ceiling.variance_df[places].min())

    def of_estimates(self, places: Ints) -> tuple[Floats, Support]:
        """Standard errors and support of the estimates at `places`."""
        return self.std_error[places], self.support.map(lambda values: values[places])

    def of_combinations(self, weights: Floats, places: Ints) -> tuple[Floats, Support]:
        """Standard errors and support of the combinations `weights` (m, s) of `places` (s,).

        A combination is as thinly supported as its terms are, in so far as it moves with them:
        a term with n rows and squared correlation r² allows it n / r².
        """
        root = self.covariance.root(places)
        unknown = np.isnan(root.sum(axis=1))
        root = np.where(unknown[:, None], 0.0, root)
        combined = weights @ root
        variances = np.einsum("ms,ms->m", combined, combined)
        scale = np.outer(variances, np.einsum("ms,ms->m", root, root))
        used = (weights != 0) & (scale > 0)
        shares = np.divide((combined @ root.T) ** 2, scale, out=np.zeros_like(scale), where=used)

        def combine(own: Floats, ceiling: Floats) -> Floats:
            noise = np.maximum(shares / own[places], used / ceiling[places])
            return reciprocal(noise.max(axis=1, initial=0.0))

        variances[(weights[:, unknown] != 0).any(axis=1)] = np.nan
        return np.sqrt(variances), self.support.map(combine, self.ceiling)


def from_influence(influence: Floats, units: Units) -> Uncertainty:
    """The uncertainty of estimates whose error is about Σ weight × influence.

    `influence` is (n, ...), for one observation of each row: it leaves out ``units.weights``.
    """
    deviations = units.deviations(influence.reshape(len(influence), -1))
    return Uncertainty(Covariance.from_factor(deviations), None if units.grouped else units.df)


def from_draws(draws: Floats) -> Uncertainty:
    """The covariance of bootstrap replicates or posterior draws, which lie along the first axis."""
    return Uncertainty(Covariance.from_factor(_deviations(draws)), len(draws) - 1.0)


def pool(estimates: Floats, uncertainties: Iterable[Uncertainty]) -> Uncertainty:
    """Rubin's rules for m imputations, whose `estimates` lie along the first axis."""
    m = len(estimates)
    return average(uncertainties).plus(np.sqrt(1 + 1 / m) * _deviations(estimates), m - 1)


def average(uncertainties: Iterable[Uncertainty]) -> Uncertainty:
    """The mean covariance, such as that within imputations, with the first one's support.

    With very many estimates the variances are averaged, and the correlations are the first's.
    """
    parts = iter(uncertainties)
    first = next(parts)
    own = first.covariance.variances()
    places, count = np.arange(len(own)), 1
    if len(own) <= _MOST_POOLED_EXACTLY:
        pooled = Covariance.from_factor(first.covariance.root(places).T)
        for part in parts:
            pooled, count = pooled.plus(part.covariance.root(places).T), count + 1
        return first.replacing(Covariance(pooled.factor / np.sqrt(count)))
    total = own.copy()
    for part in parts:
        total, count = total + part.covariance.variances(), count + 1
    ratio = np.divide(total / count, own, out=np.ones_like(own), where=own > 0)
    return first.replacing(first.covariance.scaled(np.sqrt(ratio)))


def _deviations(draws: Floats) -> Floats:
    """(m, p) rows whose sum of squares is the draws' covariance."""
    offsets = (draws - draws[0]).reshape(len(draws), -1)  # exactly zero where all agree
    return (offsets - offsets.mean(axis=0)) / np.sqrt(len(draws) - 1)
