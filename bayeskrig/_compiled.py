"""How our Numba kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Reordering sums lets loops use vector instructions; NaN and infinity keep their meaning.
kernel = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"}
)


def on_compiling(announce: Callable[[], None]) -> Any:
    """A context that calls `announce` whenever a kernel is not in the cache."""

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("bayeskrig."):
                announce()

        def on_end(self, ended: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())
