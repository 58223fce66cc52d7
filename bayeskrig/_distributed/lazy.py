"""Any way of predicting at targets, as a Dataset whose chunks dask computes when asked."""

import dataclasses
import itertools
import math
import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._distributed.chunks import Sizes, choose_chunks, is_chunked, slices
from bayeskrig._distributed.inspection import Inspection, tell
from bayeskrig._distributed.once import Once
from bayeskrig._distributed.worker import reuse_memory
from bayeskrig._errors import gathered
from bayeskrig._inputs import Grid, Space, Targets
from bayeskrig._inputs.paths import existing_file
from bayeskrig._inputs.rasters import is_raster
from bayeskrig._inputs.targets import Points
from bayeskrig._inputs.where import MapPlan, is_layer
from bayeskrig._progress import serially

type Predictor = Callable[[Targets], xr.Dataset]


def is_lazy(where: Any, chunks: Any) -> bool:
    """Whether the user asks for a lazy result."""
    return chunks is not None or (is_raster(where) and is_chunked(where))


def lazy_layers(
    predict: Predictor, plans: Sequence[Any], where: Any, chunks: Any
) -> list[xr.Dataset]:
    """`predict` for each of some `MapPlan`s on one extent, or `Targets` at the same points."""
    first = plans[0]
    if mapped := isinstance(first, MapPlan):
        plans = [_portable(plan, first) for plan in plans]
        space, layout, width = first.survey.space, first.extent.grid, first.survey.formula.width
    else:
        space, layout, width = first.space, first.layout, first.design.shape[1]
    dims = ("y", "x") if mapped else ("point",)
    shape = dict(zip(dims, layout.active.shape, strict=True))
    sizes = choose_chunks(chunks, where, shape, len(plans))
    empty = predict(_nowhere(space, layout, width))
    counts = [math.prod(values.shape[: -len(dims)]) for values in empty.values()]

    inspection: Inspection | None = Inspection()
    if mapped:  # nothing that dask holds is computed before it is asked for
        deferred = is_chunked(where) or any(is_chunked(plan.sources) for plan in plans)
        inspection = None if deferred else Inspection.of(plans)
    values = _graph(_Job(predict, plans, sum(counts)), inspection, sizes)

    places = Targets(space, np.empty(0), np.empty(0), layout).dataset({}).coords
    coords = {name: places.get(name, own).variable for name, own in empty.coords.items()}
    results = []
    for layer in values:
        variables = {}
        for (name, own), rows in zip(empty.items(), slices(tuple(counts)), strict=True):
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

    def inspect(self) -> Inspection:
        return Inspection.of(self.plans)

    def chunk(self, inspection: Inspection, layer: int, window: tuple[slice, ...]) -> np.ndarray:
        """`(1, depth, *window)`."""
        plan = self.plans[layer]
        reuse_memory()
        with serially(), gathered() as messages:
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
        self.said().update(inspection.said)
        tell(messages, self.said(), f"In the chunk that starts at {place}, and perhaps others: ")
        return values[None]


def _graph(job: _Job, inspection: Inspection | None, sizes: list[Sizes]) -> Any:
    """The dask array `(layers, depth, *places)`. Without an inspection, its first task is one."""
    import dask.array
    from dask.task_spec import DataNode, Task, TaskRef

    token = uuid.uuid4().hex
    name, shared, inspected = (f"{step}-{token}" for step in ("predict", "model", "inspect"))
    graph: dict[Any, Any] = {
        shared: DataNode(shared, job),
        inspected: DataNode(inspected, inspection)
        if inspection
        else Task(inspected, _Job.inspect, TaskRef(shared)),
    }
    for layer in range(len(job.plans)):
        for parts in itertools.product(*(enumerate(slices(each)) for each in sizes)):
            index, window = zip(*parts, strict=True)
            key = name, layer, 0, *index
            graph[key] = Task(key, _Job.chunk, TaskRef(shared), TaskRef(inspected), layer, window)
    chunks = (1,) * len(job.plans), (job.depth,), *sizes
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks)))


def _portable(plan: MapPlan, first: MapPlan) -> MapPlan:
    """The plan with the one extent, and with paths that hold in any working directory."""

    def anchored(source: Any) -> Any:
        if isinstance(source, xr.Dataset | xr.DataArray):
            return source
        if isinstance(source, Mapping):
            return {key: anchored(each) for key, each in source.items()}
        is_path = isinstance(source, str | os.PathLike) and is_layer(source)
        return existing_file(source) if is_path else source

    return dataclasses.replace(plan, extent=first.extent, sources=anchored(plan.sources))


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
    points: Any = targets.layout
    before = np.count_nonzero(points.active[: rows.start])
    own = slice(before, before + np.count_nonzero(points.active[rows]))
    layout = Points(points.coordinates[rows], points.index[rows], points.active[rows])
    return Targets(targets.space, targets.coordinates[own], targets.design[own], layout)
