"""Progress bars, and work spread over the machine's cores."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits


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


def in_parallel[Item, Result](
    work: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """`map` on threads, in order. Few items are ahead at once, so an interrupt acts quickly."""
    cores = min(core_count(), 16)
    ahead: deque[Future[Result]] = deque()
    # BLAS threads inside our own would fight them, and make rounding depend on the machine.
    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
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
