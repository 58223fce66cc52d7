"""Several outcomes, with each other feature."""

import pytest
from members import assert_combine
from worlds import (
    AZIMUTH,
    GROUP_VARIANCE,
    RATIO,
    TIME_RANGE,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
TRUTHS = {
    "time": {"time_range[first]": TIME_RANGE},
    "groups": {f"group_variance[{at}: team]": GROUP_VARIANCE for at in ("first", "second")},
    "anisotropy": {"ratio[first]": RATIO, "azimuth[first]": AZIMUTH},
}


@pytest.mark.parametrize("feature", TRUTHS)
def test_they_recover_the_truth_and_support_every_member(feature, tmp_path):
    assert_combine(f"outcomes {feature}", TRUTHS[feature], tmp_path)
