"""Progress bars, and work spread over the machine's cores."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def progress_bar(description: str, total: int, show: bool, delay: float = 1.0) -> Any:
    """A tqdm bar for notebook or terminal, which appears only after `delay` seconds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and then uses text
        from tqdm.auto import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    return tqdm(
        desc=description, total=total, disable=not show, delay=delay, leave=False, bar_format=layout
    )


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded to be found)

    return ThreadpoolController()


def single_threaded() -> Any:
    """A context without BLAS threads, which would fight ours and make rounding vary."""
    return _thread_pools().limit(limits=1)


def in_parallel[Item, Result](
    work: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """`map` on threads, in order. Few items are ahead at once, so an interrupt acts quickly."""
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
