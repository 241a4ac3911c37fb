"""A trial in which a third of the patients leave: does the treatment effect survive that?

A symptom score, for which lower is better, is taken at baseline and at three later visits. We want
the effect of treatment on the median patient, and on the worst-off tenth.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from skqrmiss import PatternMixtureQuantileRegressor, sensitivity_analysis
from skqrmiss.datasets import long_to_wide, make_dropout
from skqrmiss.plots import ResidualQQDisplay

# A simulated trial, as a database would give it: one row for each visit that took place.
data = make_dropout(240, n_visits=4, dropout=0.35, random_state=0)
patient, visit = np.nonzero(~np.isnan(data.y))
records = pd.DataFrame(
    {
        "patient": [f"P{number:03}" for number in patient],
        "week": 4 * visit,
        "treated": data.X[patient, 0],
        "score": data.y[patient, visit],
    }
)
X, y = long_to_wide(records, subject="patient", visit="week", value="score")
print("Patients seen, by week:", y.count().to_dict())


def show(title, table):
    effect = table.query("visit == 12 and term == 'treated'").drop(columns=["visit", "term"])
    print(f"\n{title}\n{effect.round(3).to_string(index=False)}")


# The main analysis takes those who left to go on like those who stayed, given their past.
model = PatternMixtureQuantileRegressor([0.5, 0.9]).fit(X, y)
show("Effect at week 12, missing at random", model.summary())
ResidualQQDisplay.from_estimator(model)

# How much worse would treated patients have to do at each missed visit to undo the effect?
result = sensitivity_analysis(
    model, X, y, {"shift": [{"treated": s} for s in np.arange(0, 3, 0.25)]}
)
show("Tipping points", result.tipping_points())
result.plot()

# Or state a belief about that shift, and get one interval that allows for it.
belief = PatternMixtureQuantileRegressor(
    inference="bayes", shift={"treated": stats.uniform(0, 1.5)}, n_draws=500, random_state=0
).fit(X, y)
show("Effect at week 12, with a prior", belief.summary())
plt.show()
