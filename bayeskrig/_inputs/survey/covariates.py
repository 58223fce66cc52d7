"""Rasters and polygon layers become columns of the survey's table."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, saying_once, warn
from bayeskrig._inputs.coordinates.locating import Located
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.names import column_of, find_column, match_column
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import sample
from bayeskrig._inputs.rasters.displacement import sample_around
from bayeskrig._inputs.rasters.sources import Source
from bayeskrig._inputs.rasters.stacks import through_time
from bayeskrig._inputs.regions.zones import Zones, is_zones
from bayeskrig._inputs.rounds import Rounds
from bayeskrig._inputs.space import stated_crs
from bayeskrig._inputs.survey.warnings import warn_about_replacement
from bayeskrig._inputs.tables.values import is_numeric
from bayeskrig._inputs.wording import listed


def with_zones(
    located: Located,
    unusable: np.ndarray,
    sources: dict[str, RasterLike],
    model: Formula,
    notes: list[str],
    rounds: Rounds | None,
) -> tuple[Located, dict[str, Zones], dict[str, RasterLike]]:
    """With a column for each polygon layer that the formula uses; those layers; and the rest."""
    table, layers, rest = located.table, {}, dict(sources)
    for name in dict.fromkeys([*model.needs, *([rounds.by] if rounds and rounds.by else [])]):
        if (key := match_column(sources, name)) and is_zones(sources[key]):
            layers[name] = Zones.read(rest.pop(key), key, located.crs, name in model.districts)
        elif name in model.districts:
            raise InputError(
                f"bym2({name}) needs the polygons, to know which are neighbours. Give "
                f"covariates={{{name!r}: polygons}}, with their names in a column {name!r}."
            )
    if not located.names:
        return by_name(table, unusable, layers, rest, model, notes), layers, rest
    places = located.places_but(unusable)
    for name, layer in layers.items():
        table, own = _making_room(table, name, located, model)
        table = table.assign(**{name: layer.at_sites(name, places, located.crs, own).array})
        notes.append(f"{name!r} is that of the polygon that holds each site.")
    return replace(located, table=table), layers, rest


def read_rounds(
    located: Located, sources: dict[str, RasterLike], model: Formula
) -> tuple[Rounds | None, dict[str, RasterLike]]:
    """The table of `treated(rounds)`, if the formula has that; and the other sources."""
    if (name := model.rounds) is None:
        return None, sources
    if model.time is None:
        raise InputError(
            f'treated({name}) needs to know when each row was surveyed: bk.fit(..., time="year").'
        )
    if (key := match_column(sources, name)) is None:
        raise InputError(
            f"treated({name}) needs a table with a row for each round of treatment. Give "
            f"covariates={{{name!r}: table}}."
        )
    table, rest = located.table, {at: source for at, source in sources.items() if at != key}
    times = column_of(table, model.time, "time=")
    names: list = [[at for at in rest if is_zones(rest[at])], list(table)]
    return Rounds.read(sources[key], name, times, names, located.crs, bool(located.names)), rest


def with_histories(
    located: Located, unusable: np.ndarray, zones: dict[str, Zones], rounds: Rounds, model: Formula
) -> Located:
    """With the code of each row's rounds, as a column under the name of their table."""
    name, table, by = str(model.rounds), located.table, rounds.by
    names = column_of(table, by, f"the places of {name!r}") if by else None
    codes = rounds.supply(names, zones.get(by or "", names))
    if isinstance(codes, Zones):
        codes = codes.at(located.places_but(unusable), located.crs)
        if rounds.histories and not codes.any():
            raise InputError(f"No site lies in a polygon of {name!r}. Check the CRS of both.")
    table = _making_room(table, name, located, model)[0]
    return replace(located, table=table.assign(**{name: np.broadcast_to(codes, len(table))}))


def by_name(
    table: pd.DataFrame,
    unusable: np.ndarray,
    layers: dict[str, Zones],
    rasters: dict[str, RasterLike],
    model: Formula,
    notes: list[str],
) -> Located:
    """Rows with no coordinates, each at a point in the smallest polygon that it names, if any.

    A layer that they do not name gives the value that it has all over that polygon.
    """
    if used := [name for name in rasters if match_column(model.needs, name)]:
        raise InputError(
            f"The rows have no coordinates at which to read {listed(used)}. Give coords=, or give "
            "the values as a column of the table."
        )
    indexed = [
        at for at in table.index.names if at and at not in table and match_column(layers, at)
    ]
    table = table.assign(**{str(name): table.index.get_level_values(name) for name in indexed})
    own = {name: column for name in layers if (column := match_column(table, name))}
    if layers and not own:
        name = (*model.districts, *layers)[0]
        find_column(table, name, "the polygon that each row is in, as there are no coordinates")
    naming = [at for at in own if at in model.group_variables or not is_numeric(table[own[at]])]
    points = {at: layers[at].inside(at, table[own[at]].mask(unusable)) for at in naming or own}
    if not points:
        return Located(table, (), None, ())
    name = max(points, key=lambda name: len(layers[name].merged))
    crs = stated_crs(layers[name].table.crs, points[name])
    labels = table[own[name]].mask(unusable)
    for other in (at for at in layers if at not in own):
        values = layers[other].throughout(other, layers[name], name, labels)
        table = table.assign(**{other: values.array})
    notes.append(f"The rows have no coordinates: {own[name]!r} says which polygon each is in.")
    names = f"{name} (x)", f"{name} (y)"
    return Located(table.assign(**dict(zip(names, points[name].T, strict=True))), names, crs, ())


@saying_once()
def with_rasters(
    located: Located,
    unusable: np.ndarray,
    rasters: dict[str, RasterLike],
    model: Formula,
    notes: list[str],
    times: np.ndarray | None,
    radii: pd.Series | None,
) -> tuple[pd.DataFrame, dict[str, Source]]:
    """The table with a column for each raster that the formula uses."""
    table, sources = located.table, {}
    needed = {match_column(rasters, name): name for name in model.trend_variables}
    if unused := [name for name in rasters if name not in needed]:
        warn(f"The formula {model.text!r} does not use {listed(unused)} of covariates=.")
    places = located.places_but(unusable)
    times = None if times is None else np.where(unusable, np.nan, times)

    def read(name: str, source: RasterLike, rows: np.ndarray | slice) -> np.ndarray:
        if radii is None:
            return sample(source, name, places[rows], located.crs, "site")
        moves, classes = radii.to_numpy()[rows], model.as_classes(name)
        return sample_around(source, name, places[rows], located.crs, moves, classes)

    for key in (key for key in rasters if key in needed):
        name = needed[key]
        values = through_time(rasters[key], name, times, partial(read, name))
        table, column = _making_room(table, name, located, model)
        if column is not None:
            warn_about_replacement(name, column, values)
            notes.append(f"{name!r} comes from the raster, not from the table's column.")
        table = table.assign(**{name: values})
        sources[name] = Source.of(rasters[key], replaced_column=column is not None)
    return table, sources


def _making_room(
    table: pd.DataFrame, name: str, located: Located, model: Formula
) -> tuple[pd.DataFrame, pd.Series | None]:
    """The table with any column of this name renamed, and that column."""
    if not (column := match_column(table, name)):
        return table, None
    if column in (*located.names, *model.response_variables):
        raise InputError(f"{name!r} is a column of the survey. Give the raster another name.")
    return table.rename(columns={column: f"{column} (in the table)"}), table[column]
