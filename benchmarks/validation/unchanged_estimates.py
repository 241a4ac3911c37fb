"""Compare seeded fits of every estimator and option with those of an earlier commit."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import LogisticRegression

import skqrmiss as sk
from benchmarks.harness import in_new_process, parser, show
from skqrmiss.datasets import make_dropout, make_nonignorable

IPW, EL = sk.IPWQuantileRegressor, sk.SmoothedELQuantileRegressor
IMPUTED, MIXTURE = sk.ImputedQuantileRegressor, sk.PatternMixtureQuantileRegressor


def curve(X, params):
    return params[0] + X @ params[1:4] + params[4] * np.tanh(X[:, 0] + X[:, 1] - 2)


def conformal(quantile, **options):
    return sk.ConformalQuantileRegressor(IPW(quantile, **options), random_state=0)


# name: the class, whether it is fitted to visits, and its options
CASES = {
    "naive": (sk.NaiveQR, False, {}),
    "naive visits": (sk.NaiveQR, True, {}),
    "naive simplex": (sk.NaiveQR, False, {"solver": "simplex", "fit_intercept": False}),
    "naive cvxpy": (sk.NaiveQR, False, {"solver": "cvxpy"}),
    "naive lasso": (sk.NaiveQR, False, {"alpha": 0.05}),
    "naive non-crossing": (sk.NaiveQR, False, {"non_crossing": True, "quantile": [0.9, 0.91]}),
    "naive bootstrap": (sk.NaiveQR, False, {"n_bootstrap": 5}),
    "ipw": (IPW, False, {"n_bootstrap": 3}),
    "ipw capped": (IPW, False, {"max_weight": 2}),
    "ipw kernel": (IPW, False, {"propensity": "kernel"}),
    "ipw classifier": (IPW, False, {"propensity": LogisticRegression()}),
    "ipw joint": (IPW, False, {"instrument": "x3", "n_bootstrap": 3}),
    "ipw joint transform": (IPW, False, {"instrument": "x3", "outcome_transform": np.arcsinh}),
    "ipw calibration": (IPW, False, {"instrument": "x3", "method": "calibration"}),
    "ipw normal": (IPW, False, {"instrument": "x3", "method": "normal"}),
    "ipw tilt": (IPW, False, {"tilt": 0.3}),
    "imputed": (IMPUTED, False, {"n_imputations": 4}),
    "imputed visits": (IMPUTED, True, {"n_imputations": 4, "shift": {0: 1.0}}),
    "imputed bootstrap": (IMPUTED, True, {"n_imputations": 2, "n_bootstrap": 2}),
    "el": (EL, False, {"n_bootstrap": 3}),
    "el complete": (EL, False, {"method": "complete", "kernel_order": 4}),
    "el imputed": (EL, False, {"method": "imputed", "bandwidth": 0.5}),
    "el kernel": (EL, False, {"propensity": "kernel"}),
    "el instrument": (EL, False, {"instrument": "x3"}),
    "el instrument kernel": (EL, False, {"instrument": "x3", "propensity": "kernel"}),
    "el curve": (EL, False, {"model": curve, "initial_params": np.ones(5)}),
    "mixture": (MIXTURE, True, {"n_bootstrap": 3}),
    "mixture shifts": (MIXTURE, True, {"shift": 1, "lag_shift": 0.1, "log_scale_shift": 0.2}),
    "mixture change": (MIXTURE, True, {"dropout_change": 0.5, "scale": "shared"}),
    "mixture logit": (MIXTURE, True, {"dropout_model": "logit", "scale": "pattern"}),
    "mixture two": (MIXTURE, True, {"n_components": 2, "pattern_effects": "intercept"}),
    "mixture bic": (MIXTURE, True, {"n_components": "bic", "quantile": 0.5}),
    "mixture bayes": (MIXTURE, True, {"inference": "bayes", "n_draws": 20, "shift": stats.norm()}),
    "conformal": (conformal, False, {"quantile": [0.05, 0.95]}),
    "ipw sandwich": (IPW, False, {}),
    "ipw doubly robust": (IPW, False, {"auxiliary": "x3", "doubly_robust": True}),
    "ipw tilt by group": (IPW, False, {"tilt": {"site[b]": 0.3}}),
    "imputed auxiliary": (IMPUTED, False, {"n_imputations": 4, "auxiliary": "x3"}),
    "imputed reference": (
        IMPUTED,
        True,
        {"n_imputations": 4, "arm": 0, "reference": 0, "strategy": "jump_to_reference"},
    ),
    "imputed deaths": (IMPUTED, True, {"n_imputations": 4, "strategy": "lowest"}),
    "el auxiliary": (EL, False, {"auxiliary": "x3"}),
    "el tilt": (EL, False, {"tilt": 0.3}),
    "mixture spread": (MIXTURE, True, {"spread": 0}),
}


def answers(model, X):
    """What a user can ask of a fit, as numbers; 0 where the model refuses."""

    def numbers(ask, columns=None):
        try:
            table = ask()
        except (ValueError, AttributeError):
            return 0.0
        return np.array(table if columns is None else table[columns], dtype=float)

    ends, inner = ["ci_lower", "ci_upper"], getattr(model, "estimator_", model)
    return {
        "predictions": model.predict(X[:20]),
        "replicates": getattr(model, "bootstrap_coef_", 0.0),
        "estimates": np.append(numbers(lambda: inner.coef_), numbers(model.summary, "estimate")),
        "standard errors": numbers(model.summary, "std_error"),
        "intervals": numbers(model.summary, [*ends, "p_value"]),
        "covariance": numbers(model.covariance),
        "Wald test": numbers(lambda: list(vars(model.wald_test()).values())),
        "predict_summary": numbers(lambda: model.predict_summary(X[:5]), ["std_error", *ends]),
        "propensity": numbers(lambda: model.propensity_summary(), ["estimate", *ends]),
    }


def estimates(pattern):
    """The answers of each case, under each kind of weights."""
    cohort = make_nonignorable(600, instrument_strength=1, random_state=0)
    trial = make_dropout(300, n_visits=3, random_state=0)
    found = {}
    for name, (make, visits, options) in CASES.items():
        if pattern not in name:
            continue
        data, rng = trial if visits else cohort, np.random.default_rng(0)
        n = len(data.X)
        X = pd.DataFrame(data.X).rename(columns=str)
        X = X if "model" in options else X.assign(site=rng.choice(list("abc"), n))
        kinds = {"plain": (), "counts": (rng.integers(1, 4, n),)}
        if options.get("inference") != "bayes":
            kinds["clusters"] = rng.uniform(0.5, 2, n), np.arange(n) // 3
        for kind, weighting in kinds.items():
            model = make(**{"quantile": [0.25, 0.8], "random_state": 0} | options)
            found[name, kind] = answers(model.fit(X, data.y, *weighting), X)
    return found


def difference(old, new):
    """The largest difference; infinite if they differ in shape or in where they are NaN."""
    if np.shape(old) != np.shape(new) or not np.array_equal(np.isnan(old), np.isnan(new)):
        return np.inf
    return np.abs(np.nan_to_num(old) - np.nan_to_num(new)).max()


if __name__ == "__main__":
    from benchmarks.validation import unchanged_estimates  # importable in the other process

    options = parser(__doc__)
    options.add_argument("pattern", nargs="?", default="", help="part of the cases' names")
    options.add_argument("--commit", default="e0e2b1a")
    given = options.parse_args()
    old, new = (
        in_new_process(unchanged_estimates.estimates, given.pattern, commit=commit)
        for commit in (given.commit, None)
    )
    rows = {key: {k: difference(old[key][k], new[key][k]) for k in old[key]} for key in old}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis(["case", "weights"])
    table.loc[("all", "all"), :] = table.max()
    show(f"Largest differences from {given.commit}", table.map("{:.0e}".format))
