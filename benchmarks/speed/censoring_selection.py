"""Time the censored and the selection estimator: beside R's crq and plain fits, and by size."""

import shutil
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import in_new_process, show, timed
from skqrmiss import CensoredQuantileRegressor, NaiveQR, SelectionQuantileRegressor
from skqrmiss.datasets import censored_outcome

_CRQ = """
suppressMessages({library(quantreg); library(survival)})
d <- read.csv(commandArgs(TRUE)[1])
for (method in c("Portnoy", "PengHuang")) cat(median(replicate(5, system.time(
    crq(Surv(y, event) ~ x0 + x1 + x2, data = d, method = method))[["elapsed"]])), "")
"""


def censored_fit(n):
    """A third are right-censored. Up to the upper quartile, it climbs 75 levels."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    y, limit = X.sum(axis=1) + rng.normal(size=n), rng.normal(1.2, 2, n)
    return (
        CensoredQuantileRegressor([0.25, 0.5, 0.75]),
        X,
        censored_outcome(np.minimum(y, limit), above=y > limit),
    )


def selection_fit(n):
    rng = np.random.default_rng(0)
    X, (error, other) = rng.normal(size=(n, 4)), rng.normal(size=(2, n))
    is_seen = 0.5 + 0.4 * X[:, 0] + 0.8 * X[:, 3] + 0.6 * error + 0.8 * other > 0
    y = np.where(is_seen, X[:, :3].sum(axis=1) + error, np.nan)
    return SelectionQuantileRegressor([0.25, 0.5, 0.75], exclusion=3), X, y


def seconds(model, X, y):
    model.fit(X[:3000], y[:3000])
    return timed(lambda: model.fit(X, y), 3 + len(X) / 100_000)[0]


def cost(name, n):
    """Seconds, the megabytes that the fit allocates at its peak, and those of the process."""
    import resource

    model, X, y = globals()[name](n)
    time = seconds(model, X, y)
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    tracemalloc.start()
    model.fit(X, y)
    return time, tracemalloc.get_traced_memory()[1] / 1e6, process


def beside_crq():
    model, X, y = censored_fit(10_000)
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(X).add_prefix("x").assign(y=y[:, 0], event=np.isfinite(y[:, 1]) * 1)
        table.to_csv(path := Path(folder, "rows.csv"))
        times = subprocess.check_output(["Rscript", "-e", _CRQ, path], text=True).split()
    row = dict(zip(["Portnoy", "Peng-Huang"], map(float, times), strict=True))
    row["skqrmiss"] = seconds(model, X, y)
    show("10,000 censored rows, in seconds", pd.DataFrame([row]))


def beside_plain_fits():
    model, X, y = selection_fit(2_000)
    plain = seconds(NaiveQR(np.arange(1, 10) / 10), X[:, :3], y)
    row = {"selection": seconds(model, X, y), "a plain fit of nine levels": plain}
    show("2,000 rows, in seconds", pd.DataFrame([row]), 4)


if __name__ == "__main__":
    if shutil.which("Rscript"):
        beside_crq()
    beside_plain_fits()
    sizes = [(own, n) for own in ("censored_fit", "selection_fit") for n in (10**4, 10**5, 10**6)]
    rows = [(*size, *in_new_process(cost, *size)) for size in sizes]
    show("By size", pd.DataFrame(rows, columns=["fit", "rows", "s", "peak MB", "process MB"]))
