"""How often NaiveQR's 95% interval for a slope misses without a warning."""

import numpy as np
import pandas as pd

from benchmarks.harness import parser, repeat, show, with_warnings
from benchmarks.validation.interval_designs import FURTHER, HARD, PLAIN
from skqrmiss import NaiveQR

DESIGNS = {"plain": PLAIN, "hard": HARD, "further": FURTHER}


def one_sample(seed, design, n_bootstrap, asked):
    data = design.draw(np.random.default_rng(seed), design.level)
    model = NaiveQR(design.level, solver="simplex", n_bootstrap=n_bootstrap, random_state=seed)
    table, said = with_warnings(lambda: model.fit(data.X, data.y, **data.given).summary(**asked))
    slope = table[table.term == "x0"].iloc[0]
    found = {
        "covers": slope.ci_lower <= data.slope <= slope.ci_upper,
        "warns": bool(said),
        "error": slope.estimate - data.slope,
        "std_error": slope.std_error,
    }
    return [found]


def study(kind, samples, jobs, n_bootstrap, asked):
    """The samples of each design of a kind. `asked` holds the arguments of ``summary``."""
    settings = {"n_bootstrap": n_bootstrap, "asked": asked}
    return [repeat(one_sample, samples, jobs, design=d, **settings) for d in DESIGNS[kind]]


def figures(design, runs):
    return {
        "design": design.name,
        "τ": str(design.level),
        "covers": runs.covers.mean(),
        "warns": runs.warns.mean(),
        "misses in silence": (~runs.covers & ~runs.warns).mean(),
        "SE / SD": np.sqrt(np.mean(runs.std_error**2) / np.mean(runs.error**2)),
    }


if __name__ == "__main__":
    options = parser(__doc__, samples=1000)
    options.add_argument("--bootstrap", type=int, default=0, help="replicates; 0 for the sandwich")
    options.add_argument("--kinds", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    args = options.parse_args()
    for kind in args.kinds:
        # In a plain design a warning about any term counts. Elsewhere only the slope's excuses it.
        asked = {} if kind == "plain" else {"terms": "x0"}
        found = study(kind, args.samples, args.jobs, args.bootstrap, asked)
        table = pd.DataFrame(map(figures, DESIGNS[kind], found))
        show(f"The {kind} designs", table)
