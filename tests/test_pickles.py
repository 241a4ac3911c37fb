"""Estimators that an earlier release stored load, and give the same answers."""

import io
import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skqrmiss._estimators.storage import FORMAT_VERSION
from skqrmiss.metrics import make_quantile_scorer
from tests.pickles.write import FOLDER, QUESTIONS, answers, fitted

# The samples are small, to keep the files small.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Stored files name these, so they can never move or be renamed.
STABLE_CLASSES = {
    "skqrmiss._data.encoding.Column",
    "skqrmiss._data.formula.stored.Factor",
    "skqrmiss._data.formula.stored.Formula",
    "skqrmiss._data.formula.stored.Product",
    "skqrmiss._data.shifts.Multiplier",
    "skqrmiss._data.trial.Covariates",
    "skqrmiss._estimators.conformal.ConformalQuantileRegressor",
    "skqrmiss._estimators.imputed.ImputedQuantileRegressor",
    "skqrmiss._estimators.ipw.IPWQuantileRegressor",
    "skqrmiss._estimators.naive.NaiveQR",
    "skqrmiss._estimators.pattern_mixture.PatternMixtureQuantileRegressor",
    "skqrmiss._estimators.pool.Pool",
    "skqrmiss._estimators.reweighted.ReweightedRegressor",
    "skqrmiss._estimators.smoothed_el.SmoothedELQuantileRegressor",
    "skqrmiss._estimators.treatment_effect.QuantileTreatmentEffect",
    "skqrmiss._inference.covariance.Covariance",
    "skqrmiss._estimators.propensity.FittedPropensity",
    "skqrmiss._inference.estimability.Estimability",
    "skqrmiss._inference.estimates.Estimates",
    "skqrmiss._inference.names.CoefficientNames",
    "skqrmiss._inference.score_tests.ScoreTests",
    "skqrmiss._inference.support.Support",
    "skqrmiss._inference.support.TextbookSupport",
    "skqrmiss._inference.tilt_path.TiltPath",
    "skqrmiss._reporting.Finding",
    "skqrmiss._inference.uncertainty.Uncertainty",
    "skqrmiss._propensity.kernel.smoother.KernelPropensity",
    "skqrmiss.metrics._scorer._QuantileScorer",
}


@pytest.fixture(scope="module")
def fresh():
    return list(fitted())


def load(path):
    return pickle.loads(path.read_bytes())


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("format*/*.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_stored_estimator_gives_its_stored_answers(path):
    model, X, y = load(path)
    X = pd.DataFrame(X, columns=None if isinstance(X, dict) else ["a", "z"])
    for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
        found = np.asarray(QUESTIONS[name](model, X, y), dtype=float)
        # Profiles are found by a search, whose last digits vary between machines.
        assert_allclose(found, expected, rtol=1e-4 if name == "summary" else 1e-7, atol=1e-9)
    if path.stem != "pool":
        assert clone(model).get_params().keys() == model.get_params().keys()


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_format_lists_what_it_kept_and_asks_for_a_refit_to_report(version):
    for path in FOLDER.glob(f"format{version}/*.pickle"):
        model, X, y = load(path)
        assert "earlier_release" in set(model.diagnostics().code), path.name
        with pytest.raises(ValueError, match="Fit it again"):
            model.report()
        again = pickle.loads(pickle.dumps(model))  # now in today's format
        X = pd.DataFrame(X, columns=None if isinstance(X, dict) else ["a", "z"])
        assert again.score(X, y) == model.score(X, y)


def test_a_change_of_fitted_state_needs_a_new_format(fresh):
    for name, model, *_ in fresh:
        stored = load(FOLDER / f"format{FORMAT_VERSION}/{name}.pickle")[0]
        assert vars(stored).keys() == vars(model).keys(), name


def test_pickles_name_only_the_stable_classes(fresh):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    models = [model for _, model, *_ in fresh]
    Recorder(io.BytesIO(pickle.dumps([models, make_quantile_scorer(reference=models[1])]))).load()
    assert {name for name in named if name.startswith("skqrmiss")} == STABLE_CLASSES
    assert not [name for name in named if name.startswith("formulaic")]


def test_joblibs_read_only_memory_maps_give_the_same_answers(fresh, tmp_path):
    for name, model, X, y in fresh:
        joblib.dump(model, tmp_path / name)
        found = answers(joblib.load(tmp_path / name, mmap_mode="r"), X, y)
        for key, expected in answers(model, X, y).items():
            assert_array_equal(found[key], expected)
