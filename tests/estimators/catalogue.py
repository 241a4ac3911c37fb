"""One of every estimator and variant, for the tests that all of them must pass."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from skqrmiss import (
    CensoredQuantileRegressor,
    ConformalQuantileRegressor,
    ImputedQuantileRegressor,
    IPWQuantileRegressor,
    NaiveQR,
    PatternMixtureQuantileRegressor,
    SelectionQuantileRegressor,
    SmoothedELQuantileRegressor,
)

# The last column of X is always a strong instrument.
MAKERS = {
    "naive": NaiveQR,
    "ipw": IPWQuantileRegressor,
    "ipw-kernel": lambda **given: IPWQuantileRegressor(propensity="kernel", **given),
    "ipw-joint": lambda **given: IPWQuantileRegressor(instrument=-1, n_grid=20, **given),
    "ipw-calibration": lambda **given: IPWQuantileRegressor(
        instrument=-1, method="calibration", **given
    ),
    "ipw-normal": lambda **given: IPWQuantileRegressor(instrument=-1, method="normal", **given),
    "imputed": lambda **given: ImputedQuantileRegressor(n_imputations=4, **given),
    "smoothed-el": SmoothedELQuantileRegressor,
    "pattern-mixture": lambda **given: PatternMixtureQuantileRegressor(
        dropout_model="logit", **given
    ),
    "censored": lambda **given: CensoredQuantileRegressor(
        **{"missingness": IPWQuantileRegressor(), "n_bootstrap": 8} | given
    ),
    "selection": lambda **given: SelectionQuantileRegressor(
        **{"dependence": -0.05, "n_bootstrap": 8} | given
    ),
    "conformal": lambda **given: ConformalQuantileRegressor(
        IPWQuantileRegressor(**given), random_state=0
    ),
}
INSTRUMENTED = ("ipw-joint", "ipw-calibration", "ipw-normal")
BOOTSTRAPPED = ("censored", "selection")

# For tests that compare two fits: the sample, the imputations and the replicates are kept too few
# for the intervals to be good, and a misfit check fires by chance on a few percent of samples.
compares_fits = pytest.mark.filterwarnings(
    r"ignore:With \d+ imputations",
    "ignore:Intervals and p-values are unreliable",
    "ignore:The data contradict the pattern-mixture model",
)
# For tests of what `score` computes under a tilt or a shift, where it warns that it ranks nothing.
scores_own_assumption = pytest.mark.filterwarnings(
    "ignore:This model assumes that outcomes are missing not at random"
)


def logistic(penalty, **given):
    """scikit-learn's logistic regression, whose C became 1 / alpha in its release 1.10."""
    if "alpha" in LogisticRegression().get_params():
        return LogisticRegression(alpha=penalty, **given)
    return LogisticRegression(C=1 / penalty if penalty else np.inf, **given)


def every(*left_out):
    """Run a test on each estimator, as the argument ``kind``."""
    return pytest.mark.parametrize("kind", [kind for kind in MAKERS if kind not in left_out])


def make(kind, **given):
    return MAKERS[kind](random_state=0, **given)


def sample(n=300, seed=0):
    """X with columns a and z; y = 1 + a + 2z + noise, with gaps that depend on a; and all of y."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "z"])
    full = (1 + X.a + 2 * X.z + 0.5 * rng.normal(size=n)).to_numpy()
    return X, np.where(rng.random(n) < expit(1 + 0.5 * X.a), full, np.nan), full


def shaped(kind, y):
    """For the pattern mixture, `y` as a second visit, after a first that says nothing of it.

    For the censored estimator, every tenth outcome has a limit that it may lie above.
    """
    if kind == "censored" and np.asarray(y).dtype.kind == "f" and np.ndim(y) == 1:
        limit = np.where(np.arange(len(y)) % 10, np.inf, np.roll(y, 1))
        is_cut = np.asarray(y) > limit
        return np.column_stack([np.where(is_cut, limit, y), np.where(is_cut, np.inf, y)])
    if kind != "pattern-mixture":
        return y
    return np.column_stack([np.random.default_rng(1).normal(size=len(y)), y])


def fit(kind, X, y, sample_weight=None, clusters=None, **given):
    return make(kind, **given).fit(X, shaped(kind, y), sample_weight, clusters)


def predict(kind, model, X):
    """Predictions of the outcome that has the gaps."""
    return model.predict(X)[:, -1] if kind == "pattern-mixture" else model.predict(X)
