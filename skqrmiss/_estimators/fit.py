"""One fit, as an estimator's hooks receive it, and the ways to turn it into `Estimates`."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skqrmiss._data.sample import Sample
from skqrmiss._inference.bootstrap import Replicates, replicate_uncertainty
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.rows import WeightedRows, observed_rows
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._numerics.linalg import null_space
from skqrmiss._problem import Problem, Solution
from skqrmiss._typing import Floats, Matrix
from skqrmiss._weighting.complete_case import CompleteCaseProblem


@dataclass(frozen=True)
class Fit:
    """A solved problem, its bootstrap `replicates` if any, and its `bare` estimates."""

    sample: Sample
    problem: Problem
    solution: Solution
    replicates: Replicates | None
    bare: Estimates

    def with_uncertainty(self, uncertainty: Uncertainty) -> Estimates:
        """The estimates, with a covariance that the method supplies."""
        return replace(self.bare, uncertainty=uncertainty)

    def complete_case_sandwich(self, kind: str) -> Uncertainty:
        """That of a problem which fits the observed rows as they are."""
        assert isinstance(self.problem, CompleteCaseProblem)
        sample = self.sample
        return self.problem.uncertainty(self.solution, sample.units, sample.comparisons, kind)

    def refusing(self, reason: str) -> Estimates:
        """The estimates alone, and why."""
        return replace(self.bare, refusal=reason)

    def bootstrapped(self, rows: list[WeightedRows], *, on_signs: bool = True) -> Estimates:
        """The estimates with the replicates' covariance.

        `rows` stand behind each visit, or each level and visit. If the fit rests `on_signs`, only
        those beyond a quantile say where it is.
        """
        assert self.replicates is not None
        names, sample = self.bare.names, self.sample
        levels, is_linear = names.levels if on_signs else None, names.terms == sample.terms
        comparisons = sample.comparisons if is_linear else None
        return self.with_uncertainty(
            replicate_uncertainty(self.replicates.coef, rows, sample.units, levels, comparisons)
        )

    def observed_rows(self, fit_weights: Floats | None = None) -> list[WeightedRows]:
        """The rows with an outcome at each visit, under further `fit_weights` (n,) such as 1/π."""
        design, units = self.sample.without_gaps().design, self.sample.units
        return [observed_rows(design, y, units, fit_weights) for y in self.sample.by_visit.T]


def names_of(sample: Sample, quantiles: Floats) -> CoefficientNames:
    """The labels of a linear model's coefficients, at the `quantiles` as the user gave them."""
    levels, order = np.unique(quantiles, return_inverse=True)
    columns = {column.name: column.model_terms for column in sample.columns}
    constant = np.eye(1, len(sample.terms))[0]
    if not sample.fit_intercept:
        constant = _constant(sample.without_gaps().design)
    built = None
    if sample.formula is not None:
        own, places = set(sample.terms), sample.formula.named_places()
        terms = {name: [sample.features[j] for j in places[name]] for name in places}
        built = {name: [term for term in terms[name] if term in own] or None for name in terms}
    return CoefficientNames(levels, order, sample.visits, sample.terms, columns, constant, built)


def _constant(design: Matrix) -> Floats:
    """(d,) the coefficients that give 1 in every row, as a constant or a full set of dummies do."""
    ones = np.ones((design.shape[0], 1))
    if isinstance(design, np.ndarray):
        basis = null_space(np.hstack([design, ones]))
    else:
        basis = null_space(sparse.hstack([design, ones], format="csr"))
    return -basis[:-1] @ basis[-1]
