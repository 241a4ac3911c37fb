"""Who is observed, and the weights that follow."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skqrmiss._data.inputs import values_and_limits
from skqrmiss._estimators.interface import outcomes_and_weights
from skqrmiss._estimators.unwrap import unwrap_fitted
from skqrmiss._reporting import warns_once
from skqrmiss._typing import Floats, MatrixLike
from skqrmiss.plots import _axes


class PropensityDisplay:
    """The fitted probability of being observed, and the weight, against each observed outcome.

    It shows which outcomes the fit leans on. Build it with `from_estimator`.

    Parameters
    ----------
    y, probability, weight : ndarray of shape (n_observed,)
        The observed outcomes, their fitted probabilities and their weights after any cap.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, of shape (2,)
        The panels of the probabilities and of the weights.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from skqrmiss import IPWQuantileRegressor
    >>> from skqrmiss.datasets import make_nonignorable
    >>> from skqrmiss.plots import PropensityDisplay
    >>> data = make_nonignorable(random_state=0)
    >>> model = IPWQuantileRegressor(tilt=0.5).fit(data.X, data.y)
    >>> PropensityDisplay.from_estimator(model, data.X, data.y).ax_.shape
    (2,)
    """

    def __init__(self, *, y: Floats, probability: Floats, weight: Floats) -> None:
        self.y = y
        self.probability = probability
        self.weight = weight

    @classmethod
    @warns_once
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        ax: _axes.AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Plot a fitted missingness model at the rows whose outcome is observed.

        Parameters
        ----------
        estimator : IPWQuantileRegressor, SmoothedELQuantileRegressor or ReweightedRegressor
            Fitted; or a pipeline or search that ends in one.
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,)
            Outcomes, which may be missing.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        PropensityDisplay
            The display.
        """
        model, X = unwrap_fitted(estimator, X, weights=True)
        if not hasattr(model, "propensity"):
            raise ValueError(
                f"{type(model).__name__} has no propensity model. Pass an IPWQuantileRegressor or "
                "a SmoothedELQuantileRegressor."
            )
        outcome, weights = outcomes_and_weights(model, X, values_and_limits(y))
        seen = ~np.isnan(outcome)
        if not seen.any():
            raise ValueError("There is no observed y to plot. Pass rows that have one.")
        weight = weights[seen]
        probability = 1 / weight
        if hasattr(model, "observation_probability"):  # which no cap alters
            probability = model.observation_probability(X, outcome)[seen]
        return cls(y=outcome[seen], probability=probability, weight=weight).plot(ax, **kwargs)

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the two panels.

        Parameters
        ----------
        ax : array of two matplotlib Axes, default=None
            By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the points.

        Returns
        -------
        PropensityDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        left, right = axes = _axes.panels(ax, 2, (4.0, 3.0))
        points = {"linestyle": "none", "marker": ".", "markersize": 4, "alpha": 0.5}
        left.plot(self.y, self.probability, **_axes.style(points, kwargs))
        left.set(xlabel="Observed outcome", ylabel="P(observed)", ylim=(0, 1.02))
        right.plot(self.y, self.weight, **_axes.style(points, kwargs))
        size = self.weight.sum() ** 2 / np.sum(self.weight**2)
        right.set(xlabel="Observed outcome", ylabel="Weight")
        right.set_ylim(bottom=0)
        right.set_title(f"{len(self.y):,} rows weigh as {size:,.0f} equal ones", size="medium")
        self.ax_, self.figure_ = axes, left.figure
        return self
