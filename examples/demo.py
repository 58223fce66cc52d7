"""Map a simulated survey: `python examples/demo.py FOLDER`."""

import argparse
from pathlib import Path

import bayeskrig as bk

parser = argparse.ArgumentParser(description="Map a simulated survey of an invented island.")
parser.add_argument("folder", type=Path, help="where to write the results")
folder = parser.parse_args().folder
folder.mkdir(parents=True, exist_ok=True)
title = "Simulated survey of an invented island"

example = bk.example_survey()
fit = bk.fit(example.survey, covariates={"elevation": example.elevation}, seed=1)
print(fit)

prevalence = fit.predict(example.boundary, thresholds=[0.2])
prevalence.to_netcdf(folder / "map.nc")

figure = fit.plot.map(prevalence, boundary=example.districts)
figure.suptitle(title, weight="bold", size=10)
figure.savefig(folder / "map.png", dpi=180)

districts = fit.aggregate(
    example.districts, population=example.population, by="name", thresholds=[0.2]
)
fit.report(folder / "report.html", prevalence, regions=districts, title=title)
print(f"\nWrote map.nc, map.png and report.html in {folder}")
