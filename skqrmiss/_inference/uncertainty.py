"""What a fitted estimator keeps for inference: a joint covariance, and how far to trust it."""

import copy
import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from skqrmiss._inference.covariance import Covariance
from skqrmiss._inference.effective_size import EffectiveSize
from skqrmiss._inference.matrices import squared_norms
from skqrmiss._inference.score_tests import ScoreTests
from skqrmiss._inference.support import Support, TextbookSupport, reciprocal
from skqrmiss._inference.tuning import BOOTSTRAP_DF_PER_TAIL_ROW, DF_PER_HEAVY_ROW
from skqrmiss._inference.units import Units
from skqrmiss._numerics.linalg import along
from skqrmiss._typing import Bools, Floats, Ints

_MOST_POOLED_EXACTLY = 600  # estimates


class Uncertainty:
    """The sampling uncertainty of p estimates, in the order of ``estimate.ravel()``.

    Parameters
    ----------
    covariance : a (p, p) matrix or a `Covariance`, with NaN where there is no standard error.
    df : the degrees of freedom of each variance, or of all; by default infinite.

    Attributes
    ----------
    support : that of each estimate, and after those that of each fit's comparisons.
    ceiling : likewise, the most that any combination with that one in it can have.
    compared, replaced : the arrays of the `Comparisons`; None if there are none.
    score_tests : if given, each estimate's own interval comes from these.
    """

    score_tests: ScoreTests | None = None
    compared: Floats | None = None
    replaced: Bools | None = None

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
        return self.support.df[: self.covariance.factor.shape[1]]

    def replacing(self, covariance: Covariance) -> "Uncertainty":
        """Another covariance of the same support."""
        new = copy.copy(self)
        new.covariance, new.score_tests = covariance, None
        return new

    def sized(
        self, size: EffectiveSize, tails: Floats | float, kernel_df: Floats | float = np.inf
    ) -> "Uncertainty":
        """Limit the support to what the effective rows and clusters allow.

        `tails` broadcasts to the sizes: min(τ, 1 − τ) for a fit that rests on the rows' signs.
        So does `kernel_df`, the degrees of freedom of an estimated density.
        """
        new, (m, d) = copy.copy(self), size.comparisons.weights.shape
        if m:
            new.compared, new.replaced = size.comparisons.weights, size.comparisons.replaced

        def by_fit(df: Floats) -> Floats:  # which is the same for all of a fit's terms
            return np.pad(df.reshape(-1, d), ((0, 0), (0, m)), mode="edge")

        def flat(values: Floats) -> Floats:
            return np.append(values[:, :d], values[:, d:])

        own = np.minimum(size.rows, size.rows_per_cluster * size.clusters) * tails
        most = np.minimum(size.all_rows, size.rows_per_cluster * size.all_clusters) * tails
        # A few rows of large weight make the variance noisy, though not the estimate skewed.
        from_weights = (1 / size.weighted_rows - 1 / size.rows) / (DF_PER_HEAVY_ROW * tails)
        noise = 1 / np.fmin(by_fit(self.support.variance_df), kernel_df)
        noise += np.clip(from_weights, 0, 1 / DF_PER_HEAVY_ROW)
        new.support = Support(*map(flat, (reciprocal(noise), own, size.clusters)))
        new.ceiling = Support(
            *map(flat, (by_fit(self.ceiling.variance_df), most, size.all_clusters))
        )
        return new

    def on_residual_df(self, df: Floats) -> "Uncertainty":
        """With each fit's `df` (fits,), its rows less its terms, in place of the allowances."""
        new, p = copy.copy(self), self.covariance.factor.shape[1]
        counts = p // len(df), (len(self.support.clusters) - p) // len(df)
        each = np.concatenate([np.repeat(df, count) for count in counts]).astype(np.float64)
        new.support, new.ceiling = (
            TextbookSupport(each, old.tail_rows, old.clusters)
            for old in (self.support, self.ceiling)
        )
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
        added, total = self._variances(Covariance(factor)), self._variances(new.covariance)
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

    def _variances(self, covariance: Covariance) -> Floats:
        """Those under `covariance` of the estimates, and then of the comparisons."""
        variances = [covariance.variances()]
        if self.compared is not None:
            for places in np.arange(len(variances[0])).reshape(-1, self.compared.shape[1]):
                variances.append(squared_norms(self.compared @ covariance.root(places)))
        return np.concatenate(variances)

    def most_df(self, places: Ints, lost: Sequence[Floats]) -> float:
        """The degrees of freedom that the replicates or units allow these estimates together."""
        parts, entries, used, _ = self._parts(np.ones((1, len(places))), places, lost)
        own = entries[used[0] & parts.any(axis=1)]
        return float(self.ceiling.variance_df[own].min(initial=np.inf))

    def of_estimates(self, places: Ints) -> tuple[Floats, Support]:
        """Standard errors and support of the estimates at `places`."""
        return self.std_error[places], self.support.map(lambda values: values[places])

    def of_combinations(
        self, weights: Floats, places: Ints, lost: Sequence[Floats] = (), *, rows: bool = False
    ) -> tuple[Floats, Support]:
        """Standard errors and support of the combinations `weights` (m, s) of `places` (s,).

        A combination is as thinly supported as its parts are, in so far as it moves with them: a
        part with n rows and squared correlation r² allows it n / r². One that is a multiple of a
        part, or of a single term unless these are `rows` of a design, has that one's support.
        `lost` is as in `Estimability`; comparisons that it leaves open are no guide.
        """
        parts, entries, used, root = self._parts(weights, places, lost)
        unknown = np.isnan(root.sum(axis=1))
        root, parts = np.where(unknown[:, None], 0.0, root), np.nan_to_num(parts)
        combined = weights @ root
        variances = squared_norms(combined)
        scale = np.outer(variances, squared_norms(parts))
        used &= scale > 0
        shares = np.divide((combined @ parts.T) ** 2, scale, out=np.zeros_like(scale), where=used)
        same = np.full(len(weights), -1)
        if self.compared is not None:
            same = np.where(shares.max(axis=1) > 1 - 1e-9, entries[shares.argmax(axis=1)], -1)
            alone = np.count_nonzero(weights, axis=1) == (-1 if rows else 1)
            same[alone] = places[np.abs(weights[alone]).argmax(axis=1)]

        def combine(own: Floats, ceiling: Floats) -> Floats:
            noise = np.maximum(shares / own[entries], used / ceiling[entries])
            found = reciprocal(noise.max(axis=1, initial=0.0))
            return np.where(same < 0, found, np.minimum(own[same], ceiling[same]))

        variances[(weights[:, unknown] != 0).any(axis=1)] = np.nan
        return np.sqrt(variances), self.support.map(combine, self.ceiling)

    def _parts(
        self, weights: Floats, places: Ints, lost: Sequence[Floats]
    ) -> tuple[Floats, Ints, Bools, Floats]:
        """The k terms and comparisons that the combinations are judged by.

        Returns their roots (k, r), their entries in `support`, which of them each combination
        uses (m, k), and the roots (s, r) of the estimates at `places`.
        """
        if self.compared is None or self.replaced is None:
            root = self.covariance.root(places)
            return root, places, weights != 0, root
        (m, d), p = self.compared.shape, self.covariance.factor.shape[1]
        fits, fit_of = np.unique(places // d, return_inverse=True)
        whole = self.covariance.root((fits[:, None] * d + np.arange(d)).ravel())
        root, replaced = whole[fit_of * d + places % d], self.replaced[places % d]
        compared = self.compared @ whole.reshape(len(fits), d, -1)
        for own, fit in zip(compared, fits, strict=True) if lost else ():
            own[along(self.compared, lost[fit % len(lost)]).any(axis=1)] = 0.0
        touched = (weights[:, replaced] != 0) @ (fit_of[replaced, None] == np.arange(len(fits)))
        return (
            np.vstack([root[~replaced], *compared]),
            np.append(places[~replaced], p + fits[:, None] * m + np.arange(m)),
            np.hstack([weights[:, ~replaced] != 0, np.repeat(touched, m, axis=1)]),
            root,
        )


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
