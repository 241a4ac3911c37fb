"""Rubin's rules over fits to data sets that any program has completed."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqrmiss._codes import CODES
from skqrmiss._data.parameters import check_confidence_level, check_option
from skqrmiss._diagnostics.pooling import (
    check_distinct,
    check_intervals,
    check_same_rows,
    merged_findings,
)
from skqrmiss._estimators.base import BaseQuantileRegressor, Terms
from skqrmiss._estimators.interface import examined
from skqrmiss._estimators.pool_members import Member, read_members
from skqrmiss._estimators.treatment_effect import QuantileTreatmentEffect
from skqrmiss._inference import pooling, questions
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.wald import WaldTestResult
from skqrmiss._report.document import Report
from skqrmiss._report.tables import as_text, findings_frame
from skqrmiss._reporting import collecting, given, pass_on, ranked, warns_once
from skqrmiss._typing import Floats, Ints


@warns_once
def pool(models: Iterable[BaseEstimator]) -> "Pool":
    """Combine fits to completed data sets by Rubin's rules.

    The data sets may come from `ImputedQuantileRegressor.impute`, from mice, or from any other
    program that draws proper imputations. The estimate is the fits' mean. Its covariance is their
    mean covariance plus 1 + 1/m times that between the m estimates.

    Parameters
    ----------
    models : iterable of fitted estimators
        One for each data set: estimators of this package that have a `summary`, or pipelines or
        searches that end in one. They must be of one class, with the same levels, visits and
        terms in the same order. A generator may refit the same estimator.

    Returns
    -------
    pool
        It has ``summary``, ``covariance``, ``contrast``, ``wald_test``, ``diagnostics`` and
        ``report`` as the estimators do, and ``imputation_summary``.

    Warns
    -----
    SuspectDataWarning
        If all fits are the same. Each cause that the fits warn of is given once more, too.

    References
    ----------
    Barnard and Rubin (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika 86, 948-955.

    Examples
    --------
    >>> from skqrmiss import ImputedQuantileRegressor, NaiveQR, pool
    >>> from skqrmiss.datasets import make_nonignorable
    >>> data = make_nonignorable(500, tilt=0, random_state=0)
    >>> imputer = ImputedQuantileRegressor(n_imputations=20, random_state=0).fit(data.X, data.y)
    >>> pooled = pool(NaiveQR(0.9).fit(X, y) for X, y in imputer.impute(data.X, data.y))
    >>> pooled.summary().term.tolist()
    ['intercept', 'x1', 'x2', 'x3']
    """
    with collecting() as heard:  # from a generator that fits as it goes
        members = read_members(models)
    fits, first = [member.estimates for member in members], members[0].model
    estimates, between = pooling.pooled(fits), np.var([fit.values for fit in fits], axis=0, ddof=1)
    with collecting() as own:
        check_distinct(fits, bootstrapped=hasattr(first, "n_bootstrap_failed_"))
        check_same_rows([member.model._facts_ or {} for member in members])
        check_intervals(fits, estimates, between)
    kept = {found.cause for fit in fits for found in fit.findings}
    others = {found.cause: found for found in heard if found.cause not in kept}
    findings = ranked([*merged_findings(fits), *others.values(), *own])
    pass_on(found for found in findings if not CODES[found.code].with_intervals)
    has_checks = type(first)._check_combinations is not BaseQuantileRegressor._check_combinations
    return Pool(
        replace(estimates, findings=tuple(findings)),
        between,
        len(fits),
        _facts(members, estimates),
        first if has_checks or isinstance(first, QuantileTreatmentEffect) else None,
    )


def _facts(members: list[Member], estimates: Estimates) -> dict[str, str]:
    """The first fit's lines, marked where the others' differ."""
    first, *others = (member.model._facts_ or {} for member in members)
    lines = {
        title: words + " (In the first fit.)" * any(own.get(title) != words for own in others)
        for title, words in first.items()
    }
    name = type(members[0].model).__name__
    method = f"Rubin's rules over {len(members)} fits of {name} to completed data sets."
    intervals = "By the pooled covariance and Student's t."
    if estimates.path is not None:
        intervals += " They are widened for each fit's doubt about the tilt."
    return {
        "Method": f"{method} {lines.pop('Method', '')}".strip(),
        "Imputations": "They are proper draws from a model that is right, and that uses all that "
        "this analysis does. The lines below describe the completed data.",
        **lines,
        "Intervals": intervals,
    }


@dataclass(repr=False, eq=False)
class Pool:
    """What `pool` returns. It is stored under this name, so the fields are to stay."""

    _estimates_: Estimates
    _between: Floats
    _count: int
    _facts_: dict[str, str]
    _checker: BaseQuantileRegressor | None  # a fit that has arms, or its own doubts about contrasts

    def __repr__(self) -> str:
        return f"<Pool of {self._count} fits: see summary() or report()>"

    @warns_once
    def summary(
        self, confidence_level: float = 0.95, terms: Terms = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Tabulate the pooled coefficients, as `NaiveQR.summary` does.

        A term that any of the fits does not determine is NaN.
        """
        check_option("simultaneous", simultaneous, (True, False))
        with given(self._estimates_.findings):
            level = check_confidence_level(confidence_level)
            return questions.summary(self._estimates_, level, terms, simultaneous)

    @warns_once
    def covariance(self) -> pd.DataFrame:
        """Return Rubin's total covariance, labelled as in `NaiveQR.covariance`."""
        with given(self._estimates_.findings):
            return questions.covariance(self._estimates_)

    @warns_once
    def contrast(
        self, weights: Mapping[Hashable, float], confidence_level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate a weighted sum of the pooled coefficients, as `NaiveQR.contrast` does."""
        with given(self._estimates_.findings):
            level = check_confidence_level(confidence_level)
            return questions.contrast(self._estimates_, weights, level, self._check_combinations)

    @warns_once
    def wald_test(self, terms: Terms = None, equal_across: str | None = None) -> WaldTestResult:
        """Test the pooled coefficients with their total covariance, as `NaiveQR.wald_test` does."""
        if equal_across is not None:
            check_option("equal_across", equal_across, ("quantile", "visit"))
        with given(self._estimates_.findings):
            check = self._check_combinations
            return questions.wald_test(self._estimates_, terms, equal_across, check)

    @warns_once
    def arm_summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate each arm's pooled quantiles, as `QuantileTreatmentEffect.arm_summary` does."""
        if not isinstance(self._checker, QuantileTreatmentEffect):
            raise ValueError("Only a pool of QuantileTreatmentEffect fits has arms. Use summary.")
        with given(self._estimates_.findings):
            return self._checker._by_arm(self._estimates_, confidence_level)

    def imputation_summary(self) -> pd.DataFrame:
        """Tabulate what the imputations cost, as `ImputedQuantileRegressor` does."""
        total = self._estimates_.known_uncertainty().std_error.reshape(self._between.shape) ** 2
        return questions.imputation_summary(self._estimates_, self._between, total, self._count)

    def diagnostics(self) -> pd.DataFrame:
        """List the findings of the fits, of pooling them and of `summary`, the worst first."""
        return findings_frame(examined(self)[1])

    def report(self, confidence_level: float = 0.95, terms: Terms = None) -> Report:
        """Gather the method, the pooled table and the findings, as `NaiveQR.report` does."""
        table, findings = examined(self, confidence_level, terms)
        caption = f"Pooled coefficients, with {100 * confidence_level:g}% intervals"
        return Report("Pooled fits", self._facts_, [as_text(caption, table, findings)], findings)

    def _check_combinations(self, weights: Floats, places: Ints) -> None:
        if self._checker is not None:
            self._checker._check_combinations(weights, places)
