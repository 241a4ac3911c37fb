"""What the Monte Carlo studies share."""

import argparse
import warnings

import joblib
import pandas as pd


def arguments(description, samples):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, default=samples)
    parser.add_argument("--jobs", type=int, default=1)
    return parser.parse_args()


def _quietly(function, seed, settings):
    with warnings.catch_warnings(action="ignore"):
        return function(seed, **settings)


def repeat(function, samples, jobs, **settings):
    """Stack the rows that ``function(seed, **settings)`` returns for seeds 0, 1, 2, ..."""
    tasks = (joblib.delayed(_quietly)(function, seed, settings) for seed in range(samples))
    return pd.DataFrame([row for rows in joblib.Parallel(jobs)(tasks) for row in rows])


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
