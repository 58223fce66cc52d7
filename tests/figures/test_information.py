"""Maps show where the data say little."""

import dataclasses

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dense import matern
from made_up import made_up_fit, survey_table
from shapely import box
from shared_data import shared

import bayeskrig as bk
from bayeskrig._figures import information
from bayeskrig._figures.information import variance_left
from bayeskrig._figures.scene import Scene

VALUES = {"range": 500, "partial_sill": 2, "nugget": 0.3}
SHARED = {"loading[other on value]": 0.5} | {
    f"{name}[{outcome}]": value
    for name, value in {"range": 900, "nugget": 0.01}.items()
    for outcome in ("value", "other")
}
WIDE = gpd.GeoSeries([box(0, 0, 3000, 1000)])


def hatched(ax, x, y):
    paths = [at.get_paths()[0] for at in ax.collections if getattr(at, "get_hatch", bool)()]
    return any(path.contains_point((x, y)) for path in paths)


@pytest.mark.parametrize("scale", [0.3, 3], ids=["flatter than the model", "rougher"])
def test_the_share_is_that_of_dense_kriging(scale):
    fit = made_up_fit("value ~ 1", VALUES, table=survey_table().eval("value = @scale * value"))
    table, places = fit._record.survey.table, pd.DataFrame({"x": [500, 1100, 5000], "y": 400})
    sites, level = table[["x", "y"]].to_numpy(), fit.summary().loc["Intercept", "median"]
    across = 2 * matern(np.vstack([sites, places]), sites, 500)
    weights = np.linalg.solve(across[:-3] + 0.3 * np.eye(len(sites)), across.T).T
    left = 2 - (weights * across).sum(axis=1)
    between = np.var(weights[:-3] @ (table.value - level)) + left[:-3].mean()
    between = min(between, 2 - across[:-3].mean())
    found = variance_left(fit._record.posterior, fit.predict(places), None)
    np.testing.assert_allclose(found, left[-3:] / between, rtol=1e-3)


def test_blocks_of_a_large_map_stand_for_their_cells(monkeypatch):
    fit = made_up_fit("value ~ 1", VALUES)
    arguments = fit._record.posterior, fit.predict(WIDE, resolution=20), None
    exact = variance_left(*arguments)
    monkeypatch.setattr(information, "_MOST_CELLS", exact.size / 8)
    np.testing.assert_allclose(
        variance_left(*arguments), exact[::3, ::3].repeat(3, 0).repeat(3, 1)[:50]
    )


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("value ~ 1", {"cov": "power", "values": {"exponent": 1.0, "nugget": 0.01}}),
        ("value ~ 1", {"cov": bk.Matern(varying="position"), "values": VALUES}),
        ("value ~ s(y) + (1 | team)", {"values": VALUES}),
        (["value ~ 1", "other ~ 1"], {"values": SHARED}),
    ],
)
def test_far_cells_are_hatched_and_near_ones_are_not(formula, options):
    table = survey_table().assign(other=lambda at: -at.value)
    fit = made_up_fit(formula, table=table, **options)
    figure = fit.plot.map(WIDE, resolution=50, layers="prediction")
    for ax in figure.axes:
        assert hatched(ax, 2910, 510)
        assert not any(hatched(ax, *site) for site in table[["x", "y"]].to_numpy())


def test_a_saved_map_is_hatched_with_a_key_unless_that_is_turned_off(tmp_path):
    fit = made_up_fit("value ~ 1", VALUES)
    fit.predict(WIDE, resolution=50).to_netcdf(tmp_path / "map.nc")
    saved = xr.load_dataset(tmp_path / "map.nc")
    figure, plain = fit.plot.map(saved), fit.plot.map(saved, hatch=False)
    assert [hatched(ax, 2910, 510) for ax in figure.axes[:2]] == [True, False]
    assert figure.legends[0].get_texts()[0].get_text() == "The data say little here"
    assert not hatched(plain.axes[0], 2910, 510)
    assert not plain.legends
    assert saved.identical(xr.load_dataset(tmp_path / "map.nc"))


def test_the_data_say_little_of_a_distant_time():
    fit = made_up_fit("value ~ 1", VALUES | {"time_range": 20}, time="year")
    with pytest.warns(bk.BayeskrigWarning, match="2040"):
        maps = fit.predict(resolution=100, times=["2010-01-01", "2040-01-01"])
    maps = maps.transpose(..., "time")
    now, later = Scene.of(fit._record.survey, maps).estimates(fit).uninformed.mean(axis=(1, 2))
    assert now < later == 1


def test_with_no_field_it_is_districts_that_lack_data():
    shapes = [box(left, 0, left + 250, 1000) for left in range(0, 1500, 250)]
    layer = gpd.GeoDataFrame({"district": list("abcdef")}, geometry=shapes)
    fit = made_up_fit("value ~ bym2(district)", cov=None, covariates={"district": layer}, draws=200)
    posterior = fit._record.posterior
    spreads = np.random.default_rng(0).normal(size=(200, 6)) * [0.1, 0.1, 0.1, 0.1, 2, 2]
    effects = posterior.effects | {"bym2(district)": np.arange(6) + spreads}
    places = fit.predict(pd.DataFrame({"x": np.arange(100, 1500, 250), "y": 500}))
    left = variance_left(dataclasses.replace(posterior, effects=effects), places, None)
    assert list(left > information.MOST_LEFT) == [False] * 4 + [True] * 2

    flat = made_up_fit("value ~ 1", cov=None, spread=0.1)
    assert not flat.plot.map(resolution=100).legends


def test_a_varying_coefficient_is_judged_by_its_own_field():
    fit = made_up_fit("value ~ rain", cov=bk.Matern() + bk.Matern(by="rain"))
    slope = fit.predict_coefficient("rain", pd.DataFrame({"x": [500, 9e4], "y": 500}))
    near, far = variance_left(fit._record.posterior, slope, None)
    assert near < far == pytest.approx(1, rel=0.01)


def test_liberias_empty_corner_is_hatched_and_its_sites_are_not():
    table = pd.read_csv(shared("data/liberia/liberia.csv"))
    ax = bk.fit(table, seed=1, progress=False).plot.map(layers="prediction").axes[0]
    corners, values = ax.collections[0].get_coordinates(), ax.collections[0].get_array()
    cells = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    patch = cells[(values > np.quantile(values.data, 0.9)) & (cells[..., 0] > -9.6)]
    assert np.mean([hatched(ax, *cell) for cell in patch]) > 0.5
    assert not any(hatched(ax, *site) for site in table[["long", "lat"]].to_numpy())
