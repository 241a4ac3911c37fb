"""Every text of every display is drawn as typed, and tick labels keep apart."""

import functools
import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.texmanager import TexManager
from matplotlib.text import Text

from skqrmiss import (
    ImputedQuantileRegressor,
    IPWQuantileRegressor,
    NaiveQR,
    PatternMixtureQuantileRegressor,
    SensitivityResult,
    SmoothedELQuantileRegressor,
    plots,
)
from skqrmiss._reporting import collecting
from skqrmiss.plots import (
    BalanceDisplay,
    CoefficientDisplay,
    ConfidenceRegionDisplay,
    ForestDisplay,
    ImputationDisplay,
    MissingnessDisplay,
    PredictionIntervalDisplay,
    PropensityDisplay,
    QuantileCurveDisplay,
    ResidualQQDisplay,
    SensitivityDisplay,
)
from tests.sensitivity.planes import crossed, plane

# The @ stands for a role, such as "visit", so that one name cannot pass for another.
# Dollar signs pair up within a text, so each way of using them needs a name of its own.
NAMES = {
    "bad formula": "_@_$1_to_$2",
    "good formula": "@ $5-$10 & 2% #1",
    "long": r"@ in US$ as billed by the ward\theatre of the teaching hospital, per night",
}
TEX_NAME = r"_@ $5-$10 & 2% #1 a\b {c} ~d^2 <e>"


class Study:
    """Data and fits in which everything is named after `template`."""

    def __init__(self, template):
        for role in ("column", "factor", "level", "visit", "method", "param", "key", "other"):
            setattr(self, role, template.replace("@", role))
        self.term = f"{self.factor}[{self.level}]"
        rng = np.random.default_rng(0)
        x, levels = rng.normal(size=200), pd.Categorical.from_codes([0, 1] * 100, ["a", self.level])
        self.X = pd.DataFrame({self.column: x, self.factor: levels})
        self.Y = pd.DataFrame(x[:, None] + rng.normal(size=(200, 2)), columns=["0", self.visit])
        self.y = self.Y[self.visit].mask(rng.random(200) < 0.2)
        self.naive = NaiveQR([0.25, 0.75]).fit(self.X, self.Y)
        self.ipw = IPWQuantileRegressor().fit(self.X, self.y)
        self.mixture = PatternMixtureQuantileRegressor().fit(self.X, self.Y)
        self.gapped = self.X.assign(**{self.other: levels}).mask(np.eye(200, 3) * [1, 0, 1] > 0)
        imputed = functools.partial(ImputedQuantileRegressor, n_imputations=2, random_state=0)
        with collecting():  # two imputations are too few for a summary
            self.imputed = imputed(arm=self.factor).fit(self.gapped, self.Y.mask(self.Y > 2))
        self.linear = SmoothedELQuantileRegressor().fit(self.X, self.y)
        self.curve = SmoothedELQuantileRegressor(
            model=lambda X, p: p[0] + p[1] * X[:, 0], initial_params={self.param: 0, self.other: 1}
        ).fit(self.X[[self.column]], self.y)
        self.rows = self.naive.summary().query("term == @self.term")
        names = {"shift[arm[drug]]": self.param, "shift[arm[placebo]]": self.other}
        self.plane = plane(crossed(), self.term).table.rename(columns=names)

    def result(self, values):
        """An analysis over two entries of a tilt's dicts, and a second parameter's `values`."""
        tilts = [dict(zip([self.key, self.other], s.values(), strict=True)) for s in crossed()]
        table = plane(crossed(), self.term).table.assign(**{self.param: tilts}, visit=self.visit)
        table = pd.concat([table.assign(**{self.method: value}) for value in values])
        return SensitivityResult(table, {self.param: tilts, self.method: values}, self.param, 1.0)


study = functools.cache(Study)
CATALOGUE = []


def shows(display, roles, panels=1):
    """Enter a way to build `display`, with the names that it must show."""

    def enter(build):
        CATALOGUE.append(pytest.param(display, build, roles.split(), panels, id=build.__name__))

    return enter


@shows(BalanceDisplay, "column term")
def balance(s, ax):
    return BalanceDisplay.from_estimator(s.ipw, s.X, s.y, ax=ax)


@shows(BalanceDisplay, "column")
def balance_direct(s, ax):
    table = pd.DataFrame({"term": [s.column], "smd_observed": 0.2, "smd_weighted": 0.0})
    return BalanceDisplay(table).plot(ax)


@shows(CoefficientDisplay, "column term visit", panels=2)
def coefficients(s, ax):
    return CoefficientDisplay.from_estimator(s.naive, ax=ax)


@shows(CoefficientDisplay, "term visit")
def coefficients_direct(s, ax):
    return CoefficientDisplay(s.rows).plot(ax)


@shows(CoefficientDisplay, "term visit")
def coefficients_over_visits(s, ax):
    return CoefficientDisplay(s.rows, over="visit").plot(ax)


@shows(ConfidenceRegionDisplay, "column term")
def region(s, ax):
    return ConfidenceRegionDisplay.from_estimator(s.linear, [1, 2], grid_resolution=5, ax=ax)


@shows(ConfidenceRegionDisplay, "param other")
def region_nonlinear(s, ax):
    return ConfidenceRegionDisplay.from_estimator(s.curve, grid_resolution=5, ax=ax)


@shows(ConfidenceRegionDisplay, "param other")
def region_direct(s, ax):
    x, y = np.mgrid[-4:5, -4:5]
    given = {"x": x, "y": y, "ratio": x**2 + y**2, "estimate": [0, 0], "terms": [s.param, s.other]}
    return ConfidenceRegionDisplay(**given, confidence_level=[0.5, 0.95]).plot(ax)


@shows(ForestDisplay, "param")
def forest_nonlinear(s, ax):
    return ForestDisplay.from_estimator(s.curve, terms=s.param, ax=ax)


@shows(ForestDisplay, "term visit method")
def forest_of_methods(s, ax):
    return ForestDisplay.from_estimators({s.method: s.naive, "IPW": s.ipw}, terms=s.factor, ax=ax)


@shows(ForestDisplay, "term visit method")
def forest_direct(s, ax):
    return ForestDisplay(s.rows.assign(method=s.method)).plot(ax)


@shows(ImputationDisplay, "column factor level visit other", panels=4)
def imputations(s, ax):
    with collecting():
        return ImputationDisplay.from_estimator(s.imputed, s.gapped, s.Y.mask(s.Y > 2), ax=ax)


@shows(MissingnessDisplay, "column factor level visit", panels=2)
def dropout(s, ax):
    X, Y = s.X.mask(s.X.iloc[0, 0] == s.X), s.Y.mask(s.Y > 1)
    return MissingnessDisplay.from_data(X, Y, by=s.factor, ax=ax)


@shows(MissingnessDisplay, "factor level visit", panels=2)
def missing_by_group(s, ax):
    return MissingnessDisplay.from_data(s.X, s.y, by=s.factor, ax=ax)


@shows(QuantileCurveDisplay, "column factor level visit", panels=2)
def centiles(s, ax):
    return QuantileCurveDisplay.from_estimator(s.ipw, s.X, s.column, s.y, by=s.factor, ax=ax)


@shows(PredictionIntervalDisplay, "column")
def intervals_by_number(s, ax):
    return PredictionIntervalDisplay.from_estimator(s.naive, s.X, s.Y, feature=s.column, ax=ax)


@shows(PredictionIntervalDisplay, "factor level")
def intervals_by_category(s, ax):
    return PredictionIntervalDisplay.from_estimator(s.naive, s.X, feature=s.factor, ax=ax)


@shows(PredictionIntervalDisplay, "factor level")
def intervals_direct(s, ax):
    given = {"x": np.arange(2), "x_label": s.factor, "categories": ["a", s.level]}
    return PredictionIntervalDisplay(intervals=np.array([[0, 1], [0, 2]]), **given).plot(ax)


@shows(PropensityDisplay, "", panels=2)
def propensity(s, ax):
    return PropensityDisplay.from_estimator(s.ipw, s.X, s.y, ax=ax)


@shows(PropensityDisplay, "", panels=2)
def propensity_direct(s, ax):
    return PropensityDisplay(y=np.arange(2), probability=np.ones(2), weight=np.ones(2)).plot(ax)


@shows(ResidualQQDisplay, "visit", panels=2)
def residuals(s, ax):
    return ResidualQQDisplay.from_estimator(s.mixture, ax=ax)


@shows(ResidualQQDisplay, "visit")
def residuals_direct(s, ax):
    given = {"theoretical": [[0, 1]], "observed": [[0, 1]], "band": [[[-1, 0], [1, 2]]]}
    return ResidualQQDisplay(**given, visits=[s.visit]).plot(ax)


@shows(SensitivityDisplay, "term visit param key other method level")
def lines(s, ax):
    return s.result([s.level, "b"]).plot(kind="lines", ax=ax)


@shows(SensitivityDisplay, "term visit param key other method level", panels=2)
def heat_map(s, ax):
    return s.result([s.level, "b"]).plot(kind="heatmap", ax=ax)


@shows(SensitivityDisplay, "term param other")
def lines_direct(s, ax):
    return SensitivityDisplay(s.plane, parameter=s.param, by=[s.other]).plot(ax)


@shows(SensitivityDisplay, "term param key")
def heat_map_direct(s, ax):
    given = {"parameter": s.param, "vertical": s.other, "labels": {s.other: s.key}}
    return SensitivityDisplay(s.plane, by=[], **given).plot(ax)


every_way = pytest.mark.parametrize(("display", "build", "roles", "panels"), CATALOGUE)


def texts(display):
    display.figure_.draw_without_rendering()
    return [text.get_text() for text in display.figure_.findobj(Text)]


def assert_shown(name, found):
    # A line may break anywhere, and takes the place of a space if it breaks at one.
    pattern = "".join(r"\s" if sign == " " else re.escape(sign) + "\n?" for sign in name)
    assert any(re.search(pattern, text) for text in found), f"{name!r} is not in {set(found)}"


def test_the_catalogue_has_every_display():
    assert {entry.values[0].__name__ for entry in CATALOGUE} == set(plots.__all__)


@every_way
@pytest.mark.parametrize(
    ("name", "axes"),
    [("bad formula", "new"), ("good formula", "own"), ("long", "new")],
)
def test_names_are_drawn_as_typed(display, build, roles, panels, name, axes):
    s = study(NAMES[name])
    drawn = build(s, Figure().subplots(1, panels) if axes == "own" else None)
    found = texts(drawn)
    assert isinstance(drawn, display)
    # matplotlib decides line by line. Without TeX, the library has no formula of its own.
    assert not [line for text in found for line in text.split("\n") if is_math_text(line)]
    assert not [text for text in found if "\N{ZERO WIDTH SPACE}" in text]
    for role in roles:
        assert_shown(getattr(s, role), [text.replace(r"\$", "$") for text in found])


@pytest.fixture
def usetex(monkeypatch):
    """TeX without LaTeX, which would be run only to measure a text or to outline it."""
    size = staticmethod(lambda *args, **kwargs: (20, 10, 2))
    monkeypatch.setattr(TexManager, "get_text_width_height_descent", size)
    monkeypatch.setattr(RendererAgg, "get_text_width_height_descent", size)
    monkeypatch.setattr(RendererBase, "draw_tex", lambda *args, **kwargs: None)
    monkeypatch.setitem(plt.rcParams, "text.usetex", True)


# Meant as TeX: matplotlib's tick numbers, the letter of a level, and a guard before a bracket.
MARKUP = re.compile(r"\$\\mathdefault\{[^$]*\}\$|\$\\tau\$|^\{\}(?=\[)", re.MULTILINE)
ESCAPE = re.compile(r"\\([$&%#_{}])|\\text(\w+)\{\}")
SIGNS = {"backslash": "\\", "asciitilde": "~", "asciicircum": "^", "less": "<", "greater": ">"}
SIGNS["quotesingle"] = "'"


@every_way
def test_every_text_is_escaped_for_tex(usetex, display, build, roles, panels):
    s = study(TEX_NAME)
    found = [MARKUP.sub("", text) for text in texts(build(s, None))]
    # Of what is not ASCII, matplotlib's preamble knows the signs allowed here, but no Greek.
    raw = r"[\\$&%#_{}~^<>|]|[^\n -~−×²]"
    assert not [text for text in found if re.search(raw, ESCAPE.sub("", text))]
    typeset = [ESCAPE.sub(lambda sign: sign[1] or SIGNS[sign[2]], text) for text in found]
    for role in roles:
        assert_shown(getattr(s, role), typeset)


def test_tex_markup_takes_no_room(usetex):
    def layout():
        table = pd.DataFrame({"term": ["<a>"], "smd_observed": 0.2, "smd_weighted": 0.0})
        panel = BalanceDisplay(table).plot().ax_
        return panel.figure.get_figwidth(), list(panel.get_xticks())

    with_tex = layout()
    plt.rcParams["text.usetex"] = False
    assert with_tex == layout()


def test_nothing_is_escaped_where_formulas_are_turned_off():
    with plt.rc_context({"text.parse_math": False}):
        s = study(NAMES["bad formula"])
        assert s.term in texts(CoefficientDisplay(s.rows).plot())


def test_a_label_passed_on_to_matplotlib_may_be_a_formula():
    rows = study(NAMES["bad formula"]).rows
    assert r"$\beta$" in texts(CoefficientDisplay(rows).plot(label=r"$\beta$"))


def test_a_long_title_beside_long_row_names_stays_in_the_figure():
    display = ForestDisplay(study(NAMES["long"]).rows.assign(method="m")).plot()
    display.figure_.draw_without_rendering()
    assert display.ax_[0].title.get_window_extent().x1 <= display.figure_.bbox.x1


def assert_apart(axis):
    axis.figure.draw_without_rendering()
    low, high = sorted(axis.get_view_interval())
    shown = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    boxes = [label.get_window_extent() for label in shown]
    assert len(boxes) >= 2
    assert not any(first.overlaps(second) for first, second in itertools.pairwise(boxes))


def test_long_numbers_do_not_collide():
    table = pd.DataFrame({"term": list("abcd"), "method": "m", "quantile": 0.5, "estimate": -2e5})
    display = ForestDisplay(table.assign(ci_lower=-3.4e5, ci_upper=-1e5)).plot()
    assert_apart(display.ax_[0].xaxis)


@pytest.mark.parametrize("count", [3, 12, 90])
def test_long_category_names_do_not_collide(count):
    names = [f"teaching hospital number {j}" for j in range(count)]
    intervals = np.tile([0.0, 1.0], (count, 1))
    display = PredictionIntervalDisplay(intervals=intervals, x=np.arange(count), categories=names)
    assert_apart(display.plot().ax_.xaxis)
