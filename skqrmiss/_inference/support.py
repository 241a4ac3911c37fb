"""How much data stands behind an estimate, and the degrees of freedom that this allows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skqrmiss._inference.tuning import DF_PER_TAIL_ROW, LEAST_DF
from skqrmiss._typing import Floats


@dataclass(frozen=True)
class Support:
    """Arrays with an entry for each estimate; infinite where there is no limit.

    Fitted estimators store it.

    Attributes
    ----------
    variance_df : the degrees of freedom of the variance's own estimate, such as a kernel's.
    tail_rows : effective rows beyond the fitted quantile, on its thinner side.
    clusters : effective clusters.
    """

    variance_df: Floats
    tail_rows: Floats
    clusters: Floats

    @property
    def df(self) -> Floats:
        """The degrees of freedom for Student's t. Each source of noise adds its reciprocal."""
        thin_tail = 1 / (DF_PER_TAIL_ROW * self.tail_rows) + (1 / self.tail_rows) ** 2
        noise = 1 / self.variance_df + thin_tail + 1 / self.clusters
        return reciprocal(np.minimum(noise, 1 / LEAST_DF))

    def map(self, function: Callable[..., Floats], *others: "Support") -> "Support":
        """Apply `function` to each field, and to the same field of `others`."""
        fields = zip(*(vars(support).values() for support in (self, *others)), strict=True)
        return type(self)(*(function(*values) for values in fields))


@dataclass(frozen=True)
class TextbookSupport(Support):
    """That of a textbook interval, which makes no allowance for a thin tail."""

    @property
    def df(self) -> Floats:
        """The residual degrees of freedom, or those of the clusters."""
        return reciprocal(np.minimum(1 / self.variance_df + 1 / self.clusters, 1.0))


def reciprocal(values: Floats) -> Floats:
    """One over values that are not negative; infinite for zero or NaN."""
    return np.divide(1.0, values, out=np.full(np.shape(values), np.inf), where=values > 1e-300)
