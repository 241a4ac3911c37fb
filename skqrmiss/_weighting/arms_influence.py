"""Each subject's influence on the arms' estimating equations, through both steps of weighting.

A calibrated step replaces the scores of the rows that were not chosen by their regression on the
moments, and leaves each chosen row its weighted residual (Deville and Särndal, 1992).
"""

import numpy as np

from skqrmiss._inference.matrices import cluster_sums, squared_norms
from skqrmiss._inference.meat import Adjustment
from skqrmiss._inference.tuning import MOST_LEVERAGE
from skqrmiss._inference.units import Units
from skqrmiss._typing import Floats, Ints
from skqrmiss._weighting.arms import ArmsFit, ArmsProblem, Outcomes, Step
from skqrmiss._weighting.doubly_robust import RIDGE_ROWS


def arms_adjustment(problem: ArmsProblem, fit: ArmsFit, units: Units) -> Adjustment:
    """The function from a level's weighted scores (n, K) to the rows' whole influence."""
    weights, assignment = units.weights, problem.assignment
    chances, everyone = assignment.chances(fit.assignment), np.arange(len(units.weights))

    def of_arm(code: int, place: int, scores: Floats) -> Floats:
        arm, own = problem.arms[code], fit.arms[code]
        rows, first, seen = arm.rows, own.assigned[place], arm.rows[arm.seen]
        signs, through_staying = np.zeros(len(weights)), np.zeros(len(rows))
        signs[seen] = scores[seen] / fit.weights[place, seen]
        gain = _gain(arm.on_baseline, everyone, seen, units)
        if arm.staying is not None and own.staying is not None:
            second, to_all = own.observed[place], first.factors[rows]
            fitted = _regression(second, signs[rows], weights[rows] * to_all, weights[rows].sum())
            left = second.factors * (signs[rows] - fitted)
            more = gain[rows]
            if arm.on_all is not None:
                more = _gain(arm.on_all, rows, np.flatnonzero(arm.seen), units)
            through_staying = arm.staying.weighting_influence(
                arm.staying.chances(own.staying), weights[rows], 1, to_all * left * more
            )
            # The first step restores the rest of this residual.
            signs[rows] = fitted + left
            through_staying += to_all * left * (more - gain[rows])
        fitted = _regression(first, signs, weights, weights.sum())
        left = first.factors * (signs - fitted) * gain
        influence = fitted + left + assignment.weighting_influence(chances, weights, code, left)
        influence[rows] += through_staying
        return influence

    def adjust(place: int, scores: Floats) -> Floats:
        by_arm = [of_arm(code, place, scores[:, 0]) for code in range(len(problem.arms))]
        return np.column_stack([np.sum(by_arm, axis=0), *by_arm[1:]])

    return adjust


def _regression(step: Step, values: Floats, weights: Floats, count: float) -> Floats:
    """(m,) the fit of `values` on the step's moments, in the rows that it weights."""
    weighted = step.moments.T * (weights * step.factors / weights.sum())
    gram = weighted @ step.moments + np.diag([0.0, RIDGE_ROWS / count])
    return step.moments @ np.linalg.solve(gram, weighted @ values)


def _gain(model: Outcomes, rows: Ints, seen: Ints, units: Units) -> Floats:
    """(m,) what restores the variance of a residual that drew the outcome model to itself (HC2).

    The `model` is of the sample's `rows`, and was fitted to the places `seen` among them. With
    clusters, the leverage is that of a cluster's mean row.
    """
    z, weights = model.columns[seen], units.weights[rows[seen]]
    if units.clusters is None:
        leverage = squared_norms(z)
    else:
        clusters = units.clusters[rows[seen]]
        totals = cluster_sums(z, clusters, units.n_units, weights)
        leverage = squared_norms(totals)[clusters] / np.bincount(clusters, weights)[clusters]
    gain = np.ones(len(rows))
    gain[seen] = 1 / np.sqrt(1 - np.minimum(leverage / weights.sum(), MOST_LEVERAGE))
    return gain
