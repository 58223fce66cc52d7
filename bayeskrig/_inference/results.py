"""The sampler's draws as ArviZ holds them."""

from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._inference.nuts import Trace
from bayeskrig._inference.problem import Problem
from bayeskrig._parameters import Values, labelled, split_name
from bayeskrig._version import __version__

_DRAWS = ("chain", "draw")
_DIMENSIONS = {
    "coefficients": "term",
    "group_variance": "group",
    "range_slope": "driver",
    "sill_slope": "driver",
}


def posterior_dataset(problem: Problem, parameters: np.ndarray) -> xr.Dataset:
    """The `posterior` group, from `(chain, draw, parameter)` values: scalars, then effects."""
    priors, field = problem.priors, problem.field
    columns = np.moveaxis(parameters, -1, 0)
    values = field.complete(dict(zip(priors.scalars, columns, strict=False)))
    for name in priors.directions:
        values[name] = _unwrapped(values[name])
    derived = ["scale"] if field.intrinsic else ["partial_sill", "sill", "range"]
    names = ["nugget", *(name for name in derived if labelled(name, 0) not in values)]
    named = {name: values[name] for name in [*names, *priors.variogram, *priors.others]}
    intercept, *slopes = columns[len(priors.scalars) :]
    if problem.survey.intercept:
        named["Intercept"] = intercept
    for term, slope in zip(problem.survey.terms, slopes, strict=True):
        named[labelled("coefficients", term)] = slope
    return as_dataset(named, len(field.structures))


def as_dataset(named: Values, components: int) -> xr.Dataset:
    """The inverse of `scalar_values`, for `(chain, draw)` arrays."""
    by_base: dict[str, dict[Any, np.ndarray]] = {}
    for name, values in named.items():
        base, label = split_name(name)
        by_base.setdefault(base, {})[label] = values
    dataset = xr.Dataset()
    for base, members in by_base.items():
        if None in members:
            dataset[base] = _DRAWS, members[None].copy()
            continue
        whole = len(members) == components
        dimension = _DIMENSIONS.get(base, "component" if whole else f"{base}_component")
        dataset[base] = (*_DRAWS, dimension), np.stack(list(members.values()), axis=-1)
        dataset.coords[dimension] = [*map(str if base in _DIMENSIONS else int, members)]
    return dataset.assign_coords({name: np.arange(dataset.sizes.get(name, 0)) for name in _DRAWS})


def _unwrapped(azimuths: np.ndarray) -> np.ndarray:
    """Within 90° of their circular mean, which lies from 0 to 180."""
    middle = np.angle(np.exp(1j * np.pi / 90 * azimuths).sum(), deg=True) / 2 % 180
    return middle - 90 + (azimuths - middle + 90) % 180


def sampled_groups(
    posterior: xr.Dataset, trace: Trace, attributes: dict[str, Any]
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`."""
    coords = {name: posterior[name] for name in _DRAWS}
    posterior.attrs = {
        "inference_library": "bayeskrig",
        "inference_library_version": __version__,
        "sampler": "NUTS (nutpie)",
        **attributes,
    }
    statistics = {name: (_DRAWS, values) for name, values in trace.statistics.items()}
    return {"posterior": posterior, "sample_stats": xr.Dataset(statistics, coords)}


def inference_data(
    problem: Problem, latent: dict[str, int], trace: Trace, attributes: dict[str, Any]
) -> xr.DataTree:
    """All groups. `latent` gives the length of each kind of latent value in the trace."""
    posterior, survey = posterior_dataset(problem, trace.parameters), problem.survey
    coords = {name: posterior[name] for name in _DRAWS}
    groups = sampled_groups(posterior, trace, attributes)
    observed = {"response": ("row", survey.response.copy())}
    groups["observed_data"] = xr.Dataset(observed, {"row": survey.rows})
    if latent:
        parts = np.split(trace.latent(), np.cumsum(list(latent.values())), axis=-1)
        dimensions = {"site_effect": "site", "nugget_effect": "location", "group_effect": "level"}
        group = groups["latent"] = xr.Dataset(coords=coords)
        for name, values in zip(latent, parts, strict=False):
            by_site = values[..., np.argsort(problem.order)] if name == "site_effect" else values
            group[name] = (*_DRAWS, dimensions[name]), by_site
        if levels := survey.formula.groups:
            group.coords["level"] = [labelled(name, at) for name in levels for at in levels[name]]
    return xr.DataTree.from_dict(groups)
