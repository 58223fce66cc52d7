"""Choosing and reading one layer of a GIS file, or of several such files in a zip."""

import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.paths import with_layer
from bayeskrig._inputs.wording import listed


@dataclass(frozen=True)
class Choices:
    """What a user may have to say about a file. `geometry` picks among several layers."""

    sheet: str | int | None = None
    encoding: str | None = None
    geometry: str = "Point"


@dataclass(frozen=True)
class _VectorLayer:
    data: str | bytes
    #: Its place in the file. A name would not do: GeoJSON may get a new one at each opening.
    number: int
    kind: str | None
    #: What a user may call it, from the shortest to the one that no other layer has.
    spellings: tuple[str, ...]

    def holds(self, geometry: str) -> bool:
        import pyogrio

        if self.kind != "Unknown":  # as for polygons among multipolygons
            return geometry in (self.kind or "")
        first = pyogrio.read_dataframe(self.data, layer=self.number, columns=[], max_features=20)
        return any(geometry in kind for kind in first.geom_type.dropna())


def ask_for_layer(source: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{source} has the layers {listed(names)}. Choose one by ending its path as in "
        f'"{with_layer(source, names[-1])}", or with layer= in aggregate, or sheet= in '
        "read_survey."
    )


def read_layer(files: dict[str, str | bytes], source: str, choices: Choices) -> pd.DataFrame:
    """The layer chosen, or the only one that fits. `files` gives each one's path or content."""
    import pyogrio

    with warnings.catch_warnings():
        # GDAL remarks on ring order, repeated ids and measures, none of which matter here.
        warnings.simplefilter("ignore")
        found = layers = [layer for name, data in files.items() for layer in _layers(name, data)]
        if choices.sheet is not None:
            found = [layer for layer in layers if choices.sheet == layer.spellings[0]]
            found = found or [layer for layer in layers if choices.sheet in layer.spellings]
        if len(found) > 1:
            found = [layer for layer in found if layer.holds(choices.geometry)] or found
        if len(found) != 1:
            names = zip(*((at.spellings[0], at.spellings[-1]) for at in layers), strict=True)
            raise ask_for_layer(source, next(at for at in names if len(set(at)) == len(at)))
        return pyogrio.read_dataframe(
            found[0].data, layer=found[0].number, encoding=choices.encoding, on_invalid="fix"
        )


def _layers(file: str, data: str | bytes) -> Iterator[_VectorLayer]:
    import pyogrio

    found, stem = pyogrio.list_layers(data).tolist(), PurePosixPath(file).stem
    for number, (name, kind) in enumerate(found):
        shortest = name if len(found) > 1 else stem
        yield _VectorLayer(data, number, kind, (shortest, name, stem, file, f"{file}/{shortest}"))


@contextmanager
def plainly_named(path: Path) -> Iterator[str]:
    """pyogrio takes a path with `!` or `;` for a web address, so such a file is read as a copy."""
    if _plain(str(path)) == str(path):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        for file in path.parent.iterdir():
            if file.name.startswith(f"{path.stem}.") and file.is_file():
                shutil.copyfile(file, Path(folder, _plain(file.name)))
        yield str(Path(folder, _plain(path.name)))


@contextmanager
def unzipped(archive: zipfile.ZipFile, members: list[str]) -> Iterator[dict[str, str | bytes]]:
    """Copies of these members, with the files that go with each. GDAL's own way trips on braces."""
    stems = [name.rpartition(".")[0] for name in members]
    wanted = [entry for entry in archive.infolist() if entry.filename.rpartition(".")[0] in stems]
    size = sum(entry.file_size for entry in wanted)
    check_size(size, "bytes", listed(members), "Keep only the layer that you need.")
    with tempfile.TemporaryDirectory() as folder:

        def copy_of(name: str) -> str:
            stem, _, suffix = name.rpartition(".")
            return str(Path(folder, f"{stems.index(stem)}.{re.sub(r'\W', '', suffix.lower())}"))

        for entry in wanted:
            with archive.open(entry) as packed, open(copy_of(entry.filename), "wb") as copy:
                shutil.copyfileobj(packed, copy)
        yield {name: copy_of(name) for name in members}


def _plain(name: str) -> str:
    return re.sub("[!;]", "_", name)
