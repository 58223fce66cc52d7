"""The errors and warnings about a map's inputs, without reading all of the map."""

import dataclasses
import itertools
import re
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from bayeskrig._distributed.chunks import SIDE, pieces
from bayeskrig._distributed.worker import on_worker
from bayeskrig._errors import BayeskrigWarning, gathered, warn
from bayeskrig._inputs import Grid
from bayeskrig._inputs.extents import Extent, Lines
from bayeskrig._inputs.where import MapPlan

# The sample is in patches, so that little of a large raster is read for it.
_PATCHES, _PATCH_SIDE = 16, 16


@dataclasses.dataclass(frozen=True)
class Inspection:
    """Whether the raster to predict on has no values at all, and the kinds of warning given."""

    template: bool = False
    said: frozenset[str] = frozenset()

    @classmethod
    def of(cls, plans: Sequence[MapPlan]) -> "Inspection":
        """Judge a sample of each layer, as the whole of an eager map is judged."""
        extent = plans[0].extent
        if template := next(_active_parts(extent), None) is None:
            extent = extent.when_empty()
        said: set[str] = set()
        for plan in plans:
            # Only a search of the whole map can show that no cell can be predicted.
            with gathered():
                usable = (part for part in _active_parts(extent) if len(plan.on(part, whole=False)))
                sample = next(usable, None) or next(_active_parts(extent))
            with gathered() as messages:
                plan.on(sample)
            whole = sample.shape == extent.grid.shape
            tell(messages, said, "" if whole else f"In a sample of {sample.active.sum():,} cells: ")
        return cls(template, frozenset(said))


def _active_parts(extent: Extent) -> Iterator[Grid]:
    """The sample, then every piece of the map in turn; each only if it has an active cell."""
    rows, columns = extent.grid.shape
    tiles = itertools.product(pieces(rows, 2 * SIDE), pieces(columns, 2 * SIDE))
    for lines in itertools.chain([(_sampled(rows), _sampled(columns))], tiles):
        if (part := extent.part(*lines)).active.any():
            yield part


def _sampled(length: int) -> Lines:
    if length <= _PATCHES * _PATCH_SIDE:
        return slice(None)
    middles = (np.arange(_PATCHES) + 0.5) * length / _PATCHES
    return (middles.astype(int)[:, None] + np.arange(_PATCH_SIDE) - _PATCH_SIDE // 2).ravel()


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
