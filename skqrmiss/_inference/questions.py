"""The questions after a fit. Each builds a matrix of combinations, and hands it to `answer`."""

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skqrmiss._codes import CODES
from skqrmiss._inference import doubts, hypotheses, wald
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.intervals import Intervals, summary_table, wald_intervals
from skqrmiss._inference.simultaneous import LargestError
from skqrmiss._inference.support import Support
from skqrmiss._inference.tilt_path import CombinationPath
from skqrmiss._numerics.linalg import as_dense, row_blocks
from skqrmiss._reporting import Cell, describe, listed, pass_on
from skqrmiss._typing import Bools, Floats, Ints, Matrix

# Gives every estimate's interval at a level. Only those at the given places need be right.
IntervalMethod = Callable[[Estimates, float, Ints], Intervals]
# Reports an estimator's own reasons to distrust the combinations (m, s) of some places (s,).
Check = Callable[[Floats, Ints], None]


@dataclass(frozen=True)
class Answer:
    """Arrays with an entry for each combination. Those not `determined` have no standard error."""

    determined: Bools
    estimate: Floats
    std_error: Floats
    support: Support
    path: CombinationPath | None = None

    @classmethod
    def joined(cls, answers: list["Answer"]) -> "Answer":
        arrays = zip(*((a.determined, a.estimate, a.std_error) for a in answers), strict=True)
        determined, estimate, std_error = map(np.concatenate, arrays)
        first, *others = (own.support for own in answers)
        return cls(determined, estimate, std_error, first.map(lambda *v: np.hstack(v), *others))

    def intervals(self, level: float) -> Intervals:
        df = self.support.df
        found = wald_intervals(self.estimate, self.std_error, level, df)
        return found if self.path is None else self.path.widened(found, self.estimate, level, df)


def answer(
    estimates: Estimates, weights: Floats | None, places: Ints, *, rows: bool = False
) -> Answer:
    """Estimate the combinations `weights` (m, s) of `places` (s,); with None, those estimates.

    `rows` says that the combinations are rows of a design.
    """
    estimability, values = estimates.estimability, estimates.values.ravel()[places]
    uncertainty = estimates.known_uncertainty(joint=weights is not None)
    if weights is None:
        determined = estimability.coefficients.ravel()[places]
        std_error, support = uncertainty.of_estimates(places)
    else:
        determined = estimability.determines(weights, places, rows=rows)
        weights = weights * ~estimability.aliased[places % len(estimability.aliased)]
        values = weights @ values
        std_error, support = uncertainty.of_combinations(
            weights, places, estimability.lost, rows=rows
        )
    values, std_error = (np.where(determined, part, np.nan) for part in (values, std_error))
    path = None if estimates.path is None else estimates.path.of(weights, places)
    return Answer(determined, values, std_error, support, path)


def _report_doubts(
    estimates: Estimates,
    found: Answer,
    places: Ints,
    subject: doubts.Subject,
    warned_of: Bools | bool = False,
) -> None:
    """Give every reason to distrust an answer that draws on the estimates at `places`."""
    cells = estimates.names.cells(places)
    kept_back = [finding for finding in estimates.findings if CODES[finding.code].with_intervals]
    pass_on(finding for finding in kept_back if any(finding.concerns(cells)))
    doubts.check_support(
        found.support, found.std_error, subject, not estimates.is_profiled, warned_of
    )
    doubts.check_errors(found.determined & np.isnan(found.std_error), subject)


def report_on_coefficients(estimates: Estimates, places: Ints, std_error: Floats) -> None:
    """Give every reason to distrust the estimates at `places`, whose errors are as shown."""
    found = answer(estimates, None, places)
    found = dataclasses.replace(found, std_error=np.where(found.determined, std_error, np.nan))
    # No spread at all comes from tied outcomes, and gives no p-value either.
    found.std_error[found.std_error == 0] = np.nan

    def subject(mask: Bools) -> tuple[str, list[Cell]]:
        cells = estimates.names.cells(places[mask])
        return describe(cells), cells

    # A category without outcomes and its rare neighbours are one cause, with one remedy.
    names = estimates.names
    beside_lost = names.in_columns_of(estimates.estimability.unfounded.sum(axis=0) > 0)
    _report_doubts(estimates, found, places, subject, beside_lost[places % len(names.terms)])


def summary(
    estimates: Estimates,
    level: float,
    terms: object = None,
    simultaneous: bool = False,
    method: IntervalMethod = lambda estimates, level, _: estimates.intervals(level),
) -> pd.DataFrame:
    """The table of the estimates of `terms`, with intervals by `method`."""
    chosen = estimates.names.choose_terms(terms)
    asked = estimates.names.places[..., chosen].ravel()
    places = asked[answer(estimates, None, asked).determined]
    if simultaneous:
        found = _band(estimates, level, places, method)
    else:
        found = method(estimates, level, places)
    report_on_coefficients(estimates, asked, found.std_error.ravel()[asked])
    return table_of(estimates, chosen, found)


def table_of(estimates: Estimates, chosen: Ints, found: Intervals | None = None) -> pd.DataFrame:
    """The rows of `summary` for the `chosen` terms, with the intervals `found` or with none."""
    names = estimates.names
    found = found or Intervals(*np.full((4, *estimates.values.shape), np.nan))

    def arranged(values: np.ndarray) -> np.ndarray:
        return names.as_given(values[..., chosen])

    table = summary_table(
        names.axes(chosen),
        arranged(estimates.shown),
        Intervals(*map(arranged, vars(found).values())),
        arranged(estimates.estimability.coefficients),
    )
    return table.assign(**{k: arranged(v).ravel() for k, v in estimates.further_columns.items()})


def imputation_summary(
    estimates: Estimates, between: Floats, total: Floats, m: int
) -> pd.DataFrame:
    """What `m` imputations cost, from the variance `between` them and Rubin's `total` (q, J, d)."""
    names, known = estimates.names, estimates.estimability.coefficients
    added = (1 + 1 / m) * between
    columns = {
        "within_variance": np.maximum(total - added, 0.0),
        "between_variance": between,
        "fraction_missing_information": added / np.where(total == 0, 1.0, total),
        "monte_carlo_error": np.sqrt(between / m),
    }
    table = table_of(estimates, names.choose_terms(None)).loc[:, :"estimate"]
    return table.assign(
        **{k: names.as_given(np.where(known, v, np.nan)).ravel() for k, v in columns.items()}
    )


def _band(estimates: Estimates, level: float, places: Ints, method: IntervalMethod) -> Intervals:
    """Intervals that cover the estimates at `places` together."""
    uncertainty = estimates.known_uncertainty()
    places = places[uncertainty.std_error[places] > 0]
    simulate = LargestError.can_simulate(len(places))
    law = LargestError(len(places), uncertainty.covariance.matrix(places) if simulate else None)
    each = law.pointwise_level(level)
    if estimates.draws is None:
        found = method(estimates, each, places)
    else:  # a few hundred draws cannot place the far percentiles that a band needs
        found = estimates.intervals(each, wald=True)
    return dataclasses.replace(found, p_value=law.adjusted(found.p_value))


def covariance(estimates: Estimates) -> pd.DataFrame:
    """The joint covariance of all estimates, in the order of `summary`."""
    names, uncertainty = estimates.names, estimates.known_uncertainty()
    places = names.as_given(names.places).ravel()
    found, matrix = answer(estimates, None, places), uncertainty.covariance.matrix(places)
    matrix[~found.determined] = matrix[:, ~found.determined] = np.nan
    report_on_coefficients(estimates, places, found.std_error)
    axes = names.axes()
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame(matrix, index=index, columns=index)


def contrast(estimates: Estimates, weights: object, level: float, check: Check) -> pd.DataFrame:
    """One row for the weighted sum of coefficients that the mapping `weights` describes."""
    combination, places = estimates.names.read_contrast(weights)
    found, cells = answer(estimates, combination, places), estimates.names.cells(places)
    if not found.determined.all():
        open_ones = ~answer(estimates, None, places).determined
        raise ValueError(
            f"The contrast uses {describe(estimates.names.cells(places[open_ones]))} in a way that "
            "the observed rows do not determine. Compare only categories that have outcomes, and "
            "leave out aliased columns; diagnostics() gives the cause."
        )
    check(combination, places)
    words = f"this contrast of {describe(cells)}"
    _report_doubts(estimates, found, places, lambda _: (words, cells))
    return summary_table({"row": [0]}, found.estimate, found.intervals(level)).drop(columns="row")


def by_group(
    estimates: Estimates, rows: Floats, name: str, labels: list[Hashable], level: float
) -> pd.DataFrame:
    """The quantiles of one outcome at the `rows` (m, d) of a design, which have these `labels`."""
    names = estimates.names
    weights, places = np.kron(np.eye(len(names.levels))[names.order], rows), names.places.ravel()
    found = answer(estimates, weights.astype(np.float64), places, rows=True)

    def subject(mask: Bools) -> tuple[str, list[Cell]]:
        chosen = np.flatnonzero(mask.reshape(-1, len(rows)).any(axis=0))
        cells = names.cells(places[weights[mask].any(axis=0)])
        return f"the quantiles of {name} {listed([labels[k] for k in chosen])}", cells

    _report_doubts(estimates, found, places, subject)
    axes = {"quantile": names.axes()["quantile"], name: labels}
    return summary_table(axes, found.estimate, found.intervals(level)).drop(columns="p_value")


def wald_test(
    estimates: Estimates, terms: object, equal_across: str | None, check: Check
) -> wald.WaldTestResult:
    """Test as much as the data determine of the hypothesis about `terms`."""
    uncertainty = estimates.known_uncertainty()
    hypothesis = hypotheses.read(estimates, terms, equal_across)
    restrictions, parts, places = hypothesis.restrictions, hypothesis.parts, hypothesis.places
    tested = answer(estimates, restrictions, places)
    found = Answer.joined([answer(estimates, *part) for part in parts])
    most_df = uncertainty.most_df(places, estimates.estimability.lost)
    noise = wald.Noise.of(found.support, hypothesis.shares, most_df)
    fits = places // len(estimates.names.terms)
    root = uncertainty.covariance.root(places)
    result = wald.wald_test(tested.estimate, restrictions, root, fits, noise)
    if estimates.path is not None and result.statistic > 0:
        least = estimates.path.statistic(tested.estimate, restrictions, places, root)
        if least < result.statistic:  # the same test, of estimates that give that statistic
            nearer = tested.estimate * np.sqrt(least / result.statistic)
            result = wald.wald_test(nearer, restrictions, root, fits, noise)
    check(restrictions, places)

    def subject(mask: Bools) -> tuple[str, list[Cell]]:
        masks = np.split(mask, np.cumsum([len(weights) for weights, _ in parts[:-1]], dtype=int))
        used = [at[own[chosen].any(axis=0)] for (own, at), chosen in zip(parts, masks, strict=True)]
        cells = estimates.names.cells(np.unique(np.concatenate(used)))
        return describe(cells), cells

    _report_doubts(estimates, found, places, subject)
    spoiled = np.nan_to_num(found.std_error) == 0  # which is then the cause of any failure
    doubts.check_test(result, noise.clusters, subject(spoiled if spoiled.any() else ~spoiled)[1])
    return result


def predict_summary(
    estimates: Estimates,
    design: Matrix,
    predicted: Floats,
    gradient: Callable[[Floats, int], Floats],
    level: float,
) -> pd.DataFrame:
    """The table of the quantiles `predicted` (n, J, q) from `design`, before rearrangement.

    `gradient` gives their derivatives (m, d) in one level's estimates, from rows of the design.
    """
    names, estimability = estimates.names, estimates.estimability
    fields = np.empty((7, *predicted.shape))
    for rows in row_blocks(design.shape[0], design.shape[1], budget=2**21):
        part = as_dense(design[rows])
        for q, j in np.ndindex(names.shape[:2]):
            own = answer(estimates, gradient(part, q), names.places[q, j], rows=True)
            ends = dataclasses.replace(own, estimate=predicted[rows, j, q]).intervals(level)
            support = vars(own.support).values()
            fields[:, rows, j, q] = own.determined, own.std_error, ends.lower, ends.upper, *support
    determined = fields[0] > 0
    # A fit that only replicates reach has an estimate, though no error.
    estimate = np.where(determined | estimability.reached.T, predicted, np.nan)
    found = Answer(determined, estimate, fields[1], Support(*fields[4:]))

    def subject(mask: Bools) -> tuple[str, list[Cell]]:
        positions = np.flatnonzero(mask.any(axis=(1, 2))).tolist()
        cells = names.fits(mask.sum(axis=0).T > 0)
        return f"the fitted quantiles of rows {listed(positions)}", cells

    _report_doubts(estimates, found, names.places.ravel(), subject)
    rank = rearrangement(predicted)[..., names.order]
    estimate, std_error, lower, upper = (
        np.take_along_axis(values, rank, -1) for values in (estimate, *fields[1:4])
    )
    axes = names.axes()
    labels = {"row": range(len(estimate))} | {
        k: axes[k] for k in ("visit", "quantile") if k in axes
    }
    intervals = Intervals(std_error, lower, upper, np.full(estimate.shape, np.nan))
    return summary_table(labels, estimate, intervals).drop(columns="p_value")


def rearrangement(quantiles: Floats) -> Ints:
    """Indices that sort the last axis. A level without an estimate keeps its place."""
    order, known = np.argsort(quantiles, axis=-1), ~np.isnan(quantiles)
    rank = np.broadcast_to(np.arange(quantiles.shape[-1]), quantiles.shape).copy()
    rank[known] = order[np.take_along_axis(known, order, -1)]
    return rank
