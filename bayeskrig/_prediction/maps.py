"""Posterior-predictive summaries at targets, as a Dataset."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayeskrig._core.progress import in_parallel, progress_bar, slices
from bayeskrig._inputs import Targets
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction.interpolation import Summary, interpolated
from bayeskrig._prediction.options import Quantity

_HELD_VALUES = 500_000


def over_targets(
    posterior: Posterior, targets: Targets, target: str, work: Summary, progress: bool
) -> np.ndarray:
    """The rows that `work` gives, with a column for each target."""
    found = over_places(posterior, posterior.places(targets, target), target, work, progress)
    batches, results = zip(*found, strict=True)
    return np.hstack(results)[:, np.argsort(np.concatenate(batches))]


def over_places(
    posterior: Posterior, places: Places, target: str, work: Summary, progress: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the places' indices, each with what `work` gives there."""

    def one(batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        some = places[batch]
        return batch, work(*posterior.moments(some, own=target != "surface"), some)

    with progress_bar("Predicting", len(places), progress) as bar:
        for batch, result in in_parallel(one, posterior.batches(places) if len(places) else []):
            bar.update(len(batch))
            yield batch, result


def predict(
    posterior: Posterior,
    quantity: Quantity,
    thresholds: np.ndarray,
    interval: float,
    targets: Targets,
    progress: bool = False,
    exact: bool = False,
) -> xr.Dataset:
    """The map, or the values at points. An `exact` map has no cell interpolated."""
    posterior = posterior.in_order()

    def work(means: np.ndarray, variances: np.ndarray, places: Places) -> np.ndarray:
        rows, strata = [], len(quantity.shares)
        for some in slices(len(places), _HELD_VALUES // (strata * len(posterior))):
            average = quantity.average(posterior, places[some])
            rows.append(average.summarise(means[some], variances[some], interval, thresholds))
        return np.hstack(rows)

    results, left = np.empty((4 + len(thresholds), len(targets))), np.ones(len(targets), bool)
    places = posterior.places(targets, quantity.target)
    if not exact:
        found = interpolated(posterior, quantity, thresholds, work, targets, places, progress)
        for batch, result in found:
            results[:, batch], left[batch] = result, False
    rest = np.flatnonzero(left)
    for batch, result in over_places(posterior, places[rest], quantity.target, work, progress):
        results[:, rest[batch]] = result
    return labelled_map(targets, results, quantity, interval, thresholds)


def labelled_map(
    targets: Targets,
    results: np.ndarray,
    quantity: Quantity,
    interval: float,
    thresholds: np.ndarray,
) -> xr.Dataset:
    """The rows that `Average.summarise` gives, as a Dataset."""
    name, share = quantity.name, f"{100 * interval:g}%"
    descriptions = {
        "prediction": f"{name} (posterior mean)",
        "variance": f"posterior variance of {name}",
        "lower": f"lower end of the {share} interval of {name}",
        "upper": f"upper end of the {share} interval of {name}",
    }
    variables: dict[str, object] = dict(zip(descriptions, results, strict=False))
    coords = {}
    if len(thresholds):
        descriptions["exceedance"] = f"probability that {name} is above the threshold"
        variables["exceedance"], coords["threshold"] = (("threshold",), results[4:]), thresholds
    dataset = targets.dataset(variables, coords, quantity.attributes | {"interval": interval})
    for variable, description in descriptions.items():
        dataset[variable].attrs["long_name"] = description
    return dataset
