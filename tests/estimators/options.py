"""Every estimator and its options, for the test that no pair of them breaks an invariance.

A new estimator joins by one entry in `ESTIMATORS`, and a new option by one in `OPTIONS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import skqrmiss as sk
from tests.estimators.catalogue import logistic

# The changes of the data that test_invariance.py makes.
ROWS, COLUMNS, UNITS, LABELS = "row order", "column order", "units", "relabelled categories"
COUNTS, ZEROS, LEVELS, SIGN = "counts as repeats", "rows of weight 0", "order of levels", "-y"
CHANGES = ROWS, COLUMNS, UNITS, LABELS, COUNTS, ZEROS, LEVELS, SIGN


@dataclass(frozen=True)
class Entry:
    """What an estimator or an option asks for, and where it is rightly not invariant.

    Attributes
    ----------
    params : the arguments; or a function that gives them for an outcome multiplied by its input.
    data : a feature of the data, which `study` in test_invariance.py builds.
    takes : for an option, the estimators that have it.
    refuses : options and estimators that it cannot be combined with.
    redraws : changes that give it other random numbers, so that it agrees only up to those.
    changes : changes that make it another model.
    pairs_only : whether it shares a fit with one other option at most, as one must that takes the
        place of their work.
    """

    params: dict | Callable = field(default_factory=dict)
    data: str = ""
    takes: str = ""
    refuses: str = ""
    redraws: tuple = ()
    changes: tuple = ()
    pairs_only: bool = False
    make: Callable | None = None

    def arguments(self, unit):
        return self.params(unit) if callable(self.params) else self.params


def conformal(make):
    def wrapped(by=None, side="both", **given):
        return sk.ConformalQuantileRegressor(make(**given), 0.8, random_state=0, by=by, side=side)

    return wrapped


def reweighted(quantile, weight_type="auto", **given):
    model = sk.NaiveQR(sorted(quantile), weight_type="sampling")
    missingness = sk.IPWQuantileRegressor(**given)
    return sk.ReweightedRegressor(model, missingness, sorted(quantile), weight_type=weight_type)


def censored(auxiliary=None, **given):
    missingness = auxiliary and sk.IPWQuantileRegressor(auxiliary=auxiliary)
    return sk.CensoredQuantileRegressor(missingness=missingness, **given)


def plane(X, params):
    return params[0] + X @ params[1:]


ESTIMATORS = {
    "naive": Entry(make=sk.NaiveQR),
    "ipw": Entry(make=sk.IPWQuantileRegressor),
    "el": Entry(make=sk.SmoothedELQuantileRegressor),
    # Rows are sorted by their coded values before any draw.
    "imputed": Entry(
        {"n_imputations": 4}, make=sk.ImputedQuantileRegressor, redraws=(COLUMNS, LABELS, SIGN)
    ),
    "mixture": Entry(data="visits", make=sk.PatternMixtureQuantileRegressor),
    "censored": Entry(data="censored", make=censored),
    "selection": Entry({"exclusion": "z"}, "excluded", make=sk.SelectionQuantileRegressor),
    "reweighted": Entry(make=reweighted),
    "conformal": Entry(make=conformal(sk.IPWQuantileRegressor), redraws=(COLUMNS, LABELS, SIGN)),
    "conformal-imputed": Entry(
        {"n_imputations": 4},
        make=conformal(sk.ImputedQuantileRegressor),
        redraws=(COLUMNS, LABELS, SIGN),
    ),
}

_LINEAR = "naive ipw el imputed mixture censored selection"
_ALL = " ".join(ESTIMATORS)
_TILTED = "instrument calibration normal tilt tilt-by-group transform tilt-prior"

OPTIONS = {
    # The data
    "sampling-weights": Entry(
        {"weight_type": "sampling"}, "sampling", _ALL, refuses="bayes", changes=(COUNTS,)
    ),
    "clusters": Entry(data="clusters", takes=_ALL, refuses="bayes"),
    "strata": Entry(data="strata", takes=_ALL, refuses="bayes", changes=(COUNTS, ZEROS)),
    "replicates": Entry(
        {"replicate_scale": 1 / 8},
        "replicates",
        "naive ipw el imputed censored selection",
        refuses="bayes clusters strata",
        changes=(COUNTS,),
    ),
    "visits": Entry(data="visits", takes="naive imputed conformal-imputed"),
    "category-without-outcomes": Entry(data="lost", takes=_LINEAR),
    "gaps-in-X": Entry(data="gaps", takes="imputed conformal-imputed"),
    "skipped-visits": Entry(data="skipped", takes="naive imputed"),
    # Shared
    "no-intercept": Entry({"fit_intercept": False}, takes=_LINEAR),
    "bootstrap": Entry({"n_bootstrap": 8}, takes=_LINEAR, refuses="bayes", redraws=(ROWS, COUNTS)),
    "auxiliary": Entry(
        {"auxiliary": "z"},
        takes="ipw el imputed censored reweighted conformal conformal-imputed",
        refuses="complete",
    ),
    "formula": Entry({"formula": "."}, takes=f"{_LINEAR} conformal"),
    "rounding": Entry(
        {"rounding": "auto"},
        "rounded",
        "naive ipw imputed",
        refuses="lasso non-crossing nid normal-kernel",
    ),
    "nid": Entry(
        {"covariance_type": "nid"}, takes="naive imputed", refuses="bootstrap", pairs_only=True
    ),
    "normal-kernel": Entry(
        {"covariance_type": "kernel"}, takes="ipw el", refuses="bootstrap", pairs_only=True
    ),
    # The check loss
    "cvxpy": Entry({"solver": "cvxpy"}, takes="naive"),
    "lasso": Entry({"alpha": 0.02}, takes="naive ipw", changes=(UNITS, LABELS)),
    "non-crossing": Entry({"non_crossing": True}, takes="naive ipw", refuses="doubly-robust"),
    # Weighting
    "kernel": Entry({"propensity": "kernel"}, takes="ipw reweighted conformal", refuses=_TILTED),
    "tilted-kernel": Entry({"propensity": "kernel"}, takes="el", pairs_only=True),
    "classifier": Entry(
        {"propensity": logistic(1e-12, solver="newton-cholesky", tol=1e-10)},
        takes="ipw el",
        refuses=_TILTED,
    ),
    "instrument": Entry({"instrument": "z"}, takes="ipw el", refuses="complete"),
    "calibration": Entry({"instrument": "z", "method": "calibration"}, takes="ipw conformal"),
    "normal": Entry({"instrument": "z", "method": "normal"}, takes="ipw"),
    "tilt-prior": Entry(
        {"instrument": "z", "tilt_prior": 1.5},
        takes="ipw el reweighted conformal",
        refuses="normal tilt tilt-by-group transform",
    ),
    "tilt": Entry(lambda u: {"tilt": 0.2 / u}, takes="ipw el reweighted conformal"),
    "tilt-by-group": Entry(lambda u: {"tilt": {"arm[drug]": 0.2 / u}}, takes="ipw el"),
    "transform": Entry(
        lambda u: {"tilt": 0.3, "outcome_transform": lambda y: np.arcsinh(y / u)}, takes="ipw"
    ),
    "max-weight": Entry({"max_weight": 1.8}, takes="ipw reweighted conformal"),
    "doubly-robust": Entry({"doubly_robust": True}, takes="ipw", refuses=_TILTED, pairs_only=True),
    # Selection
    "frank": Entry({"copula": "frank"}, takes="selection"),
    "dependence": Entry(lambda u: {"dependence": 0.3 * np.sign(u)}, takes="selection"),
    # Conformal intervals
    "by": Entry({"by": "arm"}, takes="conformal conformal-imputed"),
    "side": Entry(
        lambda u: {"side": "upper" if u > 0 else "lower"}, takes="conformal conformal-imputed"
    ),
    # Smoothed empirical likelihood
    "complete": Entry({"method": "complete"}, takes="el", refuses=_TILTED, pairs_only=True),
    "imputed-scores": Entry({"method": "imputed"}, takes="el"),
    "bandwidth": Entry(lambda u: {"bandwidth": 0.6 * abs(u)}, takes="el"),
    "fourth-order": Entry({"kernel_order": 4}, takes="el"),
    # Imputation and the pattern mixture
    "shift": Entry(
        lambda u: {"shift": {"arm[drug]": 1.5 * u}}, takes="imputed mixture conformal-imputed"
    ),
    "last-visit": Entry(lambda u: {"shift": {"last_visit[1]": u}}, "visits", "imputed mixture"),
    "history": Entry({"history": 1}, "visits", "imputed mixture"),
    "bounds": Entry(lambda u: {"bounds": sorted([-11 * u, 14 * u])}, takes="imputed"),
    "arm": Entry({"arm": "arm"}, takes="imputed"),
    **{
        name: Entry({"arm": "arm", "reference": "placebo", "strategy": name}, takes="imputed")
        for name in ("jump_to_reference", "copy_reference", "copy_increments")
    },
    "deaths": Entry(
        lambda u: {"strategy": {"died": "lowest" if u > 0 else "highest", "left": "at_random"}},
        "reasons",
        "imputed conformal-imputed",
    ),
    "lag-shift": Entry({"lag_shift": 0.2}, takes="mixture", refuses="dropout-change"),
    "scale-shift": Entry({"log_scale_shift": 0.3}, takes="mixture"),
    "dropout-change": Entry(
        lambda u: {"dropout_change": u},
        takes="mixture",
        refuses="shift last-visit",
        pairs_only=True,
    ),
    "spread": Entry({"spread": ["arm", "a"]}, takes="mixture"),
    "two-components": Entry({"n_components": 2}, takes="mixture", pairs_only=True),
    "pattern-intercepts": Entry({"pattern_effects": "intercept"}, takes="mixture"),
    "shared-scale": Entry({"scale": "shared"}, takes="mixture"),
    "logit-dropout": Entry({"dropout_model": "logit"}, takes="mixture"),
    "integrate": Entry({"intermittent": "integrate"}, "skipped", "mixture"),
    "bayes": Entry(
        {"inference": "bayes", "n_draws": 20}, takes="mixture", redraws=(COLUMNS, LABELS, SIGN)
    ),
}

# What holds only where two entries meet.
_BY_POSITION = Entry(redraws=(ROWS, COUNTS))  # rows that have a design are not sorted first
PAIRS = {
    # The first category column has no reference, and so all of its terms are penalised.
    ("lasso", "no-intercept"): Entry(changes=(COLUMNS,)),
    **{
        (estimator, option): _BY_POSITION
        for estimator in ("imputed", "conformal", "conformal-imputed")
        for option in ("sampling-weights", "clusters", "strata", "replicates")
    },
    # A held-out row with a count gets one draw in each imputation, and its copies one each.
    ("conformal-imputed", "shift"): Entry(redraws=(COUNTS,)),
    ("conformal-imputed", "deaths"): Entry(redraws=(COUNTS,), refuses="gaps-in-X"),
}
