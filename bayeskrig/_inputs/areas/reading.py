"""From a table whose geometry may hold polygons to a checked `Survey`."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bayeskrig._core import conflicts
from bayeskrig._core.conflicts import refuse_conflicts
from bayeskrig._core.errors import InputError, saying_once
from bayeskrig._inputs import Survey, prepare_survey, read_regions
from bayeskrig._inputs.accepted import Coords
from bayeskrig._inputs.areas.cutting import cut_regions
from bayeskrig._inputs.areas.designs import designs_inside
from bayeskrig._inputs.areas.parts import Areas
from bayeskrig._inputs.coordinates.checks import number_sites
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.rasters.covariates import as_mapping
from bayeskrig._inputs.rasters.stacks import layer_at
from bayeskrig._inputs.regions.labelled import Regions
from bayeskrig._inputs.regions.pieces import Pieces
from bayeskrig._inputs.regions.reading import number_shapes
from bayeskrig._inputs.regions.zones import LEAST_INSIDE, Zones
from bayeskrig._inputs.survey.estimable import check_design
from bayeskrig._inputs.tables.missing import Missing
from bayeskrig._inputs.tables.reading import geometry_of, read_tables, settle, settled
from bayeskrig._inputs.targets.variables import Supplies, rasters_among
from bayeskrig._inputs.wording import counted

_PARTS_IN_ALL = 1250
#: A step of the sampler costs polygons and point sites, times parts and point sites.
_MOST_POLYGONS, _MOST_SITES, _MOST_AREA_ROWS = 400, 1000, 2000


@saying_once()
def prepare_rows(
    data: object, formula: str | None, population: RasterLike | None = None, **inputs: Any
) -> Survey:
    """`prepare_survey`, where a row may be a polygon as well as a point."""
    rasters = [*as_mapping(inputs.get("covariates")), *["population"] * (population is not None)]
    [table] = read_tables([data], inputs.pop("missing", None), rasters)
    if population is not None:
        population = settled(table).marked({"population": population})["population"]
    shapes = polygons_of(table, inputs.get("coords"))
    if not inputs.get("continuous", True):  # then nothing varies inside a row's polygon
        shapes = None
        refuse_conflicts({conflicts.NO_FIELD, *[conflicts.POPULATION] * (population is not None)})
    if shapes is None:
        if population is not None:
            raise InputError(
                "population= weights the places inside rows that are polygons, and no row is one "
                "(coords= makes every row a point). For district estimates, give it to aggregate."
            )
        return prepare_survey(table, formula, read=True, **inputs)
    settle(table, Missing(real=["geometry"]))  # a far polygon is an island, not a slip
    if inputs.get("displacement") is not None:
        refuse_conflicts({conflicts.AREAS, conflicts.DISPLACEMENT})
    if isinstance(population, str) and population in table:
        raise InputError(
            "population= is a raster, which says where in a polygon people live. The column "
            f"{population!r} is probably meant as exposure= or trials=."
        )
    polygons = ~shapely.is_missing(shapes)
    table.geometry.array[polygons] = shapely.point_on_surface(shapely.make_valid(shapes[polygons]))
    survey = prepare_survey(table, formula, read=True, **inputs)
    if not polygons[survey.rows].any():
        return survey
    refuse_conflicts({conflicts.AREAS, *[conflicts.TREATED] * bool(survey.rounds)})
    return _with_areas(survey, shapes[survey.rows], population)


def polygons_of(table: pd.DataFrame, coords: Coords) -> np.ndarray | None:
    """Each row's polygon or None; and None if polygons place no row."""
    geometry = geometry_of(table)
    if geometry is None or (coords is not None and np.ravel(coords).tolist() != [geometry.name]):
        return None
    shapes = np.asarray(geometry.array)
    polygons = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    return np.where(polygons, shapes, np.array(None)) if polygons.any() else None


def _with_areas(survey: Survey, shapes: np.ndarray, population: RasterLike | None) -> Survey:
    """`survey` has each polygon as one point inside it. Rows of one outline and time are a site."""
    import geopandas as gpd

    rows = np.flatnonzero(~shapely.is_missing(shapes))
    polygon, first = number_shapes(shapes[rows])
    first, times = rows[first], survey.columns.time[rows]
    visit, visits = number_sites(np.column_stack([polygon, times]), geographic=False)
    keys = survey.site.copy()
    keys[rows] = -1 - visit
    site = pd.factorize(keys)[0]
    _check_size(len(visits), site.max() + 1, len(rows))

    outlines = read_regions(gpd.GeoDataFrame(geometry=shapes[first], crs=survey.space.crs), None)
    regions = Regions(outlines, survey.table.index[first], [])
    _check_zones(regions, survey.zones)
    rasters: Supplies = {name: source.recall() for name, source in survey.rasters.items()}
    usual = _PARTS_IN_ALL // len(visits)
    # A polygon has the same parts at every time: those of the people, and the cells, at the last.
    last = None if survey.formula.time is None else survey.last_time
    people = None if population is None else layer_at(population, "population", last)
    distinct = cut_regions(survey, regions, people, rasters_among(rasters), usual)
    parts = max(len(cut.centres) for cut in distinct)
    cuts = [distinct[number] for number in polygon]
    formula, inside, scatter = designs_inside(survey, rows, cuts, rasters, parts)
    areas = Areas(
        rows,
        np.array([np.resize(cut.centres, (parts, 2)) for cut in cuts]),
        np.array([np.bincount(cut.part, cut.shares, parts) for cut in cuts]),
        inside,
        scatter,
        np.array([cut.side for cut in cuts]),
    )

    design = survey.design if formula is survey.formula else formula.design(survey.table)
    areas.design[..., formula.labels] = design[rows][:, None, formula.labels]
    means = np.einsum("ap,apw->aw", areas.weights, areas.design)
    design[rows] = np.where(formula.labels, design[rows], means)
    check_design(design, formula, survey.table[[]], fitting=True)
    coordinates = np.empty((site.max() + 1, 2))
    coordinates[site] = survey.coordinates[survey.site]
    coordinates[site[rows]] = areas.coordinates[:, 0]
    advice = " Give population= if people are not spread evenly." * (population is None)
    note = (
        f"{counted(len(rows), 'row')} over {counted(len(first), 'polygon')}: each is a mean of the "
        f"surface, weighted by {'area' if population is None else 'population'}, over up to "
        f"{parts} parts.{advice}"
    )
    return dataclasses.replace(
        survey,
        coordinates=coordinates,
        site=site,
        design=design,
        formula=formula,
        notes=(*survey.notes, note),
        areas=areas,
    )


def _check_zones(regions: Regions, zones: dict[str, Zones]) -> None:
    """A row has one value of a polygon layer, so it must lie in one of its polygons."""
    for name in zones:
        pieces = Pieces.of(regions.table, [name], zones)
        areas = pd.Series(shapely.area(pieces.table.geometry.to_numpy()))
        by_level = areas.groupby([pieces.owners, pieces.levels[name]]).sum().groupby(level=0)
        shares = (by_level.max() / by_level.sum()).reindex(range(pieces.count)).to_numpy()
        if (across := shares < LEAST_INSIDE).any():
            raise InputError(
                f"The polygons of rows {regions.named(across)} span several values of {name!r}, "
                "and a row can have only one. Give it as a raster, or as a column of the table."
            )


def _check_size(polygons: int, sites: int, rows: int) -> None:
    for count, most, what in (
        (polygons, _MOST_POLYGONS, "distinct polygons, counting each time"),
        (sites, _MOST_SITES, "distinct polygons and points together"),
        (rows, _MOST_AREA_ROWS, "rows that are polygons"),
    ):
        if count > most:
            raise InputError(
                f"A survey with polygons may have at most {most:,} {what}, and this has "
                f"{count:,}. Fit a region at a time, or add up rows. If all the polygons are small "
                "next to the range, give each as a point: table.set_geometry(table.centroid)."
            )
