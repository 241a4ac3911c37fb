"""Time and memory of a pattern-mixture fit as rows grow, and the first fit after an install."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import pandas as pd

from benchmarks._study import show
from skqrmiss import PatternMixtureQuantileRegressor
from skqrmiss.datasets import make_dropout

FIRST_FIT = """
import time
from skqrmiss import PatternMixtureQuantileRegressor
from skqrmiss.datasets import make_dropout
data = make_dropout(random_state=0)
PatternMixtureQuantileRegressor().fit(data.X, data.y)
print(time.process_time())
"""


def measure(n_samples):
    data = make_dropout(n_samples, random_state=0)
    tracemalloc.start()
    began = time.process_time()
    PatternMixtureQuantileRegressor().fit(data.X, data.y)
    seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"rows": n_samples, "CPU seconds": seconds, "peak MB": peak / 1e6}


def first_fits():
    with tempfile.TemporaryDirectory() as folder:
        # pip compiles Python files as it installs them; a run that is not timed does so here.
        settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}

        def run(cache):
            own = settings | {"NUMBA_CACHE_DIR": os.path.join(folder, cache)}
            return float(subprocess.check_output([sys.executable, "-c", FIRST_FIT], env=own))

        run("discarded")
        return [{"numba's cache": state, "CPU seconds": run("kept")} for state in ("empty", "full")]


if __name__ == "__main__":
    measure(200)
    table = pd.DataFrame([measure(100_000), measure(1_000_000)], index=["small", "large"])
    table.loc["ratio"] = table.loc["large"] / table.loc["small"]
    show("Two visits, two columns, no two rows alike", table, digits=1)
    show("A new process, from its start to the end of a fit", pd.DataFrame(first_fits()), digits=1)
