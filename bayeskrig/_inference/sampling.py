"""From a model to checked posterior draws."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from tqdm import tqdm

from bayeskrig._core.compiled import on_compiling
from bayeskrig._core.parameters import Values
from bayeskrig._core.progress import progress_bar, single_threaded
from bayeskrig._inference.convergence import TARGET_ESS, Convergence
from bayeskrig._inference.density import Density
from bayeskrig._inference.model import BuiltModel, build_model, ordinary_model
from bayeskrig._inference.nuts import Chains, Trace
from bayeskrig._inference.pilot import run_pilots
from bayeskrig._inference.plan import Settings, Start
from bayeskrig._inference.results import complete_site_effects, inference_data, neighbor_attribute
from bayeskrig._inference.tables import Correction, Table, Tables
from bayeskrig._inference.warnings import (
    warn_about_neighbors,
    warn_about_structure,
    warn_about_table,
)
from bayeskrig._model.layout import own_values, posterior_dataset
from bayeskrig._model.model import Model

#: For a narrow posterior of many unknowns, and of fewer.
_BOLDEST_ACCEPT, _BOLD_ACCEPT = 0.65, 0.8
#: For any other, by the care taken. With any, coordinates are straightened and steps are halved.
_ACCEPT = 0.9, 0.95, 0.98, 0.99
_CRAWL = 0.1  # effective draws for each one taken
_FEW, _MANY = 50, 5000
_FIRST_DRAWS, _MOST_DRAWS = 1000, 40_000  # over all chains
_MOST_LATENT_VALUES = 4e8


@dataclasses.dataclass(frozen=True)
class Sampled:
    """The draws as ArviZ holds them and what to warn of."""

    idata: xr.DataTree
    warnings: list[str]


def sample_posterior(
    model: Model, settings: Settings, starts: Sequence[Start] | None = None
) -> Sampled:
    """Sample, improving the tables and the step size until the draws pass their checks."""
    with (
        single_threaded(),
        progress_bar("Preparing", 1, settings.progress, delay=0) as bar,
        on_compiling(lambda: _announce_compiling(bar)),
    ):
        tables, care, visited = Tables(run_pilots(model, starts)), 0, list[np.ndarray]()
        while True:
            built = build_model(tables)
            if care:
                straight = built.coordinates.straightened(visited)
                built = dataclasses.replace(built, coordinates=straight)
            run = _run(model, tables, built, settings, care, bar)
            positions = np.concatenate(run.trace.positions)[:, : len(built.coordinates.centre)]
            visited.append(built.coordinates.parameters(positions))
            flawed = [] if tables.last else run.unsuited
            changed = [table for table, values in flawed if table.improve(values)]
            if _struggles(run.convergence, settings, care) and not (changed and care):
                care += 1
            elif not changed and (not flawed or run.convergence.mixed or settings.draws):
                break
        first = tables.each[0].pilot  # a later outcome's own part may well have no structure
        warnings = run.convergence.troubles()
        warnings += map(model.outcomes[0].headed, warn_about_structure(first, run.values[0]))
        for table, values in run.unsuited:
            warnings += warn_about_table(table, values) if isinstance(table, Table) else []
        for number, error in tables.neighbor_errors(run.values).items():
            outcome = model.outcomes[number]
            run.attributes[neighbor_attribute(model, number)] = error
            warnings += map(outcome.headed, warn_about_neighbors(outcome, error))
    idata = inference_data(model, first.plan.order, built.latent, run.trace, run.attributes)
    complete_site_effects(model, idata, settings.seed)
    return Sampled(idata, warnings)


def rebuild_model(model: Model, idata: xr.DataTree) -> pm.Model:
    """The PyMC model behind these posterior draws."""
    with single_threaded():
        tables = Tables(run_pilots(model))
        for table, values in tables.unsuited(own_values(model, idata["posterior"].to_dataset())):
            table.improve(values)
        return ordinary_model(model, tables)


def _struggles(convergence: Convergence, settings: Settings, care: int) -> bool:
    """Whether a new run with more care is likely to do better than going on with this one."""
    if convergence.divergences:
        return care + 1 < len(_ACCEPT)
    slow = convergence.ess < min(_CRAWL * convergence.draws, TARGET_ESS / 3)
    return slow and not care and not settings.draws


def _steps(tables: Tables, size: int, settings: Settings, care: int) -> dict[str, Any]:
    """The length of warm-up, the acceptance rate and the integrator, for `size` unknowns."""
    if care or not tables.narrow:
        plain = {"tune": settings.tune, "target_accept": _ACCEPT[care]}
        # Leapfrog's steps shrink with the number of unknowns, however well those behave.
        return plain | _exact(0.44 / 2**care) if care and size > _FEW else plain
    if size <= _FEW:
        return {"tune": min(settings.tune, 150), "target_accept": _BOLD_ACCEPT}
    accept = _BOLD_ACCEPT if size <= _MANY else _BOLDEST_ACCEPT
    return {"tune": min(settings.tune, 100), "target_accept": accept} | _exact(0.6)


def _exact(longest: float) -> dict[str, Any]:
    """An integrator with no error for standard normal values, so that its steps need a limit."""
    return {"exact_normal_trajectory": True, "max_step_size": longest}


def _announce_compiling(bar: tqdm) -> None:
    if not bar.disable and bar.desc == "Preparing":
        bar.write("Compiling the sampler, once for this kind of model. It takes about ten seconds.")
        bar.set_description_str("Compiling")


@dataclasses.dataclass(frozen=True)
class _Run:
    trace: Trace
    convergence: Convergence
    #: Each outcome's complete parameters.
    values: list[Values]
    unsuited: list[tuple[Table | Correction, Values]]
    attributes: dict[str, float]


def _run(
    model: Model, tables: Tables, built: BuiltModel, settings: Settings, care: int, bar: tqdm
) -> _Run:
    """One warm-up, then draws until they are enough or call for a new table or more care."""
    density = Density(built)
    steps = _steps(tables, density.size, settings, care)
    room = _MOST_LATENT_VALUES / max(built.latent_size, 1)
    most = settings.draws or math.ceil(max(min(_MOST_DRAWS, room), _FIRST_DRAWS) / settings.chains)
    # With few unknowns, spare draws cost under a second; with many, an early look saves many.
    share = 2 if density.size <= 600 else 1 if density.size <= _MANY else 0.6
    draws = first = settings.draws or math.ceil(share * _FIRST_DRAWS / settings.chains)
    with Chains(
        density,
        built.parameters,
        np.random.SeedSequence([settings.seed, care]).generate_state(settings.chains),
        draws=most,
        **steps,
    ) as chains:
        bar.reset()
        bar.set_description_str("Sampling again, with more care" if care else "Sampling")
        while True:
            trace = chains.trace(draws, bar)
            posterior = posterior_dataset(model, trace.parameters)
            values = own_values(model, posterior)
            convergence = Convergence.of(posterior, trace.statistics["diverging"])
            # A table's error is dear to measure, and one early look saves a long run on a poor one.
            early = draws == first and not convergence.mixed
            again = not tables.last and (
                bool(tables.unsuited(values)) if early else not tables.covers(values)
            )
            again |= _struggles(convergence, settings, care)
            if convergence.mixed or draws >= most or again:
                break
            bar.set_postfix_str(f"ESS {convergence.ess:.0f} of {TARGET_ESS}")
            growth = np.clip(1.05 * TARGET_ESS / max(convergence.ess, 1), 1.1, 1.5)
            draws = min(50 * math.ceil(growth * draws / 50), most)
    attributes = {"tuning_steps": steps["tune"], "target_accept": steps["target_accept"]}
    return _Run(trace, convergence, values, tables.unsuited(values), attributes)
