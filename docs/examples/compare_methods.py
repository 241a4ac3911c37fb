"""Compare all the estimators in one search, on one outcome and then on visits with dropout."""

import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skqrmiss import (
    ConformalQuantileRegressor,
    ImputedQuantileRegressor,
    IPWQuantileRegressor,
    NaiveQR,
    PatternMixtureQuantileRegressor,
    SmoothedELQuantileRegressor,
)
from skqrmiss.datasets import make_dropout, make_nonignorable
from skqrmiss.metrics import make_quantile_scorer

LEVELS = [0.1, 0.5, 0.9]
pipe = Pipeline([("scale", StandardScaler().set_output(transform="pandas")), ("qr", NaiveQR())])


def compare(candidates, X, y, reference):
    scoring = {
        "shared weights": make_quantile_scorer("pinball", reference=reference),
        "observed rows": make_quantile_scorer("pinball"),
    }
    grid = {"qr": list(candidates.values())}
    search = GridSearchCV(pipe, grid, scoring=scoring, refit="shared weights", cv=3).fit(X, y)
    losses = {name: -search.cv_results_[f"mean_test_{name}"] for name in scoring}
    print(pd.DataFrame(losses, index=list(candidates)).round(4))
    print(f"Chosen: {list(candidates)[search.best_index_]}\n")


print("Pinball loss when outcomes are missing because of their own value")
data = make_nonignorable(3000, instrument_strength=1, random_state=0)
ipw = IPWQuantileRegressor(LEVELS, instrument="x3")
candidates = {
    "complete cases": NaiveQR(LEVELS),
    "imputation": ImputedQuantileRegressor(LEVELS, n_imputations=5, random_state=0),
    "IPW, at random": IPWQuantileRegressor(LEVELS),
    "IPW, instrument": ipw,
    "smoothed EL, instrument": SmoothedELQuantileRegressor(LEVELS, instrument="x3"),
    "conformal IPW": ConformalQuantileRegressor(ipw, confidence_level=0.8, random_state=0),
}
# The ranking holds under the reference's assumption: that x3 is a valid instrument.
compare(candidates, data.X, data.y, clone(pipe).set_params(qr=clone(ipw)).fit(data.X, data.y))

print("Pinball loss under dropout at random")
data = make_dropout(2000, n_visits=3, random_state=0)
candidates = {
    "complete cases": NaiveQR(LEVELS),
    "imputation": ImputedQuantileRegressor(LEVELS, n_imputations=5, random_state=0),
    "pattern mixture": PatternMixtureQuantileRegressor(LEVELS),
}
compare(candidates, data.X, data.y, "at_random")
