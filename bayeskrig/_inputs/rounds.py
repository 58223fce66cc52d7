"""Rounds of mass treatment. Each place gets a code for its history, which the design carries."""

import dataclasses
import hashlib
import numbers
import re
from collections.abc import Collection
from typing import Self

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayeskrig._core.errors import InputError, warn
from bayeskrig._core.state import State
from bayeskrig._inputs.formula.expressions import label
from bayeskrig._inputs.names import find_column, match_column, spelling
from bayeskrig._inputs.regions.reading import in_own_crs, number_shapes
from bayeskrig._inputs.regions.zones import Zones
from bayeskrig._inputs.tables.reading import as_frame, geometry_of, is_file, read_tables
from bayeskrig._inputs.tables.storage import load_frame, store_frame
from bayeskrig._inputs.tables.times import as_times, check_times
from bayeskrig._inputs.tables.values import is_numeric, read_numbers
from bayeskrig._inputs.wording import first_rows, listed

UNTREATED = 0.0
_MOST_ROUNDS = 200

#: By its code, the `(rounds, 2)` times and coverages of each history.
type Histories = dict[float, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Rounds:
    """`places` has a code as its `value` for each name (`place`), or polygon, or one for all."""

    places: pd.DataFrame
    #: The variable that names the places, if names are used.
    by: str | None
    #: A fit's scenarios add theirs. A code follows from its history, so no entry ever changes.
    histories: Histories

    @classmethod
    def read(
        cls,
        source: object,
        name: str,
        times: pd.Series,
        names: list[Collection[str]],
        crs: str | None,
        has_sites: bool,
    ) -> Self:
        """`times` are the survey's. `names` are what may name places, the likeliest first."""
        try:
            table = _table(source)
            if not len(table):
                return cls(pd.DataFrame({"value": [UNTREATED]}), None, {})
            time = find_column(table, times.name, "the time of each round")
            when = as_times(_filled(table[time]))[0].to_numpy()
            check_times(when, times.dropna().to_numpy())
            rounds = np.column_stack([when, _coverage(table)])
            histories: Histories = {}
            others = [at for at in table if at not in (time, match_column(table, "coverage"))]
            by, shapes = None, geometry_of(table)
            if shapes is not None and has_sites:
                _filled(shapes.mask(shapely.is_empty(shapes.to_numpy())))
                polygons = in_own_crs(table, crs)
                place, first = number_shapes(polygons.geometry.to_numpy())
                parts, holders = _overlaid(polygons.geometry.to_numpy()[first])
                rows = pd.Series(place).groupby(place).indices
                members = [np.concatenate([rows[at] for at in own]) for own in holders]
                places = type(polygons)(geometry=parts, crs=polygons.crs)
            elif others:
                by, column = _naming(table, [at for at in others if at != "geometry"], names)
                place, labels = pd.factorize(_filled(table[column]).map(label))
                members = [np.flatnonzero(place == at) for at in range(len(labels))]
                places = pd.DataFrame({"place": labels.astype(str)})
            else:
                place, members = np.zeros(len(table)), [np.arange(len(table))]
                places = pd.DataFrame()
            again = pd.DataFrame({"place": place, "time": when}).duplicated().to_numpy()
            if again.any():
                warn(
                    f"{name!r} has two rounds in one place at one time, and both count: "
                    f"{first_rows(again, table[time])}. If they are one round, keep one row."
                )
            places["value"] = [_entered(rounds[own], histories) for own in members]
            return cls(places, by, histories)
        except InputError as error:
            raise InputError(f"In the table {name!r}: {error}") from None

    def supply(self, names: object, known: Zones | pd.Series | None) -> Zones | pd.Series | float:
        """What gives any place its code. `names` supplies `by`, whose `known` values check them."""
        if "geometry" in self.places:
            return Zones(self.places, outside=UNTREATED)
        if self.by is None:
            return float(self.places["value"].iloc[0])
        treated = self.places["place"]
        codes = dict(zip(treated, self.places["value"], strict=True))

        def coded(values: pd.Series) -> pd.Series:
            found = values.astype(object).map(
                lambda at: codes.get(label(at), UNTREATED), na_action="ignore"
            )
            return found.astype(float)

        if isinstance(names, Zones):
            names.numbered(self.by, treated)
            return Zones(names.table.assign(value=coded(names.table["value"])))
        values = names if isinstance(names, pd.Series) else pd.Series([names])
        if isinstance(known, Zones):
            known.numbered(self.by, pd.concat([treated, values.astype(object)]))
        else:
            asked = {*values.dropna().map(label)}
            surveyed = set() if known is None else {*known.dropna().map(label)}
            if unknown := sorted(codes.keys() - asked - surveyed):
                warn(
                    f"No row has the {self.by!r} {listed(unknown, 10)}, so the rounds there count "
                    f"for nothing. Check the spelling against {listed(sorted(asked), 5)}."
                )
            if unknown := sorted(asked - surveyed - codes.keys()):
                warn(
                    f"The {self.by!r} {listed(unknown, 10)} is in neither the survey nor the "
                    "rounds, and counts as never treated."
                )
        return coded(values) if values is names else float(coded(values).iloc[0])

    @property
    def times(self) -> np.ndarray:
        """Of its own rounds."""
        own = (self.histories[code][:, 0] for code in self.places["value"].unique() if code)
        return np.concatenate([np.empty(0), *own])

    def past(self, codes: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
        """`(kinds, rounds)` of time elapsed and of coverage, padded with 0; and each one's kind."""
        kind, pairs = pd.factorize(codes + 1j * times)
        each = [self.histories[at] if at else np.empty((0, 2)) for at in pairs.real]
        each = [rounds[rounds[:, 0] < time] for rounds, time in zip(each, pairs.imag, strict=True)]
        elapsed, coverage = np.zeros((2, len(each), max([1, *map(len, each)])))
        for row, (rounds, time) in enumerate(zip(each, pairs.imag, strict=True)):
            elapsed[row, : len(rounds)] = time - rounds[:, 0]
            coverage[row, : len(rounds)] = rounds[:, 1]
        return elapsed, coverage, kind

    def stored(self, variables: dict[str, object]) -> State:
        own = {code: self.histories[code].tolist() for code in self.places["value"] if code}
        places = store_frame(self.places, "rounds", variables)
        return {"places": places, "by": self.by, "histories": [*own.items()]}

    @classmethod
    def restore(cls, state: State, dataset: xr.Dataset) -> Self:
        histories = {code: np.array(rounds, float) for code, rounds in state["histories"]}
        return cls(load_frame(state["places"], dataset), state["by"], histories)


def _table(source: object) -> pd.DataFrame:
    if isinstance(source, numbers.Real) and source == 0:
        return pd.DataFrame()
    if source is None or isinstance(source, numbers.Real):
        raise InputError(f"Give a row for each round, not {source!r}; or 0 for no treatment.")
    if not is_file(source) and not len(as_frame(source)):
        return pd.DataFrame()
    if isinstance(source, pd.DataFrame):
        source = source.reset_index([at for at in source.index.names if at and at not in source])
    return read_tables([source], None)[0]


def _filled(column: pd.Series) -> pd.Series:
    if (empty := column.isna().to_numpy()).any():
        raise InputError(
            f"{column.name!r} is empty in {first_rows(empty, column)}. Fill it in, or remove the "
            "row if there was no round."
        )
    return column


def _coverage(table: pd.DataFrame) -> np.ndarray:
    if (name := match_column(table, "coverage")) is None:
        if alike := [at for at in table if re.search("^cov|cover|couver|cober", spelling(at))]:
            raise InputError(
                f"{alike[0]!r} looks like the coverage. Call it 'coverage', and give it as a share "
                "from 0 to 1, not in percent."
            )
        return np.ones(len(table))
    values = read_numbers(_filled(table[name]))[0]
    if (wrong := ~((values >= 0) & (values <= 1))).any():
        percent = np.nanmax(values, initial=0) > 2 or not is_numeric(table[name])
        hint = "It looks like percent: write 80% as 0.8." if percent else "Correct those cells."
        raise InputError(
            f"{name!r} must be a share from 0 to 1: {first_rows(wrong, table[name])}. {hint}"
        )
    return values


def _naming(
    table: pd.DataFrame, columns: list[str], names: list[Collection[str]]
) -> tuple[str, str]:
    """The variable that names the places, and the table's column of it."""
    for variables in names:
        found = {at: column for at in variables if (column := match_column(columns, at))}
        if found:  # of nested places, the smallest
            return max(found.items(), key=lambda pair: table[pair[1]].nunique())
    raise InputError(
        f"None of the columns {listed(columns or table)} says where each round was. Give the "
        "table polygons, or call the column of names as the layer of districts is called in "
        "covariates=, as in {'district': polygons}. For rounds that were everywhere, keep only "
        "the time and the coverage."
    )


def _overlaid(shapes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Parts that do not overlap, and the shapes that hold each."""
    tree = shapely.STRtree(shapes)
    one, other = tree.query(shapes, "intersects")
    one, other = one[one != other], other[one != other]
    crossed = np.unique(one[~shapely.touches(shapes[one], shapes[other])])
    alone = np.setdiff1d(np.arange(len(shapes)), crossed)
    lines = shapely.union_all(shapely.boundary(shapes[crossed]))
    parts = shapely.get_parts(shapely.polygonize([lines]))
    inside = shapely.point_on_surface(parts)
    part, holder = shapely.STRtree(shapes[crossed]).query(inside, "within")
    holders = pd.Series(part).groupby(part).indices
    held = [crossed[holder[rows]] for rows in holders.values()]
    return np.append(shapes[alone], parts[[*holders]]), [*alone[:, None], *held]


def _entered(rounds: np.ndarray, histories: Histories) -> float:
    """The history's code."""
    rounds = rounds[rounds[:, 1] > 0]
    if len(rounds) > _MOST_ROUNDS:
        raise InputError(
            f"One place has {len(rounds):,} rounds, and the limit is {_MOST_ROUNDS}. Give one row "
            "for each round in each district."
        )
    if not len(rounds):
        return UNTREATED
    rounds = rounds[np.lexsort(rounds.T[::-1])]
    code = 1.0 + int.from_bytes(hashlib.blake2b(rounds.tobytes(), digest_size=6).digest())
    histories[code] = rounds
    return code
