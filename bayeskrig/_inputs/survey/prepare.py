"""From a user's table to a checked `Survey`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from bayeskrig._core.errors import InputError, warn
from bayeskrig._inputs.accepted import ByRow, Coords, Covariates, CrsLike, TableLike
from bayeskrig._inputs.coordinates.checks import number_sites, warn_about_coordinates, without_fix
from bayeskrig._inputs.coordinates.locating import locate
from bayeskrig._inputs.coordinates.strays import warn_about_strays
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.formula.parsing import formula_sides, quote
from bayeskrig._inputs.limits import check_size
from bayeskrig._inputs.names import find_column, match_column
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.rasters.displacement import DISPLACED, read_radii
from bayeskrig._inputs.space import Space, crs_name, crs_text
from bayeskrig._inputs.survey.censoring import describe_censoring, limits_of
from bayeskrig._inputs.survey.copies import warn_about_copies, warn_about_reports
from bayeskrig._inputs.survey.covariates import (
    read_rounds,
    with_histories,
    with_rasters,
    with_zones,
)
from bayeskrig._inputs.survey.estimable import check_design, check_information, leave_out
from bayeskrig._inputs.survey.response import added_up, read_response, recognise_response
from bayeskrig._inputs.survey.sampling import SurveyDesign, numbered
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.survey.suspects import Suspects
from bayeskrig._inputs.survey.warnings import warn_about_covariates
from bayeskrig._inputs.survey.weights import weightless
from bayeskrig._inputs.tables.ages import as_bands
from bayeskrig._inputs.tables.cleaning import emptied
from bayeskrig._inputs.tables.codes import Kind
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._inputs.tables.reading import NOTES, read_tables, settled
from bayeskrig._inputs.tables.times import as_times, as_years
from bayeskrig._inputs.tables.values import as_numbers
from bayeskrig._inputs.wording import counted, listed


def prepare_survey(
    data: TableLike,
    formula: str | None = None,
    *,
    trials: ByRow = None,
    exposure: ByRow = None,
    kind: str | None = None,
    coords: Coords = None,
    crs: CrsLike = None,
    covariates: Covariates = None,
    time: str | None = None,
    displacement: float | str | None = None,
    missing: MissingCodes = None,
    columns: Mapping[str, str] | None = None,
    max_dimensions: int | None = 3,
    min_sites: int = 3,
    read: bool = False,
    survey_design: SurveyDesign | None = None,
    continuous: bool = True,
) -> Survey:
    """Read and check a survey. With `min_sites` below 3, what only fitting needs is not checked.

    `columns` maps options of the model to the further columns of numbers that they name. `read`
    says that `data` has come straight from `read_tables`. Only a `continuous` field needs
    coordinates.
    """
    rasters = as_mapping(covariates)
    table = cast(pd.DataFrame, data) if read else read_tables([data], missing, rasters)[0]
    notes, declared = list(table.attrs.get(NOTES, ())), settled(table)
    table.attrs = {}
    if not len(table):
        raise InputError("The survey has no rows.")
    rasters = declared.marked(rasters)
    left, right = formula_sides(formula, [*table, *rasters])
    trials, exposure = (
        emptied(at, declared.codes(str(at.name))) if isinstance(at, pd.Series) else at
        for at in (trials, exposure)
    )
    left, trials = _without_cbind(table, left, trials)
    stated = Formula(f"{left} ~ 1").response_variables if left else ()
    if not isinstance(time, str | None):
        raise InputError(f"time= must be the name of a column, not {type(time).__name__}.")
    options = {"time": time, **(columns or {})}
    named = [find_column(table, name, f"{option}=") for option, name in options.items() if name]
    further = named[1:] if time else named
    others = (*stated, trials, exposure, displacement, *named)
    taken = [match_column(table, name) for name in others if isinstance(name, str)]

    instead = (
        " If the survey has only districts, give bk.fit cov=None, bym2(district) in the formula, "
        "and covariates={'district': polygons}."
    )
    located = locate(
        table, coords, crs_text(crs), taken=taken, needed=continuous, otherwise=instead
    )
    has_sites = bool(located.names)
    table, names, crs, places = located.table, located.names, located.crs, located.places
    if max_dimensions is not None and len(names) > max_dimensions:
        raise InputError(f"coords= may name at most {max_dimensions} columns, not {len(names)}.")

    spare = [name for name in table if name not in (*taken, *names, *rasters)]
    response = left or quote(recognise_response(spare, kind, exposure is not None))
    model = Formula(f"{response} ~ {right or ' + '.join(map(quote, rasters)) or 1}", time=time)
    if rasters and not right:
        notes.append(f"Each raster enters linearly, as no formula says otherwise: {model.text}.")
    used = [match_column(table, name) for name in model.response_variables]
    read_here = [at for at in model.trend_variables if not match_column(rasters, at)]
    amounts = [match_column(table, at) for at in read_here if not model.as_classes(at)]
    suspects = Suspects(declared, time=named[0] if time else None)
    suspects.add(Kind.VALUE, [*amounts, *used, *taken])
    suspects.add(Kind.PLACE, located.sources)
    suspects.add(Kind.SIZE, further)
    with suspects.explaining(table):
        outcome = read_response(
            table,
            model,
            [name for name in spare if name not in used],
            kind=kind,
            trials=trials,
            exposure=exposure,
            recognised=not left,
        )
        suspects.add_outcome(outcome)
        outcome.check()
        radii = None if displacement is None else read_radii(table, displacement, crs)

    causes = {
        "no coordinates": np.isnan(places).any(axis=1),
        "coordinates (0, 0), taken as no GPS fix": without_fix(places, crs),
        **outcome.unusable(),
        **weightless(survey_design, table),
    }
    ages = match_column(table, options.get("age") or "")
    needed = {
        name: as_bands(table[name])[0] if name == ages else as_numbers(table[name])
        for name in further
    }
    times, as_read = None, table
    if time:
        needed[named[0]], dated = as_times(table[named[0]])
        times = needed[named[0]].to_numpy()
        located = replace(located, table=table.assign(**{named[0]: times}))
        notes += [f"Dates in {named[0]!r} count as years, with a fraction."] * dated
    if radii is not None:
        if not rasters:
            raise InputError("displacement= averages raster covariates, and covariates= has none.")
        needed[str(displacement)] = radii
        notes.append(DISPLACED)
    causes |= {
        f"no value for {name!r}": values.isna().to_numpy() for name, values in needed.items()
    }
    unusable = np.any(list(causes.values()), axis=0)
    rounds, rasters = read_rounds(located, rasters, model)
    located, zones, rasters = with_zones(located, unusable, rasters, model, notes, rounds)
    if rounds is not None:
        located = with_histories(located, unusable, zones, rounds, model)
    names, crs, places = located.names, located.crs, located.places
    table, sources = with_rasters(located, unusable, rasters, model, notes, times, radii)
    variables = [find_column(table, name, "the formula") for name in model.needs]
    table = table.assign(
        **{name: as_years(table[name]) for name in variables if table[name].dtype.kind == "M"}
    )
    causes |= {f"no value for {name!r}": table[name].isna().to_numpy() for name in variables}
    rows, left_out, account = leave_out(table, causes)

    table, places = table.iloc[rows], places[rows]
    space = Space.around(places, names, crs)
    site, first = number_sites(places, space.geographic)
    check_size(len(first), "sites", "The survey", "Fit a region at a time.")
    if continuous and len(first) < min_sites:
        raise InputError(
            f"The survey has {counted(len(first), 'site')}, and at least {min_sites} distinct "
            f"locations are needed; a useful variogram takes 30 or more. {account}".strip()
        )
    location, locations = site, places[first]
    if times is not None and names:
        site, first = number_sites(np.column_stack([site, times[rows]]), geographic=False)
    with suspects.explaining(as_read):
        model = model.fitted(table, {at: [*zones[at].merged.index] for at in model.districts})
        design = model.design(table)
        check_design(design, model, table[variables], fitting=min_sites >= 3)
    if names and not has_sites:  # a group within the polygons, such as a cluster, is a site
        groups = model.split(design).groups.T
        inner = [at for at in groups if numbered(len(at), at, location).max() < len(np.unique(at))]
        site, first = number_sites(np.column_stack([site, *inner]), geographic=False)

    values = outcome.response.to_numpy()[rows]
    sizes = np.empty(0) if outcome.denominator is None else outcome.denominator.to_numpy()[rows]
    sides = np.zeros(1) if outcome.sides is None else outcome.sides.to_numpy()[rows]
    lower, upper = limits_of(values, sides) if sides.any() else (None, None)
    notes += [describe_censoring(sides)] * model.censored
    survey = Survey(
        space=space,
        coordinates=places[first],
        site=site,
        response=values if outcome.kind == "gaussian" else values.round(),
        trials=sizes.round() if outcome.kind == "binomial" else None,
        exposure=sizes if outcome.kind == "poisson" else None,
        lower_limit=lower,
        upper_limit=upper,
        kind=outcome.kind,
        design=design,
        formula=model,
        table=table,
        rows=rows,
        left_out=left_out,
        notes=tuple(filter(None, [_describe(space) * has_sites, outcome.note, *notes, account])),
        rasters=sources,
        zones=zones,
        missing=declared,
        continuous=continuous,
        has_sites=has_sites,
        rounds=rounds,
    )
    if min_sites >= 3:
        check_information(survey)
    if account:
        warn(f"{account} They are listed in the fit's `left_out`.{outcome.blank_for_zero()}")
    if has_sites:
        warn_about_coordinates(space, survey.coordinates)
    warn_about_covariates(model, table, list(sources), declared.real)
    suspects.warn(codes := suspects.find(as_read, rows, location))
    if has_sites and not {*located.sources} & {*declared.real, *codes}:
        warn_about_strays(space, locations, location, table, located.sources[0])
    explanatory = [*variables, *outcome.sources, *further]
    copies = warn_about_copies(table, location, values, explanatory, declared.real, len(as_read))
    if not copies and has_sites and survey.trials is not None:
        alike = [*named[: bool(time)], *explanatory, *model.response_variables]
        alike = [*located.sources, *(at for at in alike if at in as_read)]
        warn_about_reports(survey, alike, declared.real)
    return replace(survey, copies=copies)


def _without_cbind(table: pd.DataFrame, left: str, trials: ByRow) -> tuple[str, ByRow]:
    """R's `cbind(positive, negative)` as a response and its trials."""
    found = re.fullmatch(r"cbind\((.+?),(.+)\)", left)
    if found is None:
        return left, trials
    if trials is not None:
        raise InputError(f"{left} gives the number examined already. Leave trials= out.")
    total = Formula(f"{found[1]} + ({found[2]}) ~ 1")
    examined = added_up(total.evaluate_response(table), table, left, total.response_variables)
    return found[1].strip(), examined


def _describe(space: Space) -> str:
    system = f"in {crs_name(space.crs)}" if space.crs else "planar, with no CRS"
    unit = space.unit or "their own unit"
    return f"Coordinates: {listed(space.names)}, {system}; distances are in {unit}."
