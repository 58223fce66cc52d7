import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special

from bayeskrig import Matern
from bayeskrig._api.example import example_survey
from bayeskrig._inputs import prepare_survey, prepare_targets


def test_the_seed_decides_the_survey():
    first = example_survey(seed=3)
    pd.testing.assert_frame_equal(first.survey, example_survey(seed=3).survey)
    assert not first.survey.equals(example_survey(seed=4).survey)
    assert "Simulated" in repr(first)


def test_the_parts_fit_together_also_as_files(tmp_path):
    example = example_survey()
    coast = example.boundary.geometry[0]
    assert shapely.contains_xy(coast, example.survey["longitude"], example.survey["latitude"]).all()
    assert shapely.area(example.districts.geometry.array).sum() == pytest.approx(coast.area)
    folder = example.write(tmp_path / "island")
    survey = prepare_survey(folder / "survey.csv", covariates=[folder / "elevation.tif"])
    np.testing.assert_array_equal(survey.design[:, 0], example.survey["elevation"])
    assert len(prepare_targets(survey, folder / "districts.geojson")) > 5000


def test_the_truth_has_the_stated_parameters():
    examples = [example_survey(seed) for seed in range(20)]
    true, elevation = examples[0].parameters, examples[0].elevation.to_numpy()
    trend = true["Intercept"] + true["elevation"] * elevation
    fields = np.array([special.logit(example.truth.to_numpy()) - trend for example in examples])
    for cells in (2, 10, 30):
        lag = cells * 0.04 * 111.195 / true["range"]
        found = np.nanmean((fields[:, cells:] - fields[:, :-cells]) ** 2, axis=(1, 2)) / 2
        expected = true["partial_sill"] * (1 - Matern(nu=1.5).correlation(lag))
        assert abs(found.mean() - expected) < 4 * found.std() / np.sqrt(len(found))


def test_the_counts_follow_the_truth():
    example = example_survey(villages=5000)
    survey = prepare_survey(example.survey, covariates={"truth": example.truth})
    noise = np.random.default_rng(0).normal(0, example.parameters["nugget"] ** 0.5, (200, 1))
    expected = special.expit(special.logit(survey.design[:, 0]) + (noise - noise.mean())).mean(0)
    errors = survey.response / survey.trials - expected
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(5000)
