"""Whether a departure from missing at random applies to any missing outcome."""

from collections.abc import Mapping

from skqrmiss._data.sample import Sample
from skqrmiss._data.shifts import ShiftTerm, values_of
from skqrmiss._reporting import listed, report
from skqrmiss._typing import Bools


def check_shift(
    terms: list[ShiftTerm], sample: Sample, unseen: Bools, others: Mapping[str, bool] | None = None
) -> None:
    """Report a shift, or a key of it, that moves none of the `unseen` entries (n, J).

    `others` says whether each further departure applies.
    """
    applies = dict(others or {})
    for term in terms:
        if term.value != 0:
            moved = unseen[values_of(term.multiplier, sample) != 0, term.visits].any()
            applies[term.key] = applies.get(term.key, False) or bool(moved)
    check_applies(applies, sample)


def check_applies(applies: Mapping[str, bool], sample: Sample) -> None:
    """Report those of a fit's departures, such as ``"shift[arm]"``, that apply to no row."""
    idle = [key for key, does in applies.items() if not does]
    if not idle:
        return
    is_whole = len(idle) == len(applies)
    effect = "this is the answer at random" if is_whole else "only the other departures count"
    remedy, detail = "Check which rows it is meant for, or leave it out", ""
    if sample.visits is not None:
        detail = "It bears only on the visits after a subject's last attended one."
        if any(key.startswith("strategy") for key in idle):
            detail += " A reference-based strategy changes nothing in the reference arm."
        if not sample.after_dropout.any():
            remedy = (
                "If some subjects did leave, remove any end-of-treatment visit and any values "
                "that were carried forward"
            )
            detail += f" Every subject has a value at the last visit, {sample.visits[-1]!r}."
    report(
        "applies_to_nobody",
        f"{idle[0] if len(idle) == 1 else 'Each of ' + listed(idle)} applies to no missing "
        f"outcome, so {effect}",
        remedy,
        detail,
        severity="serious" if is_whole else "caution",
    )
