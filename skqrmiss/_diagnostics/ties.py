"""Whether so many outcomes lie on a fit that its standard errors, which assume a density, fail."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._numerics.linalg import merge_rows
from skqrmiss._reporting import Cell, describe, report
from skqrmiss._typing import Floats

_FEW_ROWS = 5
_PROBE_ROWS = 2_000


def check_ties(sample: Sample, levels: Floats, coef: Floats) -> None:
    """Report the check-loss fits (q, J, d) on which a lump of outcomes lies."""
    cells: list[Cell] = []
    for j, (visit, y) in enumerate(zip(sample.visits or [None], sample.by_visit.T, strict=True)):
        rows = np.flatnonzero(~np.isnan(y))
        size = sample.weights[rows].sum() if sample.clusters is None else len(rows)
        rows = rows[:: max(len(rows) // _PROBE_ROWS, 1)]
        if sample.units.grouped:  # copies within a cluster are one row, not a tie
            assert sample.clusters is not None
            units = sample.clusters[rows].astype(float)
            rows = rows[merge_rows(sample.design[rows], y[rows], units)[0]]
        design, outcomes = sample.design[rows], y[rows, None]
        slack = 1e-13 * (abs(design) @ np.abs(coef[:, j].T) + np.abs(outcomes))
        on_fit = np.abs(outcomes - design @ coef[:, j].T) <= slack
        # A lump of outcomes on the fit matters once it exceeds the sampling error of a share.
        excess = on_fit.sum(axis=0) - design.shape[1]
        noise = 2 * np.sqrt(levels * (1 - levels) / size) * len(rows)
        tied = levels[excess > np.maximum(noise, _FEW_ROWS)]
        cells += [(level, visit, None) for level in tied.tolist()]
    if cells:
        report_ties(cells)


def report_ties(cells: list[Cell]) -> None:
    """The finding for the levels and visits of `cells`."""
    report(
        "ties",
        f"Many outcomes are tied at {describe(cells)}, so standard errors and p-values, which "
        "assume a continuous outcome, are unreliable or NaN there",
        "Report those estimates alone, as they stand, or use quantiles away from the tied values",
        cells=cells,
    )
