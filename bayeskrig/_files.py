"""Writing files so that a failure never harms what was there."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayeskrig._errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    destination = Path(path).expanduser().resolve()
    if destination.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not destination.parent.is_dir():
        raise InputError(f"The folder {destination.parent} does not exist. Create it first.")
    with tempfile.TemporaryDirectory(dir=destination.parent, prefix=".bayeskrig-") as folder:
        scratch = Path(folder) / destination.name
        yield scratch
        if destination.exists():
            shutil.copymode(destination, scratch)
        scratch.replace(destination)
