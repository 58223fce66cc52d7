"""`load`: a saved file becomes a fit again, or is refused."""

import os
from collections.abc import Iterator
from pathlib import Path

import h5py
import xarray as xr

from bayeskrig._api.result import Fit
from bayeskrig._api.saving import FORMAT_VERSION, restore
from bayeskrig._core.errors import InputError
from bayeskrig._core.version import __version__


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`. No code in the file is run.

    A family, likelihood or term of your own must be imported first.
    """
    tree = _read(path)
    version = tree.attrs.pop("bayeskrig_format_version", None)
    if version is None:
        raise InputError(f"{path} is not a saved fit. bk.load opens what fit.save wrote.")
    writer = tree.attrs.pop("bayeskrig_version", "unknown")
    try:
        if int(version) > FORMAT_VERSION:
            raise InputError(
                f"{path} was saved by a newer bayeskrig ({writer}, format {version}), and this "
                f"one ({__version__}) reads formats up to {FORMAT_VERSION}. Upgrade bayeskrig."
            )
        return Fit(restore(tree, int(version)))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"The fit in {path} is damaged or incomplete ({error!r}).") from None


def _read(path: str | os.PathLike[str]) -> xr.DataTree:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        # Looked at first, so that a large foreign file is refused without being read.
        with h5py.File(file, "r") as opened:
            if "bayeskrig_format_version" not in opened.attrs:
                return xr.DataTree()
            elsewhere = next(_kept_elsewhere(opened), None)
        if elsewhere:
            raise ValueError(f"{elsewhere} refers to another file, as no saved fit does")
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, RuntimeError, LookupError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as a saved fit: it is truncated, damaged, or another kind of "
            f"file. Copy it again, or fit again. ({error})"
        ) from None


def _kept_elsewhere(group: h5py.Group) -> Iterator[str]:
    """The entries that HDF5 would fetch from other files. No link is followed."""
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name
        elif isinstance(entry := group[name], h5py.Group):
            yield from _kept_elsewhere(entry)
        elif isinstance(entry, h5py.Dataset) and (entry.external or entry.is_virtual):
            yield name
