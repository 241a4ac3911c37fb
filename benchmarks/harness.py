"""What all benchmarks share: arguments, repeated samples, timing, earlier commits and tables."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
RELEASE = "ceeaf66"  # 0.1.0
BUDGET = 1.5  # seconds of repeats for each timing

_CALL = """
import importlib, pickle, sys, warnings
warnings.simplefilter("ignore")
module, name, arguments = pickle.load(sys.stdin.buffer)
result = getattr(importlib.import_module(module), name)(*arguments)
with open(sys.argv[1], "wb") as file:
    pickle.dump(result, file)
"""


def parser(description, samples=None):
    """The options that studies share; add a study's own before parsing."""
    options = argparse.ArgumentParser(description=description)
    if samples is not None:
        options.add_argument("--samples", type=int, default=samples)
        options.add_argument("--jobs", type=int, default=1)
    return options


def arguments(description, samples):
    return parser(description, samples).parse_args()


def _quietly(function, seed, settings):
    with warnings.catch_warnings(action="ignore"):
        return list(function(seed, **settings))


def repeat(function, samples, jobs, **settings):
    """Stack the rows that ``function(seed, **settings)`` returns for seeds 0, 1, 2, ..."""
    tasks = (joblib.delayed(_quietly)(function, seed, settings) for seed in range(samples))
    return pd.DataFrame([row for rows in joblib.Parallel(jobs)(tasks) for row in rows])


def with_warnings(function):
    """The result of ``function()``, and the warnings that it gave."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function(), [record.message for record in caught]


def timed(function, budget=BUDGET, clock=time.process_time):
    """The median time of as many calls as fit in `budget` seconds, and the last result.

    Processor time is little moved by other work on the machine. To time several workers, pass
    ``clock=time.perf_counter``.
    """
    times = []
    while sum(times) < budget and len(times) < 2000:
        began = clock()
        result = function()
        times.append(clock() - began)
    return float(np.median(times)), result


def in_new_process(function, *arguments, commit=None):
    """Call a benchmark's top-level function on the package of `commit`, or of this checkout."""
    module = sys.modules[function.__module__].__spec__.name
    package = ROOT if commit is None else _checkout(commit)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-c", _CALL, "result"],
            input=pickle.dumps((module, function.__name__, arguments)),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [package, ROOT]))},
            check=True,
        )
        return pickle.loads(Path(folder, "result").read_bytes())


def _checkout(commit):
    """The package at `commit`, kept between runs so that it is compiled once."""
    folder = ROOT / "build" / commit
    if not (folder / "skqrmiss").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "skqrmiss"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def show(title, table, digits=3):
    """Print a table as Markdown."""
    table = table.reset_index() if any(table.index.names) else table
    rows = [list(table.columns), ["---"] * table.shape[1]]
    rows += [
        [f"{value:.{digits}f}" if isinstance(value, float) else value for value in row]
        for row in table.itertuples(index=False)
    ]
    print(
        f"\n{title}\n", *("| " + " | ".join(map(str, r)) + " |" for r in rows), sep="\n", flush=True
    )
