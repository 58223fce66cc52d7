"""Simulated countries and small surveys of them, by code that shares nothing with the package."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import optimize, special
from scipy.spatial.distance import cdist

SIDE, FINE, DISTRICT, VILLAGES, WAVES = 240.0, 2.0, 48.0, 50, 2000
AXIS = np.arange(FINE / 2, SIDE, FINE)
CELLS = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)
NODES, WEIGHTS = special.roots_hermitenorm(15)
#: The Bessel function's argument at the practical range, by smoothness.
ARGUMENT = {0.5: 3.0, 1.5: 4.749031}
#: Each structure's smoothness, range in widths of the country, and multiple of the variance.
WORLDS = {
    "range 1/20": [(1.5, 1 / 20, 1)],
    "range 1/8": [(1.5, 1 / 8, 1)],
    "range 1/4": [(1.5, 1 / 4, 1)],
    "range 1/2": [(1.5, 1 / 2, 1)],
    "range 1": [(1.5, 1, 1)],
    "range 2": [(1.5, 2, 1)],
    "faint": [(1.5, 1 / 2, 0.15)],
    "fierce": [(1.5, 2 / 5, 4)],
    "rough": [(0.5, 1 / 2, 1)],
    "two scales": [(1.5, 1, 0.6), (1.5, 1 / 8, 0.4)],
    "small foci": [(1.5, 1 / 2, 0.4)],
}
WRONG = "rough", "two scales", "small foci"
SIZES, DESIGNS = (25, 50, 100, 200), ("even", "clustered")
NUGGETS = {"weak": (0.02, 0.15), "strong": (0.4, 1.0)}
CASES = len(WORLDS), len(SIZES), len(DESIGNS), len(NUGGETS)

#: Two towns in thinly settled country.
PEOPLE = 20 + 300 * np.exp(-((cdist(CELLS, [(60, 170), (180, 70)]) / 25) ** 2) / 2).sum(axis=1)
POPULATION = xr.DataArray(PEOPLE.reshape(len(AXIS), -1), {"y": AXIS, "x": AXIS})
CORNERS, DISTRICT_OF = np.unique(CELLS // DISTRICT * DISTRICT, axis=0, return_inverse=True)
DISTRICTS = gpd.GeoDataFrame(geometry=shapely.box(*CORNERS.T, *(CORNERS + DISTRICT).T))


class World(NamedTuple):
    labels: dict
    survey: pd.DataFrame
    villages: pd.DataFrame
    #: The prevalence of each unsurveyed village, and of each district.
    truths: dict
    #: Empty where our model is wrong.
    variogram: dict


def matern(generator, smoothness, practical_range, places):
    """At the cells, then at `places`: a sum of waves, whose frequencies are Student t."""
    spread = np.sqrt(generator.chisquare(2 * smoothness, (WAVES, 1)))
    frequencies = generator.normal(size=(WAVES, 2)) / spread
    frequencies *= ARGUMENT[smoothness] / practical_range
    amplitudes = generator.normal(size=(WAVES, 2)) @ [1, 1j] / np.sqrt(WAVES)
    across, up = (np.exp(1j * np.outer(AXIS, each)) for each in frequencies.T)
    at_places = np.exp(1j * places @ frequencies.T) @ amplitudes
    return np.append((up * amplitudes) @ across.T, at_places).real


def foci(generator, places):
    """Six peaks about 30 km across, each multiplying the odds by 7 to 33."""
    distances = cdist(np.vstack([CELLS, places]), generator.uniform(0, SIDE, (6, 2)))
    return (np.exp(-((distances / 8) ** 2) / 2) * generator.uniform(2, 3.5, 6)).max(axis=1)


def sites_of(generator, count, design):
    """Anywhere alike, or in groups of about five that lie within some 10 km."""
    if design == "even":
        return generator.uniform(0, SIDE, (count, 2))
    centres = generator.uniform(15, SIDE - 15, (count // 5, 2))
    return generator.normal(centres[np.arange(count) % len(centres)], 6).clip(0, SIDE)


def mean_prevalence(surface, nugget):
    """Over the many communities of a cell."""
    return special.expit(surface[..., None] + np.sqrt(nugget) * NODES) @ WEIGHTS / WEIGHTS.sum()


def district_means(cells):
    return np.bincount(DISTRICT_OF, PEOPLE * cells) / np.bincount(DISTRICT_OF, PEOPLE)


def simulate(number):
    """Any 176 numbers in a row take each world, size, design and nugget together once."""
    generator = np.random.default_rng(number)
    indices = np.unravel_index(number % np.prod(CASES), CASES, order="F")
    factors = zip([WORLDS, SIZES, DESIGNS, NUGGETS], indices, strict=True)
    world, sites, design, strength = (list(factor)[index] for factor, index in factors)
    partial_sill, prevalence = np.exp(generator.uniform(*np.log([[0.3, 0.01], [2.5, 0.5]])))
    nugget = generator.uniform(*NUGGETS[strength])
    places = np.vstack([sites_of(generator, sites, design), sites_of(generator, VILLAGES, "even")])
    field = sum(
        np.sqrt(share * partial_sill) * matern(generator, smoothness, widths * SIDE, places)
        for smoothness, widths, share in WORLDS[world]
    )
    if world == "small foci":
        field += foci(generator, places)
    sparse = field[: len(CELLS) : 37]
    field += optimize.brentq(
        lambda level: mean_prevalence(sparse + level, nugget).mean() - prevalence, -20, 20
    )
    local = special.expit(generator.normal(field[len(CELLS) :], np.sqrt(nugget)))
    table = pd.DataFrame(places, columns=["x", "y"])
    examined = generator.integers(30, 71, sites)
    positive = generator.binomial(examined, local[:sites])
    districts = district_means(mean_prevalence(field[: len(CELLS)], nugget))
    labels = {"world": world, "sites": sites, "design": design, "nugget": strength}
    _, widths, share = WORLDS[world][0]
    variogram = {"range": widths * SIDE, "partial_sill": share * partial_sill, "nugget": nugget}
    return World(
        labels | {"prevalence": prevalence},
        table[:sites].assign(examined=examined, positive=positive),
        table[sites:],
        {"villages": local[sites:], "districts": districts},
        {} if world in WRONG else variogram,
    )
