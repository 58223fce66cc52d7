"""Rows that are polygons, with each other feature."""

import pytest
from members import assert_combine
from worlds import (
    GROUP_VARIANCE,
    TIME_RANGE,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
TRUTHS = {
    "time": {"time_range": TIME_RANGE},
    "groups": {"group_variance[team]": GROUP_VARIANCE},
    "test": {},
}


@pytest.mark.parametrize("feature", TRUTHS)
def test_they_recover_the_truth_and_support_every_member(feature, tmp_path):
    # Three dozen polygons, seen once, say too little of the variogram to judge an interval's width.
    side = 8 if feature == "test" else 6
    assert_combine(f"areas {feature}", TRUTHS[feature], tmp_path, side=side)
