"""From the outcomes' problems to checked posterior draws."""

from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._compiled import on_compiling
from bayeskrig._inference.doubts import doubt_structure, doubt_table
from bayeskrig._inference.nuts import Trace
from bayeskrig._inference.problem import Settings
from bayeskrig._inference.results import sampled_groups
from bayeskrig._inference.sampling import Sampled, announce_compiling, run_until_good
from bayeskrig._outcomes.draws import DRAWS, own_values, posterior_dataset
from bayeskrig._outcomes.model import build_model
from bayeskrig._outcomes.pilots import Tables
from bayeskrig._outcomes.specification import Outcomes
from bayeskrig._progress import progress_bar, single_threaded


def sample_outcomes(outcomes: Outcomes, settings: Settings) -> Sampled:
    """As `sample_posterior`."""

    def read(parameters: np.ndarray) -> tuple[xr.Dataset, Any]:
        posterior = posterior_dataset(outcomes, parameters)
        return posterior, own_values(outcomes, posterior)

    with single_threaded(), progress_bar("Preparing", 1, settings.progress, delay=0) as bar:
        with on_compiling(lambda: announce_compiling(bar)):
            tables = Tables(outcomes)
        built, run = run_until_good(tables, build_model, read, settings, bar)
        doubts = run.convergence.troubles()
        # A later outcome's own part may well have no structure.
        for doubt in doubt_structure(tables.each[0].pilot, run.values[0]):
            doubts.append(f"{next(iter(outcomes.problems))}: {doubt}")
        for table, values in [] if run.table_suits else tables.unsuited(run.values):
            doubts += doubt_table(table, values)
    order = tables.each[0].problem.order
    return Sampled(_inference_data(outcomes, order, run.trace, run.attributes), built.model, doubts)


def rebuild_model(outcomes: Outcomes, idata: xr.DataTree) -> Any:
    """The model behind these posterior draws."""
    with single_threaded():
        tables = Tables(outcomes)
        tables.improve(own_values(outcomes, idata["posterior"].to_dataset()))
        return build_model(tables).model


def _inference_data(
    outcomes: Outcomes, order: np.ndarray, trace: Trace, attributes: dict[str, Any]
) -> xr.DataTree:
    groups = sampled_groups(posterior_dataset(outcomes, trace.parameters), trace, attributes)
    effects = trace.latent().reshape(*trace.parameters.shape[:2], -1, len(order))
    coords = {name: groups["posterior"][name] for name in DRAWS}
    groups["latent"] = xr.Dataset(
        {"site_effect": ((*DRAWS, "outcome", "site"), effects[..., np.argsort(order)])},
        coords | {"outcome": list(outcomes.problems)},
    ).sel(outcome=list(outcomes.names))
    surveys = [outcomes.problems[name].survey for name in outcomes.names]
    rows = {
        "outcome": ("observation", np.repeat(outcomes.names, [len(at.site) for at in surveys])),
        "row": ("observation", np.concatenate([survey.rows for survey in surveys])),
    }
    responses = np.concatenate([survey.response for survey in surveys])
    groups["observed_data"] = xr.Dataset({"response": ("observation", responses)}, rows)
    return xr.DataTree.from_dict(groups)
