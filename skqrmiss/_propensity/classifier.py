"""Missing at random, by a kernel smoother or by any probabilistic classifier."""

from typing import Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import has_fit_parameter

from skqrmiss._propensity.at_random import likelihood_influence
from skqrmiss._propensity.kernel.influence import at_random_influence
from skqrmiss._propensity.kernel.smoother import KernelPropensity, fit_kernel
from skqrmiss._propensity.response import PropensityFit, Response
from skqrmiss._typing import Floats, Ints


class Classifier(Protocol):
    """A scikit-learn classifier that gives probabilities."""

    def get_params(self) -> dict[str, object]:
        """Its parameters, nested ones too."""

    def fit(self, X: ArrayLike, y: ArrayLike, **params: object) -> Self:
        """Fit it to labels that are 1 where y is observed."""

    def predict_proba(self, X: ArrayLike) -> Floats:
        """The probabilities (n, 2) of being missing and of being observed."""


# "logistic", "kernel" or a classifier.
Learner = str | Classifier


def predict_logit(model: KernelPropensity | Classifier, covariates: Floats) -> Floats:
    """The log odds of being observed under a fitted smoother or classifier."""
    if isinstance(model, KernelPropensity):
        return model.logit(covariates)
    names = (
        getattr(model, "feature_names_in_", None) if isinstance(model, FrozenEstimator) else None
    )
    X = covariates if names is None else pd.DataFrame(covariates, columns=names)
    return logit(model.predict_proba(X)[:, 1].astype(np.float64))


class FlexiblePropensity:
    """P(observed) from `learner`: "kernel" or a classifier. A fit's `state` is the fitted model."""

    def __init__(
        self,
        covariates: Floats,
        response: Response,
        learner: Learner,
        clusters: Ints | None,
        seed: int,
    ) -> None:
        self._covariates, self._response, self._clusters = covariates, response, clusters
        self._learner = learner if isinstance(learner, str) else _seeded(learner, seed)

    def fit(self, weights: Floats, start: PropensityFit | None = None) -> PropensityFit:
        """Fit the learner under `weights` (n,)."""
        X, observed = self._covariates, self._response.observed
        model: KernelPropensity | Classifier
        if isinstance(self._learner, str):
            earlier = None if start is None else start.state
            model = fit_kernel(X, observed, weights, start=earlier, clusters=self._clusters)
        else:
            model = _fit_classifier(self._learner, X, observed.astype(np.intp), weights)
        return PropensityFit(predict_logit(model, X[observed]), state=model)

    def weighting_influence(self, fit: PropensityFit, weights: Floats, values: Floats) -> Floats:
        """(n, c) each row's influence on Σ w (δ/π) `values` (n, c) through the fitted model.

        A classifier's is unknown, and is taken to be a logistic regression's. One that adapts to
        more than linear terms lowers the variance further, so this errs on the wide side.
        """
        X, response, model = self._covariates, self._response, fit.state
        assert model is not None
        if isinstance(model, FrozenEstimator):
            return np.zeros(values.shape)
        if isinstance(model, KernelPropensity):
            return at_random_influence(model, X, response.observed, weights, values)
        chance = np.empty(len(X))
        chance[response.seen] = expit(fit.logit)
        chance[response.unseen] = expit(predict_logit(model, X[response.unseen]))
        return likelihood_influence(response, chance, weights, values)


def _seeded(classifier: Classifier, seed: int) -> Classifier:
    """Unseeded learners would make results depend on which worker fits them."""
    unseeded = {
        name: seed
        for name, value in classifier.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    }
    return clone(classifier).set_params(**unseeded) if unseeded else classifier


def _fit_classifier(classifier: Classifier, X: Floats, label: Ints, weights: Floats) -> Classifier:
    if isinstance(classifier, FrozenEstimator):
        return classifier
    model = clone(classifier)
    # These weights are ours, not metadata of the user's, so no estimator has requested them.
    with config_context(enable_metadata_routing=False):
        if np.all(weights == 1):
            model.fit(X, label)
        elif has_fit_parameter(model, "sample_weight"):
            model.fit(X, label, sample_weight=weights)
        else:
            rows = _as_repeats(weights)
            model.fit(X[rows], label[rows])
    return model


def _as_repeats(weights: Floats) -> Ints:
    """Row indices whose counts follow `weights`: exactly so for small whole numbers."""
    total = np.cumsum(weights) * min(1.0, 100 / weights.mean())
    return np.repeat(np.arange(len(weights)), np.diff(np.rint(total), prepend=0).astype(np.intp))
