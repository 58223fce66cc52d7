"""Every outcome over the same regions, from the same joint draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._districts.table import beside, suffix
from bayeskrig._errors import gathered, noting_doubts
from bayeskrig._inputs.covariates import as_mapping
from bayeskrig._inputs.where import shared_out
from bayeskrig._outcomes.maps import stack
from bayeskrig._outcomes.specification import doubt_unused, used_by
from bayeskrig._outcomes.thresholds import Thresholds
from bayeskrig._prediction.options import Quantity


def aggregate(
    fits: Mapping[str, Any], regions: Any, thresholds: Any, options: dict[str, Any]
) -> tuple[Any, Any]:
    """The table and the draws. `options` must hold a seed."""
    quantities = {name: Quantity.of(fit._record.posterior) for name, fit in fits.items()}
    formulas = {name: fit._record.problem.survey.formula for name, fit in fits.items()}
    cuts, given = Thresholds.of(thresholds, quantities), as_mapping(options.get("covariates"))
    codes = dict(zip(fits, shared_out(options.get("missing"), [*formulas.values()]), strict=True))

    def one(name: str, **more: Any) -> Any:
        own = {"covariates": used_by(formulas[name], given), "thresholds": cuts.values[name]}
        own["missing"] = codes[name]
        return fits[name].aggregate(regions, **options | own | more, return_draws=True)

    # Draws are joint only on the same cells, and by default those follow an outcome's rasters.
    differ = len({formula.variables for formula in formulas.values()}) > 1
    if differ and options.get("resolution") is None:
        with gathered():
            sides = [one(name, draws=2)[0].attrs["resolution"] for name in fits]
        options = options | {"resolution": min(sides)}
    with noting_doubts():  # so that each is raised once
        doubt_unused(given, list(formulas.values()))
        results = {name: one(name) for name in fits}

    draws, joint = stack({name: drawn for name, (_, drawn) in results.items()}), {}
    for values in zip(*cuts.given.values(), strict=True):
        means = draws.sel(outcome=list(cuts.given)).values
        above = (means > np.reshape(values, (-1, 1, 1))).all(axis=0).mean(axis=0)
        column = "joint_exceedance" + ("" if cuts.by_name else f"_{suffix(values[0])}")
        joint[column] = np.where(np.isnan(means).any(axis=(0, 1)), np.nan, above)
    tables = [_labelled(table, name, cuts, joint).copy() for name, (table, _) in results.items()]
    shared = {key: at for key, at in tables[0].attrs.items() if key in draws.attrs}
    for table in tables:
        table.attrs = shared
    table = pd.concat(tables)
    columns = sorted(table.columns, key=lambda name: (name != "outcome", name == "geometry"))
    return table[columns], draws.transpose("draw", ...)


def _labelled(table: Any, name: str, cuts: Thresholds, joint: dict[str, np.ndarray]) -> Any:
    if not cuts.by_name:
        return beside(table, {"outcome": name} | joint)
    ending = f"_{suffix(cuts.single(name))}"
    own = [key for key in ("exceedance", "population_above", "area_above") if key + ending in table]
    columns = {"outcome": name, "threshold": cuts.single(name)}
    columns |= {key: table[key + ending].to_numpy() for key in own}
    return beside(table.drop(columns=[key + ending for key in own]), columns | joint)
