"""The argument ``rounding``: the step to which the outcomes were recorded."""

import numpy as np

from skqrmiss._data.parameters import check_number
from skqrmiss._numerics.lattice import Lattice, find_lattice
from skqrmiss._reporting import report
from skqrmiss._typing import Floats

_MOSTLY = 0.5


def read_rounding(rounding: object, y: Floats) -> Lattice | None:
    """The lattice of all visits; None without `rounding`, or if "auto" finds y continuous."""
    if rounding is None:
        return None
    values = y[~np.isnan(y)]
    found = find_lattice(values)
    if isinstance(rounding, str) and rounding == "auto":
        return found
    if isinstance(rounding, bool):
        raise ValueError('rounding is the step to which y was recorded. Give that, or "auto".')
    check_number('rounding, unless None or "auto",', rounding, 0, above=True)
    given = Lattice.through(values, float(rounding))  # type: ignore[arg-type]
    remedy = "Set rounding=None" if found is None else f"Set rounding={found.step:.6g}"
    if (share := given.share(values)) < _MOSTLY:
        report(
            "wrong_step",
            f"y was not recorded in steps of {given.step:g}: its commonest value aside, only "
            f"{share:.0%} of the outcomes lie on them, so the fit blurs y and draws its outer "
            "quantiles apart",
            remedy,
            "The steps must be equal in y as it is fitted, which a logarithm undoes.",
        )
    elif found is not None and found.step > 1.5 * given.step:
        report(
            "wrong_step",
            f"Nearly all outcomes lie on steps of {found.step:.6g}, so with rounding={given.step:g}"
            " the fit still sticks to them, and its intervals are unreliable",
            remedy,
            severity="caution",
        )
    return given
