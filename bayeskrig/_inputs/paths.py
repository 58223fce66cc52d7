"""Files that users name."""

import difflib
import os
from pathlib import Path

from bayeskrig._core.errors import InputError

_LAYER = "|layername="  # as QGIS spells it


def with_layer[Source](source: Source, layer: str | None) -> Source | str:
    """The path of one layer of a file."""
    if layer is None:
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError("layer= chooses among the layers of a file, so give its path.")
    path, own = split_layer(source)
    if own not in (None, layer):
        raise InputError(f"The path names the layer {own!r}, and layer= names {layer!r}. Give one.")
    return f"{path}{_LAYER}{layer}"


def split_layer(source: str | os.PathLike[str]) -> tuple[str, str | None]:
    """A file's own path, and the layer that was named after it."""
    path, mark, layer = os.fspath(source).partition(_LAYER)
    return path, layer if mark else None


def existing_file(source: str | os.PathLike[str]) -> Path:
    """The absolute path of a local file that can be read."""
    if "://" in str(source):
        raise InputError(f"{source} is a web address. Download the file, and give its path.")
    path = Path(source).expanduser().absolute()
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file in it.")
    if not os.path.isfile(path):
        names = os.listdir(path.parent) if os.access(path.parent, os.R_OK | os.X_OK) else []
        close = difflib.get_close_matches(path.name, names, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"The file {path} does not exist.{hint}")
    if not os.access(path, os.R_OK):
        raise InputError(f"You do not have permission to read {path}.")
    if path.stat().st_size == 0:
        raise InputError(f"The file {path} is empty.")
    return path
