"""Writing files so that a failure never harms what was there."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bayeskrig._core.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    with replacing_together([path]) as [scratch]:
        yield scratch


@contextmanager
def replacing_together(paths: Sequence[str | os.PathLike[str]]) -> Iterator[list[Path]]:
    """As `replacing`, for files that must all be replaced, or none."""
    with ExitStack() as stack:
        destinations = [Path(path).expanduser().resolve() for path in paths]
        scratches = [stack.enter_context(_scratch_for(path)) for path in destinations]
        yield scratches
        with ExitStack() as undoing:
            for scratch, destination in zip(scratches, destinations, strict=True):
                old = None
                with _writing(destination):
                    if destination.exists():
                        shutil.copymode(destination, scratch)
                        if scratch is not scratches[-1]:
                            old = shutil.copy2(destination, f"{scratch}.old")
                    os.replace(scratch, destination)
                undoing.callback(_put_back, old, destination)
            undoing.pop_all()


@contextmanager
def _scratch_for(destination: Path) -> Iterator[Path]:
    if destination.is_dir():
        raise InputError(f"{destination} is a folder. Give the name of a file.")
    if not destination.parent.is_dir():
        raise InputError(f"The folder {destination.parent} does not exist. Create it first.")
    # Not tempfile's: on Windows its folders are private, and so would the finished file be.
    folder = destination.with_name(f".bayeskrig-{secrets.token_hex(4)}")
    with _writing(destination):
        if destination.is_file() and os.access(destination, os.W_OK):
            destination.open("r+b").close()  # a lock is best found before the long work
        folder.mkdir()
    try:
        yield folder / destination.name
    finally:
        if (scratch := folder / destination.name).exists():
            scratch.chmod(0o600)  # Windows deletes nothing that is read-only
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _writing(destination: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"{destination} cannot be written: it is open in another program, or read-only. "
            "Nothing was changed. Close it, or write elsewhere."
        ) from error


def _put_back(old: str | None, destination: Path) -> None:
    if old is None:
        destination.unlink()
        return
    try:
        os.replace(old, destination)
    except PermissionError:  # a virus scanner may hold a new file against renaming, but not writing
        shutil.copyfile(old, destination)
