"""Whether the imputed values look like values that could have been observed."""

import numpy as np

from skqrmiss._data.sample import Sample
from skqrmiss._diagnostics.imputation.donors import smaller_model
from skqrmiss._imputation.imputer import Imputer
from skqrmiss._reporting import listed, report
from skqrmiss._typing import Floats

_MOST_STRAY = 0.01  # of a variable's draws
_MOST_WILD_GAPS = 0.05  # the outcome guides a gap in X, and may rightly lead it far


def check_draws(imputer: Imputer, sample: Sample, stray: Floats) -> None:
    """Report wild draws, and note negative ones, from the imputer's `stray_shares`."""
    subjects, n_visits = imputer.subjects, sample.by_visit.shape[1]
    (wild, wild_gaps), (negative, negative_gaps) = (np.split(own, [n_visits]) for own in stray)
    names = {sample.fit_intercept + own.first: own.name for own in sample.variables if own.width}
    if (visits := np.flatnonzero(wild > _MOST_STRAY)).size:
        counts = [subjects.count(~np.isnan(y)) for y in subjects.y.T]
        fewest = min(visits[::-1], key=counts.__getitem__)
        _report_wild(
            f"Up to {wild.max():.0%} of the imputed outcomes" + " at a visit" * (n_visits > 1),
            sample.y,
            smaller_model(imputer),
            f"The imputation model has {subjects.n_predictors(fewest)} columns and "
            f"{counts[fewest]} donors{sample.at_visit(fewest)}.",
        )
    elif wild_gaps.max(initial=0) > _MOST_WILD_GAPS:
        place = int(wild_gaps.argmax())
        draws = f"{wild_gaps[place]:.0%} of the imputed values of column {names[place]!r}"
        _report_wild(draws, subjects.raw[:, place], "Use fewer columns")

    keys = ["y"] * bool(negative.max() > _MOST_STRAY)
    keys += [names[place] for place in np.flatnonzero(negative_gaps > _MOST_STRAY).tolist()]
    if keys:
        report(
            "wild_draws",
            f"Up to {stray[1].max():.0%} of the imputed values of {listed(keys)} are negative, "
            "and no observed one is",
            f"If they cannot be, set bounds={dict.fromkeys(keys, (0, None))}",
            "That matters more to the data sets from impute than to the quantiles.",
            severity="note",
        )


def _report_wild(draws: str, observed: Floats, remedy: str, detail: str = "") -> None:
    report(
        "wild_draws",
        f"{draws} lie outside the observed range ({np.nanmin(observed):.4g} to "
        f"{np.nanmax(observed):.4g}) by over half its width, so the estimates rest on values that "
        "may not be real",
        f"{remedy}, take the logarithm of a skewed variable, or give both ends of its natural "
        "range as bounds",
        detail,
    )
