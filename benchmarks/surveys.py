"""The real and simulated surveys that the benchmarks share."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

#: The file of each real survey, and what `bk.fit` needs to be told about it.
REAL = {
    "Loa loa": ("loaloa/loaloa.csv", {}),
    "Liberia": ("liberia/liberia.csv", {}),
    "Gambia": (
        "gambia/gambia.csv",
        {"formula": "pos ~ age + netuse + treated + green + phc", "crs": "EPSG:32628"},
    ),
    "Benin": ("benin/child_stunting.csv", {"crs": "EPSG:4326"}),
    "Ethiopia": ("ethiopia/ethiopia.csv", {}),
    "Rongelap": ("rongelap/rongelap.csv", {"formula": "data ~ 1", "exposure": "units.m"}),
    "Meuse": ("meuse/meuse.csv", {"formula": "log(zinc) ~ sqrt(dist)", "crs": "EPSG:28992"}),
}

TRUTH = {"Intercept": -1.0, "partial_sill": 1.0, "nugget": 0.1, "range": 200.0}


def real(name):
    """A real survey's table, and the arguments that fit it."""
    file, arguments = REAL[name]
    return pd.read_csv(DATA / file), arguments


def matern_field(positions, generator, practical_range, waves=2000):
    """A unit Matérn 3/2 field in the plane, as a sum of random waves."""
    frequencies = generator.normal(size=(2, waves)) / np.sqrt(generator.chisquare(3, waves))
    frequencies *= 4.749 / practical_range
    phases = generator.uniform(0, 2 * np.pi, waves)
    parts = np.array_split(positions, len(positions) // 2000 + 1)
    sums = [np.cos(part @ frequencies + phases).sum(axis=1) for part in parts]
    return np.sqrt(2 / waves) * np.concatenate(sums)


def simulated(sites, seed=0, examined=40):
    """A binomial survey of a square 1,000 km across, with the true `surface` on the logit scale."""
    generator = np.random.default_rng(seed)
    positions = generator.uniform(0, 1000, (sites, 2))
    field = np.sqrt(TRUTH["partial_sill"]) * matern_field(positions, generator, TRUTH["range"])
    surface = TRUTH["Intercept"] + field
    prevalence = special.expit(generator.normal(surface, np.sqrt(TRUTH["nugget"])))
    table = pd.DataFrame(positions, columns=["x", "y"])
    positive = generator.binomial(examined, prevalence)
    return table.assign(examined=examined, positive=positive, surface=surface, logit=special.logit(prevalence))


def heaton():
    """The satellite temperatures: the cells to train on, and those to score."""
    cells = pd.read_csv(DATA / "heaton" / "satellite.csv.gz")
    return cells[cells.MaskTemp.notna()], cells[cells.MaskTemp.isna() & cells.TrueTemp.notna()]


def scores(truth, mean, variance):
    """For normal predictions. Coverage is of 95% intervals."""
    deviation = np.sqrt(variance)
    z = (truth - mean) / deviation
    crps = deviation * (z * (2 * special.ndtr(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    return {
        "MAE": np.abs(truth - mean).mean(),
        "RMSE": np.sqrt(np.mean((truth - mean) ** 2)),
        "CRPS": crps.mean(),
        "coverage": np.mean(np.abs(z) < 1.959964),
    }
