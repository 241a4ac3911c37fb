"""The columns of a comparison of arms: the arm, the baseline covariates and the auxiliary ones."""

from dataclasses import dataclass, replace

import numpy as np

from skqrmiss._data import categories
from skqrmiss._data.any_table import is_outcome
from skqrmiss._data.encoding import Column
from skqrmiss._data.groups import read_groups
from skqrmiss._data.sample import Sample
from skqrmiss._numerics.linalg import independent_columns, null_space
from skqrmiss._typing import Floats, Ints, MatrixLike


@dataclass(frozen=True)
class Covariates:
    """Which of the coded columns adjust the comparison. Fitted estimators store it.

    Attributes
    ----------
    baseline, auxiliary : their places among the coded columns.
    means : those of the baseline columns, which fill their gaps.
    gapped : which baseline columns, by their order, get an indicator of their gaps.
    """

    baseline: Ints
    auxiliary: Ints
    means: Floats
    gapped: Ints

    def filled(self, X: Floats) -> Floats:
        """The baseline columns of `X` and then the indicators (White and Thompson, 2005)."""
        gaps = np.isnan(own := X[:, self.baseline])
        return np.hstack([np.where(gaps, self.means, own), gaps[:, self.gapped]])

    def names(self, features: list[str]) -> list[str]:
        """Those of the columns that `filled` gives."""
        own = [features[j] for j in self.baseline]
        return own + [f"gaps in {own[j]}" for j in self.gapped]


def read_covariates(sample: Sample, position: int, codes: Ints) -> Covariates:
    """All coded columns but those built from the arm, which is the caller's column `position`."""
    X, of_arm = np.asarray(sample.X), np.array(sample.places_built_from(position), np.intp)
    auxiliary = np.setdiff1d(sample.auxiliary, of_arm)
    own = [j for column in sample.columns if column.in_model for j in column.places]
    baseline = np.setdiff1d(np.array(own, np.intp), of_arm)
    check_auxiliary(X, auxiliary, sample.features)
    _check_spanned(sample, baseline, np.setdiff1d(of_arm, sample.auxiliary), codes)
    _check_spanned(sample, np.union1d(baseline, auxiliary), of_arm, codes)
    gaps = np.isnan(X[:, baseline])
    means = sample.weights @ np.nan_to_num(X[:, baseline]) / (sample.weights @ ~gaps)
    patterns = {gaps[:, j].tobytes(): j for j in np.flatnonzero(gaps.any(axis=0))[::-1]}
    found = Covariates(baseline, auxiliary, means, np.array(sorted(patterns.values()), np.intp))
    _refuse_outcomes(sample, found)
    return found


def _refuse_outcomes(sample: Sample, found: Covariates) -> None:
    """Arms that are balanced in y itself, or in the parts of a change score, show no effect."""
    X, seen = np.asarray(sample.X), sample.observed
    names = [sample.features[j] for j in found.baseline if is_outcome(X[:, j], sample.y)]
    design = np.column_stack([np.ones(len(X)), found.filled(X), sample.y])[seen]
    if not names and len(design) > 2 * design.shape[1]:
        relations = null_space(design)
        used = np.flatnonzero(relations[1:-1, relations[-1] != 0].any(axis=1))
        names = [found.names(sample.features)[j] for j in used]
    if names:
        raise ValueError(
            f"y follows from the columns {names} of X, so balancing them would remove the effect. "
            "Leave out whatever was measured after treatment began, or list the baseline "
            "covariates in formula."
        )


def check_auxiliary(X: Floats, auxiliary: Ints, features: list[str]) -> None:
    """Refuse gaps in the `auxiliary` columns, whose indicator would give away who left."""
    if (gaps := np.isnan(X[:, auxiliary])).any():
        name = features[auxiliary[gaps.any(axis=0).argmax()]]
        raise ValueError(
            f"The auxiliary column {name!r} has gaps in {gaps.any(axis=1).sum()} rows, and weights "
            "need it for those who are missing too. Use only auxiliary columns that every subject "
            "has. Or complete the data with ImputedQuantileRegressor's impute, fit each data set, "
            "and combine the fits with skqrmiss.pool."
        )


def _check_spanned(sample: Sample, kept: Ints, dropped: Ints, codes: Ints) -> None:
    """Each arm has its own models, so a formula's products with the arm must add nothing."""
    if sample.formula is None:
        return
    X, places = np.asarray(sample.X), np.append(kept, dropped)
    design = np.column_stack([np.ones(len(X)), X[:, places]])
    whole = ~np.isnan(design.sum(axis=1))
    for code in np.unique(codes[whole]):
        independent = independent_columns(design[whole & (codes == code)])
        if len(new := independent[independent > len(kept)]):
            raise ValueError(
                f"The formula has {sample.features[places[new[0] - 1]]!r} only together with the "
                "arm. Every arm gets slopes of its own for all terms, so write it without the arm, "
                'as "age" in place of "arm:age".'
            )


def arm_codes(X: MatrixLike, name: str, position: int, labels: list[str]) -> Ints:
    """Each new row's place among the fitted arms' `labels`."""
    codes, found = read_groups(X, {name: position}, [])
    found = [label.removeprefix(f"{name}=") for label in found]
    # A fit reads truth values as numbers.
    spelled = {"0": "False", "1": "True"}
    places = {own: k for k, label in enumerate(labels) for own in (spelled.get(label), label)}
    if unknown := [label for label in found if label not in places]:
        raise ValueError(
            f"Column {name!r} of X holds {unknown[:10]}, and the fitted arms are {labels}. Give "
            "every row one of those."
        )
    return np.array([places[label] for label in found])[codes]


def arms_alone(sample: Sample, name: str, labels: list[str], codes: Ints) -> Sample:
    """The sample with an intercept and the arm as its only columns; the first is the reference."""
    column = Column(name, 0, "predictor", tuple(labels), categories.shares(codes, sample.weights))
    design = np.column_stack([np.ones(len(codes)), column.dummies(codes)])
    return replace(
        sample,
        full_design=design,
        raw_design=design,
        columns=[column],
        fit_intercept=True,
        has_gaps=False,
        frame=None,
        formula=None,
    )
