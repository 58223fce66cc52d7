"""Each row reads the layer whose period holds its date."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from rasters_on_disk import CENTRES, SHAPE, array

import bayeskrig as bk
from bayeskrig._inputs import prepare_survey
from bayeskrig._inputs.rasters.covariates import as_mapping, sample
from bayeskrig._inputs.rasters.stacks import through_time
from bayeskrig._inputs.tables.times import as_times

DAYS = pd.date_range("2019-01-01", "2021-12-31")


def stack(times, dim="time", **attrs):
    """Each layer holds its own number."""
    layers = xr.concat([array(np.full(SHAPE, 1.0 + at)) for at in range(len(times))], dim)
    return layers.assign_coords({dim: (dim, times, attrs)})


def numbers_read(source, dates=DAYS):
    def read(layer, rows):
        return np.repeat(sample(layer, "rain", CENTRES[:1], "EPSG:4326", "site") - 1, len(rows))

    return through_time(source, "rain", as_times(pd.Series(dates))[0].to_numpy(), read)


def periods(frequency):
    """The periods of the days, and the number of each day's."""
    numbers, distinct = DAYS.to_period(frequency).factorize()
    return distinct, numbers


@pytest.mark.parametrize("frequency", ["Y", "Q", "M"])
@pytest.mark.parametrize("place", ["start", "middle", "end", "last second"])
def test_stamps_anywhere_in_their_period(frequency, place, tmp_path):
    spans, expected = periods(frequency)
    start, end = spans.start_time, spans.end_time.floor("s")
    stamps = {"start": start, "middle": (start + (end - start) / 2).round("h")}
    layers = stack((stamps | {"end": end.normalize(), "last second": end})[place])
    layers.to_netcdf(tmp_path / "rain.nc")
    by_hand = dict(zip(layers.time.values, layers, strict=True))
    for source in (layers[::-1], layers.to_dataset(), tmp_path / "rain.nc", by_hand):
        assert_array_equal(numbers_read(source), expected)
    for outside in ("2018-12-31", "2022-01-01"):
        with pytest.raises(bk.InputError, match="no layer for the time"):
            numbers_read(layers, [outside])


@pytest.mark.parametrize("last_day", [False, True])
def test_bounds_decide_whatever_the_stamps(last_day, tmp_path):
    spans, expected = periods("Q")
    ends = (spans + 1).start_time
    dataset = stack(ends, bounds="limits").to_dataset()
    upper = ends - pd.Timedelta(days=int(last_day))
    dataset["limits"] = ("time", "side"), np.column_stack([spans.start_time, upper])
    dataset.to_netcdf(
        path := tmp_path / "rain.nc", encoding={"time": {"units": "days since 2000-1-1"}}
    )
    opened = xr.load_dataset(path)
    for source in (dataset, path, opened["rain"], as_mapping(opened)["rain"]):
        assert_array_equal(numbers_read(source), expected)
    assert list(as_mapping(opened)) == ["rain"]
    with pytest.raises(bk.InputError, match=r"no layer for the time 2019\.2"):
        numbers_read(dataset.drop_isel(time=1))
    with pytest.warns(bk.BayeskrigWarning, match="bounds 'limits', which are not with it"):
        numbers_read(dataset["rain"], DAYS[200:])
    assert_array_equal(numbers_read(bk.Raster(dataset["rain"], stamped="end")), expected)


@pytest.mark.parametrize(
    ("frequency", "stamped", "stamps"),
    [
        ("Y", "middle", lambda spans: spans.start_time + pd.DateOffset(months=6)),
        ("Y-JUN", "start", lambda spans: spans.start_time),
        ("Y-JUN", "end", lambda spans: spans.end_time.normalize()),
        ("W", "end", lambda spans: spans.end_time.normalize()),
    ],
)
def test_stamps_that_cannot_be_told_are_named(frequency, stamped, stamps):
    spans, expected = periods(frequency)
    layers = stack(stamps(spans))
    with pytest.warns(bk.BayeskrigWarning, match="layers of 'rain' are stamped.*stamped="):
        numbers_read(layers, ["2020-03-03"])
    assert_array_equal(numbers_read(bk.Raster(layers, stamped=stamped))[::9], expected[::9])


def test_days_stamped_at_noon():
    days = DAYS[:5]
    assert_array_equal(numbers_read(stack(days + pd.Timedelta(hours=12)), days), range(5))


@dataclass(frozen=True, order=True)
class ModelDate:
    """What is used of a date from cftime."""

    year: int
    month: int
    day: int
    hour: int = 0
    minute: int = 0
    calendar: str = "360_day"


def test_calendars_of_climate_models_and_counts_of_months():
    months, expected = np.arange(36), periods("M")[1]
    common = pd.date_range("2021-01-01", periods=12, freq="MS").day_of_year.to_numpy() - 1
    no_leap = 365 * (169 + months // 12) + common[months % 12]
    hours = (periods("M")[0].start_time - pd.Timestamp("1948-01-01")).days * 24 + 17_067_072
    for layers in (
        stack(30.0 * months + 15, units="days since 2019-01-01", calendar="360_day"),
        stack(no_leap, units="days since 1850-01-01 00:00:00", calendar="noleap"),
        stack(708.5 + months, units="months since 1960-01-01"),
        stack(hours, units="hours since 1-1-1 00:00:0.0"),  # as NCEP counts, from a Julian date
        stack([ModelDate(2019 + at // 12, at % 12 + 1, 30) for at in months]),
    ):
        assert_array_equal(numbers_read(layers), expected)
    with pytest.raises(bk.InputError, match="'fortnights since 2019-01-01'"):
        numbers_read(stack(months, units="fortnights since 2019-01-01"))


def test_the_layout_of_era5(table, tmp_path):
    heat = np.random.default_rng(0).normal(298, 3, (2, 21, 360))
    axes = {"valid_time": pd.to_datetime(["2019", "2020"]), "latitude": np.arange(20.0, -1, -1)}
    era5 = xr.DataArray(heat, axes | {"longitude": np.arange(360.0)}, name="t2m")
    era5 = era5.assign_coords(number=0, expver=("valid_time", ["0001"] * 2))
    era5.to_netcdf(tmp_path / "era5.nc")
    table["year"] = [2019, 2020] * 20
    at = table.year - 2019, 20 - table.latitude.round(), table.longitude.round()
    crop = era5.sel(longitude=(era5.longitude < 5) | (era5.longitude > 355))
    for source in (tmp_path / "era5.nc", era5, crop):
        survey = prepare_survey(table, covariates={"t2m": source}, time="year")
        assert_array_equal(survey.table["t2m"], heat[*np.array(at, int)])
