"""Every outcome over the same regions, from the same joint draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import collecting_warnings, gathered
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.targets.outcomes import used_by, warn_about_unused
from bayeskrig._inputs.targets.variables import shared_out
from bayeskrig._prediction.districts.table import beside, suffix
from bayeskrig._prediction.options import Quantity, at_age
from bayeskrig._prediction.outcomes import stack
from bayeskrig._prediction.thresholds import Thresholds

type _WithDraws = tuple[pd.DataFrame, xr.DataArray]


def over_outcomes(
    aggregate: Callable[..., Any], fit: Fitted, options: dict[str, Any]
) -> pd.DataFrame | _WithDraws:
    """`aggregate` for each outcome in turn, with one seed."""
    fits = dict(zip(fit._record.names, fit._each, strict=True))
    quantities = {
        name: Quantity.of(at_age(each._record.posterior, options["age"]))
        for name, each in fits.items()
    }
    formulas = {name: each._record.survey.formula for name, each in fits.items()}
    cuts = Thresholds.of(options["thresholds"], quantities)
    given = as_mapping(options["covariates"])
    codes = dict(zip(fits, shared_out(options["missing"], [*formulas.values()]), strict=True))
    options = options | {"seed": fit._seed(options["seed"])}

    def one(name: str, **more: object) -> _WithDraws:
        own = {"covariates": used_by(formulas[name], given), "thresholds": cuts.values[name]}
        own["missing"] = codes[name]
        return aggregate(fits[name], **options | own | more | {"return_draws": True})

    # Draws are joint only on the same cells, and by default those follow an outcome's rasters.
    differ = len({formula.variables for formula in formulas.values()}) > 1
    if differ and options.get("resolution") is None:
        with gathered():
            sides = [one(name, draws=2)[0].attrs["resolution"] for name in fits]
        options = options | {"resolution": min(sides)}
    with collecting_warnings():  # so that each is raised once
        warn_about_unused(given, list(formulas.values()))
        results = {name: one(name) for name in fits}

    draws, joint = stack({name: drawn for name, (_, drawn) in results.items()}), {}
    for values in zip(*cuts.given.values(), strict=True):
        means = draws.sel(outcome=list(cuts.given)).transpose("outcome", "draw", "region", ...)
        means = means.values.reshape(*means.shape[:2], -1)  # as the table's rows are
        above = (means > np.reshape(values, (-1, 1, 1))).all(axis=0).mean(axis=0)
        column = "joint_exceedance" + ("" if cuts.by_name else f"_{suffix(values[0])}")
        joint[column] = np.where(np.isnan(means).any(axis=(0, 1)), np.nan, above)
    tables = [_labelled(table, name, cuts, joint).copy() for name, (table, _) in results.items()]
    shared = {key: at for key, at in tables[0].attrs.items() if key in draws.attrs}
    for table in tables:
        table.attrs = shared
    table = pd.concat(tables)
    columns = sorted(table.columns, key=lambda name: (name != "outcome", name == "geometry"))
    table = table[columns]
    return (table, draws.transpose("draw", ...)) if options["return_draws"] else table


def _labelled(
    table: pd.DataFrame, name: str, cuts: Thresholds, joint: dict[str, np.ndarray]
) -> pd.DataFrame:
    if not cuts.by_name:
        return beside(table, {"outcome": name} | joint)
    ending = f"_{suffix(cuts.single(name))}"
    own = [key for key in ("exceedance", "population_above", "area_above") if key + ending in table]
    columns = {"outcome": name, "threshold": cuts.single(name)}
    columns |= {key: table[key + ending].to_numpy() for key in own}
    return beside(table.drop(columns=[key + ending for key in own]), columns | joint)
