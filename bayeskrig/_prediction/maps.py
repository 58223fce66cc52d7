"""Posterior-predictive summaries at targets, as a Dataset."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._inputs import Targets
from bayeskrig._likelihoods import Link
from bayeskrig._prediction import mixture, scaled
from bayeskrig._prediction.kriging import Kriging, kriging_of
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.posterior import Posterior
from bayeskrig._prediction.surveyed import Surveyed
from bayeskrig._progress import in_parallel, progress_bar


def over_targets[Result](
    posterior: Posterior,
    targets: Targets,
    target: str,
    work: Callable[[np.ndarray, np.ndarray, np.ndarray], Result],
    progress: bool = False,
    kriging: Kriging | None = None,
) -> Iterator[tuple[np.ndarray, Result]]:
    """Yield batches of target indices, each with `work(indices, means, variances)`.

    Given a draw, the linear predictor is normal: `means` and `variances` are `(batch, draws)`.
    A posterior that is in the order `by_shape` may bring its `kriging`, kept from earlier calls.
    """
    ordered = posterior if kriging else posterior.take(posterior.by_shape)
    back = np.argsort(posterior.by_shape)
    in_order = (back == np.arange(len(back))).all()
    kriging, points = kriging or kriging_of(ordered), posterior.points(targets)
    own = Surveyed(posterior, targets, target)

    def one(batch: np.ndarray) -> tuple[np.ndarray, Result]:
        means, variances = kriging.moments(points[batch])
        if target != "surface":
            variances += ordered.own_variance(targets.design[batch])
        at_site, with_nugget = own.put(ordered, batch, means)
        if with_nugget.any():
            variances[with_nugget] -= ordered.nugget
        if at_site.any():  # only new groups' effects are left unknown
            left = ordered.own_variance(targets.design[batch[at_site]]) - ordered.nugget
            variances[at_site] = left
        means += ordered.trend(targets.design[batch])
        if not in_order:
            means, variances = means.take(back, axis=1), variances.take(back, axis=1)
        return batch, work(batch, means, variances)

    with progress_bar("Predicting", len(targets), progress) as bar:
        for batch, result in in_parallel(one, kriging.batches(points)):
            bar.update(len(batch))
            yield batch, result


def summarise(
    means: np.ndarray,
    variances: np.ndarray,
    link: Link,
    interval: float,
    thresholds: np.ndarray,
    factor: np.ndarray | None = None,
) -> np.ndarray:
    """Rows of prediction, variance, lower, upper, then the exceedance of each threshold.

    `factor` multiplies the inverse link in each draw.
    """
    tails = np.array([1 - interval, 1 + interval]) / 2
    if factor is not None:
        return scaled.summarise(means, variances, link, tails, thresholds, factor)
    with np.errstate(divide="ignore"):
        cuts = link.forward(thresholds)
    return np.vstack(
        [
            *mixture.moments(means, variances, link),
            link.inverse(mixture.quantiles(means, variances, tails)),
            mixture.exceedance(means, variances, cuts),
        ]
    )


def predict(
    posterior: Posterior,
    targets: Targets,
    quantity: Quantity,
    interval: float,
    thresholds: np.ndarray,
    progress: bool,
    kriging: Kriging | None = None,
) -> xr.Dataset:
    """The map, or the values at points."""
    posterior = posterior if kriging else posterior.take(posterior.by_shape)
    factor = quantity.factor(posterior)

    def work(_: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return summarise(means, variances, quantity.link, interval, thresholds, factor)

    results = np.empty((4 + len(thresholds), len(targets)))
    for batch, result in over_targets(posterior, targets, quantity.target, work, progress, kriging):
        results[:, batch] = result
    return labelled_map(targets, results, quantity, interval, thresholds)


def labelled_map(
    targets: Targets,
    results: np.ndarray,
    quantity: Quantity,
    interval: float,
    thresholds: np.ndarray,
) -> xr.Dataset:
    """The rows that `summarise` gives, as a Dataset."""
    name, share = quantity.name, f"{100 * interval:g}%"
    descriptions = {
        "prediction": f"{name} (posterior mean)",
        "variance": f"posterior variance of {name}",
        "lower": f"lower end of the {share} interval of {name}",
        "upper": f"upper end of the {share} interval of {name}",
    }
    variables: dict[str, Any] = dict(zip(descriptions, results, strict=False))
    coords = {}
    if len(thresholds):
        descriptions["exceedance"] = f"probability that {name} is above the threshold"
        variables["exceedance"], coords["threshold"] = (("threshold",), results[4:]), thresholds
    dataset = targets.dataset(variables, coords, quantity.attributes | {"interval": interval})
    for variable, description in descriptions.items():
        dataset[variable].attrs["long_name"] = description
    return dataset
