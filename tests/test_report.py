"""The report holds what a reader needs, and users' text stays text in each of its forms."""

import html
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from scipy import stats
from sklearn.linear_model import LinearRegression

import skqrmiss as sk
from skqrmiss._report import escaping
from skqrmiss._reporting import collecting
from tests.estimators.catalogue import every, fit, sample

X, Y, FULL = sample()
X = X.assign(arm=np.where(np.arange(300) % 2, "drug", "control"))[["arm", "a", "z"]]
VISITS = pd.DataFrame({"week 4": FULL + np.random.default_rng(1).normal(size=300), "week 8": Y})
MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
AWKWARD = r"<b>$a_1$ | *b* & [c](d) `e` 50% \f{#} ~~g~~ _h_ &amp;"


def words(report):
    return " ".join(str(report).split())


def cells(markup):
    """The text of each table cell. One that holds any markup fails."""
    found = list(ElementTree.fromstring(f"<p>{markup.replace('<br>', '')}</p>").iter("td"))
    assert not any(len(cell) for cell in found)
    return [cell.text or "" for cell in found]


@every()
def test_every_estimator_reports_its_rows_its_reference_and_its_table(kind):
    with collecting():
        model = fit(kind, X, Y, np.r_[0, 0, np.ones(298)], np.arange(300) // 3, quantile=[0.3, 0.6])
    report, missing = model.report(), np.isnan(Y[2:]).sum()
    text = words(report)
    assert "300 given" in text and "2 have weight 0" in text and f"{missing} (" in text
    assert "100 clusters" in text and "arm = control" in text and "Assumption" in text
    assert ("no_intervals" in text) != ("<0.001" in text)
    assert repr(report) == str(report) == str(pickle.loads(pickle.dumps(model)).report())
    assert cells(report._repr_html_())[-5:] == cells(MARKDOWN.render(report.to_markdown()))[-5:]


def test_the_numbers_are_those_of_summary_to_three_digits_of_the_error():
    for unit in (1e-9, 1.0, 1e12):
        model = sk.NaiveQR().fit(X, Y * unit)
        shown, table = cells(model.report(0.9)._repr_html_())[-28:], model.summary(0.9)
        numbers = np.reshape(shown, (4, 7))[:, 2:6].astype(float)
        gaps = np.abs(numbers - table.loc[:, "estimate":"ci_upper"].to_numpy())
        assert np.all(gaps <= 0.0051 * table.std_error.to_numpy()[:, None])
        assert shown[-1] == "<0.001" and shown[13] == f"{table.p_value[1]:.3f}"


def test_only_the_doubtful_rows_are_marked_and_nothing_warns():
    model = sk.NaiveQR([0.5, 0.9]).fit(X.assign(rare=np.arange(300) < 12), FULL)
    [marked] = [line for line in str(model.report()).splitlines() if line.endswith("caution (1)")]
    assert marked.split()[:2] == ["0.9", "rare"]
    assert "1. caution, few_tail_rows: " in str(model.report())
    assert "doubt" not in str(model.report(terms="arm"))


@pytest.mark.parametrize(
    ("model", "y", "expected"),
    [
        (sk.NaiveQR(alpha=0.1), Y, r"L1 penalty of 0.1.* 222 used; 78 have no outcome.*NaN"),
        (sk.NaiveQR(n_bootstrap=20), Y, "20 randomly weighted bootstrap replicates"),
        (sk.IPWQuantileRegressor(tilt=0), Y, r"\(MAR\)"),
        (sk.IPWQuantileRegressor(auxiliary="z"), Y, r"\(MAR\).*Auxiliary z"),
        (sk.IPWQuantileRegressor(tilt={"arm[drug]": 0.2}), Y, r"MNAR.*arm\[drug\]: 0.2.*assumed"),
        (sk.SmoothedELQuantileRegressor(instrument="z"), Y, r"estimated. The instrument \(z\)"),
        (
            sk.ImputedQuantileRegressor(arm="arm", reference="control", strategy="copy_reference"),
            VISITS,
            r"20 imputations.*reference arm, control.*0 \(0.0%\) at week 4, 78 \(26.0%\) at week 8",
        ),
        (
            sk.PatternMixtureQuantileRegressor(
                inference="bayes", n_draws=20, shift=stats.norm(2, 1)
            ),
            VISITS,
            r"shift = norm\(2, 1\).*posterior.*r_hat",
        ),
        (sk.ReweightedRegressor(LinearRegression()), Y, "LinearRegression, trained.*log odds"),
        (
            sk.ConformalQuantileRegressor(sk.ReweightedRegressor(LinearRegression())),
            Y,
            "at 90%, calibrated on 75 rows around a fit to 225.*300 given",
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_assumption_is_put_in_words_that_later_parameters_do_not_change(model, y, expected):
    with collecting():
        text = words(model.fit(X, y).report())
    assert re.search(expected, text), text
    vars(model).update(dict.fromkeys(model.get_params(deep=False).keys() - {"verbose"}, "junk"))
    assert words(model.report()) == text


def test_a_sensitivity_analysis_marks_the_points_in_doubt():
    with pytest.warns(UserWarning, match="At tilt=40") as said:
        result = sk.sensitivity_analysis(sk.IPWQuantileRegressor(), X, Y, {"tilt": [0, 0.1, 40]})
    assert [w.message.code for w in said] == result.diagnostics().query(
        "severity != 'note'"
    ).code.tolist()
    text = str(result.report(terms="z"))
    rows = [line.split() for line in text.splitlines() if re.match(r" *[\d.]+ +0.5 +z", line)]
    assert [(row[0], len(row) > 8) for row in rows] == [("0", False), ("0.1", False), ("40", True)]
    assert "Tipping points" in text and "It varies along the grid" in text and "300 given" in text
    with pytest.raises(ValueError, match="only a table"):
        sk.SensitivityResult(result.table, {"tilt": [0, 0.1, 40]}, None, None).report()


def test_a_report_says_nothing_of_what_is_not_so():
    def said(model, X=X, y=Y, **given):
        with collecting():
            return words(model.fit(X, y, **given).report())

    assert "unweighted" in said(sk.NaiveQR(), sample_weight=np.full(300, 0.3))
    assert "capped" not in said(sk.IPWQuantileRegressor(max_weight=np.inf))
    assert "Earlier visits have" not in said(sk.ImputedQuantileRegressor(arm="arm"))
    assert "as there is none" in said(sk.PatternMixtureQuantileRegressor(), y=VISITS.dropna(axis=1))
    conformal = sk.ConformalQuantileRegressor(sk.ImputedQuantileRegressor(n_imputations=2))
    assert "of the rows fitted" in said(conformal, X.assign(a=X.a.mask(X.z > 1)))
    grid = sk.sensitivity_analysis(sk.IPWQuantileRegressor(), X, Y, {"auxiliary": [None, "z"]})
    assert "At auxiliary=z: z, not in the quantile model" in words(grid.report())


def test_awkward_names_stay_text_in_every_form():
    frame = X.assign(arm=X.arm + AWKWARD).rename(columns={"a": AWKWARD, "z": "x\n\x1b[2Jy"})
    report = sk.NaiveQR().fit(frame, VISITS.rename(columns={"week 8": AWKWARD})).report()
    names = {AWKWARD, f"arm[drug{AWKWARD}]", r"x\n\x1b[2Jy"}
    assert names <= set(cells(report._repr_html_()))
    assert names <= set(cells(MARKDOWN.render(report.to_markdown())))
    assert all(name in str(report) for name in names) and "\x1b" not in str(report)
    assert not re.search(r"(?<!\\)\$", report.to_markdown())  # a notebook would read a formula
    latex = report.to_latex()
    assert r"\textless{}b\textgreater{}\$a\_1\$ \textbar{} *b* \& [c](d)" in latex
    assert not re.search(r"(?<!\\)[$%#_^~]", latex)
    assert {line.count(" & ") for line in latex.splitlines() if line.endswith(r"\\")} == {7}


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"\\`*_[]()<>|~$&#!;:/ a1.", "&lt;", "http://"])).map("".join))
def test_a_markdown_parser_reads_back_any_text(text):
    text = f"a{text}a"
    assert MARKDOWN.renderInline(escaping.for_markdown(text)) == html.escape(text, quote=False)
