"""xarray's own plots of a result."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from made_up import made_up_fit

import bayeskrig as bk


def title(array):
    array.plot(ax=(ax := plt.figure().gca()))
    return ax.get_title()


@pytest.fixture(scope="module")
def maps():
    fit = made_up_fit("positive ~ 1", time="year", crs=32631)
    return fit.predict(resolution=200, times=[2000, 2010], thresholds=[0.2, 0.5])


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # rioxarray's
def test_titles_say_only_what_was_selected(maps, prevalence, example):
    assert title(prevalence["prediction"]) == title(example.elevation) == ""
    assert title(prevalence["exceedance"]) == "threshold = 0.2"
    assert title(maps["exceedance"].sel(threshold=0.5, time=2010)) == "threshold = 0.5, time = 2010"
    assert "spatial_ref" not in title(maps["upper"].isel(x=1, y=1))
    assert "spatial_ref" not in title(maps.rio.clip_box(0, 0, 500, 500)["lower"][0])
    assert title(maps["prediction"][0]) == "time = 2000"
    ax, bar = plt.gcf().axes
    labels = ax.get_xlabel(), ax.get_ylabel(), bar.get_ylabel()
    assert labels == ("easting [m]", "northing [m]", "prevalence (posterior mean)")


def test_lazy_simulated_and_classical_maps_too(example, example_fit):
    grid = {"where": example.boundary, "resolution": 60}
    assert title(example_fit.predict(**grid, chunks=20, draws=20)["prediction"]) == ""
    assert title(example_fit.simulate(**grid, draws=2)[1]) == "draw = 1"
    kriged = bk.classical.inverse_distance(example.survey, "examined", **grid)
    assert title(kriged if isinstance(kriged, xr.DataArray) else kriged["prediction"]) == ""


def test_a_saved_map_keeps_its_crs_and_its_plain_title(maps, tmp_path):
    maps.to_netcdf(tmp_path / "map.nc")
    saved = xr.load_dataset(tmp_path / "map.nc")["prediction"]
    assert title(saved[0]) == "time = 2000"
    assert saved.rio.crs == maps.rio.crs == 32631
    assert saved.spatial_ref.item() == 0


def test_other_arrays_are_left_alone():
    assert title(xr.DataArray(np.eye(2), {"spatial_ref": 0}, ("y", "x"))) == "spatial_ref = 0"
