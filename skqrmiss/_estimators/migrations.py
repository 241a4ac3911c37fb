"""Every migration of a stored format. Each raises a fitted estimator's attributes by one format.

An estimator's kind is told by what it stored, so that a user's subclass is migrated too.
"""

import numpy as np
from sklearn.base import BaseEstimator

from skqrmiss._data.covariates import column_names
from skqrmiss._data.encoding import Column
from skqrmiss._diagnostics.smoothed_el.caveats import no_ratio_for_ties
from skqrmiss._empirical_likelihood import record
from skqrmiss._estimators import propensity
from skqrmiss._estimators.imputed_arguments import IMPUTATION_PARAMETERS
from skqrmiss._inference.covariance import Covariance
from skqrmiss._inference.estimability import Estimability
from skqrmiss._inference.estimates import Estimates, penalised
from skqrmiss._inference.names import CoefficientNames
from skqrmiss._inference.uncertainty import Uncertainty, from_draws
from skqrmiss._pattern_mixture import attendance
from skqrmiss._reporting import Finding, cells_at, listed

_NO_COVARIANCE = (
    "This model was fitted by release 0.1.0, which kept standard errors and no covariance. Fit it "
    "again."
)
_NO_UNCERTAINTY = (
    "This model has no valid analytic standard errors. Set n_bootstrap (200, say) and fit again; "
    "the estimates are in coef_."
)
_NOT_KEPT = Finding(
    "earlier_release",
    "note",
    "This model was stored by an earlier release, which kept only its doubts about intervals. Fit "
    "it again to see all of its findings.",
)


def from_format_1(model: BaseEstimator) -> None:
    """Add the coding of the columns, a covariance, and what each method gained in 0.2.0."""
    state = vars(model)
    if "_estimate_" not in state:  # a wrapper
        return
    names, draws = column_names(model), state["_replicates_"]
    model._columns_ = [Column(name, place) for place, name in enumerate(names)]
    model.terms_ = np.array(names, dtype=object)
    model._uncertainty_ = model._level_shifts_ = None
    model._has_covariance_ = draws is not None
    std_error, df = state.pop("_std_error_", None), state.pop("_df_", None)
    if draws is not None:
        model._uncertainty_ = Uncertainty(from_draws(draws).covariance)
    elif std_error is not None:
        model._uncertainty_ = Uncertainty(Covariance(np.diag(std_error.ravel())), df)

    if "propensity_coef_" in state:
        model._groups_, model._group_coef_ = [], np.zeros(0)
        if "_propensity_terms_" in state:
            model._propensity_places_ = np.arange(len(model._propensity_terms_))
    elif "_training_" in state:
        model._training_, model._profiled_ = record.from_format_1(model._training_), {}
        model._is_linear_, model._groups_ = model._training_["model"] is None, []
    elif "_models_" in state:
        model._models_ = [attendance.from_format_1(old) for old in model._models_]
        model._multipliers_ = []
        model._parallel_terms_ = np.arange(len(model._terms_)) >= model._has_intercept_
    elif "n_imputations" in state:
        model._between_ = model._total_ = model._seed_ = model._completed_rows_ = None
        model._is_weighted_, model.n_imputations_ = False, int(model.n_imputations)


def from_format_2(model: BaseEstimator) -> None:
    """Gather the attributes of inference in `Estimates`, and IPW's in a `FittedPropensity`."""
    state = vars(model)
    model._facts_ = None
    if "_estimate_" not in state:
        model._findings_ = (_NOT_KEPT,)
        return
    if "propensity_coef_" in state:
        model._propensity_ = _propensity(model)
    if "_training_" in state:
        model._training_ = {**model._training_, "comparisons": None}
    if "n_imputations" in state:
        model._imputed_with_ = {name: state[name] for name in IMPUTATION_PARAMETERS}
    model._estimates_ = _estimates(model)
    for name in _GATHERED.split():
        state.pop(name, None)


_GATHERED = """
    _estimate_ _terms_ _visits_ _estimable_ _caveats_ _uncertainty_ _replicates_ _has_covariance_
    _auxiliary_replicates_ _penalised_ _chain_diagnostics_ _tested_terms_ _is_linear_
"""


def _estimates(model: BaseEstimator) -> Estimates:
    state, names = vars(model), _names(model)
    uncertainty, refusal = model._uncertainty_, "" if model._has_covariance_ else _NO_COVARIANCE
    if uncertainty is not None and "precision" in vars(uncertainty):
        uncertainty.support = vars(uncertainty).pop("precision")
    if "_training_" in state:  # whose sandwich waits until it is needed
        if uncertainty is None and not any(fit["bandwidth"] for fit in model._training_["fits"]):
            refusal = no_ratio_for_ties(names.levels[0])
    elif uncertainty is None:
        refusal = _NO_UNCERTAINTY
    draws = model._replicates_ if "_models_" in state else None
    chains = state.get("_chain_diagnostics_", {})
    estimability = _estimability(model, names)
    caveats = [Finding("earlier_release", "caution", text) for text in model._caveats_]
    estimates = Estimates(
        model._estimate_.reshape(names.shape),
        names,
        estimability,
        uncertainty,
        refusal,
        None if draws is None else draws.reshape(-1, *names.shape),
        "posterior_" in state,
        {name: values.reshape(names.shape) for name, values in chains.items()},
        (*_doubtful_categories(model, names, estimability), *caveats, _NOT_KEPT),
    )
    return penalised(estimates) if state.get("_penalised_") else estimates


def _names(model: BaseEstimator) -> CoefficientNames:
    levels, order = np.unique(model.quantiles_, return_inverse=True)
    is_linear, terms = vars(model).get("_is_linear_", True), model._terms_
    columns = {column.name: column.model_terms for column in model._columns_ if is_linear}
    constant = np.eye(1, len(terms))[0] * (is_linear and model._has_intercept_)
    return CoefficientNames(levels, order, model._visits_, terms, columns, constant)


def _estimability(model: BaseEstimator, names: CoefficientNames) -> Estimability:
    """All that a mask tells: which single coefficients have no standard error."""
    estimable = np.broadcast_to(model._estimable_, model._estimate_.shape).reshape(names.shape)
    reached = estimable.sum(axis=2) == 0
    by_visit = (estimable.sum(axis=0) > 0) | (estimable.sum(axis=(0, 2)) == 0)[:, None]
    aliased = by_visit.sum(axis=0) == 0
    return Estimability.of_masks(aliased, ~by_visit & ~aliased, reached)


def _doubtful_categories(
    model: BaseEstimator, names: CoefficientNames, estimability: Estimability
) -> list[Finding]:
    """If a reference had no outcomes, format 2 dropped its column's last term in its place."""
    dropped = np.array(names.terms)[estimability.aliased | estimability.unfounded.any(axis=0)]
    columns = [
        column
        for column in model._columns_
        if column.categories and column.width and column.terms[-1] in dropped
    ]
    message = (
        f"If the reference category of {listed([column.name for column in columns])} had no "
        "outcomes, the intercept and the other categories' terms are not what their labels say. "
        "Fit the model again, as the release that stored it could not tell."
    )
    terms = ["intercept", *(term for column in columns for term in column.terms)]
    found = Finding("earlier_release", "serious", message, tuple(cells_at(terms=terms)))
    return [found] if columns else []


def _propensity(model: BaseEstimator) -> propensity.FittedPropensity:
    state = vars(model)
    tilts, group_coef = propensity.tilt_values(model.tilt_), state.pop("_group_coef_")
    coef, estimates = None, None
    if model.propensity_coef_ is not None:
        coef = np.r_[model.propensity_intercept_, model.propensity_coef_, group_coef]
    if coef is not None and "_propensity_terms_" in state:
        places, errors = state.pop("_propensity_places_"), state.pop("_propensity_std_error_")
        if model._replicates_ is not None:
            errors = model._auxiliary_replicates_.std(axis=0, ddof=1)
        estimates = propensity.estimates_of(
            np.append(coef, tilts)[places],
            state.pop("_propensity_terms_"),
            state.pop("_propensity_estimable_"),
            None
            if errors is None
            else Uncertainty(Covariance(np.diag(errors.take(places, mode="clip")))),
        )
    return propensity.FittedPropensity(
        state.pop("_covariates_"),
        state.pop("_groups_"),
        coef,
        tilts,
        state.pop("_learner_", None),
        state.pop("_outcome_transform_"),
        state.pop("_max_weight_"),
        estimates,
    )


MIGRATIONS = {1: from_format_1, 2: from_format_2}
