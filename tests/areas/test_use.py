"""What a user meets: files, checks, figures, refusals and doubts."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import bayeskrig as bk
from bayeskrig._core.errors import gathered
from bayeskrig._inputs import Survey
from bayeskrig._inputs.areas.reading import prepare_rows
from bayeskrig._model.support import support_of


def test_a_saved_fit_simulates_the_same(mixed_fit, example, tmp_path):
    mixed_fit.save(tmp_path / "fit.nc")
    options = {"where": example.survey[40:45], "draws": 5, "seed": 1}
    loaded = bk.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.simulate(**options), mixed_fit.simulate(**options))
    assert repr(loaded) == repr(mixed_fit)


@pytest.mark.parametrize("formula", ["positive ~ 1", "positive ~ elevation"])
def test_parts_follow_their_rows_into_subsets_and_files(mixed, rasters, formula):
    with gathered():
        survey = prepare_rows(mixed, formula, **rasters)
    part = Survey.from_dataset(survey.take([len(mixed) - 1, 7, 3]).to_dataset())
    assert part.is_point.tolist() == [True, False, False]
    np.testing.assert_array_equal(part.areas.design, survey.areas.design[[7, 3]])
    centres = part.footprint[part.areas.lay_out(part.site)[1]]
    used = part.areas.weights > 0
    np.testing.assert_array_equal(centres[used], survey.areas.coordinates[[7, 3]][used])
    assert survey.take([-1]).areas is None


def test_a_file_with_repeated_tiny_and_unusable_rows(counts, example, tmp_path):
    tiny = counts[5:6].set_geometry(
        shapely.buffer([counts.geometry[5].representative_point()], 1e-4), crs=4326
    )
    table = pd.concat([counts[:1].assign(examined=0, positive=0), counts[4:8], counts[4:5], tiny])
    table.to_file(tmp_path / "counts.gpkg")
    with pytest.warns(bk.BayeskrigWarning, match="Left out 1 of 7"):
        survey = prepare_rows(tmp_path / "counts.gpkg", None, example.population)
    assert survey.site.tolist() == [0, 1, 2, 3, 0, 4]
    assert (survey.areas.weights > 0).all()
    assert shapely.contains_xy(tiny.geometry.iloc[0], *survey.areas.coordinates[-1].T).all()


def test_large_polygons_get_more_parts(counts):
    parts = (prepare_rows(counts, None).areas.weights > 0).sum(axis=1)
    assert np.corrcoef(parts, shapely.area(counts.geometry.to_numpy()))[0, 1] > 0.95


def test_parts_lie_where_people_do(counts, example):
    people = example.population.where(example.population.x > 59, 0)
    bounds = counts.bounds
    table = counts[(bounds["minx"] < 58.95) & (bounds["maxx"] > 59.05)]
    assert prepare_rows(table, None, people).footprint[:, 0].min() > 58.98
    assert prepare_rows(table, None).footprint[:, 0].min() < 58.9
    with pytest.raises(bk.InputError, match=r"rows \d+, .*nobody in them"):
        prepare_rows(counts, None, people)


def test_categories_and_gaps_inside_polygons(counts, example):
    high = (example.elevation > example.elevation.quantile(0.99)).where(example.elevation.notnull())
    zones = high + 2 * (example.elevation.x > 59.5)
    survey = prepare_rows(counts, "positive ~ C(zone)", covariates={"zone": zones})
    assert len(survey.terms) == len(np.unique(zones.values[np.isfinite(zones.values)])) - 1
    holed = example.elevation.copy()
    holed[::5] = np.nan
    with pytest.warns(bk.BayeskrigWarning) as caught:
        prepare_rows(counts, None, covariates={"elevation": holed})
    assert any("take the mean of the cells round them" in str(each.message) for each in caught)


def test_the_users_table_is_unchanged(counts):
    before = counts.copy(deep=True)
    prepare_rows(counts, None)
    assert counts.geom_equals_exact(before, 0).all()


def test_checks_and_report(mixed_fit, mixed, tmp_path):
    with gathered():
        residuals = mixed_fit.diagnose().residuals
        mixed_fit.report(tmp_path / "report.html", resolution=25)
    plt.close("all")
    assert len(residuals) == len(mixed)
    for part in residuals[:-40], residuals[-40:]:
        assert 0.6 < part["residual"].std() < 1.5
    assert "were polygons" in (tmp_path / "report.html").read_text()


def test_prior_surveys_vary_less_over_polygons_than_at_points(counts):
    priors = {"range": 60, "partial_sill": 1, "Intercept": 0}
    options = {"priors": priors, "draws": 100, "seed": 1, "progress": False}
    points = counts.set_geometry(counts.representative_point())
    tables = (counts, options), (points, options | {"priors": priors | {"nugget": 0}})
    drawn = [
        bk.prior_predictive(at, **given)["prior_predictive"]["response"] for at, given in tables
    ]
    over, at = (float((each / counts["examined"].values).std()) for each in drawn)
    assert 0.4 * at < over < 0.8 * at


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"displacement": 2}, "displacement="),
        ({"cov": bk.Matern(varying="position")}, "varying="),
        ({"cov": "gaussian"}, "cov="),
        ({"cov": "power"}, "cov="),
        ({"likelihood": bk.Binomial(link="probit")}, "probit"),
        ({"population": "examined"}, "population= is a raster"),
        ({"population": "people.tif", "coords": ("year", "examined")}, "no row is one"),
    ],
)
def test_options_are_refused_by_name(counts, options, named):
    with pytest.raises(bk.InputError, match=named):
        bk.fit(counts.assign(year=np.arange(len(counts)) % 2), **options)


def test_too_many_polygons_are_refused():
    squares = shapely.box(np.arange(401), 0, np.arange(401) + 1, 1)
    table = gpd.GeoDataFrame({"positive": 1, "examined": [9] * 401}, geometry=squares, crs=32631)
    with pytest.raises(bk.InputError, match="at most 400 distinct polygons"):
        bk.fit(table)


def test_coarse_parts_are_doubted(mixed_fit):
    support, values = support_of(mixed_fit._record.survey), mixed_fit._record.posterior.values
    assert support.warnings(values) == []
    assert "coarse next to the range" in support.warnings({"range": values["range"] / 10})[0]
