"""The layering of the package."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import skqrmiss

ROOT = Path(skqrmiss.__file__).parent
# A module may import from its own layer and from those after it.
LAYERS = [
    "__init__",
    "_sensitivity",
    "model_selection",
    "metrics",
    "plots",
    "datasets",
    "_estimators",
    "_report",
    "_diagnostics",
    "_data",
    "_censoring",
    "_selection",
    "_imputation",
    "_pattern_mixture",
    "_empirical_likelihood",
    "_weighting",
    "_inference",
    "_propensity",
    "_check_loss",
    "_numerics",
    "_problem",
    "_reporting",
    "_searches",
    "_codes",
    "_typing",
    "exceptions",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    wrong = []
    for path in ROOT.rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
        for name in imports(path):
            top, layer = [*name.split("."), ""][:2]
            upward = top == "skqrmiss" and layer not in LAYERS[own:]
            if upward or (
                top == "pandas" and own > LAYERS.index("_data") and LAYERS[own] != "_inference"
            ):
                wrong.append((path.name, name))
    # A user's frozen classifier must be given the kind of table that it was fitted to.
    assert wrong == [("classifier.py", "pandas")]


def test_heavy_dependencies_wait_until_they_are_needed():
    heavy = {"cvxpy", "formulaic", "matplotlib", "numba", "tqdm"}
    code = f"import sys, skqrmiss; print({heavy} & {{*sys.modules}})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_nothing_reaches_into_the_interpreter_or_the_warning_filters():
    tricks = (
        r"currentframe|_getframe|showwarning|__code__|catch_warnings|warnings\.(warn|\w*filter)"
    )
    found = [path.name for path in ROOT.rglob("*.py") if re.search(tricks, path.read_text("utf-8"))]
    assert found == ["_reporting.py"]


def test_the_package_works_without_names_that_its_dependencies_may_drop():
    code = """
import scipy.sparse, scipy.stats, sklearn.compose, sklearn.ensemble, sklearn.frozen, sklearn.utils
del scipy.sparse.spmatrix, sklearn.utils._safe_indexing
import skqrmiss
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    sources = [path.read_text("utf-8") for path in ROOT.rglob("*.py")]
    assert not [text for text in sources if re.search(r"spmatrix|_safe_indexing", text)]
