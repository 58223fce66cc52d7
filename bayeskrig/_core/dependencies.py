"""Helping PyTensor and Matplotlib on a computer with no writable home or no C compiler."""

import atexit
import logging
import re
import shutil
import sys
import tempfile
from pathlib import Path

from bayeskrig._core import private

# Neither is news to a user: Matplotlib finds another folder, and nothing here is compiled as C.
_LOGGERS = "matplotlib", "matplotlib.font_manager", "pytensor.configdefaults"
_NEEDLESS = re.compile(
    r"mkdir -p failed|not a writable directory|created a temporary cache|building the font cache"
    r"|save font_manager cache|g\+\+ not available"
)


def prepare() -> None:
    """Call before they are imported. It imports neither."""
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(lambda record: not _NEEDLESS.search(str(record.msg)))
    sys.meta_path.insert(0, _BeforePyTensorsCache())


class _BeforePyTensorsCache:
    """PyTensor makes its cache's folder as it imports one module, which many calls can lead to."""

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == private.PYTENSOR_CACHE:
            private.move_pytensor_cache(_writable)


def _writable(folder: Path) -> Path:
    """The folder itself, or a stand-in for as long as the process lasts."""
    try:
        (folder / "numba").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / "numba").close()
    except OSError:
        # A cache holds code, so it is not shared under a name that others could take first.
        folder = Path(tempfile.mkdtemp(prefix="bayeskrig-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
