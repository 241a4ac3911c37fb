"""Positivity: whether every missing row has observed rows like it, and enough of them."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics.outcomes import empty_categories, find_estimability, unfounded_cells
from skqrmiss._numerics.linalg import leaves
from skqrmiss._propensity.design import MissingnessDesign
from skqrmiss._reporting import cells_at, listed, report
from skqrmiss._typing import Floats
from skqrmiss._weighting.doubly_robust import DoublyRobustFit

_MIN_EFFECTIVE_SHARE = 0.25
_MAX_SHORTFALL = 1.0  # standard errors


def check_overlap(sample: Sample, design: MissingnessDesign, *, tilted: bool) -> None:
    """Report missing rows that no observed row resembles.

    If they are all the missing rows, a `tilted` model has nothing to fit, and this is an error.
    """
    response = design.response
    if len(response.unmatched) == 0:
        return
    names = [sample.features[j] for j in _separating_columns(design)]
    cause = f"Columns {names} predict missingness perfectly"
    separating = [column for column in sample.columns if set(column.terms) & set(names)]
    categories = [
        label for own in separating for label in empty_categories(sample, own, response.observed)
    ]
    if categories:  # whose dummies name the others if the reference is among them
        columns = [column.name for column in separating]
        cause = f"Columns {columns} predict missingness perfectly, through {listed(categories)},"
    message = (
        f"{cause} for {len(response.unmatched)} rows: no row like them has an observed y, so no "
        "weighting can stand in for them"
    )
    if tilted and len(response.unmatched) == len(response.unseen):
        raise ValueError(
            f"{message}, and no other y is missing. Drop those rows and restrict the conclusions "
            "to the rest, or use fewer columns."
        )
    # If the quantile model itself has no estimate for these rows, its finding says enough.
    estimability = find_estimability(sample, 1)
    all_unfounded = leaves(sample.design[response.unmatched], estimability.lost[0]).all()
    report(
        "no_overlap",
        f"{message}, and the fit describes the other rows only",
        "Drop them and restrict the conclusions to the rest, or use fewer columns",
        cells=unfounded_cells(estimability, None, sample.terms) if all_unfounded else cells_at(),
    )


def check_calibration(levels: Floats, fit: DoublyRobustFit) -> None:
    """Report the levels at which no weights match the outcome model's expected scores."""
    failed = levels[[level.shortfall > _MAX_SHORTFALL for level in fit.levels]].tolist()
    if failed:
        report(
            "not_doubly_robust",
            f"At quantiles {listed(failed)}, no weighting of the observed rows matches the missing "
            "ones in their columns and predicted outcomes, so the fit is not doubly robust and may "
            "be biased",
            "Use fewer columns or less extreme quantiles, or ImputedQuantileRegressor, which "
            "extrapolates",
            cells=cells_at(failed),
        )


def are_extreme(inverse: Floats, weights: Floats) -> bool:
    """Whether δ/π (n,) leaves the observed rows a small share of their effective number."""
    return bool(_kish(inverse, weights) < _MIN_EFFECTIVE_SHARE * weights @ (inverse > 0))


def _kish(inverse: Floats, weights: Floats) -> float:
    return float((weights @ inverse) ** 2 / (weights @ inverse**2))


def effective_sample_size(sample: Sample, inverse: Floats, remedy: str) -> float:
    """Return Kish's effective number of observed rows, given δ/π (n,); warn if it is small.

    With weights (q, n) for each level, it is the least of their numbers.
    """
    inverse = min(np.atleast_2d(inverse), key=lambda level: _kish(level, sample.weights))
    size, count = _kish(inverse, sample.weights), sample.weights @ (inverse > 0)
    if are_extreme(inverse, sample.weights):
        report(
            "extreme_weights",
            "The inverse-probability weights are extreme, so estimates are unstable and intervals "
            f"may be too narrow: the largest is {inverse.max():.3g}, and the {count:.0f} observed "
            f"rows have an effective sample size of {size:.1f}",
            remedy,
        )
    return size


def _separating_columns(design: MissingnessDesign) -> list[int]:
    """The places in X of the columns that set the unmatched rows apart."""
    response, places = design.response, design.covariates
    others, unmatched = (design.X[rows][:, places] for rows in (response.seen, response.unmatched))

    def slopes(coef: Floats) -> Floats:
        return response.in_user_units(np.append(coef, 0.0))[1 : 1 + len(places)]

    # A combination of columns that is constant in all other rows, such as a category's dummy.
    category = response.separating @ (response.at_random @ response.separating)
    effects = np.abs(slopes(category)) * np.ptp(np.vstack([others, unmatched]), axis=0)
    chosen = effects > 0.01 * effects.max()
    # Rows that no such combination explains lie beyond a threshold. There, a column is to blame
    # for what it takes off the log odds, against a typical observed row.
    beyond = unmatched[np.abs(response.z[response.unmatched] @ category) < 1]
    if len(beyond):
        typical = np.median(others, axis=0)
        losses = slopes(response.at_random) * (typical - beyond.mean(axis=0))
        chosen |= losses >= losses.max() / 4
    return places[chosen].tolist()
