"""Whether scores may be ranked beside each other."""

import numpy as np

from skqrmiss._reporting import report
from skqrmiss._searches import note_score
from skqrmiss._typing import Floats

_SHARED_SCORER = (
    "Judge every candidate under one assumption, with "
    "scoring=make_quantile_scorer(reference=model.fit(X, y)) from skqrmiss.metrics"
)
_WHICH_MODEL = (
    "There, model is the IPWQuantileRegressor or SelectionQuantileRegressor, or with visits the "
    'PatternMixtureQuantileRegressor, whose assumption you believe; reference="at_random" needs '
    "none."
)


def at_levels(metric: str, levels: Floats) -> str:
    """Words such as "D² at quantiles [0.1, 0.9]", in whatever order the levels come."""
    return f"{metric} at quantiles {np.sort(levels).round(6).tolist()}"


def check_own_score(measure: str, method: str | None, not_at_random: bool) -> None:
    """Report what keeps an estimator's own `score` from ranking candidates.

    `measure` is as in `check_measure`. `method` names whose weights stood in for missing outcomes,
    and is None if none is missing.
    """
    if not_at_random:
        report(
            "score_not_at_random",
            "This model assumes that outcomes are missing not at random, which no score can test, "
            "so its own score cannot rank it beside other methods or choose a tilt, shift or "
            "strategy",
            _SHARED_SCORER,
            f"{_WHICH_MODEL} To compare assumptions, use sensitivity_analysis.",
        )
    if (search := note_score()) is None:
        return
    check_measure(search.measures, "score", measure)
    if method is not None and search.measures.setdefault("method", method) != method:
        report(
            "scores_weighted_apart",
            "The candidates of this search are each scored under their own weights for missing "
            "outcomes, so the scores do not compare",
            _SHARED_SCORER,
            _WHICH_MODEL,
        )


def check_measure(last: dict[str, str], scorer: str, measure: str) -> None:
    """Report if the `measure`, such as "D² at quantiles [0.9]", is not that scorer's `last` one."""
    earlier, last[scorer] = last.get(scorer, measure), measure
    if earlier != measure:
        report(
            "scores_of_different_kinds",
            "One scorer has measured different things for different models, so its scores cannot "
            "be ranked",
            "Name the level at which to score them all, as in "
            "scoring=make_quantile_scorer(quantile=0.9), or fit them at the same levels",
            f"It gave {' and '.join(sorted([earlier, measure]))}. To report them apart, make a "
            "scorer for each.",
        )
