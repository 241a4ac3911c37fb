"""Bias, coverage, precision and warnings of QuantileTreatmentEffect, beside no adjustment."""

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.validation.treatment_designs import DESIGNS, HELD_OUT, LEVELS, TUNING
from skqrmiss import QuantileTreatmentEffect
from skqrmiss._weighting.sample_quantile import sample_quantile


def one_sample(seed, name, n_bootstrap):
    design = DESIGNS[name]
    X, y, by_row = design.draw(np.random.default_rng(seed))
    auxiliary = "interim" if "interim" in X else None
    settings = {"arm": "arm", "auxiliary": auxiliary, "rounding": design.step}
    model = QuantileTreatmentEffect(LEVELS, n_bootstrap=n_bootstrap, random_state=seed, **settings)
    _, said = harness.with_warnings(lambda: model.fit(X, y, **by_row))
    table = model.summary(terms=model.terms_[-1])
    weights = by_row.get("sample_weight", np.ones(len(y)))
    ends = [(X.arm == arm).to_numpy() & ~np.isnan(y) for arm in (0, design.arms - 1)]
    for row, truth in zip(table.itertuples(), design.effects, strict=True):
        first, last = (
            sample_quantile(y[own], weights[own], row.quantile, design.step or 0) for own in ends
        )
        yield {
            "quantile": row.quantile,
            "error": row.estimate - truth,
            "unadjusted": last - first - truth,
            "std_error": row.std_error,
            "covered": row.ci_lower <= truth <= row.ci_upper,
            "warned": bool(said),
        }


def figures(rows):
    spread = rows.error.std()
    return pd.Series(
        {
            "bias / SD": rows.error.mean() / spread,
            "unadjusted bias / SD": rows.unadjusted.mean() / spread,
            "variance ratio": rows.error.var() / rows.unadjusted.var(),
            "SE / SD": np.sqrt((rows.std_error**2).mean()) / spread,
            "coverage": rows.covered.mean(),
            "warned": rows.warned.mean(),
        }
    )


if __name__ == "__main__":
    parser = harness.parser(__doc__, 400)
    parser.add_argument("designs", nargs="*", default=["tuning", "held-out"])
    parser.add_argument("--bootstrap", type=int, default=0)
    options = parser.parse_args()
    sets = {"tuning": TUNING, "held-out": HELD_OUT}
    tables = {
        name: harness.repeat(
            one_sample, options.samples, options.jobs, name=name, n_bootstrap=options.bootstrap
        )
        .groupby("quantile")[["error", "unadjusted", "std_error", "covered", "warned"]]
        .apply(figures)
        for chosen in options.designs
        for name in sets.get(chosen, [chosen])
    }
    harness.show(f"{options.samples} samples of each", pd.concat(tables, names=["design"]))
