"""All that plots, scorers and wrappers may ask of an estimator beyond its public attributes."""

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skqrmiss._codes import Severity
from skqrmiss._data.frames import count_rows, take_rows
from skqrmiss._data.inputs import check_weights
from skqrmiss._data.labels import check_length
from skqrmiss._data.parameters import check_confidence_level
from skqrmiss._estimators.comparability import at_levels, check_own_score
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.losses import known_outcomes, mean_d2
from skqrmiss._inference.questions import table_of
from skqrmiss._report.facts import stored
from skqrmiss._reporting import Finding, collecting, pass_on, ranked, without
from skqrmiss._typing import Floats, MatrixLike


class QuantileModel(Protocol):
    """A fitted estimator of this package, with its own model of who is observed."""

    _takes_visits: bool

    @property
    def _levels(self) -> Floats:
        """The distinct fitted levels, increasing."""

    @property
    def _missingness_model(self) -> "HasCoefficients":
        """The estimator whose model of who is observed gives the weights; as a rule, itself."""

    def score(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """D² under its own weights."""

    def _sorted_predictions(self, X: MatrixLike) -> Floats:
        """(n, [J], q) predictions at the distinct levels, in increasing order."""

    def _outcome(self, y: ArrayLike, n_rows: int) -> Floats:
        """New outcomes as floats, checked against the fitted visits."""

    def _weigher(
        self, X: MatrixLike, sample_weight: Floats | None = None, *, lenient: bool = False
    ) -> Callable[[Floats], Floats]:
        """The function from these rows' outcomes to one over their chance of being observed.

        It gives 0 where y is missing. If `lenient`, auxiliary columns may have gaps, and it gives
        NaN for the rows that it then cannot weigh.
        """


class HasSummary(Protocol):
    """A fitted estimator with coefficients, or a pool of them."""

    _estimates_: Estimates

    def summary(self, confidence_level: float, terms: str | Sequence[str] | None) -> pd.DataFrame:
        """The table of the coefficients."""


class HasCoefficients(HasSummary, Protocol):
    """A fitted estimator that has a `summary`."""

    _facts_: dict[str, str] | None
    _not_at_random_: bool


def weighted_rows(
    X: MatrixLike, outcome: Floats, sample_weight: ArrayLike | None
) -> tuple[MatrixLike, Floats, Floats]:
    """X, the outcomes and the weights, without the rows of weight 0, whatever those hold."""
    check_length("y", outcome, count_rows(X))
    weights = check_weights(sample_weight, len(outcome))
    if weights.all():
        return X, outcome, weights
    rows = np.flatnonzero(weights)
    return take_rows(X, rows), outcome[rows], weights[rows]


def outcomes_and_weights(
    model: QuantileModel, X: MatrixLike, y: ArrayLike, sample_weight: Floats | None = None
) -> tuple[Floats, Floats]:
    """`y` as floats, and one over each entry's chance of being observed; 0 where it is missing."""
    weigh = model._weigher(X, sample_weight)
    outcome = model._outcome(y, count_rows(X))
    return outcome, weigh(outcome)


def scored_outcomes(
    model: QuantileModel,
    X: MatrixLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    predict: Callable[[MatrixLike], Floats],
    measure: str,
) -> list[tuple[Floats, Floats, Floats]]:
    """For each visit, the known outcomes, their predictions, and their weights under `model`.

    They are for its own `score`, which gives `measure`, and is reported if it cannot be ranked.
    """
    X, outcome, weights = weighted_rows(X, model._outcome(y, count_rows(X)), sample_weight)
    with without("beyond_spline"):  # the score shows what that costs
        predicted, inverse = predict(X), model._weigher(X, weights)(outcome)
    source = model._missingness_model
    method = type(source).__name__ if np.isnan(outcome).any() else None
    check_own_score(measure, method, source._not_at_random_)
    return known_outcomes(outcome, predicted, (inverse.T * weights).T)


def weighted_d2(
    model: QuantileModel,
    X: MatrixLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    predict: Callable[[MatrixLike], Floats],
    levels: Floats,
) -> float:
    """D² of the pinball loss of `predict`, under the model's own weights; the visits' mean."""
    visits = scored_outcomes(model, X, y, sample_weight, predict, at_levels("D²", levels))
    return float(np.mean([mean_d2(known, fit, levels, w) for known, fit, w in visits]))


def visit_labels(model: HasCoefficients) -> list[Hashable] | None:
    """The labels of the fitted y's columns, or None for one outcome."""
    return model._estimates_.names.visits


def summary_or_estimates(
    model: HasSummary,
    confidence_level: float,
    terms: str | Sequence[str] | None = None,
    severity: Severity = "caution",
) -> pd.DataFrame:
    """The summary; or the estimates alone, with a finding of that `severity` that says why."""
    check_confidence_level(confidence_level)
    estimates = model._estimates_
    chosen = estimates.names.choose_terms(terms)
    try:
        return model.summary(confidence_level, terms)
    except ValueError as refusal:
        _report_no_intervals(refusal, severity)
        return table_of(estimates, chosen)


def _report_no_intervals(refusal: ValueError, severity: Severity) -> None:
    pass_on([Finding("no_intervals", severity, f"There are no intervals: {refusal}")])


def curves_of(model: BaseEstimator, X: MatrixLike, visit: int, level: float) -> pd.DataFrame:
    """The quantiles at one `visit`, with the columns of `predict_summary`; NaN for no interval.

    A wrapper has none: a conformal one's would be of the quantiles before calibration.
    """
    if (levels := model.quantiles_) is None:
        raise ValueError(
            "The estimator fits a mean, and has no quantiles to draw. Name its quantile."
        )
    estimates = model.predict(X).reshape(count_rows(X), -1, len(levels))[:, visit]
    rows = np.repeat(np.arange(len(estimates)), len(levels))
    quantiles = np.tile(levels, len(estimates))
    table = pd.DataFrame({"row": rows, "quantile": quantiles, "estimate": estimates.ravel()})
    ends = np.full((len(table), 2), np.nan)
    try:
        if hasattr(model, "_estimates_"):
            found = model.predict_summary(X, level)[["ci_lower", "ci_upper"]].to_numpy()
            ends = found.reshape(len(estimates), -1, len(levels), 2)[:, visit].reshape(-1, 2)
    except ValueError as refusal:
        _report_no_intervals(refusal, "caution")
    return table.assign(ci_lower=ends[:, 0], ci_upper=ends[:, 1])


def examined(
    model: HasSummary, confidence_level: float = 0.95, terms: str | Sequence[str] | None = None
) -> tuple[pd.DataFrame, list[Finding]]:
    """The summary, and all that the fit and the summary have found, without a warning."""
    with collecting() as asked:
        table = summary_or_estimates(model, confidence_level, terms, "note")
    return table, ranked([*model._estimates_.findings, *asked])


def facts_of(model: HasCoefficients) -> dict[str, str]:
    """The lines that head its report."""
    return stored(model._facts_)


def has_terms(model: HasCoefficients, terms: str | Sequence[str] | None) -> bool:
    """Whether all of `terms` are among the model's."""
    try:
        model._estimates_.names.choose_terms(terms)
    except ValueError:
        return False
    return True


def share_draws(model: object, cache: dict[str, object]) -> None:
    """Let a model that imputes keep its draws in `cache`, for other fits to the same data."""
    if hasattr(model, "_draw_cache"):
        model._draw_cache = cache
