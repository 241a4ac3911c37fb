"""The catalogue of findings. ``python -m tools.manual.findings`` writes the manual's page from it.

A code is public: users filter on it, and fitted estimators store it.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from sklearn.exceptions import ConvergenceWarning, DataConversionWarning

from skqrmiss.exceptions import (
    ExtremeWeightsWarning,
    IncomparableScoreWarning,
    MisfitWarning,
    SuspectDataWarning,
    UnfoundedEstimateWarning,
    UnreliableIntervalWarning,
    WeakInstrumentWarning,
)

Severity: TypeAlias = Literal["note", "caution", "serious"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)


@dataclass(frozen=True)
class Code:
    """One kind of finding.

    Attributes
    ----------
    severity : the worst that it can have. `cause` says when it has less.
    category : the class of its warning.
    with_intervals : whether a fit keeps it back until an interval that it concerns is asked for.
    follows_from : codes that say the same more directly, and so replace it.
    """

    severity: Severity
    category: type[Warning]
    cause: str
    remedy: str
    with_intervals: bool = False
    follows_from: tuple[str, ...] = ()


def _of_intervals(
    cause: str, remedy: str, *follows_from: str, severity: Severity = "caution"
) -> Code:
    return Code(severity, UnreliableIntervalWarning, cause, remedy, True, follows_from)


_DATA = {
    "missing_code": Code(
        "serious",
        SuspectDataWarning,
        "`y` or a column of `X` holds numbers such as -9 or 999, apart from its other values.",
        "Replace it with NaN if it means missing.",
    ),
    "visits_out_of_order": Code(
        "serious",
        SuspectDataWarning,
        'The names of the columns of `y` are not in time order, as "Week 12" before "Week 2".',
        "Reorder them, or build `y` with `long_to_wide`.",
    ),
    "misaligned_index": Code(
        "serious",
        SuspectDataWarning,
        "Two pandas arguments have the same row labels in different orders.",
        "Select the second with `.loc[X.index]`.",
    ),
    "similar_categories": Code(
        "serious",
        SuspectDataWarning,
        "Categories differ only in case or spaces.",
        "Clean the column if they are one category.",
    ),
    "blank_category": Code(
        "serious",
        SuspectDataWarning,
        'A category is spelled like a gap, such as `""` or `"n/a"`.',
        "Replace it with None and impute it, or give it a name.",
    ),
    "position_not_label": Code(
        "serious",
        SuspectDataWarning,
        "An integer that names a column by position is also another column's label.",
        "Give the columns string names.",
    ),
    "both_groups_moved": Code(
        "serious",
        SuspectDataWarning,
        "A key of `shift` or `tilt` multiplies a column of two values that are not 0 and 1.",
        'Use a key such as `"arm[2]"`.',
    ),
    "unlisted_reasons": Code(
        "serious",
        SuspectDataWarning,
        "`strategy` leaves out a reason for which some subjects left.",
        'List it, as `"at_random"` if that is meant.',
    ),
    "applies_to_nobody": Code(
        "serious",
        SuspectDataWarning,
        "A `strategy`, `shift` or `tilt` applies to no missing outcome, so the answer is the one "
        "at random. A caution if only one of its keys does.",
        "Remove values that were filled in after dropout, or correct the key.",
        follows_from=("nothing_missing",),
    ),
    "copied_visits": Code(
        "serious",
        SuspectDataWarning,
        "A visit repeats each subject's last value, as an end-of-treatment record does, or values "
        "are carried forward. Dropouts then look like subjects who stayed.",
        "Keep only the values that were measured at each visit.",
    ),
    "design_not_passed": Code(
        "serious",
        SuspectDataWarning,
        "`fit` had weights, clusters, strata or replicate weights, and `impute` got none.",
        "Pass them to `impute` too.",
    ),
    "nothing_missing": Code(
        "serious",
        SuspectDataWarning,
        "A model of missingness has no formula and nothing missing, so rows may have been dropped "
        "beforehand. A note unless `auxiliary`, `instrument` or `tilt` is set.",
        "Pass every row, and give a formula as `formula=`.",
    ),
    "beyond_spline": Code(
        "caution",
        UnfoundedEstimateWarning,
        "New rows lie beyond the range to which a spline was fitted, by 1% of it or more. Scores "
        "do not warn of it.",
        "Do not rely on their predictions.",
    ),
    "cut_at_gaps": Code(
        "caution",
        SuspectDataWarning,
        "The pattern mixture left out the visits that follow a skipped one.",
        'Set `intermittent="integrate"`.',
    ),
    "rows_left_out": Code(
        "caution",
        SuspectDataWarning,
        "`long_to_wide` or a plot had no place for some rows.",
        "List their visits, or choose a column without gaps.",
    ),
    "column_vector": Code(
        "caution",
        DataConversionWarning,
        "`y` has the shape (n, 1), and is read as one outcome.",
        "Pass it with the shape (n,).",
    ),
    "aliased_columns": Code(
        "note",
        SuspectDataWarning,
        "Earlier columns span a column in every row, as with a constant or a full set of dummies. "
        "It is left out, so the other dummies are measured against it.",
        "Drop it from `X`.",
        follows_from=("too_few_rows",),
    ),
}

_ESTIMATES = {
    "no_outcomes": Code(
        "serious",
        UnfoundedEstimateWarning,
        "A category has no observed outcome, or a column varies only where outcomes are missing. "
        "A note if the category is auxiliary and holds under 1% of the rows.",
        "Merge the category with another, or drop its rows or the column.",
        follows_from=("too_few_rows",),
    ),
    "too_few_rows": Code(
        "serious",
        UnfoundedEstimateWarning,
        "There are no more observed outcomes than coefficients.",
        "Use fewer columns.",
    ),
    "unseen_category": Code(
        "serious",
        UnfoundedEstimateWarning,
        "New rows have a category that the fit never saw.",
        "Check the spelling, or merge rare categories.",
    ),
    "unfounded_rows": Code(
        "serious",
        UnfoundedEstimateWarning,
        "New rows are in a category, or of a kind, of which the fit saw no outcome. "
        "`predict_summary` also names rows in which an aliased column varies.",
        "Leave them out, or merge their category with another and fit again.",
        follows_from=("no_outcomes", "too_few_rows", "censored_quantile"),
    ),
    "quantile_reached": Code(
        "serious",
        UnfoundedEstimateWarning,
        'Outcomes counted as `"lowest"` or `"highest"`, such as deaths, reach a quantile.',
        "Use quantiles further from that end.",
    ),
    "censored_quantile": Code(
        "serious",
        UnfoundedEstimateWarning,
        "A quantile lies among the censored values, for all rows or for some categories.",
        "Use the quantiles that the message names.",
        follows_from=("too_few_rows",),
    ),
    "crossed_heap": Code(
        "serious",
        MisfitWarning,
        "Many outcomes have one value at an end of `y`, as at a detection limit, and the fit "
        "passes the values beside it. A note if it does so for few rows, or if `y` is a small "
        "count.",
        "Use `CensoredQuantileRegressor`, or quantiles further from that end.",
        follows_from=("missing_code", "too_few_rows"),
    ),
    "not_converged": Code(
        "serious",
        ConvergenceWarning,
        "An iterative fit stopped short of its solution.",
        "Simplify the model, or allow more iterations.",
    ),
    "rounding_error": Code(
        "serious",
        ConvergenceWarning,
        "Nearly collinear columns, extreme weights or far outliers leave the solver few digits.",
        "Centre or drop those columns, and cap the weights.",
    ),
    "poor_chains": Code(
        "serious",
        ConvergenceWarning,
        "The posterior's chains disagree or diverge. A caution if they are only too short.",
        "Raise `n_draws`, or simplify the model.",
    ),
    "wide_bandwidth": Code(
        "serious",
        MisfitWarning,
        "The given `bandwidth` is over three times what the data suggest.",
        'Use `bandwidth="auto"`.',
    ),
    "wrong_step": Code(
        "serious",
        SuspectDataWarning,
        "Most outcomes do not lie on the steps of `rounding`. A caution if they lie on wider ones.",
        'Use the step that the message names, or `rounding="auto"`.',
    ),
    "derived_columns": Code(
        "serious",
        SuspectDataWarning,
        "Columns that are made from an `auxiliary` or `instrument` column, such as its square or a "
        "product, are not named with it.",
        "Name them too, or keep that column away from the transformer.",
    ),
}

_SCORES = {
    "score_not_at_random": Code(
        "serious",
        IncomparableScoreWarning,
        "`score` was called on a model with a `tilt`, `instrument`, `shift` or `strategy`. It "
        "cannot rank such assumptions.",
        "Use `make_quantile_scorer` with one `reference`.",
    ),
    "scores_weighted_apart": Code(
        "serious",
        IncomparableScoreWarning,
        "A search without `n_jobs` compares methods by their own `score` and weights.",
        "Use `make_quantile_scorer` with one `reference`.",
        follows_from=("score_not_at_random",),
    ),
    "scores_of_different_kinds": Code(
        "serious",
        IncomparableScoreWarning,
        "One scorer met models at different quantile or confidence levels, or a search without "
        "`n_jobs` ranks R² beside D².",
        "Give all candidates the same levels, or name one in `make_quantile_scorer`.",
    ),
    "assumption_not_scored": Code(
        "serious",
        IncomparableScoreWarning,
        "A scorer's `reference` imputes under a `shift` or `strategy`, which its weights cannot "
        "express.",
        "Use a reference with a `tilt`, or a pattern mixture with a `shift`.",
    ),
}

_WEIGHTING = {
    "weak_instrument": Code(
        "serious",
        WeakInstrumentWarning,
        "The instrument does not pin down the tilt, or the model cannot be fitted at the tilts "
        "that it leaves open.",
        "Assume tilts, and compare them with `sensitivity_analysis`.",
    ),
    "weak_exclusion": Code(
        "serious",
        WeakInstrumentWarning,
        "The `exclusion` hardly moves who is observed, or the columns predict that perfectly.",
        "Assume values of `dependence`, and compare them with `sensitivity_analysis`.",
    ),
    "dependence_at_bound": Code(
        "serious",
        MisfitWarning,
        "No dependence of a selection model within a correlation of ±0.95 fits the data.",
        "Check that the `exclusion` has no effect of its own on `y`, or assume a `dependence`.",
    ),
    "tilts_disagree": Code(
        "serious",
        MisfitWarning,
        "The joint or normal method's tilt is far from calibration's, which needs no model of `y`.",
        'Use `method="calibration"`.',
        follows_from=("weak_instrument",),
    ),
    "no_overlap": Code(
        "serious",
        ExtremeWeightsWarning,
        "No observed row resembles some missing ones, so no weight stands for them.",
        "Drop them and narrow the conclusions, or use fewer columns.",
        follows_from=("no_outcomes", "too_few_rows"),
    ),
    "imbalance": Code(
        "serious",
        MisfitWarning,
        "After weighting, the observed rows still differ from the whole sample. A note if by under "
        "0.1 standard deviations, and in terms that move the fit by under half a standard error.",
        "Add the named terms to `X`, as auxiliary columns if need be.",
        follows_from=("weak_instrument", "tilts_disagree"),
    ),
    "weights_off_total": Code(
        "serious",
        MisfitWarning,
        "The weights do not add up to the sample, as when a classifier overfits, or a model of "
        "who is observed is fitted to a small fold.",
        "Regularise or calibrate the classifier, or hold out more rows.",
        follows_from=("weak_instrument", "tilts_disagree"),
    ),
    "not_doubly_robust": Code(
        "serious",
        ExtremeWeightsWarning,
        "No weights match the missing rows, or the other arms, in their columns and predicted "
        "outcomes.",
        "Use fewer columns or less extreme quantiles, or impute.",
        follows_from=("arms_apart",),
    ),
    "extreme_weights": Code(
        "caution",
        ExtremeWeightsWarning,
        "The weights leave the observed rows under a quarter of their effective number.",
        "Set `max_weight`, or simplify the missingness model. Between arms, keep the kinds of "
        "subject that every arm has.",
        follows_from=("weak_instrument", "arms_apart"),
    ),
    "arms_apart": Code(
        "serious",
        ExtremeWeightsWarning,
        "The arms differ at baseline beyond chance, and so many subjects resemble nobody in one "
        "of them that they could move its median by a standard error.",
        "Keep the kinds of subject that every arm has. Drop a column that restates the arm.",
    ),
    "confounder_gaps": Code(
        "serious",
        MisfitWarning,
        "The arms differ at baseline beyond chance, and baseline columns have many gaps.",
        "Impute the gaps, and `pool` the fits.",
    ),
    "many_covariates": _of_intervals(
        "An arm has under four observed outcomes for each coefficient of its outcome model.",
        "Keep the few columns that predict the outcome best.",
    ),
    "arms_differ": Code(
        "note",
        MisfitWarning,
        "The arms differ in the baseline columns beyond chance, as they do without randomisation.",
        "In a randomised trial, name as `auxiliary` any column that was measured afterwards.",
        follows_from=("arms_apart", "confounder_gaps"),
    ),
}

_IMPUTATION = {
    "wild_draws": Code(
        "serious",
        UnreliableIntervalWarning,
        "Over 1% of a visit's draws, or 5% of a column's, lie outside the observed range by half "
        "its width. A note if draws are only negative where no observed value is.",
        'Use `history="auto"` or fewer columns, transform a skewed column, or set `bounds`.',
    ),
    "few_donors": Code(
        "caution",
        UnreliableIntervalWarning,
        "An imputation model has under 20 observed rows, or under five for each column. A note if "
        "it has three fifths of that and a third of the rows, or if under 5% are imputed.",
        'Use `history="auto"`, or fewer columns.',
        follows_from=("wild_draws", "too_few_rows"),
    ),
    "short_history": Code(
        "note",
        MisfitWarning,
        'The subjects could not bear a slope for every earlier visit, so `history="auto"` uses a '
        "summary of them at some visits.",
        'None is needed. `history="all"` shows what the full model gives.',
    ),
    "unlike_fits": Code(
        "serious",
        SuspectDataWarning,
        "The fits of a pool differ in their missing outcomes. A caution if only in their rows.",
        "Leave out any fit to the incomplete data.",
    ),
    "identical_fits": Code(
        "serious",
        SuspectDataWarning,
        "All fits given to `pool` have the same estimates, as when one data set is fitted each "
        "time. A note if their sandwiches differ, as with tied outcomes.",
        "Fit each completed data set once.",
    ),
    "lags_differ": Code(
        "serious",
        MisfitWarning,
        "A visit depends on the one before differently in the groups of a column.",
        "Name that column as `arm`.",
    ),
    "curved_imputation": Code(
        "serious",
        MisfitWarning,
        "The outcome is curved in an auxiliary column or in the visit before. A note if that moves "
        "no estimate by half a standard error.",
        "Transform `y`, or add the column's square or a spline as further auxiliary columns.",
    ),
    "monte_carlo_error": _of_intervals(
        "Another `random_state` would move an estimate by over a quarter of its standard error. "
        "A note if it could only move a p-value across 0.05.",
        'Set `n_imputations="auto"`, or `pool` more data sets.',
    ),
    "quantile_nearly_reached": _of_intervals(
        'Outcomes counted as `"lowest"` or `"highest"` lie within a quantile\'s interval.',
        "Use quantiles further from that end.",
    ),
}

_PATTERN_MIXTURE = {
    "mixture_misfit": Code(
        "serious",
        MisfitWarning,
        "The data contradict the pattern mixture's errors, spread, lags or model of dropout.",
        "The message gives one for each; imputation assumes less.",
    ),
    "rare_spread": Code(
        "caution",
        UnfoundedEstimateWarning,
        "A term of `spread` sets fewer than five subjects apart, and is left out of it.",
        "Merge rare categories.",
    ),
    "components_limited": Code(
        "caution",
        UnfoundedEstimateWarning,
        "Long gaps make larger mixtures too costly, so BIC chooses among the smaller ones.",
        'Use fewer visits, or `intermittent="truncate"`.',
    ),
    "small_visit": _of_intervals(
        "A visit has under five subjects for each coefficient, so its spread is understated.",
        'Set `history="auto"`, or use fewer visits or columns.',
    ),
    "far_tail": _of_intervals(
        "Fewer than two subjects are expected beyond a quantile, so only the error law places it.",
        "Use less extreme quantiles.",
        "small_visit",
    ),
    "gap_in_distribution": _of_intervals(
        "A quantile lies between dropout patterns that are far apart.",
        "Set `n_bootstrap`.",
    ),
    "parallel_slopes": _of_intervals(
        "A contrast or test compares slopes across quantiles that the model holds nearly equal.",
        "Add their columns to `spread`.",
    ),
    "separate_posteriors": _of_intervals(
        "A contrast or test spans quantiles, each of which has a posterior of its own.",
        'Use `inference="mle"`.',
    ),
}

_INTERVALS = {
    "few_tail_rows": _of_intervals(
        "In effect, under four observed outcomes beyond the quantile stand behind a term, as in a "
        "category of six at the median. A note from 2.5 on, where all but profile intervals still "
        "cover, and in a table whose rare categories `no_outcomes` has warned of.",
        "Use less extreme quantiles, merge rare categories or transform skewed columns.",
        "too_few_rows",
        "small_visit",
        "ties",
    ),
    "few_exact_outcomes": _of_intervals(
        "Under ten exact outcomes lie between a quantile and the censored end, or they run out in "
        "over 5% of the bootstrap's replicates.",
        "Use quantiles further from that end, or merge rare categories.",
        "too_few_rows",
    ),
    "few_clusters": _of_intervals(
        "In effect, fewer than five clusters stand behind a term.",
        "Do not rely on its p-value; only more clusters help.",
    ),
    "ties": _of_intervals(
        "Many outcomes are tied at a fitted quantile, where intervals assume a density; or they "
        "heap on wider steps than `rounding`.",
        "Set `rounding` if `y` was recorded in equal steps. Otherwise report the estimates alone.",
        "wrong_step",
        "too_few_rows",
    ),
    "no_std_error": _of_intervals(
        "A standard error is NaN or zero, as the fit passes through most outcomes near it.",
        "Report the estimates alone, or use fewer columns or other quantiles.",
        "ties",
        "too_few_rows",
        "not_converged",
        "no_intervals",
    ),
    "curved_quantile": _of_intervals(
        "The quantiles are curved in a column. As a rule it is a note, as the intervals hold for "
        "the best line. They do not if the curve swamps the noise, or if complete cases or "
        "imputations give a line that weights would move by half a standard error.",
        "Give the column a spline in `formula`, or keep the line and use `IPWQuantileRegressor`.",
        "too_few_rows",
        "ties",
        "curved_imputation",
        "crossed_heap",
        "weights_read_as_counts",
    ),
    "overfit": _of_intervals(
        "So many terms draw an outer quantile towards the median.",
        "Use fewer terms or less extreme quantiles.",
        "too_few_rows",
        "no_intervals",
    ),
    "weights_read_as_counts": _of_intervals(
        "Whole-number weights were read as counts, and look like survey weights.",
        "Set `weight_type`.",
        "no_intervals",
    ),
    "replicate_scale": _of_intervals(
        "`replicate_scale` is off by nearly a factor of two or more from what the replicate "
        "weights imply.",
        "Check it against the survey's codebook.",
        "no_intervals",
    ),
    "untestable": _of_intervals(
        "A joint test has too many restrictions for its clusters or replicates.",
        "Test fewer terms or quantiles at once.",
        "ties",
        "no_std_error",
    ),
    "narrow_bandwidth": _of_intervals(
        "The given `bandwidth` is under a quarter of what the data suggest.",
        'Use `bandwidth="auto"`, or set `n_bootstrap`.',
    ),
    "no_ratio": _of_intervals(
        "A term rests on one row or cluster, so `summary` gives Wald's intervals in place of the "
        "likelihood ratio's.",
        "Merge rare categories.",
        severity="note",
    ),
    "pooled_by_wald": _of_intervals(
        "`pool` gives Wald's intervals, where each fit alone inverts a test or takes percentiles.",
        "Expect small differences from the fits' own tables.",
        severity="note",
    ),
    "small_joint_ratio": _of_intervals(
        "A joint `el_test` or region has too few outcomes beyond the quantile.",
        "Test fewer parameters at once.",
    ),
    "no_intervals": _of_intervals(
        "A table or plot has estimates alone, as the fit is penalised or needs a bootstrap. In "
        "`diagnostics()` it is a note, unless the fit is penalised.",
        "Set `n_bootstrap`, or `alpha=0`.",
    ),
    "earlier_release": _of_intervals(
        "The model was stored by release 0.1.0 or 0.2.0. Its doubts about intervals are cautions "
        "under this code, and a note says that its other findings were not kept.",
        "Fit it again.",
    ),
    "failed_replicates": Code(
        "caution",
        ConvergenceWarning,
        "Some bootstrap replicates failed and are left out.",
        "Simplify the model, or raise `max_iter`.",
    ),
    "narrow_predictions": Code(
        "caution",
        UnreliableIntervalWarning,
        "So many terms overfit the rows that `predict_interval` covers too little.",
        "Wrap the model in `ConformalQuantileRegressor`.",
    ),
    "small_groups": Code(
        "caution",
        UnreliableIntervalWarning,
        "A group of `by` has too few calibration rows with an outcome, so its intervals are "
        "unbounded; or those rows lie in under five clusters.",
        "Merge it with another, raise `calibration_size`, or lower `confidence_level`.",
    ),
    "unbounded_intervals": Code(
        "caution",
        UnreliableIntervalWarning,
        "Too few calibration rows have an outcome to bound a conformal interval, or the fit never "
        "saw a row's group.",
        "Raise `calibration_size`, lower `confidence_level`, or set `max_weight`.",
    ),
    "unbounded_region": Code(
        "caution",
        UnreliableIntervalWarning,
        "A confidence region runs beyond the part that is drawn.",
        "Read each parameter's extent from `summary`.",
    ),
}

CODES: dict[str, Code] = (
    _DATA | _ESTIMATES | _WEIGHTING | _IMPUTATION | _PATTERN_MIXTURE | _INTERVALS | _SCORES
)
