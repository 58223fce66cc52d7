"""Fits are slow next to everything else, so tests share these. Do not change them in a test."""

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings
from shared_data import shared

import bayeskrig as bk

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def example():
    return bk.example_survey()


@pytest.fixture(scope="session")
def example_fit(example):
    """Binomial, on longitude and latitude, with a raster covariate."""
    return bk.fit(
        example.survey, covariates={"elevation": example.elevation}, seed=1, progress=False
    )


@pytest.fixture(scope="session")
def loaloa_fit():
    return bk.fit(
        pd.read_csv(shared("data/loaloa/loaloa.csv")), cov="matern", seed=1, progress=False
    )


@pytest.fixture(scope="session")
def meuse_fit():
    table = pd.read_csv(shared("data/meuse/meuse.csv"))
    return bk.fit(table, "log(zinc) ~ sqrt(dist)", crs="EPSG:28992", seed=1, progress=False)
