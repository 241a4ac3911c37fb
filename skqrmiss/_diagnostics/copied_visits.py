"""Whether some outcomes are copies of earlier ones, which hide that a subject left."""

import numpy as np
import pandas as pd
from scipy import stats

from skqrmiss._data.sample import Sample
from skqrmiss._reporting import cells_at, listed, report
from skqrmiss._typing import Bools, Floats

_LEAST_SUBJECTS = 10
_NEARLY_ALL = 0.98
_FAVOURITE = 5  # times as common as the values beside it
_LEVEL = 1e-4
_LEAST_CARRIED = 0.08  # of the subjects
_FINE_SCALE = 0.1  # the chance of the smallest step


def check_copies(sample: Sample) -> None:
    """Report a visit that repeats each subject's last value, or else values carried forward."""
    y = sample.by_visit
    before = pd.DataFrame(y).ffill(axis=1).shift(axis=1).to_numpy()
    # A score may well stay at its floor or its ceiling, and an answer at a favourite number.
    values, counts = np.unique(y[sample.observed], return_counts=True)
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    favourites = values[(counts > _FAVOURITE * beside) & (counts > 2 * y.shape[1])]
    is_free = ~np.isnan(before) & ~np.isin(before, [values[0], values[-1], *favourites])
    changes = np.where(is_free, y - before, np.nan)
    # A copy that went through another file or a subtraction is equal only to rounding.
    changes[np.abs(changes) <= 1e-9 * np.abs(y)] = 0.0
    effect = "dropouts count as if they had stayed, and no strategy or shift reaches them"
    if copying := [j for j in range(1, y.shape[1]) if _is_copy(changes[:, j], y[:, j - 1])]:
        report(
            "copied_visits",
            f"At visits {listed(sample.visit_labels(copying))} nearly every value repeats the "
            f"subject's last one, as an end-of-treatment record does, so {effect}",
            "Leave such a visit out of y, or out of the visits that long_to_wide is given",
        )
    elif (carried := _carried_forward(changes, sample)).any():
        report(
            "copied_visits",
            f"In {carried.sum()} of {len(y)} subjects a value repeats up to the last visit, far "
            f"more than chance explains; if values were carried forward, {effect}",
            "Pass only the values that were measured: in an ADaM table, the rows whose DTYPE is "
            "blank",
            cells=cells_at(visits=(sample.visits or [None])[_first_carried(changes[carried]) :]),
        )


def _is_copy(changes: Floats, previous: Floats) -> bool:
    """Whether a visit changes nothing, in all subjects or in those seen at the `previous` one."""
    known = ~np.isnan(changes)
    return any(
        rows.sum() >= _LEAST_SUBJECTS and np.mean(changes[rows] == 0) >= _NEARLY_ALL
        for rows in (known, known & ~np.isnan(previous))
    )


def _carried_forward(changes: Floats, sample: Sample) -> Bools:
    """(n,) those whose last visit repeats the one before, if chance cannot explain so many."""
    repeats, count = changes[:, -1] == 0, np.count_nonzero(~np.isnan(changes[:, -1]))
    n_left = np.count_nonzero(sample.after_dropout[:, -1] & (sample.n_attended > 0))
    if count < _LEAST_SUBJECTS or repeats.sum() < max(_LEAST_CARRIED * count, n_left):
        return np.zeros_like(repeats)
    chance = _chance_of_repeating(changes)
    p_value = stats.binom.sf(repeats.sum() - 1, count, chance)
    return repeats & (repeats.sum() >= 2 * chance * count) & (p_value < _LEVEL)


def _chance_of_repeating(changes: Floats) -> float:
    """That of a change of 0, which is about that of the smallest change up or down.

    On a coarse scale it can be far more, as the repeats that a change follows then show.
    """
    moves = np.abs(changes) > 0
    if not moves.any():
        return 1.0
    sizes = np.abs(changes[moves])
    smallest = float(np.mean(sizes < 1.5 * sizes.min())) / 2
    if smallest < _FINE_SCALE:
        return max(smallest, 1 / len(sizes))
    is_followed = np.logical_or.accumulate(moves[:, :0:-1], axis=1)[:, ::-1]
    earlier = changes[:, :-1][is_followed & ~np.isnan(changes[:, :-1])]
    return max(smallest, float(np.mean(earlier == 0)) if len(earlier) else 1.0)


def _first_carried(changes: Floats) -> int:
    """The earliest visit from which some row of `changes` stays as it is."""
    stays = np.logical_and.accumulate(changes[:, ::-1] == 0, axis=1)
    return changes.shape[1] - int(stays.sum(axis=1).max())
