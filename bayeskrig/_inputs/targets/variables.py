"""What supplies the variables of a formula at the targets, and the design that they give."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, saying_once, warn
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.names import column_of, match_column
from bayeskrig._inputs.rasters import RasterLike, is_layer
from bayeskrig._inputs.rasters.codes import codes_named
from bayeskrig._inputs.rasters.covariates import sample
from bayeskrig._inputs.rasters.stacks import layers, through_time
from bayeskrig._inputs.regions.zones import Zones, is_zones
from bayeskrig._inputs.rounds import Rounds
from bayeskrig._inputs.space import reproject, wrap
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.survey.times import warn_about_distant_times
from bayeskrig._inputs.survey.warnings import warn_about_extrapolation
from bayeskrig._inputs.tables.missing import Missing, MissingCodes
from bayeskrig._inputs.tables.times import as_times, as_years, check_times
from bayeskrig._inputs.tables.values import as_numbers, is_numeric
from bayeskrig._inputs.wording import counted, listed

#: What gives each variable its values: a raster, polygons, a column of the points or one value.
type Supplies = dict[str, Any]


def variable_sources(survey: Survey, given: dict[str, RasterLike], offered: Supplies) -> Supplies:
    """What supplies each variable: `covariates=`, else `where` itself, else the fit's own layer."""
    sources: Supplies = {}
    lacking, used = [], set()
    formula, rounds = survey.formula, survey.rounds
    if formula.rounds and (key := match_column(given, formula.rounds)):
        given = dict(given)
        rounds = _scenario(survey, given.pop(key), given, offered)
    by = rounds.by if rounds else None
    for name in dict.fromkeys(at for at in (*formula.needs, by) if at and at != formula.rounds):
        fitted = survey.rasters.get(match_column(survey.rasters, name) or "")
        own = match_column(offered, name)
        if key := match_column(given, name):
            used.add(key)
            if is_zones(given[key]):
                sources[name] = Zones.read(given[key], key, survey.space.crs)
            else:
                sources[name] = fitted.alike(given[key]) if fitted else given[key]
        elif (
            name in survey.zones
            and survey.space.names
            and (not own or match_column(survey.table, f"{name} (in the table)"))
        ):
            sources[name] = survey.zones[name]
        elif match_column(survey.table, name) in survey.space.names:
            continue
        elif own and not (fitted and fitted.replaced_column):
            sources[name] = fitted.alike(offered[own]) if fitted else offered[own]
        elif fitted and (raster := fitted.recall()) is not None:
            sources[name] = raster
        elif name == formula.time:
            sources[name] = survey.last_time
        elif name in (*formula.variables, *formula.districts, by):
            lacking.append((name, str(fitted or "a column of the survey")))
    if lacking:
        causes = "; ".join(f"{name!r}, which was {cause}" for name, cause in lacking)
        example = ", ".join(f"{name!r}: ..." for name, _ in lacking)
        raise InputError(
            f"Predicting needs {causes}. Give each as a raster or as one value for every place, "
            f"with covariates={{{example}}}, or as a column in a table of points."
        )
    if unused := [name for name in given if name not in used]:
        warn(f"The formula {survey.formula.text!r} does not use {listed(unused)} of covariates=.")
    if formula.rounds and rounds:
        sources[formula.rounds] = _histories(survey, rounds, sources.get(by or ""))
    return {name: source for name, source in sources.items() if name in formula.needs}


def _scenario(survey: Survey, source: object, given: Supplies, offered: Supplies) -> Rounds:
    """Other rounds than the fit's, whose histories the fit can then look up."""
    formula, own = survey.formula, survey.rounds
    assert own is not None
    layers = [*survey.zones, *(name for name in given if is_zones(given[name]))]
    names: list = [[own.by] if own.by else [], layers, [*offered, *given]]
    times = pd.Series(survey.columns.time, name=formula.time)
    placed = survey.has_sites and bool(survey.space.names)
    rounds = Rounds.read(source, str(formula.rounds), times, names, survey.space.crs, placed)
    if rounds.times.size and own.times.size and rounds.times.min() > own.times.max():
        warn(
            f"This table of {formula.rounds!r} replaces the fitted one, and has only later rounds, "
            "so the results are as if the earlier ones had never been. To add to those, give "
            "pd.concat([past, planned])."
        )
    own.histories.update(rounds.histories)
    return rounds


def _histories(survey: Survey, rounds: Rounds, names: object) -> object:
    if "geometry" in rounds.places and not survey.space.names:
        raise InputError("The rounds of treatment are polygons, so the points need coordinates.")
    if is_layer(names):
        raise InputError(f"Rounds are found by {rounds.by!r}. Give it as polygons, not a raster.")
    column = match_column(survey.table, rounds.by or "")
    surveyed = survey.table[column] if column else None
    return rounds.supply(names, survey.zones.get(rounds.by or "", surveyed))


def is_constant(source: object) -> bool:
    return pd.api.types.is_scalar(source) and not is_layer(source)


def rasters_among(sources: Supplies) -> dict[str, RasterLike]:
    """The sources that are rasters; of a stack in time, one layer."""
    stacks = {name: layers(each) or {0: each} for name, each in sources.items()}
    firsts = {name: next(iter(stack.values())) for name, stack in stacks.items()}
    return {name: source for name, source in firsts.items() if is_layer(source)}


def with_codes(sources: dict[str, RasterLike], missing: Missing) -> dict[str, RasterLike]:
    """The sources, with each raster that `missing=` names carrying its codes."""
    return missing.among((), rasters_among(sources)).marked(sources)


def sources_for_regions(
    sources: list[dict[str, RasterLike]], population: RasterLike | None, missing: MissingCodes
) -> tuple[list[dict[str, RasterLike]], RasterLike | None]:
    """Each time's sources, and the population, with the codes that `missing=` gives them."""
    declared = Missing.of(missing)
    declared.check([*sources[0], *["population"] * (population is not None)])
    if population is not None:
        population = with_codes({"population": population}, declared)["population"]
    return [with_codes(each, declared) for each in sources], population


def shared_out(missing: MissingCodes, formulas: list[Formula]) -> list[MissingCodes]:
    """`missing=` for each of several outcomes, without the variables that only others use."""
    if not isinstance(missing, Mapping):
        return [missing] * len(formulas)
    uses = {key: [match_column(at.needs, str(key)) for at in formulas] for key in missing}
    return [
        {key: missing[key] for key, used in uses.items() if used[number] or not any(used)}
        for number in range(len(formulas))
    ]


@saying_once()
def design_at(
    survey: Survey,
    sources: Supplies,
    places: np.ndarray,
    crs: str | None,
    noun: str,
    whole: bool = True,
    coded: Collection[str] = (),
    levels: pd.DataFrame | None = None,
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Places in the survey's CRS, their design (NaN where there is none), and the causes.

    Variables that are `coded` have had their odd values named already. Any `levels` of a
    polygon layer that are known, a row a place, count in place of the polygon that holds it.
    """
    space, formula = survey.space, survey.formula
    coordinates = reproject(places, crs, space.crs)
    causes = {"no coordinates": np.isnan(coordinates).any(axis=1)}
    frame = pd.DataFrame(index=pd.RangeIndex(len(places)))
    times = None

    def read(name: str, source: Any, rows: np.ndarray | slice) -> Any:
        if isinstance(source, Zones):
            found = source.at(places[rows], crs, reach=noun == "point")
            if levels is not None and name in levels:
                found = levels[name].iloc[rows].reset_index(drop=True).where(pd.notna, found)
            return found.array
        if is_layer(source):
            return sample(source, name, places[rows], crs, noun, whole)
        if np.ndim(source) == 0:
            return source
        if noun == "point" and np.shape(source) == (len(places),):
            return pd.Series(source).array[rows]
        raise InputError(f"Give {name!r} as a raster or one value, not {type(source).__name__}.")

    for name in formula.group_variables:
        if name in sources and name not in formula.variables:
            frame[name] = read(name, sources[name], slice(None))
    for name in formula.districts:
        survey.zones[name].numbered(name, frame[name])
        causes[f"no value for {name!r}"] = frame[name].isna().to_numpy()
    if formula.rounds:
        frame[formula.rounds] = read(formula.rounds, sources[formula.rounds], slice(None))
        causes[f"no value for {formula.rounds!r}"] = frame[formula.rounds].isna().to_numpy()
    for name in formula.variables:
        surveyed = column_of(survey.table, name, "the formula")
        if name not in sources:
            axis = space.names.index(str(surveyed.name))
            values = coordinates[:, axis]
            if space.geographic and axis == 0:
                values = wrap(values, (surveyed.min() + surveyed.max()) / 2)
        else:
            values = through_time(sources[name], name, times, partial(read, name))
        frame[name] = values
        if is_numeric(surveyed):
            frame[name] = as_years(frame[name])
        if name == formula.time:
            frame[name] = times = as_times(frame[name])[0].to_numpy()
            check_times(times, survey.columns.time)
            warn_about_distant_times(survey, times)
        if is_numeric(surveyed) and name not in formula.categorical_variables:
            frame[name] = as_numbers(frame[name])
            named = name in coded or codes_named(name) or name == formula.time
            if name in sources and name in formula.trend_variables and not named:
                warn_about_extrapolation(name, surveyed, frame[name], whole)
        causes[f"no value for {name!r}"] = frame[name].isna().to_numpy()

    complete = ~np.any(list(causes.values()), axis=0)
    design = np.full((len(places), formula.width), np.nan)
    if noun == "point":
        design[complete], unseen = formula.design(frame[complete]), ""
    else:
        design[complete], unseen = formula.design_where_known(frame[complete])
    undefined = complete & ~np.isfinite(design).all(axis=1)
    reason = unseen or "A term of the formula is not a finite number there, as with log(0)."
    if whole and noun == "cell" and undefined.any() and undefined.sum() == complete.sum():
        raise InputError(f"No cell of the map can be predicted. {reason}")
    if undefined.any():
        warn(f"The prediction is NaN at {counted(int(undefined.sum()), noun)}. {reason}")
    return coordinates, design, causes


def account_of(causes: dict[str, np.ndarray]) -> str:
    return "; ".join(f"{rows.sum():,} with {why}" for why, rows in causes.items() if rows.any())
