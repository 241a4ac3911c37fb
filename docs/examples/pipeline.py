"""A pipeline whose instrument is a category column."""

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skqrmiss import IPWQuantileRegressor

# A genotype sets the level of a marker. Doctors do not know it, and test those who seem ill.
rng, n = np.random.default_rng(0), 3000
X = pd.DataFrame(
    {
        "age": rng.normal(60, 10, n),
        "sex": rng.choice(["female", "male"], n),
        "genotype": rng.choice(["AA", "AG", "GG"], n),
    }
)
marker = 0.03 * X.age + X.genotype.map({"AA": 0, "AG": 1.5, "GG": 3}) + rng.normal(size=n)
y = marker.where(rng.random(n) < expit(0.7 * (marker - 3)))

prepare = make_column_transformer(
    (StandardScaler(), ["age"]), remainder="passthrough", verbose_feature_names_out=False
).set_output(transform="pandas")  # so that the estimator sees the columns' names and types
model = IPWQuantileRegressor([0.05, 0.5, 0.95], instrument="genotype")  # both of its terms
pipe = Pipeline([("prepare", prepare), ("qr", model)]).fit(X, y)

print(pipe[-1].summary().query("quantile == 0.5").round(3).to_string(index=False))
print("\nWho is observed (the true tilt is 0.7):")
print(pipe[-1].propensity_summary().round(3).to_string(index=False))
found = pipe[-1].identification_
print(f"\nPartial R²: {found.partial_r2:.2f}")
print(f"Confidence set for the tilt: {np.round(found.tilt_confidence_set, 2).tolist()}")
print(f"Two dummies allow a test of the model: p = {found.overidentification_pvalue:.2f}")

patient = pd.DataFrame({"age": [70], "sex": ["male"], "genotype": ["GG"]})
print("\n5th, 50th and 95th percentiles of a new patient:", pipe.predict(patient).round(2))
