"""What is smooth from cell to cell of a map: its summaries, or else the field's moments."""

from collections.abc import Callable, Iterator

import numpy as np

from bayeskrig._core.progress import in_parallel, progress_bar
from bayeskrig._inputs import Targets
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction.options import Quantity
from bayeskrig._prediction.refinement import Refinement, Smooth

#: The error allowed in predictive standard deviations and in a probability, for the promised 0.02
#: and 0.005; and in the field's moments, which the inverse link may magnify.
_IN_DEVIATIONS, _IN_PROBABILITY, _IN_MOMENTS = 0.006, 0.002, 0.003
_PATCH_VALUES = 2**25

#: From the predictor's `(places, draws)` means and variances to rows with a column a place.
type Summary = Callable[[np.ndarray, np.ndarray, Places], np.ndarray]


def interpolated(
    posterior: Posterior,
    quantity: Quantity,
    thresholds: np.ndarray,
    summary: Summary,
    targets: Targets,
    places: Places,
    progress: bool,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the targets that need no kriging of their own, with `Average.summarise` there."""
    if targets.grid is None or not len(targets) or not posterior.fields:
        return
    survey, owners = posterior.survey, [part.owner for part in posterior.fields]
    range_ = min(owner.covariance.shortest_range(owner.values) for owner in owners)
    if (refinement := Refinement.of(targets.grid, survey, range_)) is None:
        return
    own = quantity.target != "surface"
    if not targets.uniform and any(at.covariance.attributes.vary(places.design) for at in owners):
        return

    def everywhere(
        work: Callable[[Places], np.ndarray], cell: int
    ) -> Callable[[np.ndarray], np.ndarray]:
        def values(coordinates: np.ndarray) -> np.ndarray:
            defined = np.isfinite(coordinates).all(axis=1)  # a node may be beyond its CRS
            coordinates = np.where(defined[:, None], coordinates, places.coordinates[0])
            like = places[np.full(len(defined), cell)]
            nodes = Places.new(survey, coordinates, like.design, like.strata)
            batches = posterior.batches(nodes)
            found = np.concatenate([work(nodes[batch]) for batch in batches])
            found = found[np.argsort(np.concatenate(batches))]
            found[~defined] = np.nan
            return found

        return values

    def summaries(nodes: Places) -> np.ndarray:
        rows = summary(*posterior.moments(nodes, own), nodes)
        with np.errstate(divide="ignore"):  # on these scales they cannot leave their bounds
            rows[[0, 2, 3]], rows[1] = quantity.link.forward(rows[[0, 2, 3]]), np.log(rows[1])
        return rows.T[..., None]

    def from_summaries(batch: np.ndarray, values: np.ndarray) -> np.ndarray:
        rows, falling = values[..., 0].T, 4 + np.argsort(thresholds)
        rows[[0, 2, 3]], rows[1] = quantity.link.inverse(rows[[0, 2, 3]]), np.exp(rows[1])
        rows[falling] = np.minimum.accumulate(rows[falling].clip(0, 1))
        return rows

    def in_summaries(values: np.ndarray) -> np.ndarray:
        allowed, link = np.full_like(values, _IN_PROBABILITY), quantity.link
        ends, step = values[..., [0, 2, 3], :], 1e-3 * (values[..., 3:4, :] - values[..., 2:3, :])
        slopes = (link.inverse(ends + step) - link.inverse(ends)) / step
        deviations = np.minimum(np.exp(values[..., 1:2, :] / 2) / slopes, 1e3 * step)
        allowed[..., [0, 2, 3], :] = _IN_DEVIATIONS * deviations
        allowed[..., 1, :] = _IN_DEVIATIONS
        return allowed

    def moments(nodes: Places) -> np.ndarray:
        return np.stack(posterior.spatial_moments(nodes, own), axis=1)

    def from_moments(batch: np.ndarray, values: np.ndarray) -> np.ndarray:
        some, spatial = places[batch], (values[:, 0], np.maximum(values[:, 1], 0))
        return summary(*posterior.moments(some, own, spatial), some)

    def in_moments(values: np.ndarray) -> np.ndarray:
        return _IN_MOMENTS * np.abs(values[..., 1:, :]) ** [[0.5], [1]]

    if targets.uniform:
        work, allowed, finish, side = summaries, in_summaries, from_summaries, 256
    else:
        work, allowed, finish = moments, in_moments, from_moments
        side = 32 * int(np.clip(np.sqrt(_PATCH_VALUES / 2 / len(posterior)) / 32, 1, 8))

    def one(patch: np.ndarray) -> tuple[int, list[tuple[np.ndarray, np.ndarray]]]:
        smooth = Smooth(everywhere(work, patch[0] if targets.uniform else 0), allowed)
        return len(patch), [(at, finish(at, found)) for at, found in refinement.over(patch, smooth)]

    new = np.flatnonzero((places.site < 0) & (places.location < 0))
    # Summaries jump where treatment does, so each history is a map of its own.
    histories = places.columns.history[new] * targets.uniform
    patches = [
        at for one in np.unique(histories) for at in refinement.patches(new[histories == one], side)
    ]
    with progress_bar("Predicting", len(new), progress) as bar:
        for count, batches in in_parallel(one, patches):
            bar.update(count)
            yield from batches
