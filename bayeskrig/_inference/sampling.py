"""From a problem to checked posterior draws."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._compiled import on_compiling
from bayeskrig._inference.convergence import TARGET_ESS, Convergence
from bayeskrig._inference.density import Density
from bayeskrig._inference.doubts import doubt_structure, doubt_table
from bayeskrig._inference.model import BuiltModel, build_model
from bayeskrig._inference.nuts import Chains, Trace
from bayeskrig._inference.pilot import Pilot, run_pilot
from bayeskrig._inference.problem import Problem, Settings
from bayeskrig._inference.results import inference_data, posterior_dataset
from bayeskrig._inference.tables import Table, tabulate
from bayeskrig._parameters import Values, scalar_values
from bayeskrig._progress import progress_bar, single_threaded

#: For a narrow posterior, for any other, and after a divergence.
_BOLD_ACCEPT, _TARGET_ACCEPT, _CAREFUL_ACCEPT = 0.8, 0.9, 0.99
_FIRST_DRAWS, _MOST_DRAWS = 1000, 20_000  # over all chains
_MOST_LATENT_VALUES = 4e8

#: From a trace's parameters to the `posterior` group, and the values that the table reads.
type _Reader = Callable[[np.ndarray], tuple[xr.Dataset, Any]]


@dataclasses.dataclass(frozen=True)
class Sampled:
    """The draws as ArviZ holds them, the `pm.Model` they came from, and what to warn of."""

    idata: xr.DataTree
    model: Any
    doubts: list[str]


def sample_posterior(problem: Problem, settings: Settings, pilot: Pilot | None = None) -> Sampled:
    """The draws, and what is doubtful about them."""

    def read(parameters: np.ndarray) -> tuple[xr.Dataset, Values]:
        posterior = posterior_dataset(problem, parameters)
        return posterior, problem.field.complete(scalar_values(posterior))

    with single_threaded(), progress_bar("Preparing", 1, settings.progress, delay=0) as bar:
        with on_compiling(lambda: announce_compiling(bar)):
            table = tabulate(pilot or run_pilot(problem))
        built, run = run_until_good(table, build_model, read, settings, bar)
        doubts = run.convergence.troubles() + doubt_structure(table.pilot, run.values)
        if not run.table_suits:
            doubts += doubt_table(table, run.values)
    idata = inference_data(table.problem, built.latent, run.trace, run.attributes)
    return Sampled(idata, built.model, doubts)


def run_until_good(
    table: Any, build: Callable[[Any], BuiltModel], read: _Reader, settings: Settings, bar: Any
) -> tuple[BuiltModel, "_Run"]:
    """Sample, improving the table and the step size until the draws pass their checks."""
    careful = False
    while True:
        built = build(table)
        run = _run(table, built, read, settings, careful, bar)
        if not run.table_suits and not table.last:
            table.improve(run.values)
        elif run.convergence.divergences and not careful:
            careful = True
        else:
            return built, run


def rebuild_model(problem: Problem, idata: xr.DataTree) -> Any:
    """The model behind these posterior draws."""
    values = problem.field.complete(scalar_values(idata["posterior"].to_dataset()))
    with single_threaded():
        table = tabulate(run_pilot(problem))
        if not table.suits(values):
            table.improve(values)
        return build_model(table).model


def _steps(pilot: Pilot, settings: Settings, careful: bool) -> tuple[int, float]:
    """The length of warm-up and the acceptance rate."""
    if careful:
        return 2 * settings.tune, _CAREFUL_ACCEPT
    if pilot.narrow:
        return min(settings.tune, 150), _BOLD_ACCEPT
    return settings.tune, _TARGET_ACCEPT


def announce_compiling(bar: Any) -> None:
    if not bar.disable and bar.desc != "Compiling":
        bar.write("Compiling the sampler, once for each kind of model. It can take a minute.")
        bar.set_description_str("Compiling")


@dataclasses.dataclass(frozen=True)
class _Run:
    trace: Trace
    convergence: Convergence
    #: The complete scalar parameters of each draw.
    values: Any
    table_suits: bool
    attributes: dict[str, Any]


def _run(
    table: Table, built: BuiltModel, read: _Reader, settings: Settings, careful: bool, bar: Any
) -> _Run:
    """One warm-up, then draws until they are enough or call for a new table or smaller steps."""
    density = Density(built, lambda: announce_compiling(bar))
    tune, accept = _steps(table.pilot, settings, careful)
    room = _MOST_LATENT_VALUES / max(sum(built.latent.values()), 1)
    most = settings.draws or math.ceil(max(min(_MOST_DRAWS, room), _FIRST_DRAWS) / settings.chains)
    # With few unknowns, spare draws cost under a second; with many, an early look saves many.
    share = 2 if density.size <= 600 else 1 if density.size <= 5000 else 0.6
    draws = first = settings.draws or math.ceil(share * _FIRST_DRAWS / settings.chains)
    bar.reset()
    bar.set_description_str("Sampling with smaller steps" if careful else "Sampling")
    with Chains(
        density,
        built.parameters,
        settings.chains,
        tune=tune,
        draws=most,
        seed=int(np.random.SeedSequence([settings.seed, careful]).generate_state(1)[0]),
        target_accept=accept,
    ) as chains:
        while True:
            trace = chains.trace(draws, bar)
            posterior, values = read(trace.parameters)
            convergence = Convergence.of(posterior, trace.statistics["diverging"])
            # A table's error is dear to measure, and one early look saves a long run on a poor one.
            check = table.suits if draws == first and not convergence.mixed else table.covers
            again = not table.last and not check(values)
            again |= bool(convergence.divergences) and not careful
            if convergence.mixed or draws >= most or again:
                break
            bar.set_postfix_str(f"ESS {convergence.ess:.0f} of {TARGET_ESS}")
            growth = np.clip(1.05 * TARGET_ESS / max(convergence.ess, 1), 1.1, 1.5)
            draws = min(50 * math.ceil(growth * draws / 50), most)
    attributes = {"tuning_steps": tune, "target_accept": accept}
    return _Run(trace, convergence, values, table.suits(values), attributes)
