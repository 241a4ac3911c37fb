"""The questions that an empirical likelihood ratio answers after a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from itertools import chain, groupby
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skqrmiss._data.named_params import parameter_positions, read_values
from skqrmiss._diagnostics.smoothed_el import caveats
from skqrmiss._empirical_likelihood.inference import RatioInference
from skqrmiss._empirical_likelihood.model import call_model, require_finite
from skqrmiss._empirical_likelihood.profile import Profile
from skqrmiss._empirical_likelihood.record import Record, restore_inference, units_of
from skqrmiss._empirical_likelihood.region import Region, map_region
from skqrmiss._inference import questions
from skqrmiss._inference.estimates import Estimates
from skqrmiss._inference.intervals import Intervals
from skqrmiss._inference.names import level_position
from skqrmiss._numerics.linalg import pinned_columns
from skqrmiss._numerics.parallel import progress_bar, single_threaded_blas
from skqrmiss._reporting import report
from skqrmiss._typing import Floats, Ints

Params: TypeAlias = ArrayLike | Mapping[str, float] | Mapping[int, float]
_Profiled: TypeAlias = tuple[float, float, float]  # an interval's ends, and the p-value for zero
# By the level's place, the parameter's, and the confidence level. Pickles leave it empty.
Profiles: TypeAlias = dict[tuple[int, int, float], _Profiled]


class ELTestResult(NamedTuple):
    """An empirical likelihood ratio test: the ratio, its p-value and its degrees of freedom."""

    statistic: float
    pvalue: float
    df: int


@dataclass(frozen=True)
class Ratio:
    """Tests, intervals and regions from the ratio, which it rebuilds from the `record`.

    `size` is the effective number of observed rows, and `known` remembers each profile.
    """

    record: Record
    estimates: Estimates
    size: float
    known: Profiles
    verbose: bool

    def at(self, params: Params, quantile: float | None) -> float:
        """Minus twice the log of the ratio, minimised over what `params` leaves free."""
        place = level_position(quantile, self.estimates.names.levels)
        indices, values = self._hypothesis(params)
        with single_threaded_blas():
            return self._profile(place, indices).ratio(values)

    def test(self, params: Params, quantile: float | None) -> ELTestResult:
        """The χ² test of `params`."""
        ratio, (indices, values) = self.at(params, quantile), self._hypothesis(params)
        place = level_position(quantile, self.estimates.names.levels)
        self._report_doubts(place, indices)
        ratio = min(
            ratio, self._at_other_tilts(self.estimates.names.places[place, 0, indices], values)
        )
        return ELTestResult(ratio, float(special.chdtrc(len(indices), ratio)), len(indices))

    def region(
        self, terms: Sequence[str | int], quantile: float | None, level: float, resolution: int
    ) -> tuple[list[str], Region]:
        """The names of two parameters, and their joint region."""
        place = level_position(quantile, self.estimates.names.levels)
        indices = self._determined(parameter_positions(terms, self._terms))
        critical, label = float(special.chdtri(2, 1 - level)), "confidence region"
        with single_threaded_blas(), progress_bar(label if self.verbose else None, None) as advance:
            region = map_region(self._profile(place, indices), critical, resolution, advance)
        self._report_doubts(place, indices)
        if self.estimates.path is not None:
            self._check_region(
                region, critical, level, self.estimates.names.places[place, 0, indices]
            )
        return [self._terms[j] for j in indices], region

    def _check_region(self, region: Region, critical: float, level: float, places: Ints) -> None:
        """Report a region that leaves out values which other tilts admit, even one at a time."""
        found = self.estimates.intervals(level)
        lower, upper = found.lower.ravel()[places], found.upper.ravel()[places]
        inside = region.values[:, region.ratio <= critical]
        beyond = np.maximum(inside.min(axis=1) - lower, upper - inside.max(axis=1))
        if np.any(beyond > 0.1 * (upper - lower)):
            report(
                "unbounded_region",
                "The region is drawn near the fitted tilt, and other tilts that the instrument "
                "leaves open admit values beyond it",
                "Read the extent of each parameter from summary(), and test a point with el_test",
            )

    def intervals(self, level: float, places: Ints) -> Intervals:
        """Profile intervals and p-values at `places`, or Wald's where there is no ratio."""
        table = np.array(astuple(self.estimates.intervals(level)))
        fits, clustered = table[:, :, 0], self._allows_for_clusters
        keys = [divmod(int(place), len(self._terms)) for place in places]
        for key, (lower, upper, p_value) in self._profile_all(keys, level).items():
            fits[1:3, *key] = lower, upper
            # A few clusters soon leave the convex hull, and cannot justify the 0 that it gives.
            if p_value or not clustered or np.isnan(fits[3, *key]):
                fits[3, *key] = p_value
        # An interval's length stands in where the sandwich has no density, and in format 1.
        if self.record["design_based"]:
            keys = [key for key in keys if np.isnan(fits[0, *key])]
        for key, (lower, upper, _) in self._profile_all(keys, 0.95).items():
            fits[0, *key] = (upper - lower) / (2 * special.ndtri(0.975))
        return self.estimates.widened(Intervals(*table), level)

    def _at_other_tilts(self, places: Ints, values: Floats) -> float:
        """The least statistic against `values` along an estimated tilt's path, on the χ² scale."""
        if (path := self.estimates.path) is None:
            return np.inf
        uncertainty, count = self.estimates.known_uncertainty(), len(places)
        gaps, root = (
            self.estimates.values.ravel()[places] - values,
            uncertainty.covariance.root(places),
        )
        least = path.statistic(gaps, np.eye(count), places, root)
        pvalue = special.fdtrc(count, min(uncertainty.df[places].min(), 1e9), least / count)
        return float(special.chdtri(count, pvalue))

    def _profile_all(
        self, keys: list[tuple[int, int]], level: float
    ) -> dict[tuple[int, int], _Profiled]:
        """Profile each pair of a level's place and a parameter's, if that level has a ratio."""
        known, fits, degenerate = self.known, self.record["fits"], []
        # At a tied level the standard errors are NaN too, which a finding explains.
        todo = [key for key in keys if (*key, level) not in known and fits[key[0]]["bandwidth"]]
        label = "profile intervals" if self.verbose and todo else None
        with single_threaded_blas(), progress_bar(label, len(todo)) as advance:
            for place, pairs in groupby(sorted(todo), key=lambda key: key[0]):
                inference = self._inference(place)
                degenerate += [place * len(self._terms) + j for j in inference.degenerate]
                for _, j in () if inference.degenerate else pairs:
                    known[place, j, level] = inference.interval_and_p_value(j, level)
                    advance(1)
        if degenerate:
            cells = self.estimates.names.cells(np.array(degenerate))
            report("no_ratio", *caveats.no_ratio_for_terms(cells), cells=cells)
        return {key: known[*key, level] for key in keys if (*key, level) in known}

    @property
    def _terms(self) -> list[str]:
        return self.estimates.names.terms

    @property
    def _allows_for_clusters(self) -> bool:
        return self.record["design_based"] and units_of(self.record).grouped

    def _hypothesis(self, params: object) -> tuple[Ints, Floats]:
        """The positions of the parameters that `params` fixes, and their values."""
        (keys, values), d = read_values(params), len(self._terms)
        if values is None or (keys is None and len(values) != d):
            raise ValueError(
                f"params must be {d} finite numbers, for {self._terms}, or a mapping from some "
                f"of those names to finite numbers; got {params!r}."
            )
        if keys is not None:
            named = [self._terms_named(key) for key in keys]
            indices = parameter_positions(chain.from_iterable(named), self._terms)
            return self._determined(indices), np.repeat(values, [len(terms) for terms in named])
        if (function := self.record["model"]) is not None:
            fitted = call_model(function, self.record["inputs"], values)
            require_finite(fitted, "model", values, "Test values at which it is defined.")
        # A spanned column at zero, as in params_, is simply not in the model.
        estimability = self.estimates.estimability
        spanned = estimability.aliased.copy()
        spanned[pinned_columns(estimability.lost[0])] = True
        self._determined(np.flatnonzero(spanned & (values != 0)))
        return np.flatnonzero(~spanned), values[~spanned]

    def _terms_named(self, key: object) -> Sequence[object]:
        """All the terms of the category column `key`; otherwise `key` alone."""
        is_column = isinstance(key, str) and key not in self._terms
        return (is_column and self.estimates.names.groups.get(str(key))) or [key]

    def _determined(self, indices: Ints) -> Ints:
        estimable = self.estimates.estimability.coefficients[0, 0]
        if names := [self._terms[j] for j in indices if not estimable[j]]:
            raise ValueError(
                f"Earlier columns span {names} among the observed rows, or these are measured from "
                "a category without outcomes, so they have no effect of their own to test. Leave "
                "them out, or use wald_test, which tests as much as the rows determine."
            )
        return indices

    def _profile(self, place: int, indices: Ints) -> Profile:
        if not self.record["fits"][place]["bandwidth"]:
            raise ValueError(caveats.no_ratio_for_ties(self.estimates.names.levels[place]))
        inference, names = self._inference(place), self.estimates.names
        if inference.degenerate:
            cells = names.cells(names.places[place, 0, inference.degenerate])
            raise ValueError(". ".join(caveats.no_ratio_for_terms(cells)))
        return inference.profile(indices)

    def _inference(self, place: int) -> RatioInference:
        clusters = None
        if self._allows_for_clusters:
            places = self.estimates.names.places[place, 0]
            clusters = questions.answer(self.estimates, None, places).support.clusters
        return restore_inference(self.record, place, clusters)

    def _report_doubts(self, place: int, indices: Ints) -> None:
        names = self.estimates.names
        # A ratio needs no standard error, only the counts of rows behind it.
        places, errors = names.places[place, 0, indices], np.ones(len(indices))
        questions.report_on_coefficients(self.estimates, places, errors)
        if not self.record["tilted"]:  # a tilted ratio allows for this
            caveats.check_joint_ratio(float(names.levels[place]), self.size, len(indices))
