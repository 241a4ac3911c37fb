"""The pattern mixture in trials with many visits and few subjects, who leave at random."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.harness import parser, repeat, show, with_warnings
from skqrmiss import PatternMixtureQuantileRegressor
from tests.pattern_mixture.trials import LongTrial


class Design(NamedTuple):
    """`share` is that of the samples which it is run on, as some are slow."""

    trial: LongTrial
    options: dict
    share: float = 1.0


HARD = LongTrial(60, 20, dropout=0.55)
PARTS = {
    "sizes": {
        "60 subjects, 8 visits": Design(LongTrial(60, 8), {}),
        "60 subjects, 20 visits": Design(LongTrial(60, 20), {}, 0.5),
        "80 subjects, 12 visits, the 0.9 quantile": Design(LongTrial(), {"quantile": 0.9}),
        "200 subjects, 20 visits": Design(LongTrial(200, 20, effect=0.5), {}, 0.2),
    },
    "courses": {
        "each subject has a trend": Design(LongTrial(drift=1.0, effect=0.5), {}),
        "lags of 0.3 and 0.85 in the two arms": Design(LongTrial(lags=(0.3, 0.85)), {}),
        "5% of visits skipped": Design(LongTrial(gaps=0.05), {"intermittent": "integrate"}, 0.5),
    },
    "history": {
        f"60 subjects, 20 visits, history={history!r}": Design(HARD, {"history": history}, 0.375)
        for history in ("auto", "all", 1)
    },
}


def one_sample(seed, design):
    trial, model = design.trial, PatternMixtureQuantileRegressor(**design.options)
    X, y, _ = trial.draw(seed)
    began = time.process_time()
    try:
        table, caught = with_warnings(lambda: model.fit(X, y).summary())
    except ValueError:  # too few subjects are left
        return []
    truth = np.tile([ndtri(model.quantile), 0, 0.5], (trial.visits, 1))
    truth[:, 1] = np.linspace(0, trial.effect, trial.visits)
    covers = (table.ci_lower <= truth.ravel()) & (truth.ravel() <= table.ci_upper)
    codes = {warning.code for warning in caught}
    row = {
        "error": table.estimate.iloc[-2] - trial.effect,
        "covers": covers.iloc[-2],
        "first visit covers": covers.iloc[:3].mean(),
        "all cover": covers.mean(),
        "joint test rejects": np.nan if trial.effect else model.wald_test("arm").pvalue < 0.05,
        "misfit": "mixture_misfit" in codes,
        "other warning": bool(codes - {"mixture_misfit"}),
        "seconds": time.process_time() - began,
    }
    return [row]


def study(designs, samples, jobs):
    for name, design in designs.items():
        found = repeat(one_sample, round(samples * design.share), jobs, design=design)
        error, seconds = found.pop("error"), found.pop("seconds").median()
        spread = {"bias / SD": error.mean() / error.std(), "SD": error.std()}
        yield {"design": name, "fits": len(found), **spread, **found.mean(), "seconds": seconds}


if __name__ == "__main__":
    options = parser(__doc__, samples=400)
    options.add_argument("parts", nargs="*", default=list(PARTS))
    given = options.parse_args()
    for part in given.parts:
        show(part, pd.DataFrame(study(PARTS[part], given.samples, given.jobs)))
