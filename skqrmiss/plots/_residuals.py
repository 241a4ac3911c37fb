"""Residuals of the pattern-mixture model against its error law."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from skqrmiss._estimators.pattern_mixture import fitted_errors
from skqrmiss._estimators.unwrap import unwrap_fitted
from skqrmiss._report.tables import label_of
from skqrmiss._typing import Floats, Ints
from skqrmiss.plots._axes import AxesLike, panels, set_labels, style

_MAX_POINTS = 2_000


class ResidualQQDisplay:
    """A QQ plot for each visit, of standardised residuals against the fitted error law.

    Points that leave the band say that the law is wrong there, and with it the fitted quantiles:
    allow more components, or transform y. The band holds 95% of each order statistic of
    independent errors. Every subject is one point, whatever its weight, and large samples are
    thinned away from the tails. A subject has no residuals from a first missed visit on.
    Build it with `from_estimator`.

    Parameters
    ----------
    theoretical, observed : list of ndarray
        For each visit, the law's quantiles and the sorted residuals that go with them.
    band : list of ndarray of shape (2, n_points)
        For each visit, the band's lower and upper edges.
    visits : list
        The visits' labels.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, of shape (n_visits,)
        The panels.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from skqrmiss import PatternMixtureQuantileRegressor
    >>> from skqrmiss.datasets import make_dropout
    >>> from skqrmiss.plots import ResidualQQDisplay
    >>> data = make_dropout(n_visits=3, random_state=0)
    >>> model = PatternMixtureQuantileRegressor().fit(data.X, data.y)
    >>> ResidualQQDisplay.from_estimator(model).ax_.shape
    (3,)
    """

    def __init__(
        self,
        *,
        theoretical: Sequence[Floats],
        observed: Sequence[Floats],
        band: Sequence[Floats],
        visits: Sequence[Hashable],
    ) -> None:
        self.theoretical = theoretical
        self.observed = observed
        self.band = band
        self.visits = visits

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        quantile: float | None = None,
        ax: AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Plot the training residuals of a fitted model.

        Parameters
        ----------
        estimator : PatternMixtureQuantileRegressor
            Fitted; or a pipeline or search that ends in one.
        quantile : float, default=None
            Whose fit to show. By default, the fitted level nearest the median.
        ax : matplotlib Axes or array of them, default=None
            One for each visit. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the points.

        Returns
        -------
        ResidualQQDisplay
            The display.
        """
        from scipy.special import betaincinv

        residuals, law, visits = fitted_errors(unwrap_fitted(estimator)[0], quantile)
        theoretical, observed, band = [], [], []
        for column in residuals.T:
            values = np.sort(column[~np.isnan(column)])
            n, ranks = len(values), _shown_ranks(len(values))
            levels = betaincinv(ranks + 1, n - ranks, np.array([[0.5], [0.025], [0.975]]))
            middle, *edges = map(law.quantiles, levels)
            theoretical.append(middle)
            observed.append(values[ranks])
            band.append(np.array(edges))
        display = cls(theoretical=theoretical, observed=observed, band=band, visits=visits)
        return display.plot(ax, **kwargs)

    def plot(self, ax: AxesLike = None, **kwargs: object) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None
            One for each visit. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the points.

        Returns
        -------
        ResidualQQDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        own_figure, axes = ax is None, panels(ax, len(self.visits))
        points = style({"linestyle": "none", "marker": "o", "markersize": 3}, kwargs)
        rows = zip(axes, self.visits, self.theoretical, self.observed, self.band, strict=True)
        for panel, visit, theoretical, observed, band in rows:
            panel.fill_between(theoretical, *band, color="0.88", linewidth=0)
            panel.plot(theoretical, theoretical, color="0.4", linewidth=1)
            panel.plot(theoretical, observed, **points)
            title = "" if visit is None else f"Visit {label_of(visit)}"
            set_labels(panel, title=title, xlabel="Fitted error law")
            if not own_figure or panel.get_subplotspec().is_first_col():
                panel.set_ylabel("Standardised residual")
        self.ax_, self.figure_ = axes, axes[0].figure
        return self


def _shown_ranks(n: int) -> Ints:
    """Every rank of a small sample; of a large one, both tails and an even share of the rest."""
    tail = np.arange(min(n, _MAX_POINTS // 4))
    middle = np.linspace(0, n - 1, min(n, _MAX_POINTS)).round().astype(int)
    return np.unique(np.concatenate([tail, middle, n - 1 - tail]))
