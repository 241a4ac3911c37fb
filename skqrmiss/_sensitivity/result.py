"""The table of a sensitivity analysis, and what can be read from it."""

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skqrmiss._typing import Floats
from skqrmiss.plots import SensitivityDisplay, _tables

if TYPE_CHECKING:
    import pandas as pd


class SensitivityResult:
    """What `sensitivity_analysis` returns.

    Attributes
    ----------
    table : DataFrame
        A column for each parameter, then the columns of ``summary``.
    odds_ratios : Series or None
        For a grid over ``tilt``: by how much each tilt multiplies the odds of being observed per
        standard deviation of the observed outcomes, after any ``outcome_transform``.
    """

    def __init__(
        self,
        table: "pd.DataFrame",
        grid: dict[str, list[Any]],
        tilt: str | None,
        outcome_sd: float | None,
    ) -> None:
        import pandas as pd

        self.table, self._grid, self._tilt, self._outcome_sd = table, grid, tilt, outcome_sd
        self.odds_ratios = None
        if tilt is not None:
            tilts = pd.Index(grid[tilt], dtype=float, name=tilt)
            self.odds_ratios = pd.Series(np.exp(tilts * outcome_sd), tilts, name="odds_ratio")

    def __repr__(self) -> str:
        return f"Sensitivity to {' and '.join(self._grid)}:\n{self.table}"

    def tipping_points(self, parameter: str | None = None) -> "pd.DataFrame":
        """Find where each coefficient's interval first reaches zero.

        The search starts at the grid's value nearest zero, which for every sensitivity parameter
        but ``dropout_change`` is missing at random, and goes both ways. It reports the nearer
        point, by linear interpolation between the grid's values.

        Parameters
        ----------
        parameter : str, default=None
            Along which of two parameters to search; by default the first that is numeric. There
            is then a row for each value of the other.

        Returns
        -------
        DataFrame
            One row per coefficient, with ``tipping_point`` and ``status``: "reaches zero",
            "includes zero at the start", "never reaches zero" (within the grid) or "no interval".
            The point is NaN for the last two. For a tilt, ``odds_ratio`` restates it.
        """
        import pandas as pd

        table, parameter, others = self._along(parameter)
        if table["ci_lower"].isna().all():
            raise ValueError(
                "Tipping points need intervals, and the table has none. Set n_bootstrap (200, say) "
                "on the estimator and run the analysis again."
            )
        keys = [*others, "term"]
        rows = []
        for _, curve in table.groupby([table[key].map(repr) for key in keys], sort=False):
            ends = curve.sort_values(parameter)[[parameter, "ci_lower", "ci_upper"]]
            point, status = _tipping_point(*ends.to_numpy(dtype=float).T)
            rows.append({**curve[keys].iloc[0], "tipping_point": point, "status": status})
        found = pd.DataFrame(rows)
        if parameter == self._tilt:
            found["odds_ratio"] = np.exp(found["tipping_point"] * self._outcome_sd)
        return found

    def plot(
        self,
        parameter: str | None = None,
        *,
        terms: Any = None,
        quantile: Any = None,
        visit: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> SensitivityDisplay:
        """Plot each coefficient and its band against a parameter.

        Parameters
        ----------
        parameter : str, default=None
            As in `tipping_points`. Each value of the other parameter gets a line.
        terms : str or list of str, default=None
            By default, all but the intercept.
        quantile : float or list of float, default=None
            By default, a line for each.
        visit : label or list of labels, default=None
            By default the last, where assumptions matter most.
        ax : matplotlib Axes or array of them, default=None
            One for each term. By default, a new figure.
        **kwargs
            Passed to matplotlib's ``plot`` for the estimates.

        Returns
        -------
        SensitivityDisplay
            With ``ax_`` and ``figure_``.
        """
        table, parameter, others = self._along(parameter)
        if visit is None and "visit" in table:
            visit = [table["visit"].iloc[-1]]
        table = _tables.choose(table, term=terms, quantile=quantile, visit=visit)
        spread = self._outcome_sd if parameter == self._tilt else None
        display = SensitivityDisplay(table, parameter=parameter, by=others, outcome_sd=spread)
        return display.plot(ax, **kwargs)

    def _along(self, parameter: str | None) -> tuple["pd.DataFrame", str, list[str]]:
        """The table with one parameter as numbers, its name, and what else tells curves apart."""
        if parameter is not None and parameter not in self._grid:
            raise ValueError(f"The grid has no {parameter!r}. Choose from {list(self._grid)}.")
        for name in self._grid if parameter is None else [parameter]:
            values = _as_numbers(self.table[name].tolist())
            if values is not None:
                keys = dict.fromkeys([*self._grid, "quantile", "visit"])
                others = [other for other in keys if other != name and other in self.table]
                return self.table.assign(**{name: values}), name, others
        raise ValueError(
            "This needs a parameter whose values are numbers, or lists or dicts in which one "
            "number varies. For other grids, read the table."
        )


def _as_numbers(values: list[Any]) -> Floats | None:
    """The one number that varies among `values`, such as s in ``{"arm": s}``; else None."""
    leaves = [_leaves(value, ()) for value in values]
    # An entry that is left out of a dict is zero.
    columns = [[leaf.get(path, 0) for leaf in leaves] for path in {p for f in leaves for p in f}]
    if not all(isinstance(entry, numbers.Real) for column in columns for entry in column):
        return None
    distinct = {tuple(column) for column in columns}
    varying = [column for column in distinct if len(set(column)) > 1] or list(distinct)
    return np.array(varying[0], dtype=float) if len(varying) == 1 else None


def _leaves(value: Any, path: tuple[Any, ...]) -> dict[tuple[Any, ...], Any]:
    if isinstance(value, list | tuple | np.ndarray):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        return {path: value}
    return {k: v for key in value for k, v in _leaves(value[key], (*path, key)).items()}


def _tipping_point(values: Floats, lower: Floats, upper: Floats) -> tuple[float, str]:
    """Search increasing `values` both ways from the one nearest zero."""
    start = int(np.abs(values).argmin())
    if np.isnan(lower[start] + upper[start]):
        return np.nan, "no interval"
    if lower[start] <= 0 <= upper[start]:
        return float(values[start]), "includes zero at the start"
    margin = lower if lower[start] > 0 else -upper
    points, blind = [], False
    for way in (slice(start, None), slice(start, None, -1)):
        x, left = values[way], margin[way]
        stops = np.flatnonzero(~(left > 0))
        if len(stops) and np.isnan(left[stops[0]]):
            blind = True
        elif len(stops):
            k = stops[0]
            points.append(x[k] + (x[k - 1] - x[k]) * left[k] / (left[k] - left[k - 1]))
    if not points:
        return np.nan, "no interval" if blind else "never reaches zero"
    return float(min(points, key=lambda point: abs(point - values[start]))), "reaches zero"
