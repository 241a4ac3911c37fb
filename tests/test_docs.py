"""The code in the README, the manual and the examples runs, and shows what it claims."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "docs/examples").glob("*.py"))

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


def code_of(page):
    """A page's Python blocks, but for included files and those marked as not for running."""
    blocks = re.findall(r"(<!-- not run -->\n)?```python\n(.*?)```", page.read_text("utf-8"), re.S)
    return "\n".join(code for skipped, code in blocks if not skipped and "--8<--" not in code)


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile(code_of(page), str(page), "exec"), names)
    assert len(names) > 1


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs(example, capsys):
    names = runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    if example.stem == "quickstart":
        (_, truth), (_, naive), (_, ipw) = names["comparison"].iterrows()
        assert ipw["coverage"] == pytest.approx(truth["coverage"], abs=0.015)
        assert ipw["mean width"] == pytest.approx(truth["mean width"], rel=0.05)
        assert naive["coverage"] > truth["coverage"] + 0.02
        assert naive["mean width"] > 1.2 * truth["mean width"]
