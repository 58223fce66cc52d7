"""The errors and warnings about a map's inputs, without reading all of the map."""

import dataclasses
import itertools
import re
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from bayeskrig._core.cluster import on_worker
from bayeskrig._core.errors import BayeskrigWarning, gathered, saying_once, warn
from bayeskrig._core.progress import slices
from bayeskrig._inputs import Grid
from bayeskrig._inputs.chunks.sizes import SIDE
from bayeskrig._inputs.targets.extents import Extent
from bayeskrig._inputs.targets.where import MapPlan

# The sample is in patches, so that little of a large raster is read for it.
PATCHES, _PATCH_SIDE = 16, 16
_NOTHING_SEEN = (
    "No cell can be predicted in a sample of the map, and its rasters in chunks are too large to "
    "search. Check that they overlap. If `where` is only a grid, with no values, use .fillna(0)."
)


@dataclasses.dataclass(frozen=True)
class Inspection:
    """Whether the raster to predict on has no values at all, and the kinds of warning given."""

    template: bool = False
    said: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, plans: Sequence[MapPlan], earlier: frozenset[str], patches: int | None = None
    ) -> "Inspection":
        """Judge a sample of each layer, as the whole of an eager map is judged.

        With `patches`, nothing can be read but a sample of that many patches a side.
        """
        extent, said = plans[0].extent, set(earlier)
        template = not patches and next(_active_parts(extent, patches), None) is None
        if template:
            extent = extent.when_empty()
        for plan in plans:
            # Only a search of the whole map can show that no cell can be predicted.
            with gathered(), saying_once(set()):
                parts = _active_parts(extent, patches)
                sample = next((part for part in parts if len(plan.on(part, whole=False))), None)
            if sample is None and patches:
                tell([_NOTHING_SEEN], said, "")
                continue
            sample = sample or next(_active_parts(extent, patches))
            with gathered() as messages, saying_once(said):
                plan.on(sample)
            whole = sample.shape == extent.grid.shape
            tell(messages, said, "" if whole else f"In a sample of {sample.active.sum():,} cells: ")
        return cls(template, frozenset(said))


def _active_parts(extent: Extent, patches: int | None) -> Iterator[Grid]:
    """The sample, then every piece of the map in turn; each only if it has an active cell."""
    rows, columns = extent.grid.shape
    tiles = itertools.product(slices(rows, 2 * SIDE), slices(columns, 2 * SIDE))
    sample = [np.r_[*sampled(length, patches or PATCHES)] for length in (rows, columns)]
    for lines in itertools.chain([sample], () if patches else tiles):
        if (part := extent.part(*lines)).active.any():
            yield part


def sampled(length: int, patches: int) -> list[slice]:
    """The runs of rows, or of columns, that are in the sample."""
    if length <= patches * _PATCH_SIDE:
        return [slice(0, length)]
    starts = ((np.arange(patches) + 0.5) * length / patches).astype(int) - _PATCH_SIDE // 2
    return [slice(start, start + _PATCH_SIDE) for start in starts.tolist()]


def tell(messages: list[str], said: set[str], place: str) -> None:
    """Pass on to the user each warning of a kind that is not yet among those `said`."""
    for message in messages:
        kind = re.sub(r"(?<![\w'])-?\d[\d.,]*(e[-+]\d+)?|s\b", "", message)
        if kind in said:
            continue
        said.add(kind)
        if on_worker():
            sys.modules["distributed"].warn(place + message, BayeskrigWarning)
        else:
            warn(place + message)
