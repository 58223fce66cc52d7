"""What a release promises: its saved fits and its public surface. All data here are simulated.

At a release that raises the format version, `python tests/released/pin.py` writes
`tests/saved/format<version>.tar.xz`. At any release, `python tests/released/pin.py surface`
rewrites `surface.json`.
"""

import argparse
import dataclasses
import inspect
import json
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import shapely
import xarray as xr

import bayeskrig as bk

HERE = Path(__file__).parent
CRS = "EPSG:32632"
SQUARES = gpd.GeoSeries(
    [shapely.box(x, y, x + 250, y + 250) for x in range(0, 1000, 250) for y in range(0, 1000, 250)],
    crs=CRS,
)


def rain():
    centres = np.arange(10.0, 1000, 20)
    values = np.sin(centres / 170) + np.cos(centres / 260)[:, None]
    raster = xr.DataArray(values, {"y": centres, "x": centres}, ("y", "x"))
    import rioxarray  # noqa: F401

    return raster.rio.write_crs(CRS)


def survey(sites=30):
    random = np.random.default_rng(5)
    table = pd.DataFrame(random.uniform(0, 1000, (sites, 2)), columns=["x", "y"])
    field = np.sin(table.x / 200) + np.cos(table.y / 300) + random.normal(0, 0.3, sites)
    table["height"] = random.normal(size=sites)
    table["examined"], table["nights"], table["size"] = 40, 5.0, 6
    table["positive"] = random.binomial(40, 1 / (1 + np.exp(1.5 - field - 0.3 * table.height)))
    table["caught"] = random.poisson(5 * np.exp(field - 1))
    table["value"] = 10 + field + 0.5 * table.height + random.normal(0, 0.2, sites)
    return table.assign(team=np.resize(list("abc"), sites), year=np.resize([2010, 2014], sites))


def kinds():
    """The arguments of `bk.fit`, by the name of the file."""
    table = survey()
    again = pd.concat([table, table[:10].assign(year=2018, value=table.value[:10] + 0.3)])
    again = again.reset_index(drop=True)
    many = pd.concat([table] * 8, ignore_index=True)
    many["value"] += np.random.default_rng(6).normal(0, 0.3, len(many))
    many["house"] = np.arange(len(many)) % 110
    plain = table.drop(columns=["x", "y"])
    polygons = gpd.GeoDataFrame(plain[:16], geometry=SQUARES)
    points = gpd.GeoDataFrame(plain, geometry=gpd.points_from_xy(table.x, table.y), crs=CRS)
    mixed = pd.concat([polygons, points[16:]])
    shares = {"data": table, "formula": "positive ~ height", "trials": "examined"}
    counts = {"data": table, "formula": "caught ~ 1", "exposure": "nights"}
    values = {"data": table, "formula": "value ~ height"}
    rainy = {"formula": "positive ~ rain", "covariates": {"rain": rain()}}
    layer = gpd.GeoDataFrame({"district": list("abcdefghijklmnop")}, geometry=SQUARES)
    zoned = {"covariates": {"district": layer}}
    named = plain[:16].assign(district=layer.district, share=(plain.positive + 1) / 42, error=0.005)
    by_name = zoned | {"data": named, "cov": None}
    rounds = pd.DataFrame({"district": list("abcdefgh"), "year": 2012, "coverage": 0.8})
    limited = table.assign(
        value=table.value.clip(9.8), status=np.where(table.value < 9.8, "left", "none")
    )
    weighted = table.assign(cluster=range(len(table)), weight=np.resize([1.0, 2.0], len(table)))
    test = bk.Binomial(sensitivity=pm.Beta.dist(90, 10), specificity=0.98)
    return {
        "binomial": shares,
        "probit": shares | {"likelihood": bk.Binomial(link="probit")},
        "imperfect_test": shares | {"likelihood": test},
        "pools": shares | {"likelihood": bk.Binomial(pool_size="size")},
        "beta_binomial": shares | {"likelihood": "beta_binomial"},
        "zero_inflated_binomial": shares | {"likelihood": "zero_inflated_binomial"},
        "poisson": counts | {"formula": "caught ~ offset(height / 10)"},
        "negative_binomial": counts | {"likelihood": "negative_binomial"},
        "zero_inflated_poisson": counts | {"likelihood": "zero_inflated_poisson"},
        "gaussian": values | {"formula": "value ~ scale(height) + C(team)"},
        "gaussian_with_error": values | {"likelihood": bk.Normal(error=0.2)},
        "student_t": values | {"likelihood": "student_t"},
        "fixed_and_given_priors": values
        | {"priors": {"range": 400, "sill": pm.Gamma.dist(2, 2), "Intercept": 10}},
        "exponential": values | {"cov": "exponential"},
        "spherical": values | {"cov": "spherical"},
        "gaussian_family": values | {"cov": "gaussian"},
        "power": values | {"cov": "power"},
        "power_of_shares": shares | {"cov": bk.Power(exponent=1.0)},
        "smoothness": values | {"cov": bk.Matern(nu=None)},
        "pymc_covariance": values | {"cov": pm.gp.cov.Matern52(2, ls=1.0)},
        "sum": values | {"cov": bk.Exponential() + bk.Matern()},
        "anisotropy": shares | {"cov": bk.Matern(anisotropic=True)},
        "varying": values | {"cov": bk.Matern(varying="height")},
        "by": shares | {"cov": bk.Matern() + bk.Matern(by="height")},
        "groups": shares | {"formula": "positive ~ height + (1 | team)"},
        "gaussian_groups": values | {"formula": "value ~ height + (1 | team)"},
        "gaussian_many_groups": {"data": many, "formula": "value ~ (1 | house)"},
        "time": shares | {"data": again, "time": "year"},
        "gaussian_time": values | {"data": again, "time": "year"},
        "raster": shares | rainy,
        "displacement": shares | rainy | {"displacement": 50},
        "areas": shares | rainy | {"data": polygons},
        "areas_and_points": counts | {"data": mixed},
        "gaussian_areas": values | {"data": mixed},
        "smooth": shares | {"formula": "positive ~ s(height)"},
        "no_field": shares | {"cov": None},
        "bym2": shares | zoned | {"formula": "positive ~ bym2(district)"},
        "bym2_by_name": shares | by_name | {"formula": "positive ~ bym2(district)"},
        "direct_estimate": by_name
        | {"formula": "share ~ bym2(district)", "likelihood": bk.DirectEstimate(variance="error")},
        "design": shares
        | {"data": weighted, "design": bk.SurveyDesign(weights="weight", clusters="cluster")},
        "treated": shares
        | {"data": again, "formula": "positive ~ treated(rounds)", "time": "year"}
        | {"covariates": {"district": layer, "rounds": rounds}},
        "serology": shares | {"likelihood": bk.Seroprevalence(age="size", reversion=None)},
        "censored": {"data": limited, "formula": "censored(value, status) ~ height"},
        "outcomes": {
            "data": table.assign(positive=table.positive.mask(table.index % 3 == 0)),
            "formula": ["positive ~ 1", "value ~ height", "caught ~ 1"],
            "trials": ["examined", None, None],
            "exposure": [None, None, "nights"],
        },
    }


def results(name, fit):
    """What must not change: the parameters, priors, predictions of each kind, and `loo`."""
    places = pd.concat([survey()[:2], survey()[2:5].assign(x=[100, 500, 1100])])
    places["team"] = ["a", "b", "c", "a", "c" if name == "gaussian" else None]
    options = {"covariates": {"rain": rain()}} if "rain" in repr(fit) else {}
    places.loc[4, "x"] = 990 if options or "bym2" in repr(fit) or name == "treated" else 1100
    found = {"summary": fit.summary(), "priors": fit.priors.select_dtypes("number")}
    for target in ("new_site", "surface", "surveyed"):
        cut = 10.5 if name != "outcomes" and "value ~" in repr(fit) else 0.3
        at = fit.predict(places, target=target, thresholds=[cut], **options)
        found[target] = at.isel(threshold=0).reset_coords(drop=True).to_dataframe()
    found["loo"] = pd.DataFrame({"elpd": fit.loo().elpd_i.values})
    return {
        key: table.set_axis(table.index.map(str)).to_dict("split") for key, table in found.items()
    }


def save_fits():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder, expected = Path(name), {}
        for kind, arguments in kinds().items():
            print(kind, flush=True)
            fit = bk.fit(**arguments, crs=CRS, draws=30, seed=1, progress=False)
            fit.save(folder / f"{kind}.nc")
            expected[kind] = results(kind, bk.load(folder / f"{kind}.nc"))
        (folder / "expected.json").write_text(json.dumps(expected), encoding="utf-8")
        with xr.open_dataset(folder / "binomial.nc") as saved:
            version = saved.attrs["bayeskrig_format_version"]
        with tarfile.open(HERE.parent / f"saved/format{version}.tar.xz", "w:xz") as archive:
            for path in sorted(folder.iterdir()):
                archive.add(path, path.name)


def parameters(function):
    return [
        [at.name, at.kind.name, None if at.default is at.empty else repr(at.default)]
        for at in inspect.signature(function).parameters.values()
        if at.name not in ("self", "fit")
    ]


def surface():
    """Each public name with its parameters, and each flag of the command with its settings."""
    from bayeskrig._api.command.arguments import _parser

    found = {}

    def add(name, value):
        found[name] = parameters(value) if inspect.isroutine(value) else None

    def add_members(name, kind):
        for member, value in inspect.getmembers(kind):
            if not member.startswith("_") and not hasattr(Exception, member):
                add(f"{name}.{member}", value)
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if not field.name.startswith("_"):
                found[f"{name}.{field.name}"] = None

    for module in (bk, bk.classical):
        for name in module.__all__:
            add(full := f"{module.__name__}.{name}", value := getattr(module, name))
            if inspect.isclass(value):
                add_members(full, value)
                built = not issubclass(value, Exception | bk.Fit)
                found[full] = parameters(value) if built else None
    add_members("bayeskrig.Fit.plot", type(bk.load(HERE.parent / "saved/format1.nc").plot))
    [commands] = [at for at in _parser()._actions if isinstance(at, argparse._SubParsersAction)]
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                settings = type(action).__name__, action.nargs, action.default, action.required
                found[f"bayeskrig {command} {flag}"] = repr(settings)
    return found


if __name__ == "__main__":
    if sys.argv[1:] == ["surface"]:
        lines = [f"{json.dumps(key)}: {json.dumps(at)}" for key, at in sorted(surface().items())]
        (HERE / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    else:
        save_fits()
