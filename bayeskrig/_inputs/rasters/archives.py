"""Rasters in a zip or a compressed file, unpacked once to a folder that lasts until Python ends."""

import atexit
import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import threading
import zipfile
import zlib
from functools import cache
from pathlib import Path, PurePath

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.paths import existing_file

_SUFFIXES = (
    *(".tif", ".tiff", ".geotiff", ".gtif", ".nc", ".nc4", ".asc", ".img", ".grd", ".bil"),
    *(".vrt", ".flt", ".sdat", ".rst", ".jp2", ".adf", ".hgt"),
)
_SHAPES = (".shp", ".gpkg", ".geojson")
_COMPRESSED = {".gz": gzip.GzipFile, ".bz2": bz2.BZ2File, ".xz": lzma.LZMAFile}
_SIDECARS = (".hdr", ".prj", ".tfw", ".wld", ".gri", ".blw", ".aux.xml", ".msk")
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_MOST_BYTES = 20_000_000_000
_UNPACKING = threading.Lock()


def names_a_raster(path: Path) -> bool:
    if path.suffix.lower() != ".zip":
        return plain_name(path).suffix.lower() in _SUFFIXES
    try:
        with zipfile.ZipFile(path.expanduser()) as archive:
            names = archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False
    return bool(_rasters_in(names)) and not any(name.lower().endswith(_SHAPES) for name in names)


def plain_name(path: Path) -> Path:
    """Without the suffix of its compression."""
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path


def located(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """The file on disk, and what a path such as `rain.zip/june.tif` names inside it."""
    for parent in Path(source).expanduser().parents:
        if parent.suffix.lower() == ".zip" and os.path.isfile(parent):
            return existing_file(parent), Path(source).expanduser().relative_to(parent).as_posix()
    return existing_file(source), ""


def is_archive(path: Path) -> bool:
    return path.suffix.lower() in (".zip", *_COMPRESSED)


def archive_files(path: Path) -> list[Path]:
    """An archive, and the files beside it that describe what it holds."""
    if path.suffix.lower() == ".zip":
        return [path]
    plain = plain_name(path)
    names = [f"{stem}{end}" for stem in (plain.stem, plain.name) for end in _SIDECARS]
    beside = (path.with_name(name + end) for name in names for end in ("", path.suffix))
    return [path, *filter(os.path.isfile, beside)]


def plain_files(source: str | os.PathLike[str]) -> list[Path]:
    """The rasters that a path stands for: itself, unless it is an archive."""
    path, member = located(source)
    if not is_archive(path):
        return [path]
    versions = tuple((at, at.stat().st_size, at.stat().st_mtime_ns) for at in archive_files(path))
    with _UNPACKING:
        folder = _unpacked(versions)
        if not any(folder.rglob("*")):  # the system has cleared its temporary files
            _unpacked.cache_clear()
            folder = _unpacked(versions)
    if path.suffix.lower() != ".zip":
        return [folder / plain_name(path).name]
    held = sorted(at.relative_to(folder).as_posix() for at in folder.rglob("*") if at.is_file())
    names = [name for name in held if name == member] if member else _rasters_in(held)
    if not names:
        raise InputError(f"{path} holds no raster{f' named {member!r}' * bool(member)}.")
    return [folder / name for name in names]


def _rasters_in(names: list[str]) -> list[str]:
    """Of an ArcInfo grid, its header; and of a VRT and its sources, the VRT."""
    paths = {name: PurePath(name.lower()) for name in names}
    rasters = [
        name
        for name, path in paths.items()
        if path.suffix in _SUFFIXES
        and not path.name.startswith("._")
        and (path.suffix != ".adf" or path.stem == "hdr")
    ]
    return [name for name in rasters if paths[name].suffix == ".vrt"] or rasters


@cache
def _unpacked(versions: tuple[tuple[Path, int, int], ...]) -> Path:
    """`versions` holds each file's size and time, so that one that changes is unpacked again."""
    path, folder = versions[0][0], Path(tempfile.mkdtemp(prefix="bayeskrig-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    room = min(_MOST_BYTES, shutil.disk_usage(folder).free // 2)
    too_large = InputError(f"{path} unpacks to over {room / 1e9:.3g} GB. Unpack it yourself.")
    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > room:
                    raise too_large
                archive.extractall(folder)
            return folder
        for file, _, _ in versions:
            opener = _COMPRESSED.get(file.suffix.lower(), open)
            with opener(file, "rb") as packed, (folder / plain_name(file).name).open("wb") as plain:
                while piece := packed.read(1 << 24):
                    if (room := room - plain.write(piece)) < 0:
                        raise too_large
    except (InputError, OSError, EOFError, RuntimeError, *_DAMAGE) as error:
        shutil.rmtree(folder, ignore_errors=True)
        if error is too_large:
            raise
        raise InputError(f"{path} cannot be unpacked ({error}). Download it again.") from None
    return folder
