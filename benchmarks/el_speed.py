"""How a fit's time and memory grow from 100,000 to 1,000,000 rows, and the first fit's time.

Run with ``python -m benchmarks.el_speed``. Times are processor seconds on one thread; memory is
the peak that the fit allocates, traced during the timed run.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from scipy.special import expit

from benchmarks.el_designs import at_random, model_arguments
from benchmarks.el_study import print_header, print_row
from skqrmiss import SmoothedELQuantileRegressor

FIRST_FIT = """
import time
import numpy as np
from benchmarks.el_designs import at_random, model_arguments
from skqrmiss import SmoothedELQuantileRegressor
X, y = at_random(np.random.default_rng(0), 400, "{model}", 0.5)
began = time.process_time()
SmoothedELQuantileRegressor(**model_arguments("{model}")).fit(X, y)
print(time.process_time() - began)
"""


def ten_columns(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 10))
    y = X.sum(axis=1) + rng.normal(size=n)
    return X, np.where(rng.random(n) < expit(0.7 + 0.5 * X[:, 0]), y, np.nan)


def growth_curve(n):
    return at_random(np.random.default_rng(0), n, "nonlinear", 0.5)


ROWS = {
    "weighted, logistic": (ten_columns, {}),
    "weighted, kernel": (ten_columns, {"propensity": "kernel"}),
    "imputed, logistic": (ten_columns, {"method": "imputed"}),
    "growth curve, logistic": (growth_curve, model_arguments("nonlinear")),
    "instrument, logistic": (ten_columns, {"instrument": [9]}),
    "instrument, kernel": (ten_columns, {"instrument": [9], "propensity": "kernel"}),
}


def measure(X, y, arguments):
    tracemalloc.start()
    began = time.process_time()
    SmoothedELQuantileRegressor(**arguments).fit(X, y)
    seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def first_fit(model, cache):
    command = [sys.executable, "-c", FIRST_FIT.format(model=model)]
    return float(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}))


def main():
    print_header("model", "first fit, compiling (s)", "first fit of a later process (s)")
    for model in ("linear", "nonlinear"):
        with tempfile.TemporaryDirectory() as cache:
            print_row(model, *(f"{first_fit(model, cache):.1f}" for _ in range(2)))

    print_header("fit", "100,000 (s)", "1,000,000 (s)", "ratio", "peaks (MB)", "ratio")
    for name, (draw, arguments) in ROWS.items():
        SmoothedELQuantileRegressor(**arguments).fit(*draw(5_000))
        (short, low), (long, high) = (measure(*draw(n), arguments) for n in (100_000, 1_000_000))
        times = f"{short:.2f}", f"{long:.1f}", f"{long / short:.1f}"
        print_row(name, *times, f"{low:.0f}, {high:.0f}", f"{high / low:.1f}")


if __name__ == "__main__":
    main()
