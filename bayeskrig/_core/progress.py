"""Progress bars, and work spread over the machine's cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING

from threadpoolctl import ThreadpoolController

if TYPE_CHECKING:
    from bayeskrig._core.bar import Bar

_serial = ContextVar("serial", default=False)


def progress_bar(description: str, total: int, show: bool, delay: float = 1.0) -> "Bar":
    """A tqdm bar for notebook or terminal, which appears only after `delay` seconds."""
    from bayeskrig._core.bar import Bar, destination

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    look = {"leave": False, "bar_format": layout, **destination()}
    return Bar(desc=description, total=total, disable=not show, delay=delay, **look)


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded to be found)

    return ThreadpoolController()


class _BlasLimit:
    """The limit is the whole process's, so it holds until the last thread that wants it leaves."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_thread_pools().limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_BLAS_LIMIT = _BlasLimit()


def single_threaded() -> _BlasLimit:
    """A context without BLAS threads, which would fight ours and make rounding vary."""
    return _BLAS_LIMIT


@contextmanager
def serially() -> Iterator[None]:
    """Keep `in_parallel` on this thread, where a scheduler already has work for the other cores."""
    token = _serial.set(True)
    try:
        with single_threaded():
            yield
    finally:
        _serial.reset(token)


def slices(count: int, step: int) -> Iterator[slice]:
    """`range(count)` in pieces of `step`, and of at least one."""
    step = max(step, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def in_parallel[Item, Result](
    work: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """`map` on threads, in order. Few items are ahead at once, so an interrupt acts quickly."""
    if _serial.get():
        yield from map(work, items)
        return
    cores = min(core_count(), 16)
    ahead: deque[Future[Result]] = deque()
    with single_threaded(), ThreadPoolExecutor(cores) as pool:
        try:
            for item in items:
                ahead.append(pool.submit(work, item))
                if len(ahead) > cores:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            for future in ahead:
                future.cancel()
