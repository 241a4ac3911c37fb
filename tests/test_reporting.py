"""Each public call warns once, at its caller's line, and leaves the filters alone."""

import warnings

import pytest

from skqrmiss._reporting import collecting, report, warns_once
from skqrmiss.exceptions import MisfitWarning, UnreliableIntervalWarning


@warns_once
def inner():
    report("imbalance", "Poor", "Mend it")


@warns_once
def outer(fail=False):
    report("ties", "Tied", "Wait")
    inner()
    inner()
    report("aliased_columns", "A note", "Read on")
    if fail:
        raise ValueError("stop")


def test_nested_calls_warn_once_worst_first_at_the_callers_line():
    with pytest.warns(UserWarning) as caught:
        outer()
    said = [(found.category, str(found.message), found.filename) for found in caught]
    assert said == [
        (MisfitWarning, "Poor. Mend it.", __file__),
        (UnreliableIntervalWarning, "Tied. Wait.", __file__),
    ]
    assert [(found.message.code, found.message.severity) for found in caught] == [
        ("imbalance", "serious"),
        ("ties", "caution"),
    ]


def test_an_error_comes_alone():
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match="stop"):
        outer(fail=True)


def test_collected_diagnostics_are_values_and_not_warnings():
    with warnings.catch_warnings(action="error"), collecting() as said:
        outer()
    assert [found.code for found in said] == ["imbalance", "ties", "aliased_columns"]
