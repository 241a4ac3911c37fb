"""What every question after a fit is answered from."""

from dataclasses import dataclass, field, replace

import numpy as np

from skqrmiss._inference.covariance import Covariance
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.intervals import Intervals, percentile_intervals, rescaled, wald_intervals
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.tilt_path import TiltPath
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._reporting import Finding
from skqrmiss._typing import Floats


@dataclass(frozen=True)
class Estimates:
    """Labelled estimates and their uncertainty. Fitted estimators store it.

    Attributes
    ----------
    values : (q, J, d), at the distinct levels in increasing order. A place is an index into it,
        raveled.
    estimability : which combinations of them the data determine.
    uncertainty : None if there is no valid one.
    refusal : why there is none, or why it has standard errors and no covariance; or "".
    draws : (m, q, J, d) replicates or posterior draws, if intervals are their percentiles.
    is_posterior : whether they are the latter, which need no allowance for a small sample.
    further_columns : what else `summary` shows of each estimate, shaped like `values`.
    findings : all that the fit found.
    is_profiled : whether intervals invert a likelihood ratio, which Student's t does not widen.
    path : how the values move with an estimated tilt, which widens every interval and test.
    """

    values: Floats
    names: CoefficientNames
    estimability: Estimability
    uncertainty: Uncertainty | None = None
    refusal: str = ""
    draws: Floats | None = None
    is_posterior: bool = False
    further_columns: dict[str, Floats] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    is_profiled: bool = False
    path: TiltPath | None = None

    @property
    def shown(self) -> Floats:
        """The values, with NaN for those that are not what their labels say."""
        known = self.estimability
        return np.where(known.unfounded | known.unidentified, np.nan, self.values)

    @property
    def for_prediction(self) -> Floats:
        """The values, moved so that a row which they do not determine gets its stand-in's fit."""
        visits = enumerate(self.values.swapaxes(0, 1))
        return np.stack([self.estimability.for_prediction(coef, j) for j, coef in visits], axis=1)

    def known_uncertainty(self, *, joint: bool = True) -> Uncertainty:
        """The uncertainty, or a ValueError that says why there is none."""
        if self.uncertainty is None or (joint and self.refusal):
            raise ValueError(self.refusal)
        return self.uncertainty

    def intervals(self, level: float, *, wald: bool = False) -> Intervals:
        """Each estimate's interval, from the draws if there are any, unless Wald's are wanted."""
        uncertainty, shape = self.known_uncertainty(joint=False), self.values.shape
        std_error, df = uncertainty.std_error.reshape(shape), uncertainty.df.reshape(shape)
        if self.draws is None or wald:
            found = wald_intervals(self.values, std_error, level, df)
            if uncertainty.score_tests is not None:
                found = uncertainty.score_tests.intervals(found, level)
            return self.widened(found, level)
        if self.is_posterior:
            return percentile_intervals(self.draws, level)
        return percentile_intervals(rescaled(self.draws, std_error), level, df)

    def widened(self, found: Intervals, level: float) -> Intervals:
        """Intervals `found` for all the estimates, with allowance for any `path`."""
        if self.path is None:
            return found
        path, df = self.path.of(None, np.arange(self.values.size)), self.known_uncertainty().df
        return path.widened(found, self.values, level, df)


def penalised(estimates: Estimates) -> Estimates:
    """`estimates` that a penalty has shrunk, whose table has no intervals."""
    refusal = (
        "With alpha > 0 the estimates are shrunk and selected, so neither the sandwich nor the "
        "bootstrap gives valid standard errors, and the intervals are NaN. For inference, fit the "
        "chosen columns with alpha=0 on other rows."
    )
    unknown = Uncertainty(Covariance(np.full((1, estimates.values.size), np.nan)))
    findings = Finding("no_intervals", "caution", refusal), *estimates.findings
    return replace(estimates, uncertainty=unknown, refusal=refusal, findings=findings)
