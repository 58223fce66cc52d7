"""Files that users name."""

import difflib
import os
from pathlib import Path

from bayeskrig._errors import InputError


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
