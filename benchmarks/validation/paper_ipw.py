"""Table 1 of Yu, Zhong, Feng and Wei (2023) beside our figures: n = 500, 40% missing."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from benchmarks.harness import parser, repeat, show
from benchmarks.validation.paper_comparison import (
    count_beyond,
    distance,
    mean_squares,
    published,
    side_by_side,
)
from skqrmiss import IPWQuantileRegressor, NaiveQR, SmoothedELQuantileRegressor
from skqrmiss.datasets import make_nonignorable

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
TERMS = ["β0", "β1", "β2", "β3"]
METHODS = {
    "full data": NaiveQR(LEVELS),
    "complete cases": NaiveQR(LEVELS),
    "joint": IPWQuantileRegressor(LEVELS, instrument=[2], n_grid=20),
    "normal": IPWQuantileRegressor(LEVELS, instrument=[2], method="normal"),
    "calibration": IPWQuantileRegressor(LEVELS, instrument=[2], method="calibration"),
    "smoothed EL": SmoothedELQuantileRegressor(LEVELS, instrument=[2], propensity="kernel"),
    "calibration, prior": IPWQuantileRegressor(LEVELS, instrument=[2], tilt_prior=1.5),
    "smoothed EL, prior": SmoothedELQuantileRegressor(
        LEVELS, instrument=[2], propensity="kernel", tilt_prior=1.5
    ),
    "true tilt": IPWQuantileRegressor(LEVELS, tilt=0.5),
}
COUNTERPARTS = {
    "fullQr": "full data",
    "NaiveQr": "complete cases",
    "proIpwQr": "joint",
    "elmIpwQr": "normal",
    "elsIpwQr": "calibration",
    "swelQr": "smoothed EL",
}
CELLS = ["method", "τ", "term"]
PAPER_SAMPLES = 1000


def _stack(intercept, coef):
    return np.concatenate([intercept[..., None], coef], axis=-1)


def _fit(model, seed, method, **design):
    """One row for each coefficient of `model`, fitted to sample `seed`."""
    data = make_nonignorable(500, quantile=LEVELS, random_state=seed, **design)
    model.fit(data.X.to_numpy(), data.y_full if method == "full data" else data.y)
    errors = _stack(model.intercept_ - data.intercept, model.coef_ - data.coef)
    lengths = np.full_like(errors, np.nan)
    if model.n_bootstrap:
        # The paper's interval, whatever `summary` gives: a normal quantile times the SD.
        replicates = _stack(model.bootstrap_intercept_, model.bootstrap_coef_)
        lengths = 2 * stats.norm.ppf(0.975) * replicates.std(axis=0, ddof=1)
    labels = {"sample": seed, "method": method, "tilt": getattr(model, "tilt_", np.nan)}
    return [
        labels | {"τ": LEVELS[q], "term": TERMS[j], "error": error, "length": lengths[q, j]}
        for (q, j), error in np.ndenumerate(errors)
    ]


def one_sample(seed, methods, n_bootstrap=0, **design):
    rows = []
    for method in methods:
        model = clone(METHODS[method]).set_params(n_bootstrap=n_bootstrap, random_state=seed)
        try:
            rows += _fit(model, seed, method, **design)
        except ValueError as error:  # the tables count the samples that remain
            print(f"Sample {seed}, {method}: {error}")
    return rows


def compare(runs):
    """Our bias and RMS error in each cell, the paper's, and the distances between them."""
    paper = published("paper_yu_2023.csv").replace({"method": COUNTERPARTS})
    paper = pd.concat([paper, paper.assign(method=paper.method + ", prior")]).set_index(CELLS)
    table = mean_squares(runs, CELLS).join(paper.add_prefix("paper_"))
    errors = runs.groupby(CELLS).error
    table = table.assign(bias=errors.mean(), rms=np.sqrt(table.mse))
    paper_variance = (table.paper_rms**2 - table.paper_bias**2) / PAPER_SAMPLES
    return table.assign(
        bias_distance=(table.bias - table.paper_bias) / np.sqrt(errors.sem() ** 2 + paper_variance),
        rms_distance=distance(table, table.paper_rms**2, PAPER_SAMPLES),
        ratio=table.rms / table.paper_rms,
    )


def _wide(cells):
    return cells.unstack("term").loc[cells.index.droplevel("term").unique()]


def show_estimates(runs):
    table = compare(runs)
    overview = table.dropna().groupby("method", sort=False)
    overview = overview.agg(
        samples=("samples", "min"),
        biases_differ=("bias_distance", count_beyond),
        rms_differ=("rms_distance", count_beyond),
        least_ratio=("ratio", "min"),
        largest_ratio=("ratio", "max"),
    )
    show("Our RMS error over the paper's, and cells that differ beyond chance", overview, digits=2)
    for name in ("bias", "rms"):
        cells = side_by_side(table[name], table[f"paper_{name}"], table[f"{name}_distance"], 3)
        show(f"{name}: ours (the paper's)", _wide(cells), digits=2)


def show_tilts(runs):
    tilts = runs.dropna(subset="tilt").drop_duplicates(["sample", "method"])
    table = tilts.groupby("method", sort=False).tilt.quantile([0.05, 0.5, 0.95]).unstack()
    show("Quantiles of the estimated tilt, whose true value is 0.5", table, digits=2)


def show_intervals(runs):
    table = compare(runs)
    cells = runs.assign(covers=runs.error.abs() <= runs.length / 2).groupby(CELLS, sort=False)
    table = table.assign(coverage=cells.covers.mean(), length=cells.length.mean())
    share = table.paper_coverage
    variances = {"coverage": share * (1 - share), "length": cells.length.var()}
    overview = {"samples": table.samples.groupby("method", sort=False).min()}
    for name, variance in variances.items():
        ours, paper = table[name], table[f"paper_{name}"]
        distances = (ours - paper) / np.sqrt(variance * (1 / table.samples + 1 / PAPER_SAMPLES))
        show(f"{name}: ours (the paper's)", _wide(side_by_side(ours, paper, distances, 3)), 2)
        overview |= {
            name: ours.groupby("method").mean(),
            f"paper's {name}": paper.groupby("method").mean(),
            f"{name} differs": distances.groupby("method").agg(count_beyond),
        }
    show("Means over the cells, and cells that differ beyond chance", pd.DataFrame(overview))


def show_overall(runs):
    squares = (runs.error**2).groupby([runs.method, runs["τ"]], sort=False)
    table = np.sqrt(squares.mean()).unstack("τ").loc[runs.method.unique()]
    show("RMS error over the four coefficients, by τ", table, digits=2)


if __name__ == "__main__":
    options = parser(__doc__, samples=PAPER_SAMPLES)
    options.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    study = options.add_mutually_exclusive_group()
    study.add_argument("--intervals", action="store_true", help="add 100 bootstrap replicates")
    study.add_argument("--setting", type=int, default=3, help="the paper prints only setting 3")
    study.add_argument("--strength", type=float, default=0.0, help="of the instrument, up to 1")
    args = options.parse_args()
    runs = repeat(
        one_sample,
        args.samples,
        args.jobs,
        methods=args.methods,
        n_bootstrap=100 if args.intervals else 0,
        setting=args.setting,
        instrument_strength=args.strength,
    )
    show_overall(runs)
    show_tilts(runs)
    if args.intervals:
        show_intervals(runs)
    elif args.setting == 3 and not args.strength:
        show_estimates(runs)
