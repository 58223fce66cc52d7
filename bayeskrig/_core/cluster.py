"""Independent pieces of work, on the active `dask.distributed` client if there is one."""

import ctypes
import os
import platform
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

from bayeskrig._core.errors import gathered, warn
from bayeskrig._core.progress import serially

if TYPE_CHECKING:
    import dask.array
    import numpy as np
    from distributed import Client

_DASKS_TRIM_THRESHOLD = "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_REUSED_BYTES = 2**25  # where glibc, left to itself, settles

type _Take = Callable[[tuple[slice, ...], np.ndarray], None]


def on_worker() -> bool:
    """Whether this thread is running a task of a cluster."""
    try:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def reuse_memory() -> None:
    """Undo dask's default of handing back every freed array, which halves the speed of kriging.

    A threshold of the user's own is left alone.
    """
    by_default = os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_TRIM_THRESHOLD
    if by_default and on_worker() and platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, _REUSED_BYTES)
        library.mallopt(_M_TRIM_THRESHOLD, 2 * _REUSED_BYTES)


def active_client() -> "Client | None":
    """The client that dask would compute on, or None. A task does not wait for other tasks."""
    if "distributed" not in sys.modules or on_worker():
        return None
    from dask.base import get_scheduler
    from distributed import Client

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) else None


def distribute[Item, Result](
    name: str, work: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    """`map`, in order. Each worker receives `work` once, and its warnings are raised here."""
    client = active_client()
    if client is None:
        yield from map(work, items)
        return
    import dask
    from dask.task_spec import DataNode, Task, TaskRef

    token, crowded = uuid.uuid4().hex, len(items) >= sum(client.nthreads().values())
    shared, keys = f"model-{token}", [(f"{name}-{token}", at) for at in range(len(items))]
    # Unlike scattered data, a node of the graph outlives the workers that hold it.
    graph: dict[Any, object] = {shared: DataNode(shared, work)}
    for key, item in zip(keys, items, strict=True):
        graph[key] = Task(key, _run, TaskRef(shared), DataNode(None, item), crowded)
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        futures = client.get(graph, keys, sync=False)
    try:
        for future in futures:
            result, messages = future.result()
            for message in messages:
                warn(message)
            yield result
    finally:
        client.cancel(futures)


def distribute_long[Item, Result](
    name: str,
    work: Callable[..., Result],
    items: Sequence[Item],
    advance: Callable[[int], object],
    steps: int,
) -> Iterator[Result]:
    """`distribute`, for work that tells `advance` of its `steps`: from a worker, all at the end."""
    remote = active_client() is not None
    for result in distribute(name, partial(work, advance=_unseen if remote else advance), items):
        advance(steps * remote)
        yield result


def _unseen(steps: int) -> None:
    """Progress on a worker, where there is no bar."""


def _run[Item, Result](
    work: Callable[[Item], Result], item: Item, crowded: bool
) -> tuple[Result, list[str]]:
    reuse_memory()
    with serially() if crowded else nullcontext(), gathered() as messages:
        return work(item), messages


def as_computed(array: "dask.array.Array", take: _Take) -> None:
    """Call `take(window, values)` in this process for each chunk of a dask array, one at a time."""
    import dask.array
    from dask.array.core import slices_from_chunks

    client = active_client()
    if client is None:
        target: Any = _Target(take)
        dask.array.store(array, target, lock=True, scheduler="threads")
        return
    from distributed import as_completed

    futures = client.compute(list(array.to_delayed().ravel()))
    windows = dict(zip(futures, slices_from_chunks(array.chunks), strict=True))
    try:
        for future in as_completed(futures):
            take(windows.pop(future), future.result())
            future.release()
    finally:
        client.cancel(list(windows))


class _Target:
    def __init__(self, take: _Take) -> None:
        self._take = take

    def __setitem__(self, window: tuple[slice, ...], values: "np.ndarray") -> None:
        self._take(window, values)
