import geopandas as gpd
import numpy as np
import pytest
import shapely
from dense import simulated_survey
from scipy import special

import bayeskrig as bk


@pytest.fixture(scope="session")
def counts_fit():
    """Binomial, on a square 1,000 across, with low prevalence and a large nugget."""
    table = simulated_survey(80, seed=3, nugget=0.6, partial_sill=2.0, practical_range=500)
    positive = np.random.default_rng(0).binomial(table.examined, special.expit(table.value - 2))
    table = table[["x", "y", "examined"]].assign(positive=positive)
    return bk.fit(table, seed=1, progress=False)


@pytest.fixture
def quarters():
    corners = [(0, 0, 430, 610), (430, 0, 1000, 610), (0, 610, 270, 1000), (270, 610, 1000, 1000)]
    columns = {"name": list("abcd"), "province": ["south", "south", "north", "north"]}
    return gpd.GeoDataFrame(columns, geometry=[shapely.box(*each) for each in corners])
