"""Map a simulated survey: `python examples/demo.py FOLDER`."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import bayeskrig as bk

parser = argparse.ArgumentParser(description="Map a simulated survey of an invented island.")
parser.add_argument("folder", type=Path, help="where to write the results")
folder = parser.parse_args().folder
folder.mkdir(parents=True, exist_ok=True)

example = bk.example_survey()
fit = bk.fit(example.survey, covariates={"elevation": example.elevation}, seed=1)
print(fit)

prevalence = fit.predict(example.boundary, thresholds=[0.2])
prevalence.to_netcdf(folder / "map.nc")

prevalence["prediction"].plot()
plt.title("Simulated survey of an invented island")
plt.savefig(folder / "map.png", dpi=150)
print(f"\nWrote map.nc and map.png in {folder}")
