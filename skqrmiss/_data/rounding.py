"""The argument ``rounding``: the step to which the outcomes were recorded."""

from typing import cast

import numpy as np

from skqrmiss._data.parameters import check_number
from skqrmiss._numerics.lattice import Lattice, find_lattice
from skqrmiss._reporting import report
from skqrmiss._typing import Floats

_MOSTLY = 1 / 3  # heaped answers have more on their heaps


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
    step, span = float(cast(float, rounding)), float(np.ptp(values))
    if span and not 1e-12 < step / span < 1e3:
        raise ValueError(
            f"rounding={step:g} cannot be the step of outcomes that span {span:g}. Give it in the "
            'units of y, or use "auto".'
        )
    given = Lattice.through(values, step)
    remedy = "Set rounding=None" if found is None else f"Set rounding={found.step:.6g}"
    is_too_fine = found is not None and found.step > 1.5 * step
    if (share := given.share(values)) < _MOSTLY:
        report(
            "wrong_step",
            f"y was not recorded in steps of {given.step:g}: its commonest value aside, only "
            f"{share:.0%} of the outcomes lie on them, so the fit blurs y and draws its outer "
            "quantiles apart",
            remedy,
            "The steps must be equal in y as it is fitted, which a logarithm undoes.",
        )
    elif is_too_fine:
        report(
            "wrong_step",
            f"Nearly all outcomes lie on wider steps than rounding={step:g}, so the fit still "
            "sticks to them, and its intervals are unreliable",
            remedy,
            severity="caution",
        )
    return given
