"""Coefficients against the quantile, or over the visits."""

import numbers
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqrmiss._data.parameters import check_option
from skqrmiss._report.tables import label_of
from skqrmiss._reporting import warns_once
from skqrmiss._typing import Floats, Quantiles
from skqrmiss.plots import _axes, _bands, _columns, _tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12


class CoefficientDisplay:
    """Each coefficient against the quantile or over the visits, with pointwise intervals.

    Against the quantile, a flat line says that the column shifts the whole distribution alike.
    Build it with `from_estimator`.

    Parameters
    ----------
    table : DataFrame
        Rows of an estimator's ``summary``.
    over : {"quantile", "visit"}, default="quantile"
        What is on the horizontal axis.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes, of shape (n_terms,)
        The panels.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from skqrmiss import NaiveQR
    >>> from skqrmiss.datasets import make_nonignorable
    >>> from skqrmiss.plots import CoefficientDisplay
    >>> data = make_nonignorable(random_state=0)
    >>> model = NaiveQR([0.25, 0.5, 0.75]).fit(data.X, data.y)
    >>> CoefficientDisplay.from_estimator(model).ax_.shape
    (3,)
    """

    def __init__(self, table: pd.DataFrame, *, over: str = "quantile") -> None:
        self.table = table
        self.over = over

    @classmethod
    @warns_once
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        terms: _tables.Terms = None,
        visit: _tables.Visits = None,
        confidence_level: float = 0.95,
        ax: _axes.AxesLike = None,
        over: str = "quantile",
        quantile: Quantiles | None = None,
        **kwargs: object,
    ) -> Self:
        """Plot a fitted model's coefficients.

        Parameters
        ----------
        estimator : estimator of this package
            Fitted to several quantiles or visits; or a pipeline or search that ends in one.
        terms : str or list of str, default=None
            By default, all but the intercept. A category column stands for all its terms.
        visit : label or list of labels, default=None
            By default, every visit.
        confidence_level : float, default=0.95
            The level of the intervals.
        ax, **kwargs
            As in `plot`.
        over : {"quantile", "visit"}, default="quantile"
            What is on the horizontal axis; the other has a line for each value. Visits whose
            labels are increasing numbers keep their own spacing.
        quantile : float or list of float, default=None
            By default, every fitted level.

        Returns
        -------
        CoefficientDisplay
            The display.
        """
        table = _tables.summary_of(estimator, confidence_level, terms)
        table = _tables.choose(table, term=terms, visit=visit, quantile=quantile)
        return cls(table, over=over).plot(ax, **kwargs)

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
        CoefficientDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        check_option("over", self.over, ("quantile", "visit"))
        if self.over == "visit" and "visit" not in self.table:
            raise ValueError(
                'over="visit" needs a model with visits, and this one has a single outcome. Fit it '
                'to a y with a column for each visit, or use over="quantile".'
            )
        groups = self.table.groupby("term", sort=False)
        visits = self.table["visit"].drop_duplicates().tolist() if self.over == "visit" else []
        names = [label_of(label) for label in _columns.short_labels(visits)]
        width = _axes.width_for(names, 0.3, 3.1, 6)
        axes = _axes.panels(ax, len(groups), (width, 2.8), n_columns=int(13.5 / width))
        for panel, (term, rows) in zip(axes, groups, strict=True):
            title = str(term)
            if self.over == "quantile":
                _bands.draw_bands(panel, rows, "quantile", ["visit"], kwargs)
            else:
                _draw_course(panel, rows, visits, kwargs)
                if rows["quantile"].nunique() == 1:
                    title += f"\n{_bands.named('quantile', rows['quantile'].iloc[0])}"
            _axes.mark_zero(panel)
            _axes.set_labels(panel, title=title, xlabel=self.over.capitalize())
        _axes.label_left_column(axes, ax is None, "Coefficient")
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = axes, axes[0].figure
        return self


def _draw_course(
    panel: "Axes", rows: pd.DataFrame, visits: list[Hashable], given: Mapping[str, object]
) -> None:
    labels = _columns.short_labels(visits)
    times = _times(labels)
    places = np.arange(len(visits)) if times is None else times
    rows = rows.assign(place=[places[visits.index(visit)] for visit in rows["visit"]])
    # Several bands would lie on top of each other, as a term's effect differs little by level.
    draw = _bands.draw_bars if rows["quantile"].nunique() > 1 else _bands.draw_bands
    draw(panel, rows.sort_values(["quantile", "place"]), "place", ["quantile"], given)
    if times is None:
        _axes.name_ticks(panel.xaxis, [label_of(label) for label in labels])
    elif np.diff(times).min() * _MOST_TICKS >= np.ptp(times):
        panel.set_xticks(times, [label_of(label) for label in labels])
    else:
        panel.locator_params("x", integer=bool(np.all(times % 1 == 0)), steps=[1, 2, 5, 10])


def _times(labels: list[Hashable]) -> Floats | None:
    """The labels as numbers, if they are several and increase."""
    if len(labels) < 2 or not all(isinstance(label, numbers.Real) for label in labels):
        return None
    times = np.array(labels, dtype=np.float64)
    return times if np.all(np.diff(times) > 0) else None
