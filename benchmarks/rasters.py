"""CPU seconds to read a raster of 10,000 by 10,000 cells, in each way that one is read.

python benchmarks/rasters.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio

from bayeskrig._inputs import Grid, prepare_survey, prepare_targets
from bayeskrig._inputs.regions.weights import people_in

SIDE, STEP, REPEATS = 10_000, 0.001, 3


def write(path: Path, dtype: str) -> Path:
    """Skewed values, many of them 0, and a strip with no data."""
    random, grid = np.random.default_rng(0), rasterio.Affine(STEP, 0, 20, 0, -STEP, 10)
    options = {"nodata": -9999, "tiled": True, "compress": "lzw"}
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 1, 4326, grid, dtype, **options) as file:
        for top in range(0, SIDE, 1024):
            values = (random.gamma(2, 50, (min(1024, SIDE - top), SIDE)) - 20).clip(min=0)
            values[:, :200] = -9999
            file.write(values.astype(dtype), 1, window=((top, top + len(values)), (0, SIDE)))
    return path


def quickest(work, *arguments, **options) -> float:
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        work(*arguments, **options)
        seconds.append(time.process_time() - start)
    return min(seconds)


def main() -> None:
    places = np.random.default_rng(1).uniform([20.3, 0], [30, 10], (2000, 2))
    table = pd.DataFrame(places, columns=["lon", "lat"]).assign(value=np.sin(places[:, 0]))
    centres = 0.05 * (np.arange(40) + 0.5)
    corner = Grid.whole(22 + centres, 2 + centres, (0.05, 0.05), "EPSG:4326")
    print("| Type | 2,000 sites | The default map | People in 4 million cells |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for dtype in ("int16", "float32"):
            path = write(Path(folder, f"{dtype}.tif"), dtype)
            reading = {"data": table, "formula": "value ~ rain", "covariates": {"rain": path}}
            seconds = (
                quickest(prepare_survey, **reading),
                quickest(prepare_targets, prepare_survey(**reading)),
                quickest(people_in, corner, path, False),
            )
            print(f"| {dtype} | {' | '.join(f'{each:.2f}' for each in seconds)} |")


if __name__ == "__main__":
    main()
