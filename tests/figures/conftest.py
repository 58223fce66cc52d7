import shutil

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from shapely import box

import bayeskrig as bk


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def prevalence(example, example_fit):
    return example_fit.predict(example.boundary, resolution=15, thresholds=[0.2], draws=100)


@pytest.fixture(scope="session")
def awkward_names():
    """Names that HTML, a spreadsheet or Matplotlib would act on."""
    return [
        "</script><script>document.title = 'ran'</script>",
        "<img src=x onerror=\"document.title = 'ran'\">",
        "=1+1",
        "$\\nothing$ & {{ 7 * 7 }}",
        "Ouémé አማራ",
    ]


@pytest.fixture(scope="session")
def regions(example, awkward_names):
    names = [*awkward_names, *example.districts["name"][len(awkward_names) :]]
    return example.districts.assign(name=names)


@pytest.fixture(scope="session")
def districts(example, example_fit, regions):
    """With a last district at sea, which has no estimate."""
    sea = gpd.GeoDataFrame(
        {"name": ["Sea"]}, geometry=[box(57.05, 0.7, 57.3, 0.9)], crs=regions.crs
    )
    with pytest.warns(bk.BayeskrigWarning, match="Sea"):
        return example_fit.aggregate(
            pd.concat([regions, sea], ignore_index=True),
            population=example.population,
            by="name",
            thresholds=[0.2],
            classes={"low": 0, "moderate": 0.1, "high": 0.3},
            draws=100,
            resolution=10,
        )


@pytest.fixture(scope="session")
def report(example_fit, prevalence, districts, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    return example_fit.report(path, prevalence, regions=districts, title="<i>Island</i>")


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, which can reach no host but this computer."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Debian's chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for argument in (
        "--headless=new",
        "--no-sandbox",  # which root, as in a container, cannot use
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
        "--window-size=1100,900",
    ):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened
