"""The largest input the package takes, checked before any memory is spent on it."""

import os
from contextlib import suppress
from pathlib import Path

from bayeskrig._core.errors import InputError

LIMITS = {
    "rows": 20_000_000,
    "columns": 20_000,
    "sites": 2_000_000,
    "cells": 50_000_000,
    "terms": 1_000,
    "design values": 500_000_000,
    "bytes": 2_000_000_000,
}
#: Of cells or points that are drawn jointly.
MOST_POINTS = 3_000_000
# The least memory that each takes on the way to a result.
_BYTES = {"rows": 150, "cells": 150, "design values": 16, "bytes": 4}


def check_size(count: float, what: str, subject: str, advice: str) -> None:
    """Refuse `count` of `what` if it is past the limit, or cannot fit in this computer."""
    size = f"{subject} would have {count:,.0f} {what}"
    if count > LIMITS[what]:
        raise InputError(f"{size}; the limit is {LIMITS[what]:,}. {advice}")
    needed = float(count) * _BYTES.get(what, 0)
    if needed > 1e8 and needed > (memory := _memory()):
        raise InputError(
            f"{size} and need {needed / 1e9:.1f} GB of memory; there is {memory / 1e9:.1f} GB. "
            f"{advice}"
        )


def _memory() -> float:
    """Bytes of memory in the computer or container, or infinity where that cannot be learnt."""
    memory = float("inf")
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    return memory
