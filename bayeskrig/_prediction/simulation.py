"""`Fit.simulate`."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayeskrig._core.arguments import whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import progress_bar, slices
from bayeskrig._inference.record import Fitted, Seed
from bayeskrig._inputs import Targets, Timeline
from bayeskrig._inputs.accepted import Covariates, CrsLike, TableLike, Times, Where
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.targets.where import Placing
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.simulation import Simulation
from bayeskrig._prediction.options import Quantity, at_age, standard_for
from bayeskrig._prediction.outcomes import stack

_MOST_VALUES, _CHUNK_VALUES = 1e9, 2_000_000


def simulate(
    fit: Fitted,
    where: Where = None,
    *,
    draws: int = 100,
    seed: Seed = None,
    resolution: float | None = None,
    target: str = "new_site",
    scale: str = "response",
    times: Times = None,
    covariates: Covariates = None,
    standardize: TableLike | None = None,
    age: float | None = None,
    coords: Sequence[str] | None = None,
    crs: CrsLike = None,
    missing: MissingCodes = None,
    progress: bool | None = None,
) -> xr.DataArray:
    """Spatially coherent surfaces, each from one posterior draw of all the parameters.

    Use them to carry uncertainty through a calculation of your own. The other arguments are
    those of `predict`. Several outcomes add an `outcome` dimension, and a draw is joint over them.

    Parameters
    ----------
    draws
        How many surfaces: the length of the result's `draw` dimension.
    seed
        The same seed and targets give the same surfaces. By default, the fit's seed.

    Examples
    --------
    >>> surfaces = fit.simulate(boundary, draws=200, seed=1)
    >>> cells_above = (surfaces > 0.2).sum(["y", "x"])
    """
    record, count, seed = fit._record, whole_number("draws", draws, 1, 1_000_000), fit._seed(seed)
    posteriors = [at_age(record.posteriors[at].evenly(count), age) for at in record.shown]
    standard = standard_for(record.posteriors, standardize, covariates)
    quantities = [Quantity.of(posterior, target, scale).over(standard) for posterior in posteriors]
    surveys = [posterior.survey for posterior in posteriors]
    timeline = Timeline.of(surveys[0], times, as_mapping(covariates) | standard.variables)
    placing = Placing(resolution=resolution, coords=coords, crs=crs, missing=missing)
    layers = timeline.targets(surveys, where, **placing)
    size = count * sum(targets.layout.active.size for own in layers for targets in own)
    if size > _MOST_VALUES:
        raise InputError(
            f"These draws would take {8 * size / 1e9:,.0f} GB. Ask for fewer draws or a coarser "
            "resolution, or use aggregate for totals over regions."
        )
    joined = [*map(Targets.joined, layers)]
    values = _joint_values(posteriors, quantities, joined, seed, fit._shows(progress))
    results = []
    for own, quantity, drawn in zip(layers, quantities, values, strict=True):
        parts, surfaces = np.split(drawn, np.cumsum([*map(len, own)]), axis=1), []
        for layer, part in zip(own, parts, strict=False):
            found = layer.dataset({"simulation": (("draw",), part)}, {"draw": np.arange(count)})
            attributes = quantity.attributes | {"long_name": quantity.name, "seed": seed}
            surfaces.append(found["simulation"].assign_attrs(attributes))
        results.append(timeline.stack(own, surfaces))
    return record.joined(results, stack).transpose("draw", ...)


def _joint_values(
    posteriors: Sequence[Posterior],
    quantities: Sequence[Quantity],
    targets: Sequence[Targets],
    seed: int,
    progress: bool,
) -> np.ndarray:
    """`(outcomes, draws, targets)`."""
    target = quantities[0].target
    places = [
        posterior.places(own, target) for posterior, own in zip(posteriors, targets, strict=True)
    ]
    simulation = Simulation(posteriors, places, seed)
    values = np.empty((len(posteriors), len(posteriors[0]), len(places[0])))
    with progress_bar("Simulating", len(simulation.batches) * simulation.steps, progress) as bar:
        for number, draws in enumerate(simulation.batches):
            step = _CHUNK_VALUES // (len(draws) * len(quantities[0].shares)) + 1
            for at, (some, surface) in enumerate(simulation.batch(number, bar.update)):
                own = simulation.own_parts(at, number, some) if target != "surface" else None
                for run in slices(len(places[at]), step):
                    here = places[at][run]
                    predictor = some.whole(surface(run) + (own(run) if own else 0), len(here))
                    values[at, draws, run] = quantities[at].average(some, here)(predictor).T
    return values
