"""The examples in docstrings run, and print what they show."""

import doctest
import importlib
import pkgutil
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from dense import simulated_survey
from made_up import made_up_fit

import bayeskrig as bk

NAMES = [at.name for at in pkgutil.walk_packages(bk.__path__, "bayeskrig.")]
MODULES = [importlib.import_module(name) for name in NAMES if not name.endswith("__main__")]
FOUND = [at for module in MODULES for at in doctest.DocTestFinder().find(module) if at.examples]


class OnlyWhatIsShown(doctest.OutputChecker):
    """An example that shows no output may have any."""

    def check_output(self, want, got, optionflags):
        return not want or super().check_output(want, got, optionflags)


@pytest.fixture(scope="module")
def folder(example, tmp_path_factory):
    """The files that examples name."""
    folder = tmp_path_factory.mktemp("examples")
    example.districts.to_file(folder / "districts.geojson")
    example.boundary.to_file(folder / "country.geojson")
    for name in ("population.tif", "people.tif"):
        bk.to_geotiff(example.population, folder / name)
    villages = example.survey[["longitude", "latitude"]].assign(people=500)
    villages.to_csv(folder / "villages.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def names(example, example_fit):
    """What examples take for granted."""
    soil = simulated_survey(80, seed=1)
    classical = {name: getattr(bk.classical, name) for name in bk.classical.__all__}
    return classical | {
        "az": az,
        "bk": bk,
        "np": np,
        "pd": pd,
        "pm": pm,
        "shapely": shapely,
        "survey": example.survey,
        "boundary": example.boundary,
        "soil": soil.assign(zinc=np.exp(soil["value"])),
        "fit": example_fit,
        "with_elevation": example_fit,
        "plain": bk.fit(example.survey, seed=1, progress=False),
    }


@pytest.mark.filterwarnings(
    "ignore::bayeskrig.BayeskrigWarning",
    "ignore:Estimated shape parameter",  # these three are ArviZ's
    "ignore:DataTree.ds is deprecated",
    "ignore:Variables response .* look discrete",
)
@pytest.mark.parametrize("found", FOUND, ids=lambda found: found.name.rpartition(".")[2])
def test_example_runs(found, names, folder, monkeypatch):
    monkeypatch.chdir(folder)
    found.globs |= names
    if found.name.endswith(".predict_coefficient"):
        table = names["survey"].assign(rain=names["survey"]["latitude"])
        varying = bk.Matern() + bk.Matern(by="rain")
        found.globs["fit"] = made_up_fit("positive ~ rain", table=table, cov=varying, spread=0.1)
    runner = doctest.DocTestRunner(OnlyWhatIsShown(), False, doctest.NORMALIZE_WHITESPACE)
    results = runner.run(found)
    plt.close("all")
    assert (results.failed, results.attempted) == (0, len(found.examples))


def test_no_example_is_missed():
    written = sum(Path(module.__file__).read_text("utf-8").count(" >>> ") for module in MODULES)
    assert sum(len(found.examples) for found in FOUND) == written
