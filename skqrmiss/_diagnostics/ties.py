"""Whether so many outcomes lie on a fit that its standard errors, which assume a density, fail."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._numerics.lattice import Lattice, blurred_ties, find_lattice
from skqrmiss._numerics.linalg import merge_rows
from skqrmiss._reporting import Cell, cells_at, describe, report
from skqrmiss._typing import Floats, Ints, Matrix

_FEW_ROWS = 5
_FEW_GROUPS = 5
_PROBE_ROWS = 2_000


def check_ties(
    sample: Sample, levels: Floats, coef: Floats, *, takes_rounding: bool = True
) -> None:
    """Report the check-loss fits (q, J, d) on which a lump of outcomes lies."""
    if sample.lattice is not None:
        _check_heaps(sample, sample.lattice, coef)
        return
    cells: list[Cell] = []
    for j, (visit, y) in enumerate(zip(sample.visits or [None], sample.by_visit.T, strict=True)):
        rows = np.flatnonzero(~np.isnan(y))
        size = sample.weights[rows].sum() if sample.clusters is None else len(rows)
        rows = rows[:: max(len(rows) // _PROBE_ROWS, 1)]
        if sample.units.grouped:  # copies within a cluster are one row, not a tie
            assert sample.clusters is not None
            units = sample.clusters[rows].astype(float)
            rows = rows[merge_rows(sample.design[rows], y[rows], units)[0]]
        design = sample.design[rows]
        # A lump of outcomes on the fit matters once it exceeds the sampling error of a share.
        excess = _on_fit(design, y[rows], coef[:, j].T) - design.shape[1]
        noise = 2 * np.sqrt(levels * (1 - levels) / size) * len(rows)
        cells += cells_at(levels[excess > np.maximum(noise, _FEW_ROWS)].tolist(), [visit])
    if cells:
        report_ties(cells, sample.y if takes_rounding else None)


def _check_heaps(sample: Sample, lattice: Lattice, coef: Floats) -> None:
    """Report visits whose outcomes heap on wider steps, unless X spreads the fits over those."""
    for j, y in enumerate(sample.by_visit.T):
        rows = np.flatnonzero(~np.isnan(y))
        rows = rows[:: max(len(rows) // _PROBE_ROWS, 1)]
        if (heaps := lattice.heaps(y[rows])) is None:
            continue
        phases = np.nan_to_num(sample.design[rows] @ coef[:, j].T / heaps.step) % 1
        shares = np.array([np.histogram(own, 10, (0, 1))[0] for own in phases.T]) / len(rows)
        if np.sum(shares**2, axis=1).max() > 1 / _FEW_GROUPS:
            alone = " for that visit by itself" * (sample.visits is not None)
            report(
                "ties",
                f"Outcomes{sample.at_visit(j)} heap on steps of {heaps.step:.6g}, so with "
                f"rounding={lattice.step:g} the fit still sticks to them, and its standard errors "
                "and Wald tests are unreliable",
                f"Set rounding={heaps.step:.6g}{alone}",
                cells=cells_at(visits=sample.visit_labels([j])),
            )


def _on_fit(design: Matrix, y: Floats, coef: Floats) -> Ints:
    """(q,) how many outcomes lie on each fit."""
    distance = np.abs(y[:, None] - design @ coef)
    exact = distance <= 1e-13 * (abs(design) @ np.abs(coef) + np.abs(y[:, None]))
    return np.count_nonzero(exact | blurred_ties(distance, y), axis=0)


def report_ties(cells: list[Cell], y: Floats | None, estimator: str = "") -> None:
    """The finding for `cells`. Give `y` if rounding is a remedy, perhaps in another `estimator`."""
    remedy = (
        "Report those estimates alone, as they stand, or use quantiles away from the tied values"
    )
    detail = ""
    if y is not None and (lattice := find_lattice(y[~np.isnan(y)])) is not None:
        remedy = f"Set rounding={lattice.step:.6g}{estimator}, the step to which y was recorded"
        detail = "The quantiles are then those of y spread evenly over each step."
    report(
        "ties",
        f"Many outcomes are tied at {describe(cells)}, so standard errors and p-values, which "
        "assume a continuous outcome, are unreliable or NaN there",
        remedy,
        detail,
        cells=cells,
    )
