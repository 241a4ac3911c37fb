"""The table of a sensitivity analysis, and what can be read from it."""

import contextlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skqrmiss._data.parameters import check_option
from skqrmiss._report.document import Report
from skqrmiss._report.facts import named
from skqrmiss._report.tables import as_text, findings_frame, label_of
from skqrmiss._sensitivity.account import Account
from skqrmiss._sensitivity.grid import Entry, Grid, varying_entries
from skqrmiss._sensitivity.tipping import Tipping, find_tipping
from skqrmiss._typing import Ints, Quantiles
from skqrmiss.plots import SensitivityDisplay
from skqrmiss.plots._axes import AxesLike
from skqrmiss.plots._tables import Terms, Visits, choose

_MOST_ROWS_REPORTED = 200


@dataclass(frozen=True)
class _Layout:
    """The table arranged for a search along one number.

    Attributes
    ----------
    table : with a numeric column for each of `entries`.
    entries : the numbers that vary, by their columns' names.
    along : the column to search along.
    others : the other columns that, with the term, tell the curves apart.
    """

    table: pd.DataFrame
    entries: dict[str, Entry]
    along: str
    others: list[str]

    def tippings(self, table: pd.DataFrame) -> list[tuple[Ints, Tipping]]:
        """The positions of each curve's rows in `table`, and where it tips."""
        keys = [table[key].map(repr).to_numpy() for key in (*self.others, "term")]
        curve_of = table.groupby(keys, sort=False).ngroup().to_numpy()
        ends = table[[self.along, "ci_lower", "ci_upper"]].to_numpy(dtype=float)
        order = np.lexsort((ends[:, 0], curve_of))
        curves = np.split(order, np.flatnonzero(np.diff(curve_of[order])) + 1)
        return [(rows, find_tipping(*ends[rows].T)) for rows in curves]


class SensitivityResult:
    """What `sensitivity_analysis` returns.

    Parameters
    ----------
    table : DataFrame
        The summaries of all fits, after a column for each parameter.
    grid : dict
        The values of each parameter.
    tilt : str or None
        The name of the parameter that is a tilt, if one is.
    outcome_sd : float or None
        The standard deviation that turns a tilt into an odds ratio.
    confidence_level : float, default=0.95
        The level of the table's intervals.

    Attributes
    ----------
    table : DataFrame
        A column for each parameter, then the columns of ``summary``. If several entries of a
        parameter's dicts vary, each also has a numeric column, such as ``"shift[arm[drug]]"``.
    odds_ratios : Series or None
        For a grid over ``tilt``: by how much each tilt multiplies the odds of being observed per
        standard deviation of all observed outcomes, after any ``outcome_transform``. For dicts,
        the index holds the values that the varying entries take.
    """

    _confidence_level = 0.95  # release 0.1.0 did not store it
    _account: Account | None = None  # `sensitivity_analysis` gives it, from release 0.3.0

    def __init__(
        self,
        table: pd.DataFrame,
        grid: Grid,
        tilt: str | None,
        outcome_sd: float | None,
        confidence_level: float = 0.95,
    ) -> None:
        self._grid, self._tilt, self._outcome_sd = grid, tilt, outcome_sd
        self._confidence_level = confidence_level
        self.table = table
        for name in grid:
            if len(entries := varying_entries(name, table[name].tolist())) > 1:
                self.table = self.table.assign(**{entry.name: entry.values for entry in entries})
        self.odds_ratios = None
        if tilt is not None and outcome_sd is not None:
            values = [np.nan if value is None else value for value in grid[tilt]]
            columns = [entry.values for entry in varying_entries(tilt, values)]
            tilts = pd.Index(columns[0] if len(columns) == 1 else np.unique(columns), name=tilt)
            self.odds_ratios = pd.Series(np.exp(tilts * outcome_sd), tilts, name="odds_ratio")

    def __repr__(self) -> str:
        return f"Sensitivity to {' and '.join(self._grid)}:\n{self.table}"

    def tipping_points(self, parameter: str | None = None) -> pd.DataFrame:
        """Find where each coefficient stops, or starts, being significant.

        The search starts at the grid's value nearest zero, which for every sensitivity parameter
        but ``dropout_change`` is missing at random (MAR), and goes both ways. It reports the
        nearer point at which an end of the interval crosses zero, by linear interpolation.

        When two numbers vary, it runs along one and gives a row for each value of the other.
        Those rows trace the boundary that the heat map draws.

        Parameters
        ----------
        parameter : str, default=None
            What to search along: a parameter, or the key of an entry that varies in its dicts,
            such as ``"arm[drug]"``. By default, the first number that varies.

        Returns
        -------
        DataFrame
            One row per coefficient. ``status`` is "reaches zero" if significance is lost at
            ``tipping_point``, and "never reaches zero" if it holds over the whole grid. It is
            "includes zero at the start" if there was no finding to lose; ``tipping_point`` is then
            where significance would appear. It is "no interval" if the search met a fit without
            one. The point is NaN if nothing changes within the grid. ``beyond`` gives the
            conclusion just past the point, and for a tilt ``odds_ratio`` restates the point.
        """
        layout = self._layout(parameter)
        if layout.table["ci_lower"].isna().all():
            raise ValueError(
                "Tipping points need intervals, and the table has none. Set n_bootstrap (200, say) "
                "on the estimator and run the analysis again."
            )
        curves, tippings = zip(*layout.tippings(layout.table), strict=True)
        keys = layout.table[[*layout.others, "term"]].iloc[[rows[0] for rows in curves]]
        found = pd.concat([keys.reset_index(drop=True), pd.DataFrame(tippings)], axis=1)
        if (spread := self._spread(layout.entries[layout.along])) is not None:
            found.insert(found.shape[1] - 1, "odds_ratio", np.exp(found["tipping_point"] * spread))
        return found

    def diagnostics(self) -> pd.DataFrame:
        """List the findings of all fits, with the points at which each arose, the worst first.

        Returns
        -------
        DataFrame
            One row for each finding, with the columns of `NaiveQR.diagnostics`.
        """
        return findings_frame(self._known_account().findings)

    def report(self, terms: Terms = None, visit: Visits = None) -> Report:
        """Gather the method, the data, the grid, the tipping points, the table and the findings.

        Parameters
        ----------
        terms : str or list of str, default=None
            By default, all but the intercept. A category column stands for all its terms.
        visit : label or list of labels, default=None
            By default the last, where assumptions matter most.

        Returns
        -------
        report
            It prints in a terminal, displays in a notebook, and has ``to_markdown()`` and
            ``to_latex()``.
        """
        account, whole = self._known_account(), self.table.reset_index(drop=True)
        if visit is None and "visit" in whole:
            visit = [whole["visit"].iloc[-1]]
        grid = "; ".join(
            f"{name}: {named([*map(label_of, own)])}" for name, own in self._grid.items()
        )
        table, shown = choose(whole, term=terms, visit=visit), []
        with contextlib.suppress(ValueError):  # without intervals, or numbers to search along
            points = choose(self.tipping_points(), term=terms, visit=visit)
            shown.append(as_text("Tipping points", points))
        caption = f"Coefficients, with {100 * self._confidence_level:g}% intervals"
        if len(table) > _MOST_ROWS_REPORTED:
            caption += f": the first {_MOST_ROWS_REPORTED} of {len(table):,} rows"
            table = table.head(_MOST_ROWS_REPORTED)
        doubted = [rows[table.index].tolist() for rows in account.rows]
        shown.append(as_text(caption, table, account.findings, doubted))
        lines = {"Grid": f"{grid}.", **account.facts}
        return Report("Sensitivity analysis", lines, shown, account.findings)

    def _known_account(self) -> Account:
        if self._account is None:
            raise ValueError(
                "This result holds only a table, as those of earlier releases do. Run "
                "sensitivity_analysis again to refit it, for its findings and its report."
            )
        return self._account

    def plot(
        self,
        parameter: str | None = None,
        *,
        terms: Terms = None,
        quantile: Quantiles | None = None,
        visit: Visits = None,
        ax: AxesLike = None,
        kind: str | None = None,
        **kwargs: object,
    ) -> SensitivityDisplay:
        """Plot the coefficients against one assumption, or their significance over two.

        Parameters
        ----------
        parameter : str, default=None
            What the horizontal axis shows, as in `tipping_points`.
        terms : str or list of str, default=None
            By default, all but the intercept. A category column stands for all its terms.
        quantile : float or list of float, default=None
            By default, all: a line for each, or a heat map for each.
        visit : label or list of labels, default=None
            By default the last, where assumptions matter most.
        ax : matplotlib Axes or array of them, default=None
            One for each panel. By default, a new figure.
        kind : {"lines", "heatmap"}, default=None
            "lines" draws estimates and bands, a panel for each term, and marks the tipping points.
            "heatmap" needs two numbers that vary, and draws p-values with the boundary of
            significance. It is the default when both are entries of one parameter.
        **kwargs
            Passed to matplotlib's ``plot`` for the estimates, or to ``pcolormesh`` for a heat map.

        Returns
        -------
        SensitivityDisplay
            With ``ax_`` and ``figure_``.
        """
        if kind is not None:
            check_option("kind", kind, ("lines", "heatmap"))
        layout = self._layout(parameter)
        vertical = _vertical(layout, kind)
        if visit is None and "visit" in layout.table:
            visit = [layout.table["visit"].iloc[-1]]
        table = choose(layout.table, term=terms, quantile=quantile, visit=visit)
        points = np.empty(len(table))
        for rows, tipping in layout.tippings(table):
            points[rows] = tipping.tipping_point
        if vertical is not None:
            values = pd.Series(layout.entries[vertical].values, layout.table.index)
            table = table.assign(**{vertical: values})
        spreads = {name: self._spread(entry) for name, entry in layout.entries.items()}
        display = SensitivityDisplay(
            table.assign(tipping_point=points),
            parameter=layout.along,
            by=[name for name in layout.others if name != vertical],
            outcome_sd=spreads[layout.along],
            vertical=vertical,
            vertical_outcome_sd=None if vertical is None else spreads[vertical],
            labels={name: _label(entry) for name, entry in layout.entries.items()},
            confidence_level=self._confidence_level,
        )
        return display.plot(ax, **kwargs)

    def _spread(self, entry: Entry) -> float | None:
        """What turns this entry into a log odds ratio, if it is a tilt."""
        return self._outcome_sd if entry.parameter == self._tilt else None

    def _layout(self, parameter: Hashable) -> _Layout:
        entries: dict[str, Entry] = {}
        keys: list[str] = []
        for name in self._grid:
            found = varying_entries(name, self.table[name].tolist())
            own = {name if len(found) == 1 else entry.name: entry for entry in found}
            entries |= own
            keys += own or [name]
        along = _chosen(parameter, entries, list(self._grid))
        # The only entry of another parameter stays as the user gave it: a dict, say.
        numeric = [name for name in entries if name == along or name not in self._grid]
        table = self.table.assign(**{name: entries[name].values for name in numeric})
        table = table.reset_index(drop=True)
        keys = list(dict.fromkeys([*keys, "quantile", "visit"]))
        layout = _Layout(table, entries, along, [k for k in keys if k != along and k in table])
        _check_crossed(layout)
        return layout


def _chosen(wanted: Hashable, entries: dict[str, Entry], parameters: Sequence[str]) -> str:
    """The name of the entry that a user means."""
    if wanted is not None:
        names = [
            name
            for name, entry in entries.items()
            if wanted in (entry.parameter, entry.name, *entry.path[:1])
        ]
        if not names and wanted not in parameters:
            choices = list(dict.fromkeys([*parameters, *entries]))
            raise ValueError(f"The grid has no {wanted!r}. Choose from {choices}.")
    else:
        names = sorted(entries, key=lambda name: not _varies(entries[name]))
    if not names:
        raise ValueError(
            "This needs a parameter whose values are numbers, or lists or dicts of numbers. For "
            "other grids, read the table."
        )
    return names[0]


def _varies(entry: Entry) -> bool:
    return bool((entry.values != entry.values[0]).any())


def _siblings(layout: _Layout) -> list[str]:
    """The other entries that vary in the parameter searched along."""
    parameter = layout.entries[layout.along].parameter
    own = [name for name, entry in layout.entries.items() if entry.parameter == parameter]
    return [name for name in own if name != layout.along]


def _check_crossed(layout: _Layout) -> None:
    """A search along one entry needs several of its values where the others stay fixed."""
    siblings = _siblings(layout)
    if siblings and layout.table.groupby(siblings)[layout.along].nunique().max() == 1:
        raise ValueError(
            f"{layout.along} never varies while {' and '.join(siblings)} stays fixed, so there is "
            'nothing to search along. Cross the values, as in [{"a": a, "b": b} for a in first '
            "for b in second], or read the table."
        )


def _vertical(layout: _Layout, kind: str | None) -> str | None:
    """The column on a heat map's vertical axis, or None for lines."""
    siblings = _siblings(layout)
    if kind == "lines" or (kind is None and not siblings):
        return None
    varying = [name for name, entry in layout.entries.items() if _varies(entry)]
    if layout.along not in varying or len(varying) < 2:
        raise ValueError(
            "A heat map needs two numbers that vary: two parameters, or two entries of dicts, as "
            'in {"shift": [{"arm[drug]": a, "arm[placebo]": b} for a in first for b in second]}.'
        )
    return next(name for name in [*siblings, *varying] if name != layout.along)


def _label(entry: Entry) -> str:
    """An axis label, without a pipeline's prefix."""
    name = entry.parameter.split("__")[-1]
    keys = [f"entry {key}" if isinstance(key, int) else str(key) for key in entry.path]
    keys = ["everyone" if key == "intercept" else key for key in keys]
    return f"{name} for {', '.join(keys)}" if keys else name
