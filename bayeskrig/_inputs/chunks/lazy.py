"""A prediction at targets, as a Dataset whose chunks dask computes when asked."""

import dataclasses
import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.cluster import reuse_memory
from bayeskrig._core.errors import InputError, gathered, saying_once
from bayeskrig._core.once import Once
from bayeskrig._core.progress import serially
from bayeskrig._inputs import Grid, Space, Targets, Timeline
from bayeskrig._inputs.accepted import Where
from bayeskrig._inputs.chunks.blocks import Feed, Key, fed, given
from bayeskrig._inputs.chunks.inspection import PATCHES, Inspection, sampled, tell
from bayeskrig._inputs.chunks.sizes import Chunks, Sizes, choose_chunks, is_chunked, runs_of
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.rasters import anchored, is_raster
from bayeskrig._inputs.rasters.stacks import layer_at
from bayeskrig._inputs.tables.times import as_times
from bayeskrig._inputs.targets.extents import WithData
from bayeskrig._inputs.targets.targets import Points
from bayeskrig._inputs.targets.where import MapPlan, Placing, plan_targets

if TYPE_CHECKING:
    import dask.array

type Predictor = Callable[[Targets], xr.Dataset]

#: How much of the rasters in chunks the inspection may hold at once.
_MOST_INSPECTED_BYTES = 2e8


def is_lazy(where: object, chunks: Chunks) -> bool:
    """Whether the user asks for a lazy result."""
    return chunks is not None or (is_raster(where) and is_chunked(where))


def lazy_map(
    predict: Predictor, timeline: Timeline, where: Where, chunks: Chunks, **placing: Unpack[Placing]
) -> xr.Dataset:
    """What `predict` gives at each time, with dask arrays for values."""
    survey = timeline.survey
    plans: list[Any] = [
        plan_targets(survey, where, covariates=given, **placing) for given in timeline.covariates
    ]
    layers = lazy_layers(predict, plans, where, chunks)
    if isinstance(plans[0], MapPlan) and survey.formula.time and timeline.labels is None:
        return layers[0].assign_coords(time=_one_time(plans[0]))
    return timeline.stack(plans, layers)


@saying_once()
def lazy_layers(
    predict: Predictor, plans: Sequence[Any], where: object, chunks: Chunks
) -> list[xr.Dataset]:
    """`predict` for each of some `MapPlan`s on one extent, or `Targets` at the same points."""
    first = plans[0]
    feeds: list[list[Feed]] = [[] for _ in plans]
    if mapped := isinstance(first, MapPlan):
        plans = _portable(plans, feeds)
        space, layout, width = first.survey.space, first.extent.grid, first.survey.formula.width
    else:
        space, layout, width = first.space, first.layout, first.design.shape[1]
    dims = ("y", "x") if mapped else ("point",)
    shape = dict(zip(dims, layout.active.shape, strict=True))
    sizes = choose_chunks(chunks, where, shape, len(plans))
    empty = predict(_nowhere(space, layout, width))
    counts = [math.prod(values.shape[: -len(dims)]) for values in empty.values()]

    with saying_once() as said:
        # Nothing that dask holds is computed before it is asked for.
        inspection = Inspection(said=frozenset(said))
    if mapped and not any(feeds):
        inspection = Inspection.of(plans, inspection.said)
    values = _graph(_Job(predict, plans, sum(counts)), inspection, sizes, feeds)

    places = Targets(space, np.empty(0), np.empty(0), layout).dataset({}).coords
    coords = {name: places.get(name, own).variable for name, own in empty.coords.items()}
    results = []
    for layer in values:
        variables = {}
        for (name, own), rows in zip(empty.items(), runs_of(tuple(counts)), strict=True):
            data = layer[rows] if own.ndim > len(dims) else layer[rows.start]
            variables[name] = own.dims, data, own.attrs
        results.append(xr.Dataset(variables, coords, empty.attrs))
    return results


@dataclasses.dataclass(frozen=True, eq=False)
class _Job:
    """All that the chunks share. It is one node of the graph, so a worker receives it once."""

    predict: Predictor
    plans: Sequence[Any]
    #: How many numbers a cell has, over all the variables.
    depth: int
    said: Once[set[str]] = dataclasses.field(default_factory=lambda: Once(set))

    def inspect(
        self, said: frozenset[str], patches: int | None, keys: Sequence[Key], *blocks: np.ndarray
    ) -> Inspection:
        with given(keys, blocks):
            return Inspection.of(self.plans, said, patches)

    def chunk(
        self,
        inspection: Inspection,
        layer: int,
        window: tuple[slice, ...],
        keys: Sequence[Key],
        *blocks: np.ndarray,
    ) -> np.ndarray:
        """`(1, depth, *window)`."""
        plan = self.plans[layer]
        reuse_memory()
        self.said().update(inspection.said)
        with serially(), gathered() as messages, saying_once(self.said()), given(keys, blocks):
            if isinstance(plan, MapPlan):
                extent = plan.extent.when_empty() if inspection.template else plan.extent
                grid = extent.part(*window)
                targets = plan.on(grid, whole=False) if grid.active.any() else None
                shape, place = grid.active.shape, f"x={grid.x[0]:.6g}, y={grid.y[0]:.6g}"
            else:
                targets = _some_points(plan, *window)
                shape, place = targets.layout.active.shape, f"point {window[0].start:,}"
            if targets:
                variables = self.predict(targets).values()
                values = np.concatenate([each.values.reshape(-1, *shape) for each in variables])
            else:
                values = np.full((self.depth, *shape), np.nan)
        tell(messages, self.said(), f"In the chunk that starts at {place}, and perhaps others: ")
        return values[None]


def _graph(
    job: _Job, inspection: Inspection, sizes: list[Sizes], feeds: list[list[Feed]]
) -> "dask.array.Array":
    """The array `(layers, depth, *places)`. With `feeds`, its first task is the inspection."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, Task, TaskRef

    def reading(keys: list[Key]) -> list[DataNode | TaskRef]:
        return [DataNode(None, keys), *map(TaskRef, keys)]

    token = uuid.uuid4().hex
    name, shared, inspected = (f"{step}-{token}" for step in ("predict", "model", "inspect"))
    graph: dict[Any, object] = {
        shared: DataNode(shared, job),
        inspected: DataNode(inspected, inspection),
    }
    runs, everything = [runs_of(each) for each in sizes], [*dict.fromkeys(itertools.chain(*feeds))]
    if everything:
        grid = job.plans[0].extent.grid
        under = {feed: feed.under(grid, *runs) for feed in everything}
        patches, keys = _inspected(under, grid)
        arguments = TaskRef(shared), inspection.said, patches, *reading(keys)
        graph[inspected] = Task(inspected, _Job.inspect, *arguments)
    for layer, own in enumerate(feeds):
        for number, parts in enumerate(itertools.product(*map(enumerate, runs))):
            index, window = zip(*parts, strict=True)
            key, keys = (name, layer, 0, *index), [at for feed in own for at in under[feed][number]]
            if size := sum(feed.bytes_of(under[feed][number]) for feed in own):
                advice = "Give smaller chunks=, or the rasters as files."
                check_size(size, "bytes", "The rasters under one chunk", advice)
            inputs = TaskRef(shared), TaskRef(inspected), layer, window, *reading(keys)
            graph[key] = Task(key, _Job.chunk, *inputs)
    chunks = (1,) * len(job.plans), (job.depth,), *sizes
    arrays: list[Any] = [feed.array for feed in everything]
    whole = HighLevelGraph.from_collections(name, graph, arrays)
    return dask.array.Array(whole, name, chunks, meta=np.empty((0,) * len(chunks)))


def _inspected(under: dict[Feed, list[list[Key]]], grid: Grid) -> tuple[int | None, list[Key]]:
    """All the blocks under the map if they are few; else those of as many patches as will fit."""
    for patches in (None, PATCHES, 8, 4, 2, 1):
        if patches:
            runs = [sampled(length, patches) for length in grid.shape]
            under = {feed: feed.under(grid, *runs) for feed in under}
        keys = {feed: sorted(set().union(*each)) for feed, each in under.items()}
        if sum(feed.bytes_of(own) for feed, own in keys.items()) <= _MOST_INSPECTED_BYTES:
            break
    return patches, [*itertools.chain(*keys.values())]


def _portable(plans: Sequence[MapPlan], feeds: list[list[Feed]]) -> list[MapPlan]:
    """The plans with the one extent, with paths that hold in any working directory, and with
    stand-ins for what dask holds, which is added to each plan's `feeds`."""
    extent = plans[0].extent
    shared: list[Feed] = []
    if isinstance(extent, WithData):
        extent = dataclasses.replace(extent, source=fed(extent.source, "where", shared, True))
    portable = []
    for plan, own in zip(plans, feeds, strict=True):
        own += shared
        sources, time = {name: anchored(at) for name, at in plan.sources.items()}, _one_time(plan)
        for name in filter(lambda name: is_chunked(plan.sources[name]), plan.sources):
            sources[name] = fed(layer_at(sources[name], name, time), name, own)
        portable.append(dataclasses.replace(plan, extent=extent, sources=sources))
    return portable


def _one_time(plan: MapPlan) -> float | None:
    """The time of a plan's cells, if the fit has one."""
    if (name := plan.survey.formula.time) is None:
        return None
    if is_raster(source := plan.sources[name]) or np.ndim(source):
        raise InputError("A map in chunks needs one time for all of its cells. Give times=.")
    return as_times(pd.Series([source], name="the time"))[0].iloc[0]


def _nowhere(space: Space, layout: Grid | Points, width: int) -> Targets:
    """No targets at all, which is enough to learn the names and labels of the results."""
    coordinates = np.empty((0, len(space.names)))
    if isinstance(layout, Grid):
        inactive = np.zeros((1, 1), bool)
        layout = dataclasses.replace(layout, x=layout.x[:1], y=layout.y[:1], active=inactive)
    else:
        layout = Points(coordinates, pd.RangeIndex(0), np.zeros(0, bool))
    return Targets(space, coordinates, np.empty((0, width)), layout)


def _some_points(targets: Targets, rows: slice) -> Targets:
    points = targets.layout
    assert isinstance(points, Points)
    before = np.count_nonzero(points.active[: rows.start])
    own = slice(before, before + np.count_nonzero(points.active[rows]))
    layout = Points(points.coordinates[rows], points.index[rows], points.active[rows])
    return targets.some(own, layout)
