"""Being a task on a `dask.distributed` worker."""

import ctypes
import os
import platform
import sys

_DASKS_TRIM_THRESHOLD = "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_REUSED_BYTES = 2**25  # where glibc, left to itself, settles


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
