"""What `pool` keeps of each fit, and whether the fits estimate the same things."""

import copy
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator

from skqrmiss._estimators.base import BaseQuantileRegressor
from skqrmiss._estimators.unwrap import unwrap_fitted
from skqrmiss._inference.estimates import Estimates
from skqrmiss._reporting import listed

_EXAMPLE = "as in pool(clone(model).fit(X, y) for X, y in completed)"
_REMEDIES = {
    "the estimator": "Fit the same one to every data set.",
    "the quantile levels": "Give every fit the same quantile.",
    "the visits": "Give every y the same columns, in the same order.",
    "the categories": "Give every fit the same reference and order of categories, and merge any "
    "that some data sets lack.",
    "the terms": "Give every fit the same columns in the same order, and the same formula.",
    "the aliased terms": "Drop those columns.",
    "the rounding": "Give every fit the same step as a number.",
    "the knots": "They were learned from imputed values, so write them as numbers, as in "
    "bs(x, knots=[2, 5], lower_bound=0, upper_bound=9) or I(x - 4).",
    "what the step": "Fit that step once and wrap it in sklearn.frozen.FrozenEstimator, or leave "
    "it out.",
}


@dataclass(frozen=True)
class Member:
    """One fit, as it was when it arrived.

    Attributes
    ----------
    model : a shallow copy, since a generator may refit the same estimator.
    meaning : what its terms depend on, under the words for each.
    """

    model: BaseQuantileRegressor
    estimates: Estimates
    meaning: dict[str, object]


def read_members(models: Iterable[BaseEstimator]) -> list[Member]:
    """Two or more fits, of the same terms."""
    if hasattr(models, "fit") or isinstance(models, str) or not isinstance(models, Iterable):
        raise ValueError(
            f"pool takes one fitted estimator for each completed data set, {_EXAMPLE}; got "
            f"{models!r:.100}."
        )
    members: list[Member] = []
    for number, model in enumerate(models.values() if isinstance(models, Mapping) else models):
        members.append(_read(model, number))
        _check_alike(members[0], members[-1], number)
    if len(members) < 2:
        raise ValueError(
            f"pool needs fits to two or more completed data sets, and got {len(members)}. Pass one "
            f"for each, {_EXAMPLE}. A generator, such as that of impute, can be used only once."
        )
    return members


def _read(given: BaseEstimator, number: int) -> Member:
    try:
        model = unwrap_fitted(given, name=f"Model {number}")[0]
    except NotFittedError as error:
        raise NotFittedError(f"Model {number} is not fitted. Fit each one, {_EXAMPLE}.") from error
    estimates = model._answerable()
    if estimates.refusal:
        raise ValueError(f"Model {number} has no covariance to pool. {estimates.refusal}")
    names = estimates.names
    meaning = {
        "the estimator": type(model).__name__,
        "the quantile levels": names.levels.tolist(),
        "the visits": names.visits,
        **model._meaning_of_terms(),
        "the terms": names.terms,
        "the aliased terms": [
            names.terms[k] for k in np.flatnonzero(estimates.estimability.aliased)
        ],
        "the rounding": model.rounding_,
        **{f"what the step {name!r} learned": _learned(step) for name, step in _steps(given)},
    }
    return Member(copy.copy(model), estimates, meaning)


def _steps(model: BaseEstimator) -> Iterable[tuple[str, object]]:
    """The transformers that `unwrap_fitted` passes on its way."""
    if hasattr(model, "steps"):
        return [*model.steps[:-1], *_steps(model.steps[-1][1])]
    if isinstance(model, FrozenEstimator):
        return _steps(model.estimator)
    inner = getattr(model, "best_estimator_", getattr(model, "estimator_", None))
    return [] if inner is None else _steps(inner)


def _learned(part: object) -> object:
    """The fitted state of a transformer, as plain containers."""
    if hasattr(part, "missing_values"):  # an imputer, whose draws are meant to differ
        return None
    if isinstance(part, BaseEstimator):
        inner = "steps", "transformer_list", "estimator"
        state = vars(part).items()
        return {k: _learned(v) for k, v in state if k in inner or (k[-1] == "_" != k[0])}
    if isinstance(part, Mapping):
        return {key: _learned(value) for key, value in part.items()}
    if isinstance(part, np.ndarray) and part.dtype == object:
        part = part.ravel().tolist()
    if isinstance(part, list | tuple):
        return [_learned(value) for value in part]
    if isinstance(part, np.ndarray | numbers.Number | str | None):
        return copy.copy(part)
    return _learned(part.tck) if hasattr(part, "tck") else type(part).__name__  # a spline's knots


def _check_alike(first: Member, other: Member, number: int) -> None:
    shared = [key for key in first.meaning if key in other.meaning]
    for key in [*shared, *first.meaning, *other.meaning]:
        ours, theirs = first.meaning.get(key), other.meaning.get(key)
        if not _same(ours, theirs):
            remedy = next(words for start, words in _REMEDIES.items() if key.startswith(start))
            is_plain = not key.startswith(("the knots", "what the step"))
            values = f": {_shown(ours)} against {_shown(theirs)}" if is_plain else ""
            raise ValueError(
                f"Models 0 and {number} differ in {key}{values}, so their estimates cannot be "
                f"pooled. {remedy}"
            )


def _shown(value: object) -> str:
    return listed(value) if isinstance(value, list | tuple) else repr(value)


def _same(first: object, second: object) -> bool:
    """Equality of nested containers, up to rounding."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    ours, theirs = np.asarray(first), np.asarray(second)
    if ours.shape == theirs.shape and ours.dtype.kind == theirs.dtype.kind == "f":
        return np.allclose(ours, theirs, rtol=1e-9, atol=0, equal_nan=True)
    return np.array_equal(ours, theirs)
