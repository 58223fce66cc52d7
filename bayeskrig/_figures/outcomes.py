"""One outcome's share of the results and options that were given for several."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayeskrig._inference.record import Record
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.targets.outcomes import used_by
from bayeskrig._prediction.districts.table import suffix
from bayeskrig._prediction.options import Quantity


def own_result(record: Record, given: object) -> Any:
    """A map or a table of regions as that outcome alone gives it; anything else as it is."""
    [name] = record.names
    if isinstance(given, xr.Dataset) and "prediction" in given and "outcome" in given.coords:
        own = given.sel(outcome=name) if "outcome" in given.dims else given
        if "threshold" in own.coords and not own["threshold"].dims:
            cut, own = own["threshold"].item(), own.drop_vars("threshold")
            above = own["exceedance"].expand_dims(threshold=[cut])
            own = own.drop_vars("exceedance") if pd.isna(cut) else own.assign(exceedance=above)
        attributes = {key: own[key].item() for key in ("quantity", "formula")}
        dropped = [*attributes, "outcome", "joint_exceedance"]
        return own.drop_vars(dropped, errors="ignore").assign_attrs(attributes)
    if (
        isinstance(given, pd.DataFrame)
        and record.outcome.name
        and {"outcome", "lower"} <= set(given)
    ):
        table = given[given["outcome"] == name].drop(columns="outcome")
        table.attrs = Quantity.of(record.posterior).attributes | given.attrs
        if "threshold" in table:
            table.attrs["thresholds"] = cuts = table["threshold"].dropna().unique().tolist()
            table = table.assign(**{f"exceedance_{suffix(at)}": table["exceedance"] for at in cuts})
        return table
    return given


def own_options(record: Record, options: Mapping[str, Any]) -> dict[str, Any]:
    """Without the thresholds, covariates and steps that are for other outcomes."""
    own, survey = dict(options), record.survey
    if isinstance(own.get("thresholds"), Mapping):
        own["thresholds"] = own["thresholds"].get(record.names[0], ())
    if own.get("covariates") is not None:
        own["covariates"] = used_by(survey.formula, as_mapping(own["covariates"])) or None
    if isinstance(own.get("per"), Mapping):
        own["per"] = {term: step for term, step in own["per"].items() if term in survey.terms}
    return own
