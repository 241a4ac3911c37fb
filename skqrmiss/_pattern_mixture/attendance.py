"""The fitted model's probability that a subject has attended every visit so far."""

from typing import NotRequired, TypedDict

import numpy as np

from skqrmiss._numerics.compilation import plain
from skqrmiss._pattern_mixture.arrays import Patterns
from skqrmiss._pattern_mixture.cohort import Cohort, unbroken_visits
from skqrmiss._pattern_mixture.constraint import Constraint
from skqrmiss._pattern_mixture.error_law import ErrorLaw
from skqrmiss._pattern_mixture.parameters import JointLaw
from skqrmiss._typing import Floats, Ints


class _EveryFormat(TypedDict):
    level: float
    center: Floats
    linear: Floats
    seen: Ints
    moves: Floats
    lags: Floats
    scales: Floats
    law: Floats
    n_shapes: int


class StoredLaw(_EveryFormat):
    """A `JointLaw` and its units, as plain values that any release can unpickle.

    `unbroken` (P, J) is the share of each pattern that attends a visit and all before it. Models
    that were stored before shifts could differ by pattern have no `own_shifts`.
    """

    from_design: Floats
    unit: Floats
    unbroken: Floats
    own_shifts: NotRequired[Floats]


class _Format1(_EveryFormat):
    to_basis: Floats
    spread: Floats
    shift: Floats


def store(level: float, joint: JointLaw, cohort: Cohort) -> StoredLaw:
    patterns, width = joint.patterns, cohort.n_visits + 1
    cells = cohort.last_seen * width + cohort.n_unbroken
    sizes = np.bincount(cells, cohort.weights, width**2).reshape(width, width)[patterns.seen]
    at_least = np.cumsum(sizes[:, ::-1], axis=1)[:, ::-1]
    return StoredLaw(
        level=level,
        from_design=cohort.basis.from_design,
        center=cohort.center,
        unit=cohort.unit,
        linear=joint.linear,
        seen=patterns.seen,
        moves=patterns.moves,
        own_shifts=patterns.own_shifts,
        lags=patterns.lags,
        scales=patterns.scales,
        law=np.array(joint.error_law),
        n_shapes=joint.n_shapes,
        unbroken=at_least[:, 1:] / at_least[:, :1],
    )


def from_format_1(old: _Format1) -> StoredLaw:
    """What release 0.1.0 stored, which had no spread and no gaps."""
    shift = old["shift"]
    return StoredLaw(
        level=old["level"],
        from_design=old["to_basis"],
        center=old["center"],
        unit=old["spread"],
        linear=np.vstack([old["linear"], np.zeros(shift.shape), shift]),
        seen=old["seen"],
        moves=old["moves"],
        lags=old["lags"],
        scales=old["scales"],
        law=old["law"],
        n_shapes=old["n_shapes"],
        unbroken=(np.arange(len(shift)) < old["seen"][:, None]).astype(np.float64),
    )


def _restore(stored: StoredLaw) -> JointLaw:
    from skqrmiss._pattern_mixture.kernels.patterns import loadings

    moves, lags, scales = plain(stored["moves"]), plain(stored["lags"]), plain(stored["scales"])
    seen, own_shifts = np.array(stored["seen"]), plain(stored.get("own_shifts", 0 * moves))
    patterns = Patterns(seen, moves, own_shifts, lags, scales, loadings(lags, scales))
    return JointLaw(stored["linear"], patterns, ErrorLaw(*plain(stored["law"])), stored["n_shapes"])


def attendance_probability(
    stored: StoredLaw, design: Floats, multipliers: Floats, y: Floats
) -> Floats:
    """(n, J) P(visits 1 to j are seen | x, y_1, ..., y_j) by Bayes' rule; NaN after a gap."""
    joint, from_design = _restore(stored), stored["from_design"]
    patterns, n_visits = joint.patterns, y.shape[1]
    if len(from_design) > design.shape[1]:
        design = np.column_stack([np.ones(len(design)), design])
    basis = np.hstack([design @ from_design, multipliers])
    known = np.arange(n_visits) < unbroken_visits(y)[:, None]
    outcomes = np.where(known, (y - stored["center"]) / stored["unit"], 0.0).T
    unseen = np.arange(n_visits) >= patterns.seen[:, None]
    probability = np.empty(y.shape)
    for rows, predictors, marginals in Constraint(joint).solutions(stored["level"], basis):
        # Axes: pattern, visit, subject.
        means = (
            patterns.moves[..., None] * marginals.offsets + unseen[..., None] * predictors.shifts
        )
        means += patterns.own_shifts[..., None] + patterns.lags @ outcomes[:, rows]
        means[:, 0] += predictors.effects
        errors = (outcomes[:, rows] - means) / (patterns.scales[..., None] * marginals.spreads)
        terms = joint.error_law.log_density(errors) - np.log(patterns.scales)[..., None]
        # Where the constraint has no solution for a new row, its covariates alone must do.
        log_joint = np.cumsum(np.where(np.isnan(errors).any(axis=0), 0.0, terms), axis=1)
        log_joint += np.log(np.maximum(marginals.probabilities, 1e-300))[:, None]
        mass = np.exp(log_joint - log_joint.max(axis=0))
        probability[rows] = (
            (mass * stored["unbroken"][..., None]).sum(axis=0) / mass.sum(axis=0)
        ).T
    return np.where(known, probability, np.nan)
