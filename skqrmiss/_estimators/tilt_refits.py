"""Fits at the tilts that an instrument leaves open, so that intervals can allow for them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils import Bunch

from skqrmiss._estimators.fit import Fit
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.tilt_path import TiltPath
from skqrmiss._inference.uncertainty import Uncertainty
from skqrmiss._numerics.parallel import progress_bar
from skqrmiss._problem import Problem, Solution
from skqrmiss._propensity.response import Response
from skqrmiss._propensity.tilt_profile import TiltPrior, TiltProfile, flat_profile, spread_of_g
from skqrmiss._propensity.tilt_search import Statistic
from skqrmiss._reporting import collecting, report
from skqrmiss._typing import Floats

NO_REFITS = (
    "The model cannot be fitted at the tilts that the instrument leaves open, so no interval "
    "allows for them"
)


@dataclass(frozen=True)
class TiltRefits:
    """The `solutions` at the `profile`'s anchors, and the `centre`, a fit that assumes its mean."""

    profile: TiltProfile
    centre: Fit
    solutions: list[Solution]

    def path(self, values: Floats, fits: Floats, known: Uncertainty) -> TiltPath:
        """That of the estimates `values`, given each solution's `fits` and the centre's errors."""
        profile, moves = self.profile, (fits - values).reshape(len(fits), -1)
        positions = np.interp(profile.tilts, profile.anchors(), np.arange(len(fits)))
        return TiltPath(moves, positions, profile.distances, known.covariance)

    def coefficient_path(self, known: Uncertainty) -> TiltPath:
        """That of the quantile model."""
        bare = self.centre.bare
        fits = np.reshape([found.coef for found in self.solutions], (-1, *bare.names.shape))
        return self.path(bare.values, bare.estimability.pinned(fits), known)

    def attached(self, estimates: Estimates, path: TiltPath, known: Uncertainty) -> Estimates:
        """`estimates` with the `path`, and with its covariance unless a bootstrap gave one."""
        total = known.replacing(path.total_covariance(self.profile.shares))
        return replace(estimates, path=path, uncertainty=estimates.uncertainty or total, refusal="")


def refit_tilts(
    fit: Fit,
    assuming: Callable[[float], Problem],
    response: Response,
    statistic: Statistic,
    prior: TiltPrior | None,
    tilt: float,
    identification: Bunch,
    verbose: bool,
) -> TiltRefits | None:
    """Solve the problems `assuming` tilts per unit of g(y); None, with a finding, if one fails.

    `tilt` is the fitted one. This adds ``tilt_range`` to `identification`.
    """
    weights, m, scale = fit.sample.units.weights, response.v.shape[1], response.scale
    if prior is None:
        pieces = np.reshape(identification.tilt_confidence_set, (-1, 2)) * scale
        profile = flat_profile(statistic, m, spread_of_g(response, weights), tilt * scale, pieces)
    else:
        profile = prior.profile(statistic, m)
    anchors, solutions = profile.anchors() / scale, []
    try:
        with (
            collecting(),
            progress_bar("Tilts refitted" if verbose else None, len(anchors)) as step,
        ):
            problem = assuming(profile.mean / scale)
            centre = problem.solve(weights, fit.solution)
            for anchor in anchors:
                solutions.append(assuming(anchor).solve(weights, centre))
                step(1)
    except (ValueError, ArithmeticError) as error:
        remedy = "Assume values with tilt=, or simplify the model"
        report("weak_instrument", NO_REFITS, remedy, str(error))
        return None
    identification.tilt_range = tuple((profile.searched / scale).tolist())
    return TiltRefits(
        profile, replace(fit, problem=problem, solution=centre, replicates=None), solutions
    )
