"""Cross-validation folds for outcomes with gaps."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from skqrmiss._data.frames import count_rows
from skqrmiss._data.inputs import values_and_limits
from skqrmiss._data.labels import read_codes
from skqrmiss._data.parameters import check_number, check_option, draw_seed
from skqrmiss._typing import Bools, Floats, Ints, MatrixLike, RandomState

__all__ = ["MissingnessKFold"]


class MissingnessKFold(BaseCrossValidator):
    """K folds that are alike in who is missing.

    Plain folds of data that are sorted by missingness, or in which few reach the last visit, can
    have no outcome to fit or to score. Here each pattern of missing outcomes is shared evenly among
    the folds, however rare it is. If `split` is given ``groups``, each stays whole in one fold.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    shuffle : bool, default=False
        Whether to draw each fold's rows at random. Otherwise it gets a run of each pattern's rows.
    random_state : int, RandomState instance or None, default=None
        Seeds the shuffle.

    Examples
    --------
    >>> import numpy as np
    >>> from skqrmiss.model_selection import MissingnessKFold
    >>> y = np.array([1, 2, 3, 4, np.nan, np.nan])
    >>> [test.tolist() for _, test in MissingnessKFold(2).split(np.zeros((6, 1)), y)]
    [[0, 1, 4], [2, 3, 5]]
    """

    # Under metadata routing it takes any groups, as scikit-learn's group splitters do.
    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = False, random_state: RandomState = None
    ) -> None:
        check_number("n_splits", n_splits, 2, integer=True)
        check_option("shuffle", shuffle, (True, False))
        if random_state is not None and not shuffle:
            raise ValueError(
                "random_state has no effect without a shuffle. Set shuffle=True, or leave it out."
            )
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def split(
        self, X: MatrixLike, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield the positions of the training rows and of the test rows, for each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Only its length is used.
        y : array-like of shape (n_samples,) or (n_samples, n_visits)
            Outcomes, which may be missing.
        groups : array-like of shape (n_samples,), default=None
            Labels of clusters that are not to be divided. The folds are then as alike as those
            allow.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        if y is None:
            raise ValueError("MissingnessKFold needs y to see who is missing: call split(X, y).")
        n = count_rows(X)
        seen = ~np.isnan(values_and_limits(y, n)).reshape(n, -1)
        units = np.arange(n) if groups is None else read_codes(groups, "groups", np.ones(n, bool))
        count = int(units.max()) + 1
        self._check_enough(seen, units, "rows" if groups is None else "groups")
        rng = np.random.default_rng(draw_seed(self.random_state)) if self.shuffle else None
        if groups is None:
            folds = _deal_rows(seen, units if rng is None else rng.permutation(n), self.n_splits)
        else:
            jitter = np.ones(count) if rng is None else rng.uniform(0.25, 1, count)
            folds = _pack_groups(seen, units, jitter, self.n_splits)
        return (
            (np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(self.n_splits)
        )

    def get_n_splits(
        self, X: MatrixLike = None, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups
            Ignored.

        Returns
        -------
        int
            `n_splits`.
        """
        return self.n_splits

    def _check_enough(self, seen: Bools, units: Ints, name: str) -> None:
        counts = [len(np.unique(units[visit])) for visit in seen.T]
        if (fewest := min(counts)) < self.n_splits:
            where = f" at visit {counts.index(fewest) + 1} of {len(counts)}" * (len(counts) > 1)
            remedy = f"Set n_splits to {fewest} or fewer" if fewest > 1 else "Check how y was read"
            raise ValueError(
                f"Only {fewest} {name} have an observed y{where}, so some of {self.n_splits} folds "
                f"would have none to score. {remedy}{', or drop that visit' * bool(where)}."
            )


def _deal_rows(seen: Bools, turn: Ints, n_folds: int) -> Ints:
    """Each row's fold. Within a pattern, the rows go to the folds in the order of `turn`."""
    # Dealing along this order shares out the rarest visit exactly, and each other one nearly.
    commonest_first = np.argsort(-seen.sum(axis=0), kind="stable")
    order = np.lexsort([turn, *~seen.T[commonest_first]])
    pattern = np.append(0, np.diff(seen[order], axis=0).any(axis=1).cumsum())
    dealt = np.arange(len(seen)) % n_folds
    folds = np.empty(len(seen), np.intp)
    folds[order] = dealt[np.lexsort([dealt, pattern])]
    return folds


def _pack_groups(seen: Bools, groups: Ints, jitter: Floats, n_folds: int) -> Ints:
    """Each row's fold. Groups go, the weightiest first, where their kinds of row are scarcest.

    `jitter` multiplies each group's weight in that order, and so shuffles.
    """
    counts = np.column_stack([np.bincount(groups, kind) for kind in np.hstack([seen, ~seen]).T])
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    held, folds = np.zeros((n_folds, shares.shape[1])), np.empty(len(shares), np.intp)
    visits = slice(seen.shape[1])
    for group in np.argsort(-shares.max(axis=1) * jitter, kind="stable"):
        first_outcomes = (held[:, visits] == 0) @ shares[group, visits]
        folds[group] = np.lexsort([held @ shares[group], -first_outcomes])[0]
        held[folds[group]] += shares[group]
    return folds[groups]
