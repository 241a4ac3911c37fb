"""Multiple imputation under missing at random: bias, coverage, joint tests and surveys."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from benchmarks.harness import parser, repeat, show, with_warnings
from skqrmiss import ImputedQuantileRegressor, NaiveQR
from skqrmiss.datasets import make_dropout

LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
# Their Table 1, normal errors, column BZ: the second visit's intercept and slope at each level.
PAPER_MSE = [[0.09, 0.06], [0.11, 0.06], [0.20, 0.16], [0.22, 0.12], [0.38, 0.13]]


def judge(table, truth):
    return table.assign(
        error=table.estimate - truth,
        squared=(table.estimate - truth) ** 2,
        covers=(table.ci_lower <= truth) & (truth <= table.ci_upper),
    )


def accuracy(runs, by):
    cells = runs.groupby(by, sort=False)
    columns = {
        "bias": cells.error.mean(),
        "SD": cells.error.std(),
        "SE / SD": np.sqrt(cells.std_error.agg(lambda s: np.mean(s**2))) / cells.error.std(),
        "coverage": cells.covers.mean(),
    }
    return pd.DataFrame(columns)


def second_visit(table):
    return table[table.visit == 1].drop(columns="visit")


def dropout_sample(seed, truth):
    data = make_dropout(200, design="liu", random_state=seed)
    imputed = ImputedQuantileRegressor(LEVELS, random_state=seed).fit(data.X, data.y)
    naive = second_visit(NaiveQR(LEVELS).fit(data.X, data.y).summary())
    table = judge(second_visit(imputed.summary()), truth)
    return table.assign(naive=(naive.estimate - truth) ** 2).to_dict("records")


def dropout(args):
    """The first scenario of Liu, Daniels and Perri (2014)."""
    # As in the paper, the truth is the regression on a very large sample with nothing masked.
    large = make_dropout(2_000_000, design="liu", random_state=args.samples)
    exact = NaiveQR(LEVELS).fit(large.X, large.y_full[:, 1])
    truth = np.column_stack([exact.intercept_, exact.coef_]).ravel()
    runs = repeat(dropout_sample, args.samples, args.jobs, truth=truth)
    table = runs.groupby(["quantile", "term"], sort=False).agg(
        coverage=("covers", "mean"), mse=("squared", "mean"), complete_case_mse=("naive", "mean")
    )
    show("Second visit", table.assign(paper_bz_mse=np.ravel(PAPER_MSE)))


def auxiliary_sample(seed):
    """The arm's effect is 1 at every level, and an interim measurement drives the gaps."""
    rng = np.random.default_rng(seed)
    arm = np.arange(500) % 2
    interim = arm + rng.normal(size=500)
    y = interim + rng.normal(size=500)
    y[rng.random(500) > expit(1 - 1.5 * interim)] = np.nan
    X = pd.DataFrame({"arm": arm, "interim": interim})
    fits = {
        "complete cases": NaiveQR().fit(X[["arm"]], y),
        "imputation": ImputedQuantileRegressor(auxiliary="interim", random_state=seed).fit(X, y),
    }
    tables = [fit.summary(terms="arm").assign(method=name) for name, fit in fits.items()]
    return judge(pd.concat(tables), 1.0).to_dict("records")


def auxiliary(args):
    runs = repeat(auxiliary_sample, args.samples, args.jobs)
    show("An auxiliary column: the arm's effect on the median", accuracy(runs, "method"))


def joint_sample(seed):
    """Skewed errors whose spread depends on the group. The slope of x is 1 at every level."""
    rng, levels = np.random.default_rng(seed), [0.25, 0.5, 0.9]
    X = pd.DataFrame({"group": np.arange(500) % 2, "x": rng.normal(size=500)})
    y = X.x + (1 + 0.5 * X.group) * (rng.gamma(4, size=500) - 4) / 2
    y = y.mask(rng.random(500) > expit(1 + 0.7 * X.x))
    errors = (stats.gamma(4).ppf(levels) - 4) / 2
    truth = np.column_stack([errors, 0.5 * errors, np.ones(3)]).ravel()
    fit = ImputedQuantileRegressor(levels, random_state=seed)
    table, caught = with_warnings(lambda: fit.fit(X, y).summary())
    shares = {
        "a band for all nine covers": judge(fit.summary(simultaneous=True), truth).covers.all(),
        "a test of equal slopes rejects": fit.wald_test("x", "quantile").pvalue < 0.05,
        "any warning": bool(caught),
        "Monte Carlo error is noted": "monte_carlo_error" in set(fit.diagnostics().code),
    }
    return [*judge(table, truth).to_dict("records"), shares]


def joint(args):
    runs = repeat(joint_sample, args.samples, args.jobs)
    show("One outcome, skewed errors", accuracy(runs, ["quantile", "term"]))
    shares = runs.loc[:, "a band for all nine covers":].astype(float).mean()
    show("Shares of the samples", shares.rename_axis("event").to_frame("share"))


def survey_sample(seed, clustered):
    """Ten strata of six units of ten rows. Weights and the slope differ between strata."""
    rng = np.random.default_rng(seed)
    X, y, weights, strata = survey_rows(rng, 10, clustered)
    y[rng.random(len(y)) > expit(1 + 0.7 * X.x)] = np.nan
    model = ImputedQuantileRegressor(weight_type="sampling", random_state=seed)
    clusters = np.arange(len(y)) // 10 % 6 if clustered else None
    return model.fit(X, y, weights, clusters, strata).summary().to_dict("records")


def survey_rows(rng, n_strata, clustered):
    n = 60 * n_strata
    strata = np.arange(n) // 60
    level = strata % 10 / 9
    shared = (
        rng.normal(size=(2, n // 10)).repeat(10, axis=1) if clustered else rng.normal(size=(2, n))
    )
    x = 0.6 * shared[0] + 0.8 * rng.normal(size=n)
    y = level + (1 + 0.5 * level) * x + 0.55 * shared[1] + 0.85 * rng.normal(size=n)
    return pd.DataFrame({"x": x}), y, 100 + 400 * level, strata


def surveys(args):
    X, y, weights, _ = survey_rows(np.random.default_rng(2**31), 30_000, False)
    exact = NaiveQR(weight_type="sampling").fit(X, y, weights)
    truth = np.tile([exact.intercept_, exact.coef_[0]], args.samples)
    runs = [
        judge(repeat(survey_sample, args.samples, args.jobs, clustered=clustered), truth).assign(
            design="clusters" if clustered else "rows"
        )
        for clustered in (False, True)
    ]
    show("Stratified, weighted samples", accuracy(pd.concat(runs), ["design", "term"]))


STUDIES = {study.__name__: study for study in (dropout, auxiliary, joint, surveys)}

if __name__ == "__main__":
    options = parser(__doc__, samples=500)
    options.add_argument("studies", nargs="*", help=f"some of {list(STUDIES)}; by default all")
    given = options.parse_args()
    for name in given.studies or STUDIES:
        STUDIES[name](given)
