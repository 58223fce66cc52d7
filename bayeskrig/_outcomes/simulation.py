"""Joint draws of several outcomes, from one draw of each part."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayeskrig._errors import InputError
from bayeskrig._inputs import Targets
from bayeskrig._outcomes.posterior import Mixed, part_seed
from bayeskrig._prediction import simulation
from bayeskrig._prediction.options import Quantity

_MOST_VALUES = 4e8


def simulate(
    posteriors: Mapping[str, Mixed],
    targets: Mapping[str, Targets],
    target: str,
    scale: str,
    seed: int,
    progress: bool,
) -> dict[str, xr.DataArray]:
    """The surfaces of each outcome in `targets`, which differ only in their design."""
    quantities = {name: Quantity.of(posteriors[name], target, scale) for name in targets}
    parts = max((posteriors[name].parts for name in targets), key=len)
    places, draws = next(iter(targets.values())), len(parts[0])
    if (size := len(parts) * draws * places.layout.active.size) > _MOST_VALUES:
        raise InputError(
            f"These draws would take {24 * size / 1e9:,.0f} GB. Ask for fewer draws or a coarser "
            "resolution, or use aggregate for totals over regions."
        )
    own = []
    for number, part in enumerate(parts):
        bare = dataclasses.replace(
            places, design=np.zeros((len(places), part.survey.formula.width))
        )
        quantity = Quantity.of(part, target, "link")
        [drawn] = simulation.simulate(part, [bare], quantity, part_seed(seed, number), progress)
        own.append(drawn.values[:, places.layout.active].T)
    results = {}
    for name, quantity in quantities.items():
        posterior, factor = posteriors[name], quantity.factor(posteriors[name])
        values = quantity.link.inverse(posterior.mix(own) + posterior.trend(targets[name].design))
        layer = ("draw",), (values if factor is None else values * factor).T
        result = places.dataset({"simulation": layer}, {"draw": np.arange(draws)})["simulation"]
        results[name] = result.assign_attrs(quantity.attributes, long_name=quantity.name, seed=seed)
    return results
