"""How wrong an answer is on either side of the lines between a note, a caution and worse."""

import itertools

import numpy as np
import pandas as pd

from benchmarks.harness import parser, repeat, show
from benchmarks.validation.real_studies import studies
from skqrmiss import ImputedQuantileRegressor, NaiveQR
from skqrmiss._inference.questions import answer

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
TAIL_ROWS = [0, 1, 2.5, 4, 8, np.inf]


def populations(half):
    """The complete rows of each large study with an untied outcome, and their own coefficients."""
    for study in list(studies())[half::2]:
        if study.y.ndim == 1:
            whole = study.X.notna().all(axis=1) & study.y.notna()
            X, y = pd.get_dummies(study.X[whole], drop_first=True, dtype=float), study.y[whole]
            if len(y) >= 300 and y.value_counts(normalize=True).max() < 0.05:
                X, y = X.to_numpy(float), y.to_numpy(float)
                yield X, y, NaiveQR(LEVELS).fit(X, y)._estimates_.values.ravel()


def from_populations(seed, drawn_from):
    rng, rows = np.random.default_rng(seed), []
    for X, y, truth in drawn_from:
        for n in (60, 150, 400):
            chosen = rng.integers(len(y), size=n)
            model = NaiveQR(LEVELS, solver="simplex").fit(X[chosen], y[chosen])
            if not model._estimates_.estimability.coefficients.all():
                continue  # a category is absent, so the others' terms mean something else
            table = model.summary()
            tail = answer(model._estimates_, None, np.arange(len(truth))).support.tail_rows
            covers = (table.ci_lower <= truth) & (truth <= table.ci_upper)
            known = table.ci_lower.notna() & (table.term != "intercept")
            rows += [
                {"tail rows": t, "covers": c}
                for t, c in zip(tail[known], covers[known], strict=True)
            ]
    return rows


def tail_rows(args):
    drawn_from = list(populations(args.half))
    runs = repeat(from_populations, args.samples, args.jobs, drawn_from=drawn_from)
    bins = pd.cut(runs["tail rows"], TAIL_ROWS, right=False)
    table = runs.groupby(bins, observed=True).covers.agg(intervals="size", covers="mean")
    show(f"Slopes' 95% intervals in samples from {len(drawn_from)} real populations", table)


def with_few_donors(seed, donors, share_imputed, columns=8):
    """Skewed errors and outcomes missing at random. Every slope is 1 at every level."""
    rng, n = np.random.default_rng(seed), round(donors / (1 - share_imputed))
    X, levels = rng.normal(size=(n, columns - 1)), np.array([0.1, 0.5, 0.9])
    y = X.sum(axis=1) + (rng.gamma(4, size=n) - 4) / 2
    y[np.argsort(X[:, 0] + 2 * rng.normal(size=n))[donors:]] = np.nan
    model = ImputedQuantileRegressor(levels, n_imputations=10, random_state=seed).fit(X, y)
    found = model.diagnostics().query("code == 'few_donors'")
    table, naive = (
        fit.summary().query("term != 'intercept'") for fit in (model, NaiveQR(levels).fit(X, y))
    )
    return table.assign(
        squared=(table.estimate - 1) ** 2,
        naive=(naive.estimate - 1) ** 2,
        covers=(table.ci_lower <= 1) & (table.ci_upper >= 1),
        severity=found.severity.max() if len(found) else "none",
    ).to_dict("records")


def donors(args):
    rows = []
    for share, count in itertools.product((0.3, 0.6, 0.8), (12, 16, 24, 40)):
        runs = repeat(with_few_donors, args.samples, args.jobs, donors=count, share_imputed=share)
        rows.append(
            {
                "imputed": f"{share:.0%}",
                "donors": count,
                "severity": runs.severity.mode()[0],
                "RMSE": np.sqrt(runs.squared.mean()),
                "that of complete cases": np.sqrt(runs.naive.mean()),
                "least coverage": runs.groupby("quantile").covers.mean().min(),
            }
        )
    show("An imputation model of eight columns", pd.DataFrame(rows))


STUDIES = {"tail_rows": tail_rows, "donors": donors}

if __name__ == "__main__":
    options = parser(__doc__, samples=100)
    options.add_argument("study", choices=STUDIES)
    options.add_argument("--half", type=int, choices=(0, 1), default=1, help="of the real studies")
    given = options.parse_args()
    STUDIES[given.study](given)
