"""Coverage and width of 95% intervals when an instrument determines the tilt.

The true tilt takes turns at -0.5, 0, 0.5 and 1. A sample gives four coefficients at two levels.
"""

import warnings
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone

from benchmarks.harness import parser, repeat, show, timed
from skqrmiss import IPWQuantileRegressor, SmoothedELQuantileRegressor
from skqrmiss.datasets import make_nonignorable

LEVELS = [0.25, 0.75]
TILTS = [-0.5, 0.0, 0.5, 1.0]
METHODS = {
    "joint": IPWQuantileRegressor(LEVELS),
    "normal": IPWQuantileRegressor(LEVELS, method="normal"),
    "calibration": IPWQuantileRegressor(LEVELS, method="calibration"),
    "prior": IPWQuantileRegressor(LEVELS, tilt_prior=1.5),
    "smoothed EL": SmoothedELQuantileRegressor(LEVELS),
    "joint, bootstrap": IPWQuantileRegressor(LEVELS, n_bootstrap=40, random_state=0),
    "smoothed EL, kernel": SmoothedELQuantileRegressor(LEVELS, propensity="kernel"),
}
ALONE = "replicates alone"


def paper(rng, tilt, n, strength):
    """The design of Yu and others (2023)."""
    seed = rng.integers(2**31)
    data = make_nonignorable(
        n, tilt=tilt, instrument_strength=strength, quantile=LEVELS, random_state=seed
    )
    return data.X, data.y, np.column_stack([data.intercept, data.coef]), ["x3"], {}


def _normal(rng, tilt, X, slopes, error, shift=0.0):
    centred = X @ slopes + error
    seen = rng.random(len(X)) < special.expit(0.6 + 0.4 * X[:, 0] + tilt * centred + shift)
    truth = np.column_stack([special.ndtri(LEVELS), np.tile(slopes, (len(LEVELS), 1))])
    return np.where(seen, centred, np.nan), truth


def several(rng, tilt):
    """Three instruments, of which two are weak and one is useless."""
    X = rng.normal(size=(1000, 4))
    y, truth = _normal(rng, tilt, X, np.array([1.0, 0.12, 0.12, 0.0]), rng.normal(size=1000))
    return X, y, truth, [1, 2, 3], {}


def survey(rng, tilt):
    """Sixty clusters in four strata with sampling weights. Clusters share X and errors in part."""
    clusters = np.arange(900) // 15
    own, shared = rng.normal(size=(900, 4)), rng.normal(size=(60, 4))[clusters]
    X, error = np.hsplit(np.sqrt(0.7) * own + np.sqrt(0.3) * shared, [3])
    y, truth = _normal(rng, tilt, X, np.array([1.0, 0.5, 0.4]), error[:, 0])
    design = {"clusters": clusters, "strata": clusters // 15}
    return X, y, truth, [2], design | {"sample_weight": rng.uniform(1, 4, 900)}


# The second entry is the share of --samples.
DESIGNS = {
    "strength 0, n = 500": (lambda rng, tilt: paper(rng, tilt, 500, 0.0), 1.0),
    "strength 0.5, n = 500": (lambda rng, tilt: paper(rng, tilt, 500, 0.5), 1.0),
    "strength 1, n = 500": (lambda rng, tilt: paper(rng, tilt, 500, 1.0), 1.0),
    "strength 0, n = 4,000": (lambda rng, tilt: paper(rng, tilt, 4000, 0.0), 0.5),
    "strength 1, n = 4,000": (lambda rng, tilt: paper(rng, tilt, 4000, 1.0), 0.5),
    "three weak instruments": (several, 0.5),
    "survey": (survey, 0.5),
}


def _intervals(name, model, truth):
    """For each way to form them, whether the intervals cover, and their widths."""
    if isinstance(model, SmoothedELQuantileRegressor):  # a test at the truth needs no search
        cells = np.ndenumerate(truth)
        tests = [model.el_test({j: value}, quantile=LEVELS[q]) for (q, j), value in cells]
        yield name, np.array([test.pvalue > 0.05 for test in tests]), np.full(truth.size, np.nan)
        return
    table, truth = model.summary(), truth.ravel()
    yield name, table.ci_lower.le(truth) & table.ci_upper.ge(truth), table.ci_upper - table.ci_lower
    if model.n_bootstrap:
        alone = replace(model._estimates_, path=None).intervals(0.95)
        lower, upper = alone.lower.ravel(), alone.upper.ravel()
        yield ALONE, (lower <= truth) & (truth <= upper), upper - lower


def one_sample(seed, design, methods):
    tilt = TILTS[seed % len(TILTS)]
    X, y, truth, instrument, by_row = DESIGNS[design][0](np.random.default_rng([1, seed]), tilt)
    for name in methods:
        try:
            model = clone(METHODS[name]).set_params(instrument=instrument).fit(X, y, **by_row)
            found = list(_intervals(name, model, truth))
        except ValueError as error:  # the tables count the samples that remain
            print(f"{design}, sample {seed}, {name}: {error}")
            continue
        for method, covers, widths in found:
            labels = {"design": design, "method": method, "tilt": tilt, "sample": seed}
            for cell, (hit, width) in enumerate(zip(covers, widths, strict=True)):
                yield labels | {"cell": cell, "covers": hit, "width": width}


def show_runs(runs):
    keys = ["design", "method"]
    by_tilt = runs.groupby([*keys, "tilt"], sort=False).covers.mean().groupby(keys, sort=False)
    coverage = by_tilt.agg(lambda shares: f"{shares.mean():.2f} ({shares.min():.2f})")
    show("Coverage (at the worst of the four tilts)", coverage.unstack(sort=False))
    if ALONE in set(runs.method):
        widths = runs.dropna().pivot(index=["design", "sample", "cell"], columns="method").width
        ratios = widths.div(widths.pop(ALONE), axis=0).groupby("design").median()
        show("Median width over that of the joint method's replicates alone", ratios, digits=2)


def show_cost(methods):
    """Processor seconds for a fit, and in brackets without its refits at other tilts."""
    times = {}
    for n in (500, 50_000):
        X, y, *_ = paper(np.random.default_rng(0), 0.5, n, 1.0)
        for name in (name for name in methods if not METHODS[name].n_bootstrap):
            fit = partial(clone(METHODS[name]).set_params(instrument="x3").fit, X, y)
            fit()  # which loads the compiled code
            whole, module = timed(fit)[0], type(METHODS[name]).__module__
            with mock.patch(f"{module}.refit_tilts", return_value=None):
                times[n, name] = f"{whole:.3f} ({timed(fit)[0]:.3f})"
    show(show_cost.__doc__, pd.Series(times).rename_axis(["n", None]).unstack(sort=False))


if __name__ == "__main__":
    options = parser(__doc__, samples=160)
    options.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    options.add_argument("--designs", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    options.add_argument("--cost", action="store_true", help="time the fits instead")
    args = options.parse_args()
    if args.cost:
        with warnings.catch_warnings(action="ignore"):
            show_cost(args.methods)
        raise SystemExit
    runs = [
        repeat(one_sample, int(share * args.samples), args.jobs, design=name, methods=args.methods)
        for name, (_, share) in DESIGNS.items()
        if name in args.designs
    ]
    show_runs(pd.concat(runs))
