"""The tests of recovery and of coverage can fail."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from made_up import made_up_fit, survey_table
from truths import assert_covers, assert_recovers

import bayeskrig as bk

TABLE = survey_table()[:40]
MODELS = [
    ("value ~ rain", {"range": 300, "nugget": 0.2, "rain": 0.05}),
    (
        ["value ~ 1", "positive ~ rain"],
        {"range[value]": 300, "loading[positive on value]": 1, "positive: rain": 0.05},
    ),
]


@pytest.mark.parametrize(("formula", "truths"), MODELS, ids=["one", "several"])
def test_recovery_needs_draws_that_are_both_right_and_narrow(formula, truths):
    narrow = made_up_fit(formula, truths, table=TABLE, spread=0.1, draws=200)
    assert_recovers(narrow, **truths)
    prior = bk.prior_predictive(TABLE, formula, draws=2000, seed=0, progress=False)["prior"]
    idata = xr.DataTree.from_dict({"posterior": prior.to_dataset()})
    unmoved = bk.Fit(dataclasses.replace(narrow._record, idata=idata))
    for name, truth in truths.items():
        with pytest.raises(AssertionError, match="Not narrowed"):
            assert_recovers(unmoved, **{name: truth})
        with pytest.raises(AssertionError, match="median"):
            assert_recovers(narrow, **{name: 2 * truth})


def test_coverage_is_bounded_on_both_sides():
    def intervals(reach):
        return xr.Dataset({"prediction": 0.0, "lower": -reach, "upper": reach}).expand_dims(at=500)

    truth = np.random.default_rng(0).normal(size=500)
    assert_covers(intervals(1.96), truth)
    for reach, message in {1.2: "miss", 3.5: "too wide", np.inf: "too wide"}.items():
        with pytest.raises(AssertionError, match=message):
            assert_covers(intervals(reach), truth)
