"""The forms of `shift` and `tilt`, and the order of visits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skqrmiss import ImputedQuantileRegressor, NaiveQR
from skqrmiss._data.inputs import check_sample
from skqrmiss._data.shifts import read_shift, shift_table
from skqrmiss._data.visits import warn_if_out_of_order
from skqrmiss._reporting import collecting
from skqrmiss.datasets import make_dropout

X = pd.DataFrame(
    {
        "arm": pd.Categorical(["low", "placebo", "high"] * 2, ["placebo", "low", "high", "none"]),
        "code": [1, 2, 1, 2, 1, 2],
        "dose": np.array([0.1, 0.2, 0.3] * 2, np.float32),
        "male": [True, True, True, False, False, False],
    }
)
REASONS = ["death", None, "moved", np.nan, "death", None]
SAMPLE = check_sample(NaiveQR(), X, np.eye(6)[:, :3], reasons=REASONS, visits=True)


def table(shift):
    return shift_table(read_shift(shift, SAMPLE, "shift"), SAMPLE)


@pytest.mark.parametrize(
    ("key", "rows"),
    [
        ("intercept", [1, 1, 1, 1, 1, 1]),
        ("arm[placebo]", [0, 1, 0, 0, 1, 0]),
        ("arm[high]", [0, 0, 1, 0, 0, 1]),
        ("arm[none]", [0, 0, 0, 0, 0, 0]),
        ("code[2]", [0, 1, 0, 1, 0, 1]),
        ("code[1.0]", [1, 0, 1, 0, 1, 0]),
        ("dose[0.1]", [1, 0, 0, 1, 0, 0]),
        ("male[False]", [0, 0, 0, 1, 1, 1]),
        ("male", [1, 1, 1, 0, 0, 0]),
        (3, [1, 1, 1, 0, 0, 0]),
        ("reason[death]", [1, 0, 0, 0, 1, 0]),
    ],
)
def test_a_key_means_its_rows(key, rows):
    assert_array_equal(table({key: [2, 3]}), np.outer(rows, [0, 2, 3]))


def test_a_number_serves_every_visit_and_keys_add():
    assert_array_equal(table(2), table([2, 2, 2]))
    assert_array_equal(table({"intercept": 1, "male": 2})[:, 0], [3, 3, 3, 1, 1, 1])


def test_a_column_coded_1_and_2_multiplies_with_a_warning():
    with pytest.warns(UserWarning, match=r'values are 1 and 2.*"code\[2\]"'):
        assert_array_equal(table({"code": 3})[:, 0], 3 * X.code)


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        ({"arm": 1}, r"cannot multiply.*'arm\[placebo\]'"),
        ({"arm[drug]": 1}, r"'drug'.*Choose from \['placebo', 'low', 'high'\]"),
        ({"code[3]": 1}, r"Choose from \['1', '2'\]"),
        ({"reason[cured]": 1}, r"Choose from \['death', 'moved'\]"),
        ({"age": 1}, "not a column"),
        ([1, 2, 3, 4], "has 4 entries"),
        (np.nan, "finite number"),
        (stats.norm(), "finite number"),
    ],
)
def test_what_cannot_be_meant_is_refused(shift, message):
    with pytest.raises(ValueError, match=message):
        table(shift)


@pytest.mark.parametrize(
    ("labels", "warns"),
    [
        (["Week 12", "Week 2", "Week 4"], True),
        (["v1", "v10", "v2"], True),
        ([("y", "m12"), ("y", "m3")], True),
        (["12 months", "3 months"], True),
        (["Month 3", "Week 2"], True),
        (["6 months", "baseline"], True),
        ([4, 2], True),
        (["Week 2", "Week 4", "Week 12"], False),
        (["Day -7", "Day -1", "Baseline", "Day 7", "Week 2", "Month 3"], False),
        (["week-1", "week-2"], False),
        (["C1D15", "C2D1"], False),
        (["hamd17_w1", "hamd17_w2", "follow-up", "end"], False),
        (["2020-12-31", "2021-01-15"], False),
        (["31/12/2020", "15/01/2021"], False),
        (list(pd.to_datetime(["2020-12-31", "2021-01-15"])), False),
    ],
)
def test_labels_that_look_out_of_order(labels, warns):
    with collecting() as said:
        warn_if_out_of_order(labels)
    assert len(said) == warns


def test_only_an_estimator_that_uses_the_order_warns_of_it():
    data = make_dropout(200, n_visits=2, random_state=0)
    y = pd.DataFrame(np.asarray(data.y), columns=["Week 12", "Week 2"])
    NaiveQR().fit(data.X, y)
    with pytest.warns(UserWarning, match="'Week 12' comes before 'Week 2'"):
        ImputedQuantileRegressor(random_state=0).fit(data.X, y)
