"""Coverage of every slope in samples from real populations, whose own fits are the truth."""

import functools

import joblib
import numpy as np
import pandas as pd

import skqrmiss as sk
from benchmarks.harness import parser, show, with_warnings
from benchmarks.validation.populations import HELD_OUT, POPULATIONS, TUNING, load, observed

LEVELS = [0.1, 0.5, 0.9]
METHODS = {
    "naive": sk.NaiveQR,
    "complete cases": sk.NaiveQR,
    "IPW": sk.IPWQuantileRegressor,
    "doubly robust": functools.partial(sk.IPWQuantileRegressor, doubly_robust=True),
    "smoothed EL": sk.SmoothedELQuantileRegressor,
    "imputation": sk.ImputedQuantileRegressor,
}
CELL = ["method", "n", "population", "quantile", "term"]


def is_warned_of(findings, level, term):
    """Whether a warning concerns this estimate."""

    def among(labels, label):
        return not isinstance(labels, tuple) and (pd.isna(labels) or labels == label)

    def concerns(labels, label):
        return label in labels if isinstance(labels, tuple) else among(labels, label)

    loud = findings[findings.severity != "note"]
    return any(
        concerns(at, level) and concerns(of, term)
        for at, of in zip(loud["quantile"], loud.term, strict=True)
    )


def study(name, n, method, seeds):
    """One row for each sample and slope. Only "naive" sees every outcome."""
    X, y = load(name)
    truth, rows = sk.NaiveQR(LEVELS).fit(X, y).coef_.ravel(), []
    for seed in seeds:
        rng = np.random.default_rng([seed, n])
        drawn = rng.integers(len(y), size=n)
        seen = observed(name, X[drawn], rng) | (method == "naive")
        model, given = METHODS[method](LEVELS, random_state=seed), np.where(seen, y[drawn], np.nan)
        table = with_warnings(lambda m=model, d=drawn, y=given: m.fit(X[d], y).summary())[0]
        findings = model.diagnostics()
        codes = " ".join(sorted(set(findings.code[findings.severity != "note"])))
        for row, true in zip(table[table.term != "intercept"].itertuples(), truth, strict=True):
            covers = row.ci_lower <= true <= row.ci_upper
            warns = is_warned_of(findings, row.quantile, row.term)
            numbers = row.estimate - true, row.ci_upper - row.ci_lower, covers, warns, codes
            rows.append((method, n, name, row.quantile, row.term, *numbers))
    return pd.DataFrame(rows, columns=[*CELL, "error", "width", "covers", "warns", "codes"])


def of_cell(runs):
    """The ideal interval has one width, and covers 95% of these estimates."""
    ideal = 2 * runs.error.abs().quantile(0.95)
    return pd.Series(
        {
            "covers": runs.covers.mean(),
            "warns": runs.warns.mean(),
            "silent": (~runs.covers & ~runs.warns).mean(),
            "width": runs.width.mean() / ideal if ideal else np.nan,
            "bias": runs.error.mean() / runs.error.std() if ideal else np.nan,
        }
    )


def of_cells(cells):
    return pd.Series(
        {
            "covers": cells.covers.mean(),
            "warns": cells.warns.mean(),
            "misses in silence": cells.silent.mean(),
            "in the worst cell": cells.silent.max(),
            "cells over 0.09": f"{(cells.silent > 0.09).sum()} of {len(cells)}",
            "width / ideal": cells.width.mean(),
        }
    )


if __name__ == "__main__":
    options = parser(__doc__, samples=400)
    options.add_argument("--populations", nargs="+", default=list(POPULATIONS))
    options.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options.add_argument("--sizes", type=int, nargs="+", default=[300, 1000, 5000])
    options.add_argument("--first-seed", type=int, default=0)
    options.add_argument("--save", help="a file for every sample's results")
    args = options.parse_args()
    halves = {"tuning": TUNING, "held-out": HELD_OUT}
    names = [name for given in args.populations for name in halves.get(given, [given])]
    seeds = range(args.first_seed, args.first_seed + args.samples)
    tasks = [(name, n, m, seeds) for n in args.sizes[::-1] for m in args.methods for name in names]
    runs = pd.concat(joblib.Parallel(args.jobs)(joblib.delayed(study)(*task) for task in tasks))
    if args.save:
        runs.to_pickle(args.save)
    cells = runs.groupby(CELL).apply(of_cell, include_groups=False)
    show("All slopes", cells.groupby(["method", "n"]).apply(of_cells))
    show("Cells that miss in silence in over 9% of samples", cells[cells.silent > 0.09])
