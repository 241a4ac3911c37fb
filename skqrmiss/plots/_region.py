"""The joint confidence region of two parameters."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from skqrmiss._data.parameters import check_confidence_level, check_number
from skqrmiss._estimators.smoothed_el import SmoothedELQuantileRegressor, confidence_region
from skqrmiss._estimators.unwrap import unwrap
from skqrmiss._reporting import report, warns_once
from skqrmiss._typing import Floats
from skqrmiss.plots._axes import panels, set_labels
from skqrmiss.plots._text import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


class ConfidenceRegionDisplay:
    """The empirical likelihood confidence region of two parameters, the others profiled out.

    Its shape comes from the data and need not be an ellipse. Build it with `from_estimator`.

    Parameters
    ----------
    x, y : ndarray of shape (a, b)
        Values of the two parameters on a lattice.
    ratio : ndarray of shape (a, b)
        The profile ratio there; NaN far outside the region.
    estimate : ndarray of shape (2,)
        The fitted values of the two parameters.
    terms : sequence of two str
        Their names.
    confidence_level : float or sequence of float, default=0.95
        The level of each contour.

    Attributes
    ----------
    contour_ : matplotlib ContourSet
        The outlines, by increasing level.
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skqrmiss import SmoothedELQuantileRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 2, size=(300, 1))
    >>> y = np.where(rng.random(300) < 0.7, 1 + 2 * X[:, 0] + rng.normal(size=300), np.nan)
    >>> model = SmoothedELQuantileRegressor().fit(X, y)
    >>> display = ConfidenceRegionDisplay.from_estimator(model, ["intercept", "x0"])
    >>> display.ax_.get_xlabel()
    'intercept'
    """

    def __init__(
        self,
        *,
        x: Floats,
        y: Floats,
        ratio: Floats,
        estimate: Floats,
        terms: Sequence[str],
        confidence_level: float | Sequence[float] = 0.95,
    ) -> None:
        self.x = x
        self.y = y
        self.ratio = ratio
        self.estimate = estimate
        self.terms = terms
        self.confidence_level = confidence_level

    @classmethod
    @warns_once
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        terms: Sequence[str | int] = (0, 1),
        *,
        quantile: float | None = None,
        confidence_level: float | Sequence[float] = 0.95,
        grid_resolution: int = 30,
        ax: "Axes | None" = None,
        color: "ColorType" = "C0",
    ) -> Self:
        """Compute the region and draw it.

        Parameters
        ----------
        estimator : estimator
            A fitted `SmoothedELQuantileRegressor`, or a pipeline or search that ends in one.
        terms : sequence of two str or int, default=(0, 1)
            The parameters on the two axes: names as in `summary`, or positions in ``params_``.
        quantile : float, default=None
            Which fitted level, if there are several.
        confidence_level : float or sequence of float, default=0.95
            The level of each contour.
        grid_resolution : int, default=30
            About how many lattice points span the region, from 5 to 200.
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.
        color : matplotlib color, default="C0"
            The colour of the region.

        Returns
        -------
        ConfidenceRegionDisplay
            The display, already drawn.
        """
        model = unwrap(estimator)[0]
        if not isinstance(model, SmoothedELQuantileRegressor):
            raise TypeError(
                "ConfidenceRegionDisplay needs a fitted SmoothedELQuantileRegressor, or a pipeline "
                f"or fitted search that ends in one, not {type(model).__name__}."
            )
        if isinstance(terms, str) or not np.iterable(terms) or len(terms) != 2:
            raise ValueError(f"terms must name two parameters, such as (0, 1); got {terms!r}.")
        check_number("grid_resolution", grid_resolution, 5, 200, integer=True)
        widest = _levels(confidence_level)[-1]
        names, region = confidence_region(model, terms, quantile, widest, grid_resolution)
        if not region.closed:
            report(
                "unbounded_region",
                f"The region of {names} runs beyond the part drawn and may be unbounded, as the "
                "data say little about them",
                "Read the extent of each from summary()",
            )
        return cls(
            x=region.values[0],
            y=region.values[1],
            ratio=region.ratio,
            estimate=region.estimate,
            terms=names,
            confidence_level=confidence_level,
        ).plot(ax, color=color)

    def plot(self, ax: "Axes | None" = None, *, color: "ColorType" = "C0") -> Self:
        """Draw the region.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.
        color : matplotlib color, default="C0"
            The colour of the region.

        Returns
        -------
        ConfidenceRegionDisplay
            This display.
        """
        levels = _levels(self.confidence_level)
        panel = panels(ax, 1, size=(4.9, 4.0))[0]
        heights = np.sqrt(special.chdtri(2, 1 - levels))
        # The root of the ratio is close to a cone, which linear interpolation follows well.
        surface = np.ma.masked_invalid(np.minimum(np.sqrt(self.ratio), 3 * heights[-1]))
        drawn = panel.dataLim.frozen() if panel.has_data() else None
        for height in heights:
            panel.contourf(self.x, self.y, surface, [-1, height], colors=[color], alpha=0.15)
        self.contour_ = panel.contour(self.x, self.y, surface, heights, colors=[color])
        panel.plot(*self.estimate, marker="+", markersize=10, color=color)

        # The lattice is sheared, so its corners lie far from the region.
        near = ~np.isnan(self.ratio)
        for values, name, set_limits in (
            (self.x, "x", panel.set_xlim),
            (self.y, "y", panel.set_ylim),
        ):
            shown = np.r_[values[near], getattr(drawn, f"interval{name}", [])]
            shown = shown[np.isfinite(shown)]
            set_limits(shown.min(), shown.max())
        labels = {at: literal(f"{100 * p:g}%") for at, p in zip(heights, levels, strict=True)}
        for text in panel.clabel(self.contour_, fmt=labels, inline=False, colors="black"):
            text.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 1})
        set_labels(panel, xlabel=self.terms[0], ylabel=self.terms[1])
        self.ax_, self.figure_ = panel, panel.figure
        return self


def _levels(confidence_level: float | Sequence[float]) -> Floats:
    given = list(confidence_level) if np.iterable(confidence_level) else [confidence_level]
    if not given:
        raise ValueError("confidence_level is empty. Give at least one level, such as 0.95.")
    return np.unique([check_confidence_level(level) for level in given])
