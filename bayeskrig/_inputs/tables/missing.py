"""What the user has said of codes for "no value": the argument `missing=`."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.names import find_column, match_column
from bayeskrig._inputs.rasters import Raster, RasterLike

type Code = str | float
type Codes = Code | Iterable[Code]
type MissingCodes = Codes | Mapping[str, Codes] | None


@dataclass(frozen=True)
class Missing:
    """Codes for every column, for some columns and for rasters; and columns said to have none.

    The fields are plain lists and dicts, so that `vars` of it is JSON.
    """

    everywhere: list[Code] = field(default_factory=list)
    columns: dict[str, list[Code]] = field(default_factory=dict)
    rasters: dict[str, list[Code]] = field(default_factory=dict)
    real: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, given: MissingCodes) -> Self:
        """The argument, with its names not yet matched to anything."""
        if not isinstance(given, Mapping):
            return cls([] if given is None else _as_codes(given))
        return cls(columns={str(name): _as_codes(codes) for name, codes in given.items()})

    def check(self, names: Iterable[str]) -> None:
        """Refuse a name that is none of these."""
        names = list(dict.fromkeys(names))
        for key in self.columns:
            find_column(names, key, "missing=")

    def among(self, columns: Iterable[str], rasters: Iterable[str] = ()) -> "Missing":
        """What applies to these columns and rasters, under their own spelling."""
        columns = list(columns)
        own = _matched(self.columns, columns)
        real = [*_matched({name: [] for name in self.real}, columns)]
        real += [name for name, codes in own.items() if not codes]
        return Missing(self.everywhere, own, _matched(self.columns, list(rasters)), real)

    def after(self, earlier: "Missing") -> "Missing":
        """This, with what was said earlier of other columns. Codes for one column add up."""
        columns = {name: [*earlier.columns.get(name, ()), *at] for name, at in self.columns.items()}
        return Missing(
            list(dict.fromkeys([*earlier.everywhere, *self.everywhere])),
            earlier.columns | {name: list(dict.fromkeys(at)) for name, at in columns.items()},
            earlier.rasters | self.rasters,
            list(dict.fromkeys([*earlier.real, *self.real])),
        )

    def without(self, names: Iterable[str]) -> "Missing":
        """With nothing said of these columns by name."""
        gone = {match_column(self.columns, name) for name in names}
        columns = {name: codes for name, codes in self.columns.items() if name not in gone}
        return Missing(self.everywhere, columns, {}, [at for at in self.real if at not in gone])

    def marked(self, sources: Mapping[str, RasterLike]) -> dict[str, RasterLike]:
        """The sources, with those rasters that were named carrying their codes."""
        named = sources.keys() & self.rasters.keys()
        return {**sources} | {
            at: Raster(sources[at], missing=numbers_in(self.rasters[at])) for at in named
        }

    def codes(self, column: str) -> list[Code]:
        return [*self.everywhere, *self.columns.get(column, ())]


def numbers_in(codes: list[Code]) -> list[float]:
    """Those of the codes that are numbers, written as text or not."""
    return pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().tolist()


def _matched(codes: dict[str, list[Code]], names: list[str]) -> dict[str, list[Code]]:
    found: dict[str, list[Code]] = {}
    for key, own in codes.items():
        if name := match_column(names, key):
            found.setdefault(name, []).extend(own)
    return found


def _as_codes(given: object) -> list[Code]:
    codes: list[Code] = []
    for code in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(code, str | datetime.date | np.datetime64):
            codes.append(str(code))
        elif isinstance(code, Real | Decimal):
            codes.append(int(float(code)) if float(code).is_integer() else float(str(code)))
        elif code is not None and code is not pd.NA:
            raise InputError(
                f"missing= takes numbers and words, not {code!r}. Give a list for every column, "
                "or a list for each by name, as in missing={'age': [99]}."
            )
    return codes
