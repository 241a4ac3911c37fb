"""Prediction intervals for HbA1c when it is measured mostly in people with unusual values.

The NHANES outcomes are masked on purpose, so that the fits can be judged against the truth.
"""

import textwrap
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.model_selection import KFold

from skqrmiss import IPWQuantileRegressor, NaiveQR
from skqrmiss.datasets import load_nhanes
from skqrmiss.exceptions import WeakInstrumentWarning
from skqrmiss.metrics import interval_coverage, mean_interval_width

data = load_nhanes().dropna(subset=["hba1c", "diabetes"])
X = data[["age", "sex", "ethnicity", "smoking", "diabetes"]]
y = data["hba1c"].to_numpy()
mean, deviation = y.mean(), y.std()


def unusual(values):
    return ((values - mean) / deviation) ** 2


# The log odds of being measured rise by 2.7 per squared standard deviation; 60% go missing.
offset = brentq(lambda a: expit(a + 2.7 * unusual(y)).mean() - 0.4, -10, 10)
measured = np.random.default_rng(0).random(len(y)) < expit(offset + 2.7 * unusual(y))
y_masked = np.where(measured, y, np.nan)

# A diagnosis of diabetes predicts HbA1c and, given HbA1c, has no part in this masking.
missingness = {"instrument": "diabetes", "outcome_transform": unusual}
model = IPWQuantileRegressor([0.5, 0.9], **missingness)
with warnings.catch_warnings(record=True, action="always") as caught:
    table = model.fit(X, y_masked).summary()
print(f"{len(y):,} adults, {1 - measured.mean():.0%} masked. Tilt: {model.tilt_:.2f} (true 2.7)\n")
for warning in caught:
    print(textwrap.fill(f"{warning.category.__name__}: {warning.message}", 90), end="\n\n")
print(table.round(3).to_string(index=False))

# The warnings are fair: the fit leans on the squared term, which here is known to be right.
warnings.simplefilter("ignore", WeakInstrumentWarning)
fits = {
    "nothing masked": (NaiveQR([0.05, 0.95]), y),
    "complete cases": (NaiveQR([0.05, 0.95]), y_masked),
    "IPW": (IPWQuantileRegressor([0.05, 0.95], **missingness), y_masked),
}
results = {}
for name, (estimator, outcome) in fits.items():
    intervals = np.empty((len(y), 2))
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        estimator.fit(X.iloc[train], outcome[train])
        intervals[test] = estimator.predict_interval(X.iloc[test])
    results[name] = interval_coverage(y, intervals), mean_interval_width(intervals)
comparison = pd.DataFrame(results, index=["coverage", "mean width"]).T
print("\n90% prediction intervals, judged on all held-out outcomes:\n")
print(comparison.round(3))
