"""Small rasters on one grid, 30 by 40 cells over the villages of the input tests."""

import numpy as np
import rasterio
import xarray as xr

from bayeskrig._inputs.rasters.covariates import sample

SHAPE = 30, 40
X, Y = -1.45 + 0.1 * np.arange(40), 8.45 - 0.1 * np.arange(30)
CENTRES = np.stack(np.meshgrid(X, Y), axis=-1).reshape(-1, 2)


def uniform(low, high, dtype=float, seed=0):
    return np.random.default_rng(seed).uniform(low, high, SHAPE).astype(dtype)


def coded(values, code):
    """With the code in the 150 cells of every eighth column."""
    values = values.copy()
    values[:, ::8] = code
    return values


def array(values, **attrs):
    return xr.DataArray(values, {"lat": Y, "lon": X}, name="rain", attrs=attrs)


def netcdf(path, values, **attrs):
    array(values, **attrs).to_netcdf(path)
    return path


def write(path, values, west=-1.5, north=8.5, driver="GTiff", tags=None, mask=None, **options):
    """`options` that a file takes only once it is open, such as `scales`, are set then."""
    values = values.reshape(-1, *values.shape[-2:])
    later = {at: options.pop(at) for at in [*options] if at.endswith(("s", "interp"))}
    grid = rasterio.Affine(0.1, 0, west, 0, -0.1, north)
    with rasterio.open(
        path, "w", driver, *values.shape[::-1], "EPSG:4326", grid, values.dtype, **options
    ) as file:
        for name, value in later.items():
            setattr(file, name, value)
        file.write(values)
        file.update_tags(1, **(tags or {}))
        if mask is not None:
            file.write_mask(mask)
    return path


def read(source):
    """Every cell, as a map reads a covariate."""
    return sample(source, "rain", CENTRES, "EPSG:4326", "cell").reshape(SHAPE)
