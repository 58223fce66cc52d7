"""A small form of the study in benchmarks/district_coverage.py."""

import warnings

import pandas as pd
import pytest
from district_coverage import FIRST, one_survey, verdicts
from small_worlds import WORLDS

import bayeskrig as bk


@pytest.fixture(scope="module")
def districts():
    """One survey of 25 sites, and one of 50, in each world."""
    with warnings.catch_warnings(action="ignore", category=bk.BayeskrigWarning):
        numbers = range(FIRST, FIRST + 2 * len(WORLDS))
        return pd.concat([one_survey(number, "default") for number in numbers])


def test_intervals_hold_the_truth_about_as_often_as_they_say(districts):
    # Coverage varies by 7 points between surveys, so these bounds are three standard errors.
    assert 0.905 < districts.coverage.mean() < 0.995
    assert 0.905 < districts.villages.mean() < 0.995


def test_exceedance_tells_districts_apart_and_is_reliable(districts):
    for band in ("0.7 < exceedance < 0.99", "0.01 < exceedance < 0.3"):
        part = verdicts(districts).query(band)
        assert len(part) > 50
        assert part.above.mean() == pytest.approx(part.exceedance.mean(), abs=0.1)
