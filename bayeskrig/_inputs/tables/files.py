"""Opening a table's file, by what it holds where its name may mislead."""

import bz2
import gzip
import io
import json
import lzma
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import IO, cast

import pandas as pd

from bayeskrig._core.errors import BayeskrigWarning, InputError
from bayeskrig._inputs.limits import LIMITS, check_size
from bayeskrig._inputs.paths import existing_file, split_layer
from bayeskrig._inputs.tables.delimited import decode, read_delimited
from bayeskrig._inputs.tables.layers import (
    Choices,
    ask_for_layer,
    plainly_named,
    read_layer,
    unzipped,
)
from bayeskrig._inputs.tables.statistical import read_statistical
from bayeskrig._inputs.tables.workbooks import read_workbook
from bayeskrig._inputs.wording import listed

_LAYERED = (".gpkg", ".shp", ".kml", ".kmz", ".gpx", ".fgb", ".gml", ".dbf", ".topojson")
_STATISTICAL = (".dta", ".sav", ".zsav", ".sas7bdat")
_ZIPPED_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".geojson", ".parquet")
_COMPRESSED: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_SMALLER = "Keep only the columns you need, or add up the people at each site."


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file; users get one."""
    try:
        yield
    except (InputError, BayeskrigWarning, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{source} cannot be read; it may be damaged, cut short or locked with a password "
            f"({error}). Open it in the program that made it, and save it again."
        ) from error


def read_file(source: object, choices: Choices, notes: list[str]) -> pd.DataFrame:
    """The table in a file or an open stream, not yet cleaned."""
    if not isinstance(source, str | os.PathLike):
        with _reading("the file"):
            return _read_content(_content(cast(IO, source), "The file"), "the file", choices, notes)
    name, layer = split_layer(source)
    if layer is not None and choices.sheet not in (None, layer):
        raise InputError(f"The path names the layer {layer!r}. Leave sheet= out.")
    path, choices = existing_file(name), replace(choices, sheet=layer or choices.sheet)
    suffix = path.suffix.lower()
    check_size(path.stat().st_size, "bytes", path.name, _SMALLER)
    if suffix in (".rds", ".rdata", ".rda", ".pkl", ".pickle"):
        raise InputError(f"{path.name} is not read, since such files can run code. Save it as CSV.")
    with _reading(path.name):
        if suffix in _STATISTICAL:
            return read_statistical(path, choices.encoding)
        if suffix in _LAYERED:
            if suffix == ".shp" and not any(path.with_suffix(s).exists() for s in (".shx", ".SHX")):
                raise InputError(
                    f"{path.name} needs the .shx, .dbf and .prj files of the same name beside it."
                )
            with plainly_named(path) as plain:
                return read_layer({path.name: plain}, path.name, choices)
        if suffix == ".zip":
            return _read_archive(path, choices, notes)
        return _read_content(path.read_bytes(), path.name, choices, notes)


def _content(stream: IO, source: str) -> bytes:
    pieces, size = [], 0
    while size <= LIMITS["bytes"] and (piece := stream.read(1 << 24)):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        size += len(piece)
    check_size(size, "bytes", source, _SMALLER)
    return b"".join(pieces)


def _read_content(content: bytes, source: str, choices: Choices, notes: list[str]) -> pd.DataFrame:
    for mark, module in _COMPRESSED.items():
        if content.startswith(mark):
            content = _content(module.open(io.BytesIO(content)), source)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content, choices.sheet, source, notes)
    if content.startswith(b"PAR1"):
        return _read_parquet(io.BytesIO(content), source)
    if content.startswith(b"ARROW1"):
        return pd.read_feather(io.BytesIO(content))
    text = decode(content, choices.encoding, source, notes).lstrip("\ufeff")
    start = "".join(text[:200].split())
    if start.startswith("[{"):
        return pd.json_normalize(json.loads(text), sep="/")
    if start.startswith('{"'):
        return _read_geojson(text, source, choices)
    return read_delimited(text, source, notes)


def _read_geojson(text: str, source: str, choices: Choices) -> pd.DataFrame:
    """GDAL passes over a malformed feature without a word, or gives up without naming it."""
    document = json.loads(text)
    features = document.get("features", ())
    if document.get("type") == "FeatureCollection":
        wrong = [n for n, feature in enumerate(features) if feature.get("type") != "Feature"]
        if wrong:
            raise InputError(
                f"{source} is not valid GeoJSON: the type of feature {listed(wrong, 5)} must be "
                '"Feature".'
            )
    # The text is decoded already, and GDAL takes GeoJSON as UTF-8.
    frame = read_layer({source: text.encode()}, source, replace(choices, encoding=None))
    if (lost := len(features) - len(frame)) > 0:
        raise InputError(f"{source} is not valid GeoJSON: {lost:,} features cannot be read.")
    return frame


def _read_parquet(stream: io.BytesIO, source: str) -> pd.DataFrame:
    from pyarrow import parquet

    about = parquet.read_metadata(stream)
    check_size(about.num_rows, "rows", source, _SMALLER)
    if b"geo" in (about.metadata or {}):
        import geopandas as gpd

        return gpd.read_parquet(stream)
    return pd.read_parquet(stream)


def _read_archive(path: Path, choices: Choices, notes: list[str]) -> pd.DataFrame:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if not Path(name).name.startswith(".")]
        layered = [name for name in members if name.lower().endswith((".shp", ".gpkg"))]
        tables = [name for name in members if _is_table(archive, name)]
        named = [name for name in layered + tables if choices.sheet in (name, Path(name).stem)]
        found = named or layered or tables
        if gis := [name for name in found if name in layered]:
            with unzipped(archive, gis) as files:
                return read_layer(files, path.name, choices)
        found = [name for name in found if not name.lower().endswith(".txt")] or found
        if not found:
            raise InputError(f"{path.name} holds no table or shapefile, but {listed(members)}.")
        if len(found) > 1:
            raise ask_for_layer(path.name, found)
        check_size(archive.getinfo(found[0]).file_size, "bytes", found[0], _SMALLER)
        choices = replace(choices, sheet=None) if named else choices
        return _read_content(archive.read(found[0]), found[0], choices, notes)


def _is_table(archive: zipfile.ZipFile, name: str) -> bool:
    if not name.lower().endswith(".json"):
        return name.lower().endswith(_ZIPPED_TABLES)
    with archive.open(name) as member:  # GADM's GeoJSON is named so, but so is much metadata
        return b'"Feature' in member.read(4096)
