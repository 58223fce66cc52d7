import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from shared_data import shared


@pytest.fixture(scope="session")
def gstat():
    return json.loads(shared("reference/gstat.json").read_text())


@pytest.fixture
def meuse():
    return pd.read_csv(shared("data/meuse/meuse.csv"))


@pytest.fixture
def make_survey():
    """Simulated exponential fields on a square of side 1000, drawn without the package."""

    def make(count=60, seed=0, range=400, partial_sill=1.0, nugget=0.3):
        random = np.random.default_rng(seed)
        places = random.uniform(0, 1000, (count, 2))
        covariance = partial_sill * np.exp(-3 * cdist(places, places) / range)
        factor = np.linalg.cholesky(covariance + nugget * np.eye(count))
        columns = {"z": 5 + factor @ random.normal(size=count), "w": random.normal(size=count)}
        return pd.DataFrame({"x": places[:, 0], "y": places[:, 1], **columns})

    return make


@pytest.fixture
def survey(make_survey):
    return make_survey()


@pytest.fixture
def points(make_survey):
    return make_survey(9, seed=99).drop(columns="z")


@pytest.fixture(scope="session")
def textbook():
    """Weights, multipliers and variances from the bordered kriging matrix."""

    def solve(among, towards, own, drift, target_drift):
        count, terms = drift.shape
        bordered = np.block([[among, drift], [drift.T, np.zeros((terms, terms))]])
        sides = np.vstack([towards, target_drift.T])
        solution = np.linalg.solve(bordered, sides)
        return solution[:count], solution[count:], own - (solution * sides).sum(axis=0)

    return solve
