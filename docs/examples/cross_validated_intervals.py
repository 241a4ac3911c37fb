"""Cross-validate 90% prediction intervals when the held-out outcomes have gaps too."""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_validate

from skqrmiss import ConformalQuantileRegressor, IPWQuantileRegressor, NaiveQR
from skqrmiss.datasets import make_nonignorable
from skqrmiss.metrics import interval_coverage, make_quantile_scorer
from skqrmiss.plots import PredictionIntervalDisplay, PropensityDisplay

data = make_nonignorable(4000, instrument_strength=1, random_state=0)
X, y = data.X, data.y
new = make_nonignorable(20_000, instrument_strength=1, random_state=1)

ipw = IPWQuantileRegressor([0.05, 0.95], instrument="x3")
reference = clone(ipw).fit(X, y)
scoring = {
    "coverage": make_quantile_scorer("coverage", reference=reference),
    "width": make_quantile_scorer("width"),
    "interval_score": make_quantile_scorer("interval_score", reference=reference),
    "unweighted_coverage": make_quantile_scorer("coverage"),
}
models = {
    "complete cases": NaiveQR([0.05, 0.95]),
    "IPW": ipw,
    "conformal IPW": ConformalQuantileRegressor(ipw, random_state=0),
}
rows = {}
for name, model in models.items():
    scores = cross_validate(model, X, y, scoring=scoring, cv=KFold(5, shuffle=True, random_state=0))
    rows[name] = {metric: scores[f"test_{metric}"].mean() for metric in scoring}
    # Only a simulation can show this column.
    intervals = model.fit(X, y).predict_interval(new.X)
    rows[name]["true_coverage"] = interval_coverage(new.y_full, intervals)
print(pd.DataFrame(rows).T.round(3).to_string())

PredictionIntervalDisplay.from_estimator(models["conformal IPW"], new.X[:300], new.y_full[:300])
PropensityDisplay.from_estimator(reference, X, y)
plt.show()
