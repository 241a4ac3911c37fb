"""Whether inverse-probability weights total the sample and restore its covariates."""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics.propensity.overlap import are_extreme
from skqrmiss._inference.tuning import HARMLESS_BIAS
from skqrmiss._numerics.linalg import whiten
from skqrmiss._propensity.balance import (
    Term,
    TiltKind,
    balance_pvalues,
    balance_terms,
    measure_balance,
)
from skqrmiss._propensity.design import MissingnessDesign
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Ints

# A misfit must be both beyond chance and large enough to matter.
# benchmarks/validation/propensity_misfit.py measures the power and the false alarms.
_BALANCE_LEVEL, _TOTAL_LEVEL = 0.01, 0.001
_MAX_DIFFERENCE = {"none": 0.05, "estimated": 0.05, "assumed": 0.1}  # standard deviations
_MAX_TOTAL_ERROR = 0.05
_CUSTOMARY = 0.1  # standard deviations (Austin, 2009); a larger imbalance is never only noted
_MAX_ROWS = 20_000  # enough to find a difference of that size
_TESTED_FACTORS, _TABLE_FACTORS = 12, 40  # columns whose products are taken


def balance_table(X: Floats, names: list[str], inverse: Floats, weights: Floats) -> pd.DataFrame:
    """The table of ``balance``, given δ/π as `inverse` (n,)."""
    if not weights @ inverse > 0:
        raise ValueError("There is no observed y to weight. Pass rows that have one.")
    found = measure_balance(X, inverse, weights, balance_terms(X, inverse, weights, _TABLE_FACTORS))
    return pd.DataFrame(
        {
            "term": [term_name(term, names) for term in found.terms],
            "mean_all": found.everyone,
            "mean_observed": found.observed,
            "mean_weighted": found.weighted,
            "smd_observed": found.standardised(found.observed),
            "smd_weighted": found.standardised(found.weighted),
        }
    )


def check_balance(
    sample: Sample, design: MissingnessDesign, inverse: Floats, tilt: TiltKind, remedy: str = ""
) -> None:
    """Warn if δ/π, as the uncapped `inverse` (n,), does not reproduce the whole sample.

    `remedy` is a sentence on the estimator's own options.
    """
    if tilt == "assumed" and are_extreme(inverse, sample.weights):
        return  # the far end of a sensitivity analysis, where one warning is enough
    response = design.response
    matched = np.delete(np.arange(len(inverse)), response.unmatched)
    total = sample.weights @ inverse / sample.weights[matched].sum()
    rows = matched
    if len(rows) > _MAX_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MAX_ROWS, replace=False))
    X, some, weights = design.X[rows], inverse[rows], sample.weights[rows]
    if not some.any():
        return

    def pvalues(terms: list[Term]) -> Floats:
        arrays = design.X, response, inverse, sample.weights, sample.clusters
        return balance_pvalues(*arrays, terms, tilt, rows)

    if abs(total - 1) > _MAX_TOTAL_ERROR and pvalues([()])[0] < _TOTAL_LEVEL:
        _report_total(total)
        return
    terms = balance_terms(X, some, weights, _TESTED_FACTORS)
    if tilt != "none":  # the instruments' balance is what `identification_` tests
        terms = [term for term in terms if len(term) == 2]
    balance = measure_balance(X, some, weights, terms)
    differences = balance.standardised(balance.weighted)
    large = np.flatnonzero(np.abs(differences) > _MAX_DIFFERENCE[tilt])
    if len(large) == 0:
        return
    found = pvalues([terms[place] for place in large]) * len(terms)  # Bonferroni
    worst = [large[place] for place in np.argsort(found)[:3] if found[place] < _BALANCE_LEVEL]
    if worst:
        listed = ", ".join(
            f"{term_name(terms[place], sample.features)} ({differences[place]:+.2f} SD)"
            for place in worst
        )
        significant = large[found < _BALANCE_LEVEL]
        sizes, own = np.abs(differences[significant]), [terms[place] for place in significant]
        bias = np.linalg.norm(sizes * _leverage_on_fit(sample, inverse, rows, own))
        is_harmless = sizes.max() < _CUSTOMARY and bias < HARMLESS_BIAS
        effect = "though too little to matter" if is_harmless else "so the estimates may be biased"
        under = " at this tilt" * (tilt == "assumed")
        report(
            "imbalance",
            f"The propensity model does not fit{under}, {effect}: after "
            f"weighting, the observed rows still differ from the whole sample in {listed}, which "
            f"is beyond chance (p = {max(found.min(), 1e-16):.1g})",
            "Add such terms to X, as auxiliary columns if they do not belong in the quantile model",
            remedy,
            severity="note" if is_harmless else "serious",
        )


def _leverage_on_fit(sample: Sample, inverse: Floats, rows: Ints, terms: list[Term]) -> Floats:
    """About how many standard errors the fit moves for each standard deviation of imbalance.

    That is the root of the effective rows, times each term's correlation with the residuals' ranks.
    """
    rows, mass = rows[inverse[rows] > 0], sample.weights * inverse
    shares, X = mass[rows] / mass[rows].sum(), sample.X[rows]
    X = X - shares @ X
    basis = whiten([np.ones((len(rows), 1)), sample.design[rows]], shares).matrix
    ranks = rankdata(sample.y[rows] - basis @ ((shares * sample.y[rows]) @ basis))
    columns = np.column_stack([ranks, *(X[:, term].prod(axis=1) for term in terms)])
    spread = np.cov(columns.T, aweights=shares, ddof=0)
    correlations = spread[0, 1:] / np.sqrt(np.maximum(spread[0, 0] * np.diag(spread)[1:], 1e-300))
    return np.abs(correlations) * mass.sum() / np.sqrt(mass @ inverse)


def term_name(term: Term, features: list[str]) -> str:
    """Such as ``"age"``, ``"age^2"`` or ``"age:sex[male]"``."""
    if len(term) == 2 and term[0] == term[1]:
        return f"{features[term[0]]}^2"
    return ":".join(features[j] for j in term)


def _report_total(total: float) -> None:
    remedy = (
        "If a classifier overfits its training rows, regularise it, for instance with a larger "
        "min_samples_leaf, and do not let it reweight or resample the classes"
        if total < 1
        else 'If a classifier reweights the classes, as class_weight="balanced" does, leave that '
        "out or wrap it in CalibratedClassifierCV"
    )
    report(
        "weights_off_total",
        f"The weights stand for {total:.0%} of the sample, not about 100%, so the fitted "
        f"probabilities of being observed are too {'high' if total < 1 else 'low'} and the "
        "estimates may be biased",
        remedy,
        "Otherwise the propensity model has the wrong form.",
    )
