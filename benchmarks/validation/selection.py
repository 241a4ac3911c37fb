"""The quantile selection model: bias and bootstrap coverage, and how weak an exclusion may be."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.harness import parser, repeat, show, with_warnings
from benchmarks.validation.censoring import judged
from skqrmiss import SelectionQuantileRegressor


@dataclass(frozen=True)
class Design:
    """y = 1 + x + (1 + spread × x) × error, and an excluded z of this `strength` in the probit.

    Ranks come from the `true` copula, and the model fits the `fitted` one.
    """

    strength: float = 0.8
    dependence: float = -0.6
    level: float = 0.5
    spread: float = 0.0
    true: str = "gaussian"
    fitted: str = "gaussian"
    leak: float = 0.0  # the excluded column's own effect on y

    def truth(self):
        return 1 + stats.norm.ppf(self.level) * np.array([1, self.spread])

    def draw(self, rng, n=1000):
        x, z, (u, other) = rng.uniform(0, 2, n), rng.normal(size=n), rng.random((2, n))
        size = self.dependence
        if self.true == "gaussian":
            v = stats.norm.cdf(
                size * stats.norm.ppf(u) + (1 - size**2) ** 0.5 * stats.norm.ppf(other)
            )
        else:
            v = (
                -np.log1p(other * np.expm1(-size) / (other + (1 - other) * np.exp(-size * u)))
                / size
            )
        y = 1 + x + self.leak * z + (1 + self.spread * x) * stats.norm.ppf(u)
        is_seen = v <= stats.norm.cdf(0.1 + 0.4 * x + self.strength * z)
        return pd.DataFrame({"x": x, "z": z}), np.where(is_seen, y, np.nan)


DESIGNS = {
    "Gaussian": Design(),
    "Frank, at 0.25": Design(dependence=4.0, level=0.25, true="frank", fitted="frank"),
    "unequal spread, at 0.75": Design(level=0.75, spread=0.5),
    "the wrong copula": Design(dependence=-4.0, true="frank"),
}
DOUBTFUL = {
    **{f"an exclusion of {size}": Design(size) for size in (0.1, 0.2, 0.3)},
    "the exclusion moves y by 0.2": Design(leak=0.2),
}


def one_sample(seed, design, replicates):
    X, y = design.draw(np.random.default_rng(seed))
    model = SelectionQuantileRegressor(design.level, exclusion="z", copula=design.fitted)
    model.set_params(n_bootstrap=replicates, random_state=seed)
    table, warned = with_warnings(lambda: model.fit(X, y).summary())
    shares = {"missing": np.isnan(y).mean(), "warned": bool(warned)}
    return table.assign(truth=design.truth(), **shares).to_dict("records")


def women(path):
    """Stata's womenwk, at the dependence that qregsel finds and then at its own."""
    table, excluded = pd.read_csv(path), ["married", "children"]
    X = table[["education", "age", *excluded]]
    model = SelectionQuantileRegressor([0.1, 0.5, 0.9], exclusion=excluded, n_bootstrap=200)
    model.set_params(dependence=-0.647834836, random_state=0)
    show("At qregsel's dependence", model.fit(X, table.wage).summary(), 6)
    show("Estimated", model.set_params(dependence=None).fit(X, table.wage).selection_summary())


if __name__ == "__main__":
    options = parser(__doc__, samples=400)
    options.add_argument(
        "names", nargs="*", help='some designs, or "doubtful"; by default the rest'
    )
    options.add_argument("--replicates", type=int, default=30)
    options.add_argument("--womenwk", help="analyse this CSV file instead")
    args = options.parse_args()
    if args.womenwk:
        women(args.womenwk)
    else:
        rows = []
        for name in DOUBTFUL if args.names == ["doubtful"] else args.names or DESIGNS:
            settings = {"design": (DESIGNS | DOUBTFUL)[name], "replicates": args.replicates}
            runs = repeat(one_sample, args.samples, args.jobs, **settings)
            rows.append({"design": name, "missing": runs.missing.mean(), **judged(runs)})
        show("Over the intercept and the slope", pd.DataFrame(rows))
