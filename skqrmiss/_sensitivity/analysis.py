"""Refit an estimator along a grid of one or two parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skqrmiss._data.inputs import check_weights, check_y
from skqrmiss._data.outcome_transform import OutcomeTransform
from skqrmiss._data.parameters import check_confidence_level, check_n_jobs, draw_seed
from skqrmiss._estimators.interface import facts_of, share_draws, summary_or_estimates
from skqrmiss._estimators.unwrap import check_takes_reasons, fit_through, last_step
from skqrmiss._numerics.parallel import parallel_map
from skqrmiss._reporting import Finding, collecting, pass_on, ranked, warns_once
from skqrmiss._sensitivity.account import Account, described
from skqrmiss._sensitivity.grid import Point, check_grid, points_of
from skqrmiss._sensitivity.result import SensitivityResult
from skqrmiss._typing import MatrixLike


@warns_once
def sensitivity_analysis(
    estimator: BaseEstimator,
    X: MatrixLike,
    y: ArrayLike,
    param_grid: Mapping[str, Iterable[object]],
    *,
    n_jobs: int | None = None,
    sample_weight: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    confidence_level: float = 0.95,
    strata: ArrayLike | None = None,
    reasons: ArrayLike | None = None,
    replicate_weights: ArrayLike | None = None,
) -> SensitivityResult:
    """Refit under each assumption on a grid, to see how far the conclusions depend on it.

    Every fit uses the same bootstrap weights and imputation draws (common random numbers), so the
    curves are smooth. Each row of the table is what a separate fit with that seed would give.
    With ``n_imputations="auto"``, all fits use the number that the estimator as given chooses.

    To choose tilts, think in odds ratios. A tilt t multiplies the odds of being observed by
    ``exp(t * s)`` for each standard deviation s of the outcome, so ``np.log([1/3, 1, 3]) / s``
    runs from a third of the odds to three times. A shift is in the units of y.

    Parameters
    ----------
    estimator : estimator of this package, or a pipeline that ends in one
        It is cloned. Give it ``n_bootstrap`` if its `summary` needs that, and ``verbose=1`` for
        a progress bar over the grid. A ``tilt`` on the grid takes the place of its ``tilt_prior``.
    X : array-like of shape (n_samples, n_features)
        Covariates.
    y : array-like of shape (n_samples, [n_visits])
        Outcomes, which may be missing.
    param_grid : dict
        One or two parameters, each with its values, such as ``{"tilt": [-0.5, 0, 0.5]}`` or
        ``{"shift": [{"arm[drug]": s} for s in range(5)]}``; 10,000 fits at most. For a two-way
        tipping-point analysis, list dicts in which two entries vary. A pipeline's last step needs
        no prefix.
    n_jobs : int, default=None
        Workers for the grid. Results do not depend on it.
    sample_weight, clusters : array-like of shape (n_samples,), default=None
        Passed to the estimator's ``fit``.
    confidence_level : float, default=0.95
        The level of the intervals.
    strata : array-like of shape (n_samples,), default=None
        A survey's strata, passed to the estimator's ``fit``.
    reasons : array-like of shape (n_samples,), default=None
        Why each subject left, passed to `ImputedQuantileRegressor.fit`. A shift can then name
        those subjects, as in ``{"reason[adverse event]": 2}``.
    replicate_weights : array-like of shape (n_samples, n_replicates), default=None
        A survey's replicates, passed to the estimator's ``fit``.

    Returns
    -------
    SensitivityResult
        With ``table``, ``tipping_points()``, ``plot()``, ``diagnostics()`` and ``report()``.

    Examples
    --------
    >>> from skqrmiss import IPWQuantileRegressor, sensitivity_analysis
    >>> from skqrmiss.datasets import make_nonignorable
    >>> data = make_nonignorable(random_state=0)
    >>> model = IPWQuantileRegressor()
    >>> result = sensitivity_analysis(model, data.X, data.y, {"tilt": [-0.25, 0, 0.5]})
    >>> result.odds_ratios.round(1).tolist()
    [0.6, 1.0, 2.4]
    >>> result.tipping_points().set_index("term").status["x1"]
    'never reaches zero'
    """
    check_confidence_level(confidence_level)
    check_n_jobs(n_jobs)
    final, prefix = last_step(estimator)
    check_takes_reasons(final, reasons)
    grid = check_grid(param_grid)
    paths = {name: _path(name, estimator) for name in grid}
    if len(set(paths.values())) < len(paths):
        raise ValueError(f"param_grid names one parameter twice: {list(grid)}. Keep one.")
    points = points_of(grid)
    metadata = {
        "sample_weight": sample_weight,
        "clusters": clusters,
        "strata": strata,
        "reasons": reasons,
        "replicate_weights": replicate_weights,
    }
    template = _seeded_clone(estimator)
    if prefix + "n_imputations" not in paths.values():
        _fix_n_imputations(template, X, y, metadata)
    refit = _Refit(template, paths, X, y, metadata, confidence_level)
    if "n_imputations" in final.get_params() and joblib.effective_n_jobs(n_jobs) > 1:
        refit(points[0])  # so that every worker starts with the draws
    fits = parallel_map(refit, points, n_jobs, progress="grid" if final.verbose else None)
    tables, findings, facts = zip(*fits, strict=True)
    account = Account.of_grid(points, tables, findings, facts)
    pass_on(account.findings)

    tilt = next((name for name in grid if paths[name] == prefix + "tilt"), None)
    # Tilts of differently transformed outcomes have no common unit.
    has_unit = tilt is not None and prefix + "outcome_transform" not in paths.values()
    spread = _outcome_sd(final, y, sample_weight) if has_unit else None
    table = pd.concat(tables, ignore_index=True)
    result = SensitivityResult(table, grid, tilt, spread, confidence_level)
    result._account = account
    return result


@dataclass(frozen=True)
class _Refit:
    """The summary at one point of the grid, the findings on the way to it, and its facts."""

    template: BaseEstimator
    paths: dict[str, str]
    X: MatrixLike
    y: ArrayLike
    metadata: Mapping[str, object]
    confidence_level: float
    draws: dict[str, object] = field(default_factory=dict)

    def __call__(self, point: Point) -> tuple[pd.DataFrame, list[Finding], dict[str, str]]:
        settings = {self.paths[name]: clone(value, safe=False) for name, value in point.items()}
        given, prefix = last_step(self.template)
        if settings.get(prefix + "tilt") is not None and hasattr(given, "tilt_prior"):
            settings.setdefault(prefix + "tilt_prior", None)  # an assumed tilt takes its place
        model = clone(self.template).set_params(**settings)
        final = last_step(model)[0].set_params(verbose=0)
        share_draws(final, self.draws)
        with collecting() as findings:
            try:
                fit_through(model, self.X, self.y, **self.metadata)
            except ValueError as error:
                raise ValueError(f"At {described(point)}: {error}") from error
            table = summary_or_estimates(final, self.confidence_level)
        for place, (name, value) in enumerate(point.items()):
            if name not in table:  # a grid over `quantile` is there already
                table.insert(place, name, [value] * len(table))
        return table, ranked(findings), facts_of(final)


def _seeded_clone(estimator: BaseEstimator) -> BaseEstimator:
    """A clone that draws the same random numbers at every fit, in a pipeline's other steps too."""
    final, prefix = last_step(estimator)
    template = clone(estimator)
    seed = final.random_state
    if not isinstance(seed, int | np.integer):
        seed = draw_seed(seed)
    unseeded = [
        name
        for name, value in template.get_params().items()
        if name.endswith("__random_state") and value is None and not name.startswith(prefix)
    ]
    return template.set_params(**dict.fromkeys([prefix + "random_state", *unseeded], seed))


def _fix_n_imputations(
    template: BaseEstimator, X: MatrixLike, y: ArrayLike, metadata: Mapping[str, object]
) -> None:
    """Replace "auto" by the number that it chooses, so that all fits have the same draws."""
    final = last_step(template)[0]
    if final.get_params().get("n_imputations") == "auto":
        with collecting():  # the grid's own fits say what there is to say
            fitted = last_step(fit_through(clone(template), X, y, **metadata))[0]
        final.set_params(n_imputations=max(fitted.n_imputations_, 2))


def _path(name: str, model: BaseEstimator) -> str:
    """The name that ``model.set_params`` takes."""
    final, prefix = last_step(model)
    for path in (prefix + str(name), name):
        if path in model.get_params():
            return path
    raise ValueError(
        f"{type(final).__name__} has no parameter {name!r}. Choose from "
        f"{sorted(final.get_params(deep=False))}."
    )


def _outcome_sd(estimator: BaseEstimator, y: ArrayLike, sample_weight: ArrayLike | None) -> float:
    """The standard deviation of what the tilt multiplies, among the observed rows."""
    outcome = check_y(y)
    weights = check_weights(sample_weight, len(outcome))
    seen = ~np.isnan(outcome) & (weights > 0)
    g = outcome[seen]
    if (transform := estimator.get_params().get("outcome_transform")) is not None:
        g = OutcomeTransform(transform).finite(g)
    return float(np.sqrt(np.cov(g, aweights=weights[seen], ddof=0)))
