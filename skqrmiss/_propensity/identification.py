"""What the instruments say about the tilt."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from skqrmiss._numerics.linalg import score_covariance, whiten
from skqrmiss._numerics.newton import newton_step
from skqrmiss._propensity import tilt_search
from skqrmiss._propensity.response import Response
from skqrmiss._typing import Floats, Ints

# benchmarks/validation/weak_instruments.py measures what these rules catch.
MIN_F = 10.0
MIN_PARTIAL_R2 = 0.2
REJECTION_LEVEL = 0.001


@dataclass(frozen=True)
class Identification:
    """Diagnostics, with tilts per unit of g(y). The test of the model needs two instruments."""

    partial_r2: float
    f_statistic: float
    tilt_confidence_set: list[tuple[float, float]]
    overidentification_statistic: float
    overidentification_pvalue: float
    tilt_pvalue: float


def first_stage(response: Response, weights: Floats, clusters: Ints | None) -> tuple[float, float]:
    """The instruments' partial R² for g(y) given z among the observed rows, and their F."""
    w, k = weights[response.seen], response.z.shape[1]
    whitening = whiten([response.z_seen, response.v[response.seen]], w)
    basis, own = whitening.matrix, whitening.kept >= k
    coef = (w * response.g) @ basis / w.sum()
    residual = response.g - basis @ coef
    explained, left = coef[own] @ coef[own], w @ residual**2 / w.sum()
    size = w.sum() if clusters is None else len(w)
    if explained < 1e-20 or size <= len(coef):
        return 0.0, 0.0
    if clusters is None:
        f_statistic = explained / own.sum() / max(left, 1e-300) * (size - len(coef))
    else:
        scores, total = basis[:, own] * residual[:, None], coef[own] * w.sum()
        spread = score_covariance(scores, w, clusters[response.seen])
        f_statistic = total @ newton_step(spread, total) / own.sum()
    return float(explained / (explained + left)), float(f_statistic)


def identify(
    response: Response,
    weights: Floats,
    clusters: Ints | None,
    statistic: tilt_search.Statistic,
    tilt: float,
) -> Identification:
    """Diagnose a fit whose tilt, per unit of g(y), is `tilt`; `statistic` is its S."""
    m = response.v.shape[1]
    values = tilt_search.scan(statistic)
    minima = tilt_search.local_minima(statistic, values)
    pieces = tilt_search.confidence_set(statistic, values, minima, chdtri(m, 0.05))
    least = minima[0][1] if m > 1 and minima else np.nan
    return Identification(
        *first_stage(response, weights, clusters),
        [(low / response.scale, high / response.scale) for low, high in pieces],
        least,
        float(chdtrc(m - 1, least)),
        float(chdtrc(m, statistic(tilt * response.scale))),
    )


def weaknesses(found: Identification, *, models_outcome: bool) -> list[str]:
    """Why an estimated tilt should not be trusted; empty if there is no such reason.

    A method that `models_outcome` has a bias that grows as the partial R² falls, whatever n is.
    """
    pieces, reasons = found.tilt_confidence_set, []
    if found.f_statistic < MIN_F:
        reasons.append(f"its F statistic is under {MIN_F:g}")
    if models_outcome and found.partial_r2 < MIN_PARTIAL_R2:
        reasons.append(f"its partial R² is under {MIN_PARTIAL_R2:g}")
    if len(pieces) > 1 or not np.isfinite(pieces).all():
        reasons.append("the confidence set for the tilt is unbounded or in pieces")
    if found.tilt_pvalue < REJECTION_LEVEL:
        reasons.append(
            f"its moment conditions reject the fitted tilt (p = {found.tilt_pvalue:.1g}), so it "
            "may affect being observed, the missingness model may have the wrong form, a few "
            "rows may carry the fit, or a tilt_prior may be too narrow"
        )
    return reasons
