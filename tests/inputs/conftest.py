import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr

from bayeskrig._core.errors import InputError, gathered
from bayeskrig._inputs import prepare_survey


@pytest.fixture
def table():
    """Forty villages either side of the prime meridian, some with over 1,000 examined."""
    random = np.random.default_rng(4)
    examined = random.integers(20, 1500, 40)
    return pd.DataFrame(
        {
            "village": [f"Bégué {number}" for number in range(40)],
            "longitude": random.uniform(-1, 2, 40).round(4),
            "latitude": random.uniform(6, 8, 40).round(4),
            "examined": examined,
            "positive": random.binomial(examined, 0.2),
            "rain": random.uniform(600, 2400, 40).round(1),
            "zone": np.tile(["forest", "coast", "savanna", "coast"], 10),
        }
    )


@pytest.fixture
def assert_same():
    def check(found, expected, tolerance=1e-12):
        assert (found.kind, found.space.crs) == (expected.kind, expected.space.crs)
        for name in ("coordinates", "site", "response", "trials", "design"):
            np.testing.assert_allclose(
                getattr(found, name), getattr(expected, name), rtol=0, atol=tolerance, err_msg=name
            )

    return check


@pytest.fixture
def survey(table):
    return prepare_survey(table)


@pytest.fixture
def slope():
    """A raster over the villages whose value, 10 x + y, tells where its cell is."""
    x, y = np.arange(-1.45, 2.5, 0.1), np.arange(8.45, 5.5, -0.1)
    values = 10 * x + y[:, None]
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), "slope").rio.write_crs(4326)


@pytest.fixture
def reloaded(tmp_path):
    def through_netcdf(survey):
        survey.to_dataset().to_netcdf(tmp_path / "survey.nc", engine="h5netcdf")
        return type(survey).from_dataset(xr.load_dataset(tmp_path / "survey.nc"))

    return through_netcdf


@pytest.fixture
def said():
    """Everything that a call warns of, or the error that it ends in."""

    def call(function, *arguments, **options):
        with gathered() as messages:
            try:
                function(*arguments, **options)
            except InputError as error:
                messages.append(str(error))
        return messages

    return call
