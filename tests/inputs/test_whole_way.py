"""From public files, through a fit, to a GeoTIFF."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from shared_data import shared

import bayeskrig as bk


def read_back(path, places):
    with rasterio.open(path) as file:
        return np.array(list(file.sample(places)))[:, file.descriptions.index("prediction")]


def test_benin_with_three_rasters_and_a_boundary(tmp_path):
    path = shared("data/benin/child_stunting.csv")
    rasters = [shared(f"data/benin/{name}.tif") for name in ("access", "evi", "temperature")]
    fit = bk.fit(path, crs=4326, covariates=rasters, seed=1, progress=False)
    stunting = fit.predict(shared("data/benin/Benin_country.geojson"), draws=200, progress=False)
    assert stunting["prediction"].shape == (149, 75)
    assert np.isnan(stunting["prediction"].sel(x=1, y=7, method="nearest"))  # in Togo

    table = pd.read_csv(path)
    table["mapped"] = read_back(
        bk.to_geotiff(stunting, tmp_path / "a.tif"), table[["x", "y"]].values
    )
    table = table.dropna().assign(expected=lambda t: t["mapped"] * t["samplesize"])
    totals = table.groupby(table["y"] > 9).sum()
    np.testing.assert_allclose(totals["expected"], totals["indicator"], rtol=0.05)


def test_loa_loa_with_rasters_on_three_grids_and_a_saved_fit(tmp_path):
    rasters = {name: shared(f"data/loaloa/{name}Loa.tif") for name in ("elevation", "evi", "lt")}
    formula = "y ~ elevation + scale(evi) + C(lt)"
    path = shared("data/loaloa/loaloa_utm.csv")
    fit = bk.fit(path, formula, crs=32632, covariates=rasters, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bk.BayeskrigWarning, match="which the survey does not have"):
        grid = fit.predict(resolution=20_000, draws=200, progress=False)
    cells = grid["prediction"].to_dataframe().dropna().reset_index()[["x", "y"]].to_numpy()
    points = bk.load(tmp_path / "fit.nc").predict(cells, draws=200, progress=False)
    found = read_back(bk.to_geotiff(grid, tmp_path / "a.tif"), cells)
    np.testing.assert_allclose(found, points["prediction"], rtol=1e-5)
