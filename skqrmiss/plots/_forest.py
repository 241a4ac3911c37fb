"""A forest plot that sets methods side by side."""

from collections.abc import Mapping
from typing import Self, TypedDict, Unpack

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqrmiss._estimators.unwrap import unwrap
from skqrmiss._report.tables import label_of
from skqrmiss._reporting import warns_once
from skqrmiss._typing import Quantiles
from skqrmiss.plots import _axes, _bands, _tables
from skqrmiss.plots._text import TICK_WIDTH, extent, legend_label, literal

_MARKERS = "osD^vP"


class _Options(TypedDict, total=False):
    terms: _tables.Terms
    quantile: Quantiles | None
    visit: _tables.Visits
    confidence_level: float
    ax: _axes.AxesLike


class ForestDisplay:
    """Estimates and confidence intervals of several methods, a panel for each coefficient.

    Build it with `from_estimators`.

    Parameters
    ----------
    table : DataFrame
        Rows of the estimators' summaries, with a column ``method`` that names each.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, of shape (n_terms,)
        The panels.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from skqrmiss import IPWQuantileRegressor, NaiveQR
    >>> from skqrmiss.datasets import make_nonignorable
    >>> from skqrmiss.plots import ForestDisplay
    >>> data = make_nonignorable(random_state=0)
    >>> models = {"complete cases": NaiveQR(), "IPW": IPWQuantileRegressor()}
    >>> fitted = {name: model.fit(data.X, data.y) for name, model in models.items()}
    >>> ForestDisplay.from_estimators(fitted).ax_.shape
    (3,)
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    @warns_once
    def from_estimators(
        cls,
        estimators: Mapping[str, BaseEstimator],
        *,
        terms: _tables.Terms = None,
        quantile: Quantiles | None = None,
        visit: _tables.Visits = None,
        confidence_level: float = 0.95,
        ax: _axes.AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Compare fitted models.

        Parameters
        ----------
        estimators : dict
            From each method's name to a fitted estimator, pipeline or search.
        terms : str or list of str, default=None
            By default, all but the intercept. A category column stands for all its terms.
        quantile, visit : value or list of values, default=None
            By default, a row for each.
        confidence_level : float, default=0.95
            The level of the intervals.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        ForestDisplay
            The display.
        """
        if not isinstance(estimators, Mapping) or not estimators:
            raise ValueError('estimators must be a dict of fitted models, such as {"IPW": ipw}.')
        tables = [
            _tables.summary_of(model, confidence_level, terms).assign(method=str(name))
            for name, model in estimators.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        table = _tables.choose(table, term=terms, quantile=quantile, visit=visit)
        return cls(table).plot(ax, **kwargs)

    @classmethod
    @warns_once
    def from_estimator(cls, estimator: BaseEstimator, **kwargs: Unpack[_Options]) -> Self:
        """Plot one fitted model.

        Parameters
        ----------
        estimator : estimator of this package
            Fitted; or a pipeline or search that ends in one.
        **kwargs
            As in `from_estimators`.

        Returns
        -------
        ForestDisplay
            The display.
        """
        return cls.from_estimators({type(unwrap(estimator)[0]).__name__: estimator}, **kwargs)

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None
            One for each term. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the estimates.

        Returns
        -------
        ForestDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        table = self.table.sort_values("quantile", kind="stable")
        places, labels = _row_names(table).factorize()
        methods, terms = (self.table[name].unique() for name in ("method", "term"))
        offsets = (np.arange(len(methods)) - (len(methods) - 1) / 2) * 0.7 / len(methods)
        longest, tallest = extent(literal(label, TICK_WIDTH) for label in labels)
        # A row too low for its name would lose it.
        height = 1.0 + len(labels) * max(0.16 * (len(methods) + 1), 0.22 * tallest)
        margin = 0.085 * longest
        axes = _axes.panels(ax, len(terms), (3.0, height), margin=margin)
        for panel, term in zip(axes, terms, strict=True):
            for k, method in enumerate(methods):
                chosen = ((table["term"] == term) & (table["method"] == method)).to_numpy()
                rows, heights = table[chosen], places[chosen] + offsets[k]
                point = {"linestyle": "none", "marker": _MARKERS[k % len(_MARKERS)]}
                point |= {"color": f"C{k}", "label": legend_label(method)}
                [line] = panel.plot(
                    rows["estimate"], heights, **_axes.style({**point, "markersize": 4}, kwargs)
                )
                panel.hlines(heights, rows["ci_lower"], rows["ci_upper"], color=line.get_color())
            _axes.mark_zero(panel, "x")
            panel.set_ylim(len(labels) - 0.5, -0.5)
            _axes.name_ticks(panel.yaxis, labels)
            if ax is None and not panel.get_subplotspec().is_first_col():
                panel.tick_params(labelleft=False)
            _axes.set_labels(panel, title=term, xlabel="Coefficient", margin=margin)
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = axes, axes[0].figure
        return self


def _row_names(table: pd.DataFrame) -> pd.Series:
    """Such as "visit 2, τ = 0.5". Beside models with visits, one without has the level alone."""
    names = "τ = " + table["quantile"].map(label_of)
    if "visit" not in table:
        return names
    visits = [_bands.named("visit", visit) for visit in table["visit"]]
    visits = [visit + (", " if len(visit) < 20 else ",\n") for visit in visits]
    return names.where(table["visit"].isna(), visits + names)
