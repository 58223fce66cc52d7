"""Counts over Benin's 77 communes. Usage: areas.py speed [cases] | recovery [replicates] | loo"""

import dataclasses
import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import rioxarray
from scipy import special, stats
from surveys import DATA, matern_field, real
from timing import timed_fit

import bayeskrig as bk
from bayeskrig._inference.summaries import convergence

BENIN = DATA / "benin"
POPULATION = BENIN / "under_5_population.tif"
TRUTH = {"Intercept": -1.5, "evi": 0.4, "partial_sill": 0.6, "range": 150.0}
#: The bounds on the coverage of 95% intervals, over all the surfaces.
COVERAGE = 0.88, 0.995


def communes():
    return gpd.read_file(BENIN / "Benin_communes.geojson")[["geometry"]]


def clusters():
    table = real("Benin")[0].rename(columns={"indicator": "positive", "samplesize": "examined"})
    points = gpd.points_from_xy(table["x"], table["y"], crs="EPSG:4326")
    return gpd.GeoDataFrame(table[["positive", "examined"]], geometry=points)


def summed():
    """The survey's clusters, added up by commune."""
    areas = communes()
    totals = clusters().sjoin(areas).groupby("index_right")[["positive", "examined"]].sum()
    return areas.join(totals, how="inner")


def simulated(seed, share=1.0):
    """A `share` of each commune's children examined; their pixels; and the covariate."""
    generator, areas = np.random.default_rng(seed), communes()
    people = rioxarray.open_rasterio(POPULATION, masked=True)[0]
    evi = rioxarray.open_rasterio(BENIN / "evi.tif", masked=True)[0]
    evi = (evi - evi.mean()) / evi.std()
    pixels = people.to_dataframe("people")[["people"]].reset_index()
    at = {axis: pixels[axis].to_xarray() for axis in "xy"}
    pixels = pixels.assign(evi=evi.sel(at, method="nearest").values).dropna().query("people > 0")
    points = gpd.points_from_xy(pixels["x"], pixels["y"], crs=areas.crs)
    pixels = gpd.GeoDataFrame(pixels, geometry=points)
    metres = pixels.to_crs("EPSG:32631").get_coordinates().to_numpy()
    field = np.sqrt(TRUTH["partial_sill"]) * matern_field(metres / 1000, generator, TRUTH["range"])
    pixels["truth"] = special.expit(TRUTH["Intercept"] + TRUTH["evi"] * pixels["evi"] + field)
    # Pixels on a border are shared out by the area covered.
    from exactextract import exact_extract

    cases = pixels.set_index(["y", "x"]).eval("people * truth").to_xarray().reindex_like(people)
    cases = cases.rio.write_crs(areas.crs)
    counted = people.where(cases.notnull())
    total, ill = (
        exact_extract(at, areas, "sum", output="pandas")["sum"] for at in (counted, cases)
    )
    examined = (share * total).round().astype(int)
    areas = areas.assign(examined=examined, positive=generator.binomial(examined, ill / total))
    return areas, pixels.sjoin(areas[["geometry"]]), evi


def speed(*chosen):
    """Seconds for a whole fit, once it is compiled."""
    large, _, evi = simulated(0)
    areas, points = summed(), clusters()
    cases = {
        "summed clusters": (areas, {}),
        "simulated, all children": (large, {"covariates": {"evi": evi}}),
        "summed clusters and 505 points": (pd.concat([areas, points], ignore_index=True), {}),
    }
    for number in map(int, chosen or range(len(cases))):
        name, (table, options) = list(cases.items())[number]
        fit, seconds = timed_fit(table, **options, population=POPULATION)
        print(f"{name}: median {table['examined'].median():,.0f} examined; {seconds:.0f} s")
        print("   ", convergence(fit._record), flush=True)


def recovery(replicates="8", first="0"):
    """The map, the communes and the parameters: from polygons, and from their centroids."""
    rows = {}
    for seed in range(int(first), int(first) + int(replicates)):
        areas, pixels, evi = simulated(seed)
        pixels = pixels.sample(600, weights="people", replace=True, random_state=seed)
        centroids = areas.set_geometry(areas.to_crs("EPSG:32631").centroid.to_crs(areas.crs))
        options = {"covariates": {"evi": evi}, "seed": seed, "progress": False}
        for name, fit in {
            "polygons": bk.fit(areas, population=POPULATION, **options),
            "centroids": bk.fit(centroids, **options),
        }.items():
            found, truth = fit.predict(pixels[["geometry"]], draws=400), pixels["truth"].to_numpy()
            totals = fit.aggregate(areas[["geometry"]], population=POPULATION, draws=200)
            gaps, summary = totals["prediction"] - areas.eval("positive / examined"), fit.summary()
            row = rows[name, seed] = {
                "map RMSE": np.sqrt(np.mean((found["prediction"].values - truth) ** 2)),
                "coverage": np.mean(
                    (found["lower"].values < truth) & (truth < found["upper"].values)
                ),
                "width": float((found["upper"] - found["lower"]).mean()),
                "commune RMS gap": np.sqrt(np.mean(gaps**2)),
            }
            for parameter in ("evi", "range"):
                lower, median, upper = summary.loc[parameter, ["lower", "median", "upper"]]
                row |= {parameter: median, f"{parameter} covered": lower < TRUTH[parameter] < upper}
            print(name, seed, {key: round(float(at), 4) for key, at in row.items()}, flush=True)
    means = pd.DataFrame(rows).T.astype(float).groupby(level=0).mean()
    print(means.round(4).T)
    if not COVERAGE[0] < means.loc["polygons", "coverage"] < COVERAGE[1]:
        sys.exit(f"The polygons' coverage is outside {COVERAGE}.")


def loo(count="6"):
    """`fit.loo()` beside refits without the commune."""
    from bayeskrig._inference.sampling import sample_posterior
    from bayeskrig._model.averaging import Averaging
    from bayeskrig._model.places import Places
    from bayeskrig._model.simulation import Simulation

    areas, _, evi = simulated(0)
    fit = bk.fit(areas, covariates={"evi": evi}, population=POPULATION, seed=1, progress=False)
    elpd, record = fit.loo(), fit._record
    survey, settings = record.survey, dataclasses.replace(record.settings, draws=300)
    print(f"Pareto k is above 0.7 at {int((elpd.pareto_k > 0.7).sum())} of {len(areas)}.")
    for row in np.linspace(0, len(areas) - 1, int(count)).astype(int):
        rest = record.model.take([np.arange(len(areas)) != row])
        idata = sample_posterior(rest, settings).idata
        posterior = dataclasses.replace(record, model=rest, idata=idata).posterior.evenly(3000)
        parts = Places.new(
            posterior.survey, survey.areas.coordinates[row], survey.areas.design[row]
        )
        averaging, logits = Averaging.of(survey, posterior.likelihood._link, np.array([row])), []
        simulation = Simulation([posterior], [parts], 0)
        for number in range(len(simulation.batches)):
            [(draws, predictor)] = simulation.batch(number, float)
            for effects, inside in zip(draws.coefficients, predictor(slice(None)).T, strict=True):
                shifts = averaging.shifts(np.append(effects, 1), 0.0)
                logits.append(averaging.predictor(inside[None], shifts)[0])
        # The likelihood is far narrower than these draws, so they are smoothed first.
        grid = np.linspace(min(logits), max(logits), 4000)
        chances = stats.binom.pmf(survey.response[row], survey.trials[row], special.expit(grid))
        exact = np.log(np.trapezoid(chances * stats.gaussian_kde(logits)(grid), grid))
        ours, shape = (float(at[row]) for at in (elpd.elpd_i, elpd.pareto_k))
        print(f"commune {row}: refit {exact:.2f}, loo {ours:.2f}, k {shape:.2f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bk.BayeskrigWarning)
    {"speed": speed, "recovery": recovery, "loo": loo}[sys.argv[1]](*sys.argv[2:])
