"""Whether each arm's observed subjects can stand for all subjects."""

import numpy as np
from scipy import special

from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics.propensity.overlap import are_extreme
from skqrmiss._inference.units import Units
from skqrmiss._propensity.multinomial import Multinomial
from skqrmiss._reporting import cells_at, listed, report
from skqrmiss._typing import Bools, Floats, Ints
from skqrmiss._weighting.arms import ArmsFit, ArmsProblem

# A lack of overlap must be both beyond chance and large enough to matter.
# benchmarks/validation/treatment_warnings.py measures how often it is found in real studies.
_LEVEL, _NEGLIGIBLE_SHARE = 0.001, 0.01
_MAX_SHORTFALL = 1.0  # standard errors
_ROWS_PER_COLUMN = 4


def check_arms(
    sample: Sample, problem: ArmsProblem, fit: ArmsFit, columns: Floats, names: list[str]
) -> float:
    """Report what the weights cannot do, and return the p-value that the arms are alike.

    `sample` has the arm as its only column. `columns` (n, p) are the covariates, with `names`.
    """
    everyone, weights = np.arange(len(sample.y)), sample.weights
    pvalue = alike_pvalue(problem.assignment, everyone, sample.units)
    chances = problem.assignment.chances(fit.assignment)
    labels = sample.columns[0].categories or ()
    n_baseline = len(problem.assignment.transform) - 1
    for code, (label, arm, own) in enumerate(zip(labels, problem.arms, fit.arms, strict=True)):
        members = problem.assignment.members[:, code] > 0
        apart = _unmatched(chances[:, code], members, weights)
        if pvalue < _LEVEL and apart.any():
            blamed = _blamed(columns[:, :n_baseline], names, apart, members)
            report(
                "arms_apart",
                f"No subject in arm {label!r} resembles {weights @ apart / weights.sum():.0%} of "
                f"the subjects in the columns {blamed}, so its quantiles in the whole population "
                "rest on extrapolation",
                "Keep the kinds of subject that every arm has, and restrict the conclusions",
                "If such a column was measured after treatment began, name it as auxiliary; if it "
                "restates the arm, drop it.",
            )
        if arm.staying is not None and own.staying is not None:
            mass = weights[arm.rows]
            lost = _unmatched(arm.staying.chances(own.staying)[:, 1], arm.seen, mass)
            if lost.any() and alike_pvalue(arm.staying, arm.rows, sample.units) < _LEVEL:
                report(
                    "no_overlap",
                    f"In arm {label!r}, no subject with an observed y resembles "
                    f"{mass @ lost / mass.sum():.0%} of the subjects in the columns "
                    f"{_blamed(columns[arm.rows], names, lost, arm.seen)}, so no weighting can "
                    "stand in for them",
                    "Impute them with ImputedQuantileRegressor, which extrapolates, and vary its "
                    "shift with sensitivity_analysis",
                )
    _check_columns(sample, problem)
    return pvalue


def check_confounding(pvalue: float, baseline: Floats, names: list[str], weights: Floats) -> None:
    """Report arms that differ, by the `pvalue`, and what gaps in `baseline` (n, p) then cost."""
    if pvalue >= _LEVEL:
        return
    report(
        "arms_differ",
        f"The arms differ in the baseline columns beyond chance (p = {max(pvalue, 1e-16):.1g}), so "
        "the effect is causal only if those columns hold all that confounds them",
        "If the arms were randomised, look for a column that was measured afterwards, and name it "
        "as auxiliary; or pass the clusters that were randomised",
    )
    gaps = np.isnan(baseline)
    if _matters(weights @ gaps.any(axis=1) / weights.sum(), weights.sum()):
        gapped = [names[j] for j in np.flatnonzero(gaps.any(axis=0))]
        report(
            "confounder_gaps",
            f"The arms differ at baseline, and the columns {listed(gapped)} have gaps, whose "
            "values cannot be balanced, so the effect may be biased",
            "Fit each data set from ImputedQuantileRegressor's impute, and combine the fits with "
            "skqrmiss.pool",
        )


def check_weights(sample: Sample, problem: ArmsProblem, fit: ArmsFit, levels: Floats) -> None:
    """Report calibrations that failed, and weights that leave an arm few subjects."""
    labels = sample.columns[0].categories or ()
    for label, arm, own in zip(labels, problem.arms, fit.arms, strict=True):
        steps = [[step.shortfall for step in part] for part in (own.assigned, own.observed) if part]
        if failed := levels[np.max(steps, axis=0) > _MAX_SHORTFALL].tolist():
            report(
                "not_doubly_robust",
                f"At quantiles {listed(failed)}, no weighting of the observed subjects in arm "
                f"{label!r} matches all subjects in their predicted outcomes, so the fit is not "
                "doubly robust and may be biased",
                "Use fewer columns or less extreme quantiles",
                cells=cells_at(failed),
            )
        extreme = [are_extreme(row[arm.rows], sample.weights[arm.rows]) for row in fit.weights]
        if any(extreme):
            mass = fit.weights[extreme][:, arm.rows]
            report(
                "extreme_weights",
                f"The weights in arm {label!r} are extreme, so its estimates are unstable and "
                "intervals may be too narrow: one subject has "
                f"{(mass.max(axis=1) / (mass @ sample.weights[arm.rows])).max():.0%} of them",
                "Keep the kinds of subject that every arm has, or use fewer columns",
                cells=cells_at(levels[extreme].tolist()),
            )


def alike_pvalue(model: Multinomial, rows: Ints, units: Units) -> float:
    """The score test that the groups of the sample's `rows` do not depend on the columns."""
    weights, z = units.weights[rows], model.z[:, 1:]
    if not z.size:
        return 1.0
    centred = (model.members - weights @ model.members / weights.sum())[:, 1:]
    scores = np.zeros((len(units.weights), z.shape[1] * centred.shape[1]))
    scores[rows] = (centred[:, :, None] * z[:, None]).reshape(len(rows), -1)
    total, deviations = units.weights @ scores, units.deviations(scores)
    covariance = deviations.T @ deviations
    if units.clusters is not None:  # without centring, few clusters cannot inflate the statistic
        covariance += np.outer(total, total) / (units.df + 1)
    variances, axes = np.linalg.eigh(covariance)
    known = variances > 1e-10 * variances[-1]
    statistic = np.sum((total @ axes[:, known]) ** 2 / variances[known])
    return float(special.chdtrc(known.sum(), statistic))


def _unmatched(chance: Floats, chosen: Bools, weights: Floats) -> Bools:
    """The rows less likely to be chosen than any that was (Dehejia and Wahba, 1999), if many."""
    apart = chance < chance[chosen].min() * (1 - 1e-6)
    return apart & _matters(weights[apart].sum() / weights.sum(), weights[chosen].sum())


def _matters(share: float, count: float) -> bool:
    """Whether a `share` of the subjects could move the median of `count` by a standard error."""
    return bool(share > max(1 / np.sqrt(count), _NEGLIGIBLE_SHARE))


def _blamed(columns: Floats, names: list[str], apart: Bools, chosen: Bools) -> str:
    """The columns in which the rows that are `apart` differ most from the `chosen` ones."""
    gaps = np.abs(columns[apart].mean(axis=0) - columns[chosen].mean(axis=0))
    gaps /= np.maximum(columns.std(axis=0), np.finfo(float).tiny) + 1e-9 * abs(columns[0])
    return listed([names[j] for j in np.argsort(-gaps) if gaps[j] >= gaps.max() / 2])


def _check_columns(sample: Sample, problem: ArmsProblem) -> None:
    each = sample.weights if sample.clusters is None else np.ones(len(sample.y))
    counts = np.array([each[arm.rows[arm.seen]].sum() for arm in problem.arms])
    widths = np.array([(arm.on_all or arm.on_baseline).columns.shape[1] for arm in problem.arms])
    worst = np.argmin(counts / (widths + 1))
    if widths[worst] and counts[worst] < _ROWS_PER_COLUMN * (widths[worst] + 1):
        report(
            "many_covariates",
            f"Arm {(sample.columns[0].categories or ())[worst]!r} has {counts[worst]:.0f} observed "
            f"outcomes for a model of width {widths[worst]}, so the adjustment is noisy and the "
            "intervals are rough",
            "Keep the few columns that predict the outcome best, and merge rare categories",
        )
