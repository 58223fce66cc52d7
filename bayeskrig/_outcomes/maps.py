"""Every outcome's map, and the probability that all exceed their thresholds at one place."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayeskrig._inputs import Targets
from bayeskrig._outcomes.posterior import Mixed, MixedKriging
from bayeskrig._outcomes.thresholds import Thresholds
from bayeskrig._prediction import maps
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.surveyed import Surveyed
from bayeskrig._progress import in_parallel, progress_bar

#: Multiples of these, modulo 1, fill the unit square evenly.
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532, 0.0])


def stack[Result: (xr.Dataset, xr.DataArray)](results: Mapping[str, Result]) -> Result:
    """Along an `outcome` dimension. What differs in the attributes becomes coordinates."""
    along = pd.Index(list(results), dtype=object, name="outcome")
    joined = xr.concat(
        list(results.values()),
        along,
        coords="minimal",
        compat="override",
        combine_attrs="drop_conflicts",
    )
    for key in ("quantity", "formula"):
        joined.coords[key] = "outcome", [result.attrs[key] for result in results.values()]
    joined.attrs.pop("formula", None)  # by which a figure would take this for one outcome's
    return joined


def predict(
    posteriors: Mapping[str, Mixed],
    targets: Mapping[str, Targets],
    quantities: Mapping[str, Quantity],
    interval: float,
    thresholds: Thresholds,
    progress: bool,
) -> xr.Dataset:
    """`posteriors` are in the model's order, and the result is in that of `targets`."""
    results = {}
    for name, at in targets.items():
        cuts = thresholds.values[name]
        result = maps.predict(posteriors[name], at, quantities[name], interval, cuts, progress)
        if thresholds.by_name and len(cuts):
            result = result.isel(threshold=0, drop=True)
        elif thresholds.by_name:
            result["exceedance"] = xr.full_like(result["prediction"], np.nan)
        results[name] = result
    dataset = stack(results)
    if thresholds.by_name:
        dataset.coords["threshold"] = "outcome", [*map(thresholds.single, results)]
    if thresholds.given:
        joint = _joint_exceedance(posteriors, targets, quantities, thresholds.given, progress)
        layer = joint[0] if thresholds.by_name else (("threshold",), joint)
        found = next(iter(targets.values())).dataset({"joint": layer})["joint"]
        # The marginal probabilities are exact, and quadrature must not contradict them.
        least = dataset["exceedance"].fillna(1).min("outcome").values
        words = f"probability that {' and '.join(thresholds.given)} are all above the threshold"
        attributes = found.attrs | {"long_name": words}
        dataset["joint_exceedance"] = found.dims, np.minimum(found.values, least), attributes
    return dataset


def _joint_exceedance(
    posteriors: Mapping[str, Mixed],
    targets: Mapping[str, Targets],
    quantities: Mapping[str, Quantity],
    thresholds: Mapping[str, np.ndarray],
    progress: bool,
) -> np.ndarray:
    """`(thresholds, targets)`."""
    name = next(name for name in reversed(list(posteriors)) if name in thresholds)
    last, count = posteriors[name], len(thresholds[name])
    kriging, points = MixedKriging(last), last.points(targets[name])
    target = quantities[name].target
    own, chain = Surveyed(last, targets[name], target), list(posteriors)[: len(last.parts)]
    cuts = {key: _cuts(posteriors[key], quantities[key], at) for key, at in thresholds.items()}

    def one(batch: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        means, variances = kriging.of_parts(points[batch])
        for part, mean, variance in zip(last.parts, means, variances, strict=True):
            variance += part.nugget * (target != "surface")
            variance[own.put(part, batch, mean)[0]] = 0
        trends = {key: posteriors[key].trend(targets[key].design[batch]) for key in cuts}
        mixed, deviations = [posteriors[key] for key in chain], np.sqrt(variances)
        floors = (
            [cuts[key][at] - trends[key] if key in cuts else -np.inf for key in chain]
            for at in range(count)
        )
        return batch, [_all_above(mixed, means, deviations, each) for each in floors]

    result = np.empty((count, len(points)))
    with progress_bar("Combining", len(points), progress) as bar:
        for batch, values in in_parallel(one, kriging.batches(points)):
            result[:, batch] = values
            bar.update(len(batch))
    return result


def _cuts(posterior: Mixed, quantity: Quantity, thresholds: np.ndarray) -> np.ndarray:
    """The thresholds on the link scale, in an array that broadcasts to `(thresholds, draws)`."""
    factor, link = quantity.factor(posterior), quantity.link
    values = thresholds[:, None] / (1 if factor is None else factor)
    with np.errstate(divide="ignore"):
        return link.forward(np.minimum(values, link.bounds[1]))


def _all_above(
    posteriors: Sequence[Mixed], means: np.ndarray, deviations: np.ndarray, floors: Sequence
) -> np.ndarray:
    """The probability that each site effect is above its floor, from the parts' moments.

    This is the Geweke-Hajivassiliou-Keane recursion: each part in turn is held to where its outcome
    is above the floor. A draw has the same quantiles at every target, so maps have no speckle.
    """
    shares = (0.5 + np.outer(_STRIDES, np.arange(means.shape[-1]))) % 1
    parts, probability = list(means), np.ones(means.shape[1:])
    for at, (posterior, floor) in enumerate(zip(posteriors, floors, strict=True)):
        above = special.ndtr((posterior.mix(parts) - floor) / (deviations[at] + 1e-100))
        probability *= above
        if at + 1 < len(posteriors):
            score = special.ndtri(np.maximum(shares[at] * above, 1e-300))
            parts[at] = means[at] - deviations[at] * score
    return probability.mean(axis=1)
