"""From a problem to checked posterior draws."""

import dataclasses
import math
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._compiled import on_compiling
from bayeskrig._inference.convergence import TARGET_ESS, Convergence
from bayeskrig._inference.density import Density
from bayeskrig._inference.doubts import doubt_structure, doubt_table
from bayeskrig._inference.model import build_model
from bayeskrig._inference.nuts import Chains, Trace
from bayeskrig._inference.pilot import Pilot, run_pilot
from bayeskrig._inference.problem import Problem, Settings
from bayeskrig._inference.standin import Variograms
from bayeskrig._inference.tables import tabulate
from bayeskrig._progress import progress_bar, single_threaded
from bayeskrig._version import __version__

_TUNE = 250
_TARGET_ACCEPT, _CAREFUL_ACCEPT = 0.9, 0.99
_FIRST_DRAWS, _MOST_DRAWS = 1000, 20_000  # over all chains
_CHEAP_SIZE = 600  # below this many unknowns, twice the draws cost under a second
_MOST_LATENT_VALUES = 4e8
_MOST_TABLES = 4
_VARIOGRAM = ("range", "partial_sill", "nugget")


@dataclasses.dataclass(frozen=True)
class Sampled:
    """The draws as ArviZ holds them, the `pm.Model` they came from, and what to warn of."""

    idata: xr.DataTree
    model: Any
    doubts: list[str]


def sample_posterior(problem: Problem, settings: Settings, pilot: Pilot | None = None) -> Sampled:
    """Sample, improving the tables and the step size until the draws pass their checks."""
    with single_threaded(), progress_bar("Preparing", 1, settings.progress, delay=0) as bar:
        with on_compiling(lambda: _announce_compiling(bar)):
            table = tabulate(pilot or run_pilot(problem))
        careful, tables = False, 1
        while True:
            built = build_model(table)
            density = Density(built, lambda: _announce_compiling(bar))
            trace, convergence = _run(problem, density, settings, careful, bar)
            variograms = _variograms(trace.parameters)
            if tables < _MOST_TABLES and table.improve(variograms):
                tables += 1
            elif convergence.divergences and not careful:
                careful = True
            else:
                break
        doubts = convergence.troubles() + doubt_structure(table.pilot, variograms)
        if tables == _MOST_TABLES:
            doubts += doubt_table(table, variograms)
    return Sampled(_inference_data(problem, trace, careful), built.model, doubts)


def rebuild_model(problem: Problem, idata: xr.DataTree) -> Any:
    """The model behind these posterior draws."""
    variograms = {name: idata["posterior"][name].values.ravel() for name in _VARIOGRAM}
    with single_threaded():
        table = tabulate(run_pilot(problem))
        table.improve(variograms)
        return build_model(table).model


def _announce_compiling(bar: Any) -> None:
    if not bar.disable and bar.desc != "Compiling":
        bar.write("Compiling the sampler. This happens once for each kind of model.")
        bar.set_description_str("Compiling")


def _run(
    problem: Problem, density: Density, settings: Settings, careful: bool, bar: Any
) -> tuple[Trace, Convergence]:
    """One warm-up, then draws until they are enough or a divergence calls for smaller steps."""
    parameters = 3 + len(problem.priors.effects)
    room = _MOST_LATENT_VALUES / max(density.recorded_size - parameters, 1)
    most = settings.draws or math.ceil(max(min(_MOST_DRAWS, room), _FIRST_DRAWS) / settings.chains)
    first = _FIRST_DRAWS * (2 if density.size <= _CHEAP_SIZE else 1)
    draws = settings.draws or math.ceil(first / settings.chains)
    bar.reset()
    bar.set_description_str("Sampling with smaller steps" if careful else "Sampling")
    with Chains(
        density,
        parameters,
        settings.chains,
        tune=_TUNE * (1 + careful),
        draws=most,
        seed=int(np.random.SeedSequence([settings.seed, careful]).generate_state(1)[0]),
        target_accept=_CAREFUL_ACCEPT if careful else _TARGET_ACCEPT,
    ) as chains:
        while True:
            trace = chains.trace(draws, bar)
            posterior = _posterior(problem, trace.parameters)
            convergence = Convergence.of(posterior, trace.statistics["diverging"])
            if convergence.mixed or draws >= most or (convergence.divergences and not careful):
                return trace, convergence
            bar.set_postfix_str(f"ESS {convergence.ess:.0f} of {TARGET_ESS}")
            growth = np.clip(1.1 * TARGET_ESS / max(convergence.ess, 1), 1.25, 2)
            draws = min(50 * math.ceil(growth * draws / 50), most)


def _variograms(parameters: np.ndarray) -> Variograms:
    return {name: parameters[..., column].ravel() for column, name in enumerate(_VARIOGRAM)}


def _posterior(problem: Problem, parameters: np.ndarray) -> xr.Dataset:
    range_, partial_sill, nugget, intercept = np.moveaxis(parameters[..., :4], -1, 0)
    sill = partial_sill + nugget
    if isinstance(fixed := problem.priors.variogram.get("sill"), float):
        sill = np.full_like(sill, fixed)  # the sum differs from it by rounding
    scalars = {"nugget": nugget, "partial_sill": partial_sill, "sill": sill, "range": range_}
    if problem.survey.intercept:
        scalars["Intercept"] = intercept
    dimensions = ("chain", "draw")
    posterior = xr.Dataset(
        {name: (dimensions, values.copy()) for name, values in scalars.items()},
        dict(zip(dimensions, map(np.arange, sill.shape), strict=True)),
    )
    if problem.survey.terms:
        posterior["coefficients"] = (*dimensions, "term"), parameters[..., 4:].copy()
        posterior.coords["term"] = list(problem.survey.terms)
    return posterior


def _inference_data(problem: Problem, trace: Trace, careful: bool) -> xr.DataTree:
    posterior, dimensions = _posterior(problem, trace.parameters), ("chain", "draw")
    coords = {name: posterior[name] for name in dimensions}
    posterior.attrs = {
        "inference_library": "bayeskrig",
        "inference_library_version": __version__,
        "sampler": "NUTS (nutpie)",
        "tuning_steps": _TUNE * (1 + careful),
        "target_accept": _CAREFUL_ACCEPT if careful else _TARGET_ACCEPT,
    }
    statistics = {name: (dimensions, values) for name, values in trace.statistics.items()}
    response = problem.survey.response.copy()
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(statistics, coords),
        "observed_data": xr.Dataset({"response": ("row", response)}, {"row": problem.survey.rows}),
    }
    if not problem.marginal:
        effects = trace.latent()[..., np.argsort(problem.order)]
        groups["latent"] = xr.Dataset({"site_effect": ((*dimensions, "site"), effects)}, coords)
    return xr.DataTree.from_dict(groups)
