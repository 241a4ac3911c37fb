"""Censored quantile regression: bias and bootstrap coverage, and where its cautions begin."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from benchmarks.harness import parser, repeat, show, with_warnings
from skqrmiss import CensoredQuantileRegressor, IPWQuantileRegressor
from skqrmiss.datasets import censored_outcome


@dataclass(frozen=True)
class Design:
    """y = 1 + x + group / 2 + (1 + spread × (x + group)) × error, for x uniform on (0, 2)."""

    limits: str
    level: float = 0.5
    n: int = 400
    spread: float = 0.0
    missing: bool = False
    skewed: bool = False
    clustered: bool = False

    def error(self, ranks):
        return (stats.gamma.ppf(ranks, 3) - 3) / 3**0.5 if self.skewed else stats.norm.ppf(ranks)

    def truth(self):
        return np.array([1, 1, 0.5]) + self.error(self.level) * np.array([1, *[self.spread] * 2])

    def draw(self, rng):
        n, cluster = self.n, np.arange(self.n) // 8
        x, group, score = rng.uniform(0, 2, n), rng.random(n) < 0.5, rng.normal(size=n)
        if self.clustered:
            score = 0.8 * score + 0.6 * rng.normal(size=n)[cluster]
            group = group[cluster]
        y = 1 + x + group / 2 + (1 + self.spread * (x + group)) * self.error(stats.norm.cdf(score))
        X = pd.DataFrame({"x": x, "group": group})
        if self.limits == "in time":  # later for larger x
            limit = rng.uniform(0, 5, n) + 0.6 * x
            ends = censored_outcome(np.minimum(y, limit), above=y > limit)
        else:
            limit = rng.choice([1.0, 1.8, 2.5], n) if self.limits == "three" else 1.6
            ends = censored_outcome(np.maximum(y, limit), below=y < limit)
        if self.missing:  # by a measurement that goes with the outcome
            X["interim"] = 0.6 * score + 0.8 * rng.normal(size=n)
            ends[rng.random(n) > expit(1.05 + 0.8 * X.interim)] = np.nan
        return X, ends, cluster if self.clustered else None


DESIGNS = {
    "right-censored": Design("in time"),
    "three detection limits": Design("three"),
    "right-censored, unequal spread": Design("in time", 0.25, spread=0.5),
    "three limits, and missing": Design("three", missing=True),
    "one limit, skewed, unequal spread": Design("one", 0.75, spread=0.3, skewed=True),
    "right-censored, in clusters": Design("in time", clustered=True),
}
# Ever fewer exact outcomes lie beyond these quantiles.
THIN = {
    f"{n} rows at {level}": Design("one", level, n)
    for n, level in [(100, 0.5), (100, 0.3), (200, 0.2)]
}


def one_sample(seed, design, replicates):
    X, y, clusters = design.draw(np.random.default_rng(seed))
    model = CensoredQuantileRegressor(design.level, n_bootstrap=replicates, random_state=seed)
    model.set_params(
        missingness=IPWQuantileRegressor(auxiliary="interim") if design.missing else None
    )
    table, warned = with_warnings(lambda: model.fit(X, y, clusters=clusters).summary())
    shares = {"censored": np.isinf(y).any(axis=1).mean(), "warned": bool(warned)}
    return table.assign(truth=design.truth(), **shares).to_dict("records")


def judged(runs):
    """One row for the runs of a design. Terms without an estimate do not count."""
    row = {"warned": runs.warned.mean(), "NaN": runs.estimate.isna().mean()}
    runs = runs.dropna(subset="estimate").assign(error=lambda own: own.estimate - own.truth)
    runs["covers"] = (runs.ci_lower <= runs.truth) & (runs.truth <= runs.ci_upper)
    terms = runs.groupby("term")
    return {
        "largest bias / SD": (terms.error.mean() / terms.error.std()).abs().max(),
        "least coverage": terms.covers.mean().min(),
        "most": terms.covers.mean().max(),
        "silent misses": (~runs.covers & ~runs.warned).groupby(runs.term).mean().max(),
        **row,
    }


def tce(path):
    """Helsel and Lee's wells, with the columns log_tce, detected, density and depth."""
    wells = pd.read_csv(path)
    y = censored_outcome(wells.log_tce, below=wells.detected == 0)
    model = CensoredQuantileRegressor([0.5, 0.8], n_bootstrap=500, random_state=0)
    table = with_warnings(lambda: model.fit(wells[["density", "depth"]], y).summary())[0]
    show("Trichloroethylene", table, 4)


if __name__ == "__main__":
    options = parser(__doc__, samples=400)
    options.add_argument("names", nargs="*", help='some designs, or "thin"; by default all others')
    options.add_argument("--replicates", type=int, default=50)
    options.add_argument("--tce", help="analyse this CSV file instead")
    args = options.parse_args()
    if args.tce:
        tce(args.tce)
    else:
        rows = []
        for name in THIN if args.names == ["thin"] else args.names or DESIGNS:
            settings = {"design": (DESIGNS | THIN)[name], "replicates": args.replicates}
            runs = repeat(one_sample, args.samples, args.jobs, **settings)
            rows.append({"design": name, "censored": runs.censored.mean(), **judged(runs)})
        show("Over the intercept and the two slopes", pd.DataFrame(rows))
