"""Impute, fit the treatment effect to each data set, and pool: the remedy for gaps in X."""

import numpy as np

import skqrmiss as sk
from benchmarks import harness
from benchmarks.validation.treatment_designs import Design

DESIGNS = {
    "confounder with gaps": Design(600, confounding="linear", gaps=True),
    "interim visit with gaps": Design(300, missing="interim"),
}


def one_sample(seed):
    for name, design in DESIGNS.items():
        rng, truth = np.random.default_rng(seed), design.effects[1]
        X, y, _ = design.draw(rng)
        auxiliary = "interim" if "interim" in X else None
        effect = sk.QuantileTreatmentEffect(arm="arm", formula="x0 + x1 + x2")
        if auxiliary:
            X["interim"] = X.interim.mask(rng.random(len(X)) < 0.15)
        imputer = sk.ImputedQuantileRegressor(
            n_imputations=5, auxiliary=auxiliary, random_state=seed
        ).fit(X, y)
        direct = effect.fit(X, y).summary()
        pooled = sk.pool(effect.fit(*data) for data in imputer.impute(X, y)).summary()
        for method, row in {"direct": direct.iloc[1], "pooled": pooled.iloc[1]}.items():
            covered = row.ci_lower <= truth <= row.ci_upper
            error = row.estimate - truth
            yield {"design": name, "method": method, "error": error, "covered": covered}


if __name__ == "__main__":
    options = harness.arguments(__doc__, 150)
    rows = harness.repeat(one_sample, options.samples, options.jobs)
    table = rows.groupby(["design", "method"]).agg(
        bias=("error", "mean"), SD=("error", "std"), coverage=("covered", "mean")
    )
    harness.show(f"The effect at the median, in {options.samples} samples", table)
