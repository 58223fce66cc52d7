"""What a fit remembers of a covariate raster, and what a saved fit keeps of it."""

import hashlib
import os
import zlib
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import InputError, gathered, saying_once
from bayeskrig._core.state import State
from bayeskrig._inputs.rasters import Band, Raster, RasterLike, anchored, described, open_raster
from bayeskrig._inputs.rasters.archives import is_archive, located
from bayeskrig._inputs.rasters.arrays import ArrayWindows
from bayeskrig._inputs.rasters.description import Part, is_layer, parts_of, with_parts
from bayeskrig._inputs.rasters.encoding import Encoding
from bayeskrig._inputs.rasters.files import files_of, netcdf_engine
from bayeskrig._inputs.rasters.stacks import layers, periods

#: The largest raster, over all its layers, that a saved fit keeps a copy of.
MOST_COPIED_CELLS = 25_000_000
_MOST_HELD_BYTES = 2e8


@dataclass(frozen=True)
class Source:
    """`raster` is None in a loaded fit that has neither a copy nor files to go back to."""

    raster: RasterLike | None = field(compare=False, repr=False)
    #: Of all its files. None if it has none.
    fingerprint: str | None
    replaced_column: bool
    missing: tuple[float, ...] | None = None
    #: Whether the fingerprint is that of the first format, which covers only the main file.
    shallow: bool = False

    @classmethod
    def of(cls, raster: RasterLike, replaced_column: bool) -> Self:
        def detached(part: Part) -> Part:
            if isinstance(part, xr.DataArray | xr.Dataset):
                return part.copy(deep=part.nbytes < _MOST_HELD_BYTES)
            return part

        raster, missing = with_parts(anchored(raster), detached), described(raster).missing
        codes = None if missing is None else tuple(missing)
        return cls(raster, _fingerprint(raster), replaced_column, codes)

    def recall(self) -> RasterLike | None:
        """The raster, or None if it is gone or no longer what was fitted."""
        if self.raster is not None:
            with suppress(InputError, OSError):
                now = _digest(Path(str(self.raster))) if self.shallow else _fingerprint(self.raster)
                return self.raster if now == self.fingerprint else None
        return None

    def alike(self, other: RasterLike) -> RasterLike:
        """A raster that takes this one's place has its codes for no value, unless told others."""
        if self.missing is None or not parts_of(other) or described(other).missing is not None:
            return other
        return Raster(other, missing=self.missing)

    def __str__(self) -> str:
        if not (paths := [] if self.raster is None else _paths(self.raster)):
            return "a raster given as an array or by time, which is not saved with this fit"
        others = " or one of the files with it" * (len(paths) > 1)
        return f"the raster {paths[0]}{others}, which has since moved or changed"

    def stored(self, name: str, variables: dict[str, object]) -> list[object]:
        """For JSON. A copy of the raster is added to `variables`, if it is small enough."""
        if self.shallow:
            return [str(self.raster), self.fingerprint, self.replaced_column]
        kept: State = {"missing": self.missing}
        if (raster := self.recall()) is not None:
            with suppress(InputError), gathered(), saying_once(set()):
                kept["copy"] = _copy(raster, name, variables)
        if self.raster is not None and len(_paths(self.raster)) == len(parts_of(self.raster)):
            kept["files"] = _layout(self.raster)
        return [None, self.fingerprint, self.replaced_column, kept]

    @classmethod
    def restore(cls, entry: list[Any], dataset: xr.Dataset) -> Self:
        path, fingerprint, replaced_column = entry[:3]
        if len(entry) == 3:
            return cls(path, fingerprint, replaced_column, shallow=path is not None)
        kept = entry[3]
        missing = None if kept["missing"] is None else tuple(kept["missing"])
        if kept.get("copy"):
            return cls(_from_copy(kept["copy"], dataset), None, replaced_column, missing)
        return cls(_from_layout(kept.get("files")), fingerprint, replaced_column, missing)


def _paths(raster: RasterLike) -> list[Path]:
    return [Path(part) for part in parts_of(raster) if isinstance(part, str | os.PathLike)]


def _fingerprint(raster: RasterLike) -> str | None:
    pieces: list[str] = []
    for path in dict.fromkeys(located(path)[0] for path in _paths(raster)):
        # A GIS adds statistics and overviews to these just by showing the raster. So what they
        # say that matters is taken from the opened band.
        files = [at for at in files_of(path) if not at.name.lower().endswith((".aux.xml", ".ovr"))]
        pieces += map(_digest, files)
        if not is_archive(path) and not netcdf_engine(path):
            with open_raster(path, "The raster", any_band=True) as band:
                encoding, bounds = band.encoding, np.array(band.bounds).tolist()
                facts = bounds, band.crs, encoding.scale, encoding.offset, encoding.empty
                pieces.append(repr((*facts, encoding.valid)))
    return hashlib.sha256(" ".join(pieces).encode()).hexdigest() if pieces else None


def _digest(path: Path) -> str:
    """Of the file's size and of 64 pieces spread through it: all of a small file."""
    if not path.is_file():
        raise FileNotFoundError(path)
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for piece in range(64):
            file.seek(size * piece // 64)
            digest.update(file.read(min(1 << 18, size // 64 + 1)))
    return digest.hexdigest()


def _layout(raster: RasterLike) -> object:
    """A source made of paths, for JSON."""
    if isinstance(raster, Raster):
        return vars(raster) | {"source": _layout(raster.source)}
    if isinstance(raster, Mapping):
        return {"layers": [[_plain(when), _layout(layer)] for when, layer in raster.items()]}
    return list(map(_layout, raster)) if isinstance(raster, list) else _plain(raster)


def _plain(value: object) -> float | str:
    return float(value) if isinstance(value, int | float | np.number) else str(value)


def _from_layout(layout: object) -> Any:
    if isinstance(layout, dict) and "layers" in layout:
        return {when: _from_layout(layer) for when, layer in layout["layers"]}
    if isinstance(layout, dict):
        return Raster(**layout | {"source": _from_layout(layout["source"])})
    return list(map(_from_layout, layout)) if isinstance(layout, list) else layout


def _copy(raster: RasterLike, name: str, variables: dict[str, object]) -> list[object] | None:
    """Each layer as it is read, with its period; or None if they are too large."""
    stack = layers(raster)
    spans = np.column_stack(periods(raster, name)).tolist() if stack else [None]
    sources = list(stack.values()) if stack else [raster]
    entries, added, cells = [], {}, 0
    for number, (span, source) in enumerate(zip(spans, sources, strict=True)):
        if not is_layer(source):
            entries.append({"period": span, "value": _plain(source)})
            continue
        with open_raster(source, name, key=name) as band:
            size = len(band.x) * len(band.y)
            if cells + size * (len(sources) - number) > MOST_COPIED_CELLS:
                return None
            cells, values = cells + size, band.read(slice(None), slice(None))
        if np.array_equal(single := values.astype(np.float32), values, equal_nan=True):
            values = single
        facts = {at: getattr(band, at) for at in ("steps", "crs", "origin", "missing")}
        facts["doubts"] = band.warnings  # as the file names them
        # With the bytes of each significance together, floats compress to much less.
        shuffled = values.astype(values.dtype.newbyteorder("<")).reshape(-1, 1).view(np.uint8).T
        content = np.concatenate([band.x, band.y]).astype("<f8").tobytes() + shuffled.tobytes()
        added[number] = zlib.compress(content, 1)
        entries.append(
            {"period": span, "band": facts, "encoding": asdict(band.encoding.spent())}
            | {"shape": band.shape, "width": values.itemsize, "bytes": len(added[number])}
        )
    key = f"raster_{len(variables)}"
    if content := b"".join(added.values()):
        variables[key] = xr.Variable(f"{key}_byte", np.frombuffer(content, np.uint8))
    return [key, entries]


def _from_copy(copy: tuple[str, list[State]], dataset: xr.Dataset) -> RasterLike:
    key, entries = copy
    shapes = [entry["shape"] for entry in entries if "band" in entry]
    if min(map(min, shapes), default=1) < 1 or sum(a * b for a, b in shapes) > MOST_COPIED_CELLS:
        raise ValueError("the size of a raster")
    stack: dict[Hashable, RasterLike] = {}
    start = 0
    for entry in entries:
        if "band" not in entry:
            layer = entry["value"]
        else:
            content = dataset[key].to_numpy()[start : (start := start + entry["bytes"])]
            layer = _band(entry, content.tobytes())
        if entry["period"] is None:
            return layer
        stack[pd.Interval(*entry["period"], closed="left")] = layer
    return stack


def _band(entry: State, packed: bytes) -> Band:
    (height, width), kind = entry["shape"], np.dtype({4: "<f4", 8: "<f8"}[entry["width"]])
    axes = 8 * (height + width)
    try:
        content = zlib.decompressobj().decompress(packed, axes + height * width * kind.itemsize)
    except zlib.error as error:
        raise ValueError(error) from None
    x, y = np.split(np.frombuffer(content[:axes], "<f8"), [width])
    shuffled = np.frombuffer(content, np.uint8, offset=axes).reshape(kind.itemsize, -1)
    values = shuffled.T.copy().view(kind).reshape(height, width)
    facts: State = {at: tuple(it) if type(it) is list else it for at, it in entry["band"].items()}
    encoding = Encoding(**entry["encoding"] | {"empty": (), "missing": ()})
    stored = ArrayWindows(xr.Variable(("y", "x"), values))
    return Band(x, y, stored=stored, encoding=encoding, warnings=facts.pop("doubts"), **facts)
