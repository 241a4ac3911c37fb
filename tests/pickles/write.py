"""Store a fitted copy of each estimator with its answers: ``python -m tests.pickles.write``.

Run it for each new FORMAT_VERSION or entry. Files that exist stay as they are.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import skqrmiss as sk
from skqrmiss._estimators.storage import FORMAT_VERSION
from skqrmiss.metrics import make_quantile_scorer
from tests.estimators.catalogue import MAKERS, fit, sample, shaped
from tests.pickles.functions import curve

FOLDER = Path(__file__).parent


def fitted():
    """Each estimator in each kind of fitted state, with the data that it was fitted to."""
    X, y, _ = sample(200)
    visits, pair = shaped("pattern-mixture", y), {"quantile": [0.75, 0.25], "random_state": 0}
    for kind in MAKERS:
        model = fit(kind, X, y, quantile=[0.75, 0.25], n_bootstrap=4)
        yield kind, model, X, shaped(kind, y)
    el, mixture = sk.SmoothedELQuantileRegressor, sk.PatternMixtureQuantileRegressor
    others = {
        "naive-visits": (sk.NaiveQR(**pair), visits),
        "ipw-tilt": (sk.IPWQuantileRegressor(tilt=0.2, outcome_transform=np.arcsinh, **pair), y),
        "imputed-rubin": (sk.ImputedQuantileRegressor(shift=1, n_imputations=4, **pair), visits),
        "smoothed-el-curve": (
            el(model=curve, initial_params=[0, 0, 0], method="imputed", **pair),
            y,
        ),
        "smoothed-el-kernel": (el(instrument="z", propensity="kernel", **pair), y),
        "pattern-mixture-bayes": (mixture(inference="bayes", n_draws=20, **pair), visits),
        "pattern-mixture-two": (mixture(n_components=2, shift=1, **pair), visits),
    }
    for name, (model, outcome) in others.items():
        yield name, model.fit(X, outcome), X, outcome
    yield from _fitted_to_a_study()


def _fitted_to_a_study():
    """The same for categories, gaps in X, a survey's design and a trial's arms."""
    X, y, full = sample(200)
    rng, pair = np.random.default_rng(2), {"quantile": [0.75, 0.25], "random_state": 0}
    X = X.assign(arm=rng.choice(["control", "drug"], 200))
    gaps = X.mask(rng.random(X.shape) < [0.1, 0, 0])
    visits = np.column_stack([full + rng.normal(size=200), np.roll(y, 1), y])
    survey = {
        "sample_weight": rng.integers(100, 900, 200),
        "clusters": np.arange(200) // 2 % 25,
        "strata": np.arange(200) // 50,
    }
    reasons = {"reasons": rng.choice(["moved", "no effect"], 200)}
    ipw, imputed = sk.IPWQuantileRegressor, sk.ImputedQuantileRegressor
    trial = {
        "arm": "arm",
        "reference": "control",
        "strategy": {"moved": "at_random", "no effect": "jump_to_reference"},
        "shift": {"arm[drug]": 0.5},
    }
    sites = X.assign(site=np.array(list("abc"))[np.arange(200) % 3])
    reweighted = sk.ReweightedRegressor(sk.NaiveQR([0.25, 0.75]), quantile=[0.25, 0.75])
    mixture = sk.PatternMixtureQuantileRegressor(spread="arm", intermittent="integrate", **pair)
    transforms = (
        "bs(a, df=4) + cr(z, df=3, constraints='center') + poly(a * z, 2) + C(site, Sum)"
        " + center(a):arm + scale(np.exp(z)) + C(a > 0)"
    )
    cases = {
        "naive-survey": (sk.NaiveQR(weight_type="sampling", **pair), X, y, survey),
        "ipw-doubly-robust": (ipw(auxiliary="a", doubly_robust=True, **pair), X, y, {}),
        "ipw-tilt-by-group": (ipw(tilt={"arm[drug]": 0.3}, **pair), X, y, survey),
        "imputed-gaps": (imputed(auxiliary="z", n_imputations=4, **pair), gaps, y, {}),
        "imputed-trial": (imputed(n_imputations=4, **trial, **pair), X, visits, reasons),
        "smoothed-el-auxiliary": (sk.SmoothedELQuantileRegressor(auxiliary="a", **pair), X, y, {}),
        "pattern-mixture-spread": (mixture, X, visits, {}),
        "reweighted": (reweighted, X, y, {}),
        "naive-no-outcomes": (
            sk.NaiveQR(**pair),
            sites,
            np.where(sites.site == "a", np.nan, y),
            {},
        ),
        "conformal-reweighted": (
            sk.ConformalQuantileRegressor(reweighted, random_state=0),
            X,
            y,
            {},
        ),
        "naive-formula": (sk.NaiveQR(formula=transforms, **pair), sites, y, {}),
        "imputed-formula": (
            imputed(formula="a * arm + I(a**2) + z", auxiliary="z", n_imputations=4, **pair),
            gaps,
            y,
            {},
        ),
        "imputed-clusters": (
            imputed(
                n_imputations=4, history=1, bounds=(-20, 20), shift={"last_visit[1]": 1}, **pair
            ),
            gaps,
            visits,
            survey,
        ),
        "pattern-mixture-by-pattern": (
            sk.PatternMixtureQuantileRegressor(history=1, shift={"last_visit[1]": 1}, **pair),
            X,
            visits,
            {},
        ),
        "naive-rounding": (sk.NaiveQR(rounding=1, **pair), X, y.round(), {}),
        "naive-nid": (sk.NaiveQR(covariance_type="nid", **pair), X, y, {}),
        "ipw-tilt-prior": (ipw(instrument="z", tilt_prior=1.5, **pair), X, y, {}),
        "treatment-effect": (
            sk.QuantileTreatmentEffect(arm="arm", reference="drug", auxiliary="z", **pair),
            gaps,
            y,
            survey,
        ),
        "censored": (
            sk.CensoredQuantileRegressor(missingness=ipw(auxiliary="z"), n_bootstrap=5, **pair),
            X,
            sk.datasets.censored_outcome(y.clip(min=-1), below=y < -1),
            {},
        ),
        "selection": (
            sk.SelectionQuantileRegressor(exclusion="a", n_bootstrap=5, **pair),
            X,
            y,
            {},
        ),
        "conformal-groups": (
            sk.ConformalQuantileRegressor(
                ipw(**pair), 0.75, random_state=0, by="arm", side="upper"
            ),
            X,
            y,
            {},
        ),
    }
    for name, (model, covariates, outcome, by_row) in cases.items():
        yield name, model.fit(covariates, outcome, **by_row), covariates, outcome
    yield "pool", sk.pool(sk.NaiveQR(**pair).fit(X, own) for own in (y, full)), X, y


QUESTIONS = {
    "predict": lambda model, X, y: model.predict(X[:5]),
    "predict_interval": lambda model, X, y: model.predict_interval(X[:5]),
    "score": lambda model, X, y: model.score(X, y),
    "as reference": lambda model, X, y: make_quantile_scorer(reference=model)(model, X, y),
    "summary": lambda model, X, y: model.summary().select_dtypes(float),
    "covariance": lambda model, X, y: model.covariance(),
    "el_test": lambda model, X, y: model.el_test({1: 0.9}, quantile=0.25),
    "propensity_summary": lambda model, X, y: model.propensity_summary().select_dtypes(float),
    "arm_summary": lambda model, X, y: model.arm_summary().select_dtypes(float),
    "wald_test": lambda model, X, y: model.wald_test().pvalue,
    "diagnostics": lambda model, X, y: len(model.diagnostics()),
    "imputation_summary": lambda model, X, y: model.imputation_summary().select_dtypes(float),
}


def answers(model, X, y):
    """All that a user can ask of a fitted estimator, as arrays."""
    names = [name for name in QUESTIONS if hasattr(model, name.replace("as reference", "fit"))]
    if getattr(model, "propensity_coef_", None) is None:
        names = [name for name in names if name != "propensity_summary"]
    if not hasattr(getattr(model, "_checker", model), "arms_"):  # a pool of other fits
        names = [name for name in names if name != "arm_summary"]
    return {name: np.asarray(QUESTIONS[name](model, X, y), dtype=float) for name in names}


if __name__ == "__main__":
    folder = FOLDER / f"format{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, model, X, y in fitted():
        if (folder / f"{name}.pickle").exists():  # never overwrites
            continue
        expected = {key: values.tolist() for key, values in answers(model, X, y).items()}
        with open(folder / f"{name}.pickle", "wb") as file:
            pickle.dump((model, X.to_dict("list"), y), file, protocol=4)
        (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")
