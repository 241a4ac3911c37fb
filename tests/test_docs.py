"""The README and the manual show what they claim. Building the site runs all of their code."""

import re
import runpy
from pathlib import Path

import pytest

from skqrmiss.exceptions import MisfitWarning

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run(page):
    """The names that a page's code defines. Its large grids of imputations are made smaller."""
    names, code = {}, "\n".join(blocks(page, "python"))
    exec(compile(code.replace("n_imputations=200", "n_imputations=40"), str(page), "exec"), names)
    return names


def test_the_readme_shows_its_own_output(capsys):
    run(ROOT / "README.md")
    (shown,) = blocks(ROOT / "README.md", "text")
    assert capsys.readouterr().out.split() == shown.split()


def test_the_site_lists_every_page():
    listed = set(re.findall(r"([\w/-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M))
    assert listed == {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}


def test_the_site_runs_every_example():
    included = re.findall(r'--8<-- "(.*)"', (DOCS / "examples.md").read_text("utf-8"))
    assert {ROOT / path for path in included} == set(DOCS.glob("examples/*.py"))


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md", "CHANGELOG.md"])
def test_links_from_outside_the_site_lead_somewhere(name):
    targets = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / name).read_text("utf-8"))
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []


def test_the_prediction_tutorial_says_what_its_code_finds():
    names = run(DOCS / "tutorials/prediction.md")
    assert names["reference"].tilt_ == pytest.approx(0.6, abs=0.1)
    assert list(names["candidates"])[names["search"].best_index_] == "reweighted boosting"
    assert names["covered"] == pytest.approx(0.9, abs=0.025)


def test_the_cohort_tutorial_says_what_its_code_finds():
    with pytest.warns(MisfitWarning, match="curved in the auxiliary column 'bmi'") as caught:
        names = run(DOCS / "tutorials/cohort.md")
    assert len(caught) == 1
    for model in names["models"].values():
        table = model.summary(terms="activity")
        assert (table.ci_lower < -2).all() and table.ci_upper.between(-2, 0).all()


def test_the_trial_tutorial_says_what_its_code_finds():
    names = run(DOCS / "tutorials/trial.md")
    tables = [model.summary(terms="arm").query("visit == 8") for model in names["models"].values()]
    at_random, by_reason, jump = (table.estimate.to_numpy() for table in tables)
    assert (at_random < by_reason).all() and (by_reason < jump).all() and (jump < 0).all()
    assert "reaches zero" in set(names["points"].status)


def test_the_quickstart_recovers_the_intervals_of_the_unmasked_data():
    names = runpy.run_path(str(DOCS / "examples/quickstart.py"), run_name="__main__")
    (_, truth), (_, naive), (_, ipw) = names["comparison"].iterrows()
    assert ipw["coverage"] == pytest.approx(truth["coverage"], abs=0.015)
    assert ipw["mean width"] == pytest.approx(truth["mean width"], rel=0.05)
    assert naive["coverage"] > truth["coverage"] + 0.02
    assert naive["mean width"] > 1.2 * truth["mean width"]
