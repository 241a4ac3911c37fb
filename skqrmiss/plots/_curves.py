"""Fitted quantiles along one column, as in a growth chart."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skqrmiss._data import categories
from skqrmiss._data.arrays import to_floats
from skqrmiss._data.censoring import has_limits, read_censored
from skqrmiss._data.frames import as_pandas, as_pandas_series
from skqrmiss._data.inputs import values_and_limits, warn_if_misaligned
from skqrmiss._data.parameters import check_confidence_level
from skqrmiss._estimators.interface import curves_of, has_terms, visit_labels
from skqrmiss._estimators.reweighted import ReweightedRegressor
from skqrmiss._estimators.unwrap import unwrap, unwrap_fitted
from skqrmiss._report.tables import label_of
from skqrmiss._reporting import warns_once, without
from skqrmiss._typing import MatrixLike
from skqrmiss.plots import _axes, _columns
from skqrmiss.plots._text import legend_label, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 100
_MARKS: dict[object, dict] = {
    0: {"s": 6},
    -1: {"s": 16, "marker": "v", "label": "Below a limit"},
    1: {"s": 16, "marker": "^", "label": "Above a limit"},
}
_MOST_DRAWN = 5_000
_NAMED = 4  # of the columns that are held fixed


class QuantileCurveDisplay:
    """Centile curves along one column, with pointwise confidence bands, over the data.

    Build it with `from_estimator`.

    Parameters
    ----------
    curves : DataFrame
        A row for each ``group``, ``x`` and ``quantile``, with its ``estimate``, ``ci_lower`` and
        ``ci_upper``. Each group gets a panel.
    points : DataFrame, default=None
        The data, with columns ``group``, ``x`` and ``y``, and perhaps ``censored``: −1 or 1 where
        the outcome is below or above that ``y``. Of many, 5,000 are drawn in a panel.
    x_label, y_label : str, default=None
        The names of the axes.
    held : dict, default=None
        The values at which other columns are held, for the caption.

    Attributes
    ----------
    ax_ : matplotlib Axes or ndarray of them
        The plot, or one for each group.
    figure_ : matplotlib Figure
        The figure that holds it.

    Examples
    --------
    >>> from skqrmiss import IPWQuantileRegressor
    >>> from skqrmiss.datasets import load_nhanes
    >>> from skqrmiss.plots import QuantileCurveDisplay
    >>> data = load_nhanes()
    >>> model = IPWQuantileRegressor([0.1, 0.5, 0.9], formula="bs(age, df=4) * sex")
    >>> model = model.fit(data, data["bmi"])
    >>> QuantileCurveDisplay.from_estimator(model, data, "age", data["bmi"], by="sex").ax_.shape
    (2,)
    """

    def __init__(
        self,
        *,
        curves: pd.DataFrame,
        points: pd.DataFrame | None = None,
        x_label: str | None = None,
        y_label: str | None = None,
        held: Mapping[Hashable, object] | None = None,
    ) -> None:
        self.curves = curves
        self.points = points
        self.x_label = x_label
        self.y_label = y_label
        self.held = held

    @classmethod
    @warns_once
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        column: str | int,
        y: ArrayLike | None = None,
        *,
        by: str | int | None = None,
        at: Mapping[Hashable, object] | None = None,
        visit: Hashable = None,
        confidence_level: float = 0.95,
        ax: _axes.AxesLike = None,
        **kwargs: object,
    ) -> Self:
        """Plot a fitted model's quantiles over the range that a column has in X.

        Other columns are held at their median, or their commonest category. A column that was made
        from `column` before the fit is held too, so make such terms in a formula or a pipeline.

        Parameters
        ----------
        estimator : estimator of this package
            Fitted; or a pipeline or search that ends in one.
        X : array-like of shape (n_samples, n_features)
            Covariates.
        column : str or int
            The numeric column of X to plot against.
        y : array-like of shape (n_samples, [n_visits]), default=None
            Outcomes to draw under the curves. They are the observed ones, not adjusted for the
            other columns or for who is missing.
        by : str or int, default=None
            A column with a few values, each of which gets a panel.
        at : dict, default=None
            Other values at which to hold columns, such as ``{"smoking": 0}``.
        visit : label, default=None
            Which visit to show; by default the last.
        confidence_level : float, default=0.95
            The level of the bands, which are for the curves and not for new outcomes.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        QuantileCurveDisplay
            The display.
        """
        level, frame = check_confidence_level(confidence_level), _columns.as_frame(X)
        visits = visit_labels(unwrap_fitted(estimator, weights=True)[0])
        place = _columns.visit_place(visit, visits)
        along = _columns.column_of(frame, column, "column")
        if _columns.is_grouping(along):
            raise ValueError(
                f"column={along.name!r} holds categories, along which there is no curve. Choose a "
                "numeric column, and pass this one as by."
            )
        if along.name not in (used := _used(estimator, frame)):
            raise ValueError(
                f"The quantile model does not use column {along.name!r}, so its curves would be "
                f"flat whatever the data say. Choose from {used}."
            )
        warn_if_misaligned(X, y=y)
        x, groups = to_floats(along, "X"), _groups(frame, by)
        fixed = {_columns.column_of(frame, k, "at").name: v for k, v in (at or {}).items()}
        curves, points = [], pd.DataFrame({"group": "", "x": x, "y": np.nan})
        for name, (rows, own) in groups.items():
            points.loc[rows, "group"] = name
            grid = _grid(x[rows])
            new = _typical_rows(frame, {**fixed, **own, along.name: grid}, len(grid))
            model, inner = unwrap(estimator, new if as_pandas(X) is not None else new.to_numpy())
            with without("few_tail_rows"):  # the bands show where those are, by their width
                table = curves_of(model, inner, place, level)
            curves.append(table.assign(group=name, x=grid[table.pop("row")]))
        if y is not None:
            points["y"] = values_and_limits(y, len(x)).reshape(len(x), -1)[:, place]
            if has_limits(y):
                points["censored"] = read_censored(y)[1]
        shown = [along.name, *next(iter(groups.values()))[1]]
        held = new.iloc[0][[name for name in used if name not in shown]]
        outcome = getattr(as_pandas_series(y), "name", None) or "Outcome"
        display = cls(
            curves=pd.concat(curves, ignore_index=True),
            points=None if y is None else points.dropna(),
            x_label=str(along.name),
            y_label=f"Outcome at {label_of(visits[place])}" if visits else str(outcome),
            held=held.to_dict(),
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: _axes.AxesLike = None, **kwargs: object) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None
            One for each group. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the curves.

        Returns
        -------
        QuantileCurveDisplay
            This display, with ``ax_`` and ``figure_`` set.
        """
        groups = self.curves.groupby("group", sort=False)
        axes = _axes.panels(ax, len(groups), (4.2 if len(groups) > 1 else 6.2, 3.8), n_columns=3)
        for panel, (name, rows) in zip(axes, groups, strict=True):
            if ax is None and panel is not axes[0]:
                panel.sharey(axes[0])
            self._draw(panel, name, rows, kwargs)
            _axes.set_labels(panel, title=name or None, xlabel=self.x_label)
            panel.set_ylim(self._limits())
        _axes.label_left_column(axes, ax is None, literal(self.y_label or "Outcome", 40))
        if ax is None and self.held:
            values = [f"{name} = {label_of(value)}" for name, value in self.held.items()]
            more = f" and {len(values) - _NAMED} more" * (len(values) > _NAMED)
            axes[0].figure.suptitle(literal(f"At {', '.join(values[:_NAMED])}{more}", 70), size=10)
        _axes.add_legend(axes, ax is None)
        self.ax_, self.figure_ = axes if len(axes) > 1 else axes[0], axes[0].figure
        return self

    def _limits(self) -> tuple[float, float]:
        """Those of the data and the curves, and of the bands but where they flare."""
        ends = self.curves[["ci_lower", "ci_upper"]].quantile([0.25, 0.75]).to_numpy().ravel()
        values = np.r_[
            self.curves["estimate"], ends, [] if self.points is None else self.points["y"]
        ]
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 0.08 * (high - low) or 1.0
        return low - margin, high + margin

    def _draw(
        self, panel: "Axes", group: str, rows: pd.DataFrame, given: dict[str, object]
    ) -> None:
        if self.points is not None:
            own = self.points[self.points["group"] == group]
            own = own.iloc[:: len(own) // _MOST_DRAWN + 1]
            faint = float(np.clip(15 / np.sqrt(len(own) + 1), 0.2, 0.8))
            for side, part in own.groupby(own.get("censored", np.zeros(len(own), int))):
                panel.scatter(
                    part["x"], part["y"], color="0.45", alpha=faint, linewidths=0, **_MARKS[side]
                )
        levels = rows.groupby("quantile")
        colours = _axes.pyplot().get_cmap("viridis")(np.linspace(0, 0.8, len(levels)))
        for (level, curve), colour in zip(levels, colours, strict=True):
            line = {"color": colour, "label": legend_label(f"{100 * level:.10g}%")}
            [drawn] = panel.plot(curve["x"], curve["estimate"], **_axes.style(line, given))
            ends, colour = (curve["ci_lower"], curve["ci_upper"]), drawn.get_color()
            panel.fill_between(curve["x"], *ends, color=colour, alpha=0.2, linewidth=0)


def _groups(
    frame: pd.DataFrame, by: str | int | None
) -> dict[str, tuple[np.ndarray, dict[Hashable, object]]]:
    """By each panel's title, its rows and the value of `by` there."""
    if by is None:
        return {"": (np.ones(len(frame), dtype=bool), {})}
    column = _columns.column_of(frame, by, "by")
    codes, labels = _columns.few_groups(column)
    return {
        f"{column.name} = {label}": (codes == code, {column.name: column[codes == code].iloc[0]})
        for code, label in enumerate(labels)
    }


def _grid(x: np.ndarray) -> np.ndarray:
    """Even steps; or the values themselves if they are a few whole numbers, which may be codes."""
    values = np.unique(x[~np.isnan(x)])
    if len(values) <= _POINTS and not np.any(values % 1):
        return values
    return np.linspace(values[0], values[-1], _POINTS)


def _typical_rows(
    frame: pd.DataFrame, given: Mapping[Hashable, object], count: int
) -> pd.DataFrame:
    """Copies of a row that has each column's median or commonest category, but for the `given`."""
    columns = []
    for name, column in frame.items():
        known = column.dropna() if column.notna().any() else column
        if name in given:
            columns.append(pd.Series(given[name], range(count), name=name))
            continue
        if column.dtype.kind in "fiumM":  # a value that occurs, as codes and counts need
            typical = known.sort_values().iloc[[(len(known) - 1) // 2]]
        else:
            codes = categories.factorize(known.astype(str))[0]
            typical = known.iloc[[np.argmax(codes == np.bincount(codes + 1).argmax() - 1)]]
        columns.append(typical.repeat(count).reset_index(drop=True))
    return pd.concat(columns, axis=1)


def _used(estimator: BaseEstimator, frame: pd.DataFrame) -> list[Hashable]:
    """The columns on which the curves may depend."""
    model = unwrap_fitted(estimator, weights=not hasattr(estimator, "coef_"))[0]
    inner = [estimator, *estimator.get_params().values()]
    is_direct = not any(
        hasattr(own, "steps") or isinstance(own, ReweightedRegressor) for own in inner
    )
    if not (is_direct and hasattr(model, "coef_") and hasattr(model, "feature_names_in_")):
        return list(frame)
    return [name for name in frame if has_terms(model, name)]
