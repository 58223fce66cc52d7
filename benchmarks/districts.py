"""Time and memory of `aggregate` with 1,000 draws: Benin, and 200,000 cells in 500 districts."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from surveys import DATA, real, simulated

import bayeskrig as bk

BENIN = DATA / "benin"


def benin_fit():
    table, arguments = real("Benin")
    rasters = {name: BENIN / f"{name}.tif" for name in ("access", "evi", "temperature")}
    return bk.fit(table, covariates=rasters, seed=1, progress=False, **arguments)


def benin_regions():
    return BENIN / "Benin_communes.geojson", {"population": BENIN / "under_5_population.tif"}


def large_fit():
    return bk.fit(simulated(500), seed=1, progress=False)


def large_regions():
    generator, square, side = np.random.default_rng(0), shapely.box(0, 0, 1000, 1000), 448
    seats = shapely.multipoints(generator.uniform(0, 1000, (500, 2)))
    shapes = shapely.get_parts(shapely.voronoi_polygons(seats, extend_to=square))
    axis = (np.arange(side) + 0.5) * 1000 / side
    people = xr.DataArray(generator.lognormal(4, 1, (side, side)), {"y": axis, "x": axis})
    regions = gpd.GeoDataFrame(geometry=shapely.intersection(shapes, square))
    return regions, {"population": people, "resolution": 1000 / side}


def save(make_fit, path):
    make_fit().save(path)


def measure(make_regions, path):
    fit, (regions, options) = bk.load(path), make_regions()
    start = time.perf_counter()
    table = fit.aggregate(regions, thresholds=[0.3], **options)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    size = f"{table.attrs['cells']:,} cells, {len(table)} districts"
    print(f"{size}: {seconds:.1f} s, peak memory {peak / 2**20:.2f} GB", flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for steps in ((benin_fit, benin_regions), (large_fit, large_regions)):
            # A process for each step, so that the fit's memory and imports do not count.
            for work, make in zip((save, measure), steps, strict=True):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    pool.submit(work, make, Path(folder) / "fit.nc").result()


if __name__ == "__main__":
    main()
