"""Simulated districts, and BYM2 by dense algebra that shares no code with ours."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from dense import matern
from scipy import special
from scipy.sparse.csgraph import connected_components
from truths import draw
from worlds import CRS, LEVEL, SLOPE, YEARS, World


def districts(count, seed=0, apart=False):
    """Voronoi cells of the square. `apart` adds two islands, and an island of three districts."""
    points = shapely.multipoints(np.random.default_rng(seed).uniform(0, 1000, (count, 2)))
    square = shapely.box(0, 0, 1000, 1000)
    shapes = [*shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points)), square)]
    if apart:
        shapes += [shapely.box(1100, y, 1200, y + 100) for y in (0, 200, 500, 600, 700)]
    names = [f"district {number}" for number in range(len(shapes))]
    return gpd.GeoDataFrame({"district": names}, geometry=shapes, crs=CRS)


def adjacency(layer):
    shapes = layer.geometry.to_numpy()
    return shapely.relate_pattern(shapes[:, None], shapes, "F***1****").astype(float)


def scaled_covariance(links):
    """Of the autoregression, a component at a time."""
    covariance, (count, component) = np.eye(len(links)), connected_components(links)
    for own in (np.flatnonzero(component == at) for at in range(count)):
        if len(own) > 1:
            among = links[np.ix_(own, own)]
            inverse = np.linalg.pinv(np.diag(among.sum(axis=1)) - among, rtol=1e-10)
            covariance[np.ix_(own, own)] = inverse / np.exp(np.log(inverse.diagonal()).mean())
    return covariance


def bym2_covariance(smooth, variance, share):
    return variance * (share * smooth + (1 - share) * np.eye(len(smooth)))


def bym2_draw(layer, variance, share, random):
    covariance = bym2_covariance(scaled_covariance(adjacency(layer)), variance, share)
    return random.multivariate_normal(np.zeros(len(layer)), covariance)


def district_world(*features, count=30, sites=120):
    """With BYM2 effects, and any of "sites", "field", "time", "groups", "gaussian"."""
    random, layer = np.random.default_rng(4), districts(count)
    table = pd.DataFrame(random.uniform(0, 1000, (sites + 60, 2)), columns=["x", "y"])
    which = layer.sindex.query(shapely.points(table), "within")[1]
    truth = LEVEL + bym2_draw(layer, 0.8, 0.7, random)[which]
    if "field" in features:
        truth += draw(0.5 * matern(table, table, 300), random)
    table["district"], table["height"] = (
        layer.district.to_numpy()[which],
        random.normal(size=len(table)),
    )
    table["team"], table["year"] = (
        random.integers(0, 12, len(table)),
        random.choice(YEARS, len(table)),
    )
    values, formula = truth + SLOPE * table.height, "first ~ height + bym2(district)"
    if "groups" in features:
        values, formula = values + random.normal(0, 0.5, 12)[table.team], f"{formula} + (1 | team)"
    arguments = {
        "covariates": {"district": layer},
        "cov": "matern" if "field" in features else None,
    }
    if "time" in features:
        values, formula = values + 0.1 * (table.year - YEARS[-1]), f"{formula} + year"
        arguments["time"] = "year"
    else:
        table = table.drop(columns="year")
    if "gaussian" in features:
        table["first"] = random.normal(values, 0.3)
    else:
        table["first"], table["examined"] = random.binomial(80, special.expit(values)), 80
        arguments["trials"] = "examined"
    places = table.loc[sites:, ["x", "y"]].assign(height=0.0, year=YEARS[-1])
    if {"sites", "field"} & set(features):
        arguments["crs"] = CRS
    else:
        table = table.drop(columns=["x", "y"])
    arguments |= {"data": table[:sites], "formula": formula}
    return World(arguments, places, {"first": truth[sites:]})
