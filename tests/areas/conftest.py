"""Districts of the example's island, with counts from its true surface."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from exactextract import exact_extract

import bayeskrig as bk


@pytest.fixture(scope="session")
def counts(example):
    """Everyone examined, in each square of 0.5° that has enough people."""
    west, south, east, north = example.boundary.total_bounds
    x, y = np.meshgrid(np.arange(west, east, 0.5), np.arange(south, north, 0.5))
    squares = shapely.box(x, y, x + 0.5, y + 0.5).ravel()
    squares = shapely.intersection(squares, example.boundary.geometry[0])
    table = gpd.GeoDataFrame(geometry=squares[shapely.area(squares) > 0.03], crs="EPSG:4326")
    nodes, masses = np.polynomial.hermite_e.hermegauss(20)
    odds = example.truth / (1 - example.truth)
    shifted = (odds * np.exp(node * example.parameters["nugget"] ** 0.5) for node in nodes)
    mean = (
        sum(mass * at / (1 + at) for mass, at in zip(masses, shifted, strict=True)) / masses.sum()
    )
    people, ill = (
        exact_extract(layer.rio.write_crs("EPSG:4326"), table, "sum", output="pandas")["sum"]
        for layer in (example.population, example.population * mean)
    )
    examined = people.round().astype(int)
    positive = np.random.default_rng(0).binomial(examined, ill / people)
    return table.assign(examined=examined, positive=positive)


@pytest.fixture(scope="session")
def mixed(example, counts):
    villages = example.survey[:40]
    points = gpd.points_from_xy(villages["longitude"], villages["latitude"], crs="EPSG:4326")
    villages = gpd.GeoDataFrame(villages[["examined", "positive"]], geometry=points)
    return pd.concat([counts, villages], ignore_index=True)


@pytest.fixture(scope="session")
def rasters(example):
    return {"covariates": {"elevation": example.elevation}, "population": example.population}


@pytest.fixture(scope="session")
def mixed_fit(mixed, rasters):
    with pytest.warns(bk.BayeskrigWarning, match="Ask for more draws"):
        return bk.fit(mixed, **rasters, draws=150, seed=1, progress=False)
