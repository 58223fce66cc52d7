"""A simulated survey of an invented island, with the truth behind it."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import fft, ndimage, special

from bayeskrig._core.errors import InputError
from bayeskrig._core.files import replacing
from bayeskrig._field.families import Matern
from bayeskrig._inputs.grid import Grid
from bayeskrig._inputs.space import KM_PER_DEGREE, LONGITUDE_LATITUDE
from bayeskrig._inputs.targets.targets import SOURCE, grid_coordinates

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# Open sea, so that no map is taken for a real country's, and near enough to the equator that
# distances on the grid are within 0.3% of those on the globe.
_WEST, _NORTH, _STEP, _SHAPE = 57.0, 5.0, 0.04, (110, 135)
_X = _WEST + _STEP * (np.arange(_SHAPE[1]) + 0.5)
_Y = _NORTH - _STEP * (np.arange(_SHAPE[0]) + 0.5)
_PARAMETERS = {
    "Intercept": -0.6,
    "elevation": -0.0015,
    "nugget": 0.1,
    "partial_sill": 0.9,
    "sill": 1.0,
    "range": 150.0,
}
_DISTRICTS = (
    *("Amaro", "Belisa", "Corvane", "Dunmara", "Eskola", "Farindo", "Galeta", "Harume"),
    *("Ilanto", "Jorimba", "Kelavi", "Lomira", "Mavesi", "Norandu", "Okelo", "Pelanda"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Example:
    """A simulated survey and its setting. None of it is real.

    Attributes
    ----------
    survey : pandas.DataFrame
        A row a village: `village`, `longitude`, `latitude`, `examined`, `positive`, `elevation`.
    boundary, districts : geopandas.GeoDataFrame
        The coast, and 16 districts with their `name` and `province`.
    elevation, population, truth : xarray.DataArray
        Metres, people in each cell, and the true prevalence, NaN at sea. `truth` is the
        surface; each village departs from it by a nugget term of its own.
    parameters : dict
        The true values on the logit scale: `Intercept`, `elevation` (its coefficient, per metre),
        `nugget`, `partial_sill`, `sill`, and `range` in km of a Matérn field with `nu=1.5`.
    """

    survey: pd.DataFrame
    boundary: "GeoDataFrame"
    districts: "GeoDataFrame"
    elevation: xr.DataArray
    population: xr.DataArray
    truth: xr.DataArray
    parameters: dict[str, float]

    def __repr__(self) -> str:
        return (
            f"Simulated survey of {len(self.survey):,} villages on an invented island: "
            ".survey, .boundary, .districts, .elevation, .population, .truth, .parameters"
        )

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Save each part under its own name as CSV, GeoJSON or GeoTIFF, and return the folder."""
        from bayeskrig._prediction.geotiff import to_geotiff

        folder = Path(folder).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(folder / "survey.csv") as scratch:
            self.survey.to_csv(scratch, index=False, encoding="utf-8")
        for name in ("boundary", "districts"):
            with replacing(folder / f"{name}.geojson") as scratch:
                content = io.BytesIO()  # GDAL would stumble on a path with "!"
                getattr(self, name).to_file(content, driver="GeoJSON", layer=name)
                scratch.write_bytes(content.getvalue())
        for name in ("elevation", "population", "truth"):
            to_geotiff(getattr(self, name), folder / f"{name}.tif")
        return folder


def example_survey(seed: int | None = 1, *, villages: int = 200) -> Example:
    """Simulate a prevalence survey of an invented island.

    The island, its districts, hills and towns are always the same. The seed draws the
    spatial field, the villages and their results.

    Parameters
    ----------
    seed
        The same seed gives the same survey.
    villages
        How many villages are surveyed. They cluster where people live.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> example = bk.example_survey()
    >>> list(example.survey)
    ['village', 'longitude', 'latitude', 'examined', 'positive', 'elevation']
    """
    if not isinstance(villages, int | np.integer) or not 3 <= villages <= 1_000_000:
        raise InputError(f"villages must be a whole number from 3 to 1,000,000, not {villages!r}.")
    geography, random = np.random.default_rng(2718), np.random.default_rng(seed)
    coast = _coast(geography)
    # Every cell that the coast touches has values, so that every place on land has them.
    land = shapely.intersects_xy(coast.buffer(0.75 * _STEP), _X, _Y[:, None])
    inland = ndimage.distance_transform_edt(land)
    hills = 520 * np.exp(0.45 * _field(geography, 110.0)) * (1 - np.exp(-inland / 5))
    elevation = hills.round()
    population = (250 * np.exp(1.1 * _field(geography, 60.0) - elevation / 900)).round()

    true = _PARAMETERS
    field = np.sqrt(true["partial_sill"]) * _field(random, true["range"])
    trend = true["Intercept"] + true["elevation"] * elevation

    weights = (population**1.3 * land).ravel()
    cells = random.choice(weights.size, 2 * villages + 50, p=weights / weights.sum())
    rows, columns = np.unravel_index(cells, _SHAPE)
    offsets = random.uniform(-0.49, 0.49, (2, len(cells)))
    longitude = (_X[columns] + _STEP * offsets[0]).round(5)
    latitude = (_Y[rows] - _STEP * offsets[1]).round(5)
    chosen = np.flatnonzero(shapely.contains_xy(coast, longitude, latitude))[:villages]
    logit = (
        trend[rows, columns]
        + ndimage.map_coordinates(field, [rows + offsets[1], columns + offsets[0]], mode="nearest")
        + random.normal(0, np.sqrt(true["nugget"]), len(cells))
    )[chosen]
    examined = 20 + random.negative_binomial(4, 0.08, villages)
    survey = pd.DataFrame(
        {
            "village": [f"V{number:03d}" for number in range(1, villages + 1)],
            "longitude": longitude[chosen],
            "latitude": latitude[chosen],
            "examined": examined,
            "positive": random.binomial(examined, special.expit(logit)),
            "elevation": elevation[rows, columns][chosen],
        }
    )
    return Example(
        survey,
        *_regions(coast, geography),
        _raster(elevation, land, "elevation", "m"),
        _raster(population, land, "population", "people"),
        _raster(special.expit(trend + field), land, "truth", "1"),
        dict(true),
    )


def _field(random: np.random.Generator, practical_range: float) -> np.ndarray:
    """A Matérn field of unit variance on the grid, by circulant embedding."""
    size = 320
    north = np.abs(fft.fftfreq(size, 1 / size)) * _STEP * KM_PER_DEGREE
    distance = np.hypot(north[:, None], north * np.cos(np.radians(_Y.mean())))
    spectrum = fft.rfft2(Matern(nu=1.5).correlation(distance / practical_range)).real.clip(0)
    noise = fft.rfft2(random.standard_normal((size, size)))
    return fft.irfft2(np.sqrt(spectrum) * noise)[: _SHAPE[0], : _SHAPE[1]]


def _coast(random: np.random.Generator) -> shapely.Polygon:
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    waves = np.arange(2, 60)[:, None]
    phases = random.uniform(0, 2 * np.pi, waves.shape)
    radius = 1 + (0.3 / waves**1.2 * np.cos(waves * angle + phases)).sum(axis=0)
    outline = [
        np.interp(values, [values.min(), values.max()], [axis.min() + 0.1, axis.max() - 0.1])
        for values, axis in ((radius * np.cos(angle), _X), (radius * np.sin(angle), _Y))
    ]
    return shapely.Polygon(np.column_stack(outline).round(5))


def _regions(
    coast: shapely.Polygon, random: np.random.Generator
) -> tuple["GeoDataFrame", "GeoDataFrame"]:
    """The boundary, and districts round evenly spread seats."""
    import geopandas as gpd
    from scipy.cluster.vq import kmeans2

    points = random.uniform(coast.bounds[:2], coast.bounds[2:], (600, 2))
    points = points[shapely.contains_xy(coast, *points.T)]
    seats = kmeans2(points, points[: len(_DISTRICTS)], iter=4, minit="matrix")[0]
    cells = shapely.voronoi_polygons(shapely.multipoints(seats), extend_to=coast, ordered=True)
    east, north = (seats > np.median(seats, axis=0)).T
    provinces = np.char.add(np.where(north, "North", "South"), np.where(east, "east", "west"))
    return (
        gpd.GeoDataFrame({"name": ["Simulated island"]}, geometry=[coast], crs=LONGITUDE_LATITUDE),
        gpd.GeoDataFrame(
            {"name": _DISTRICTS, "province": provinces},
            geometry=shapely.intersection(shapely.get_parts(cells), coast),
            crs=LONGITUDE_LATITUDE,
        ),
    )


def _raster(values: np.ndarray, land: np.ndarray, name: str, units: str) -> xr.DataArray:
    grid = Grid(_X.copy(), _Y.copy(), (_STEP, -_STEP), LONGITUDE_LATITUDE, land)
    long_name = "simulated " + ("true prevalence" if name == "truth" else name)
    attrs = {"long_name": long_name, "units": units, "grid_mapping": "spatial_ref"} | SOURCE
    return xr.DataArray(
        np.where(land, values, np.nan), grid_coordinates(grid), ("y", "x"), name, attrs
    )
