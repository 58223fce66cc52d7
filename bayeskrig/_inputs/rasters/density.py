"""A population that is given as people to a unit of area."""

import re

import numpy as np

from bayeskrig._core.errors import InputError, warn_once
from bayeskrig._inputs.grid import Grid
from bayeskrig._inputs.rasters.band import Band
from bayeskrig._inputs.space import is_geographic, parsed_crs

_LENGTHS = {"km|kilomet(?:er|re)s?": 1.0, "mi|miles?": 2.589988110336, "m|met(?:er|re)s?": 1e-6}
_PER, _SQUARE = r"(?:/|\b(?:per|par|por|au)\b) *", r"(?:square|sq\.?) *"
#: Ways to write a denominator, and its area in km².
_AREAS = {
    rf"{_PER}(?P<count>\d+)? *(?:{_SQUARE}(?:{unit})|(?:{unit}) *(?:2|squared|sq|carres?))\b"
    rf"|(?<![a-z])(?:{unit}) *-2\b": area
    for unit, area in _LENGTHS.items()
} | {rf"{_PER}(?P<count>\d+)? *(?:ha|hectares?)\b|\b(?:ha|hectares?) *-1\b|\bpph\b": 0.01}
_COUNTS = rf"{_PER}(?:[\w.-]+ +){{0,4}}(?:grid)?(?:cell|pixel)|\bppp\b|\bpopulation counts?\b"
_PLAIN = str.maketrans("²¹⁻−_éè", "21-- ee", "^*{}()")
_SETTLE = "bk.Raster(..., density=True) for people per km², or density=False for people in a cell"
#: A projection that distorts areas by less, as UTM does, is taken at its word.
_TRUE_ENOUGH = 0.01


def density_area(band: Band) -> float | None:
    """The km² that each value counts the people of; None if it counts those of its cell."""
    if band.density is not None:
        return 1.0 if band.density else None
    subject = band.named("The population raster")
    for label in band.labels:
        text = label.lower().translate(_PLAIN)
        if re.search(_COUNTS, text):
            return None
        for pattern, area in _AREAS.items():
            if found := re.search(pattern, text):
                if band.computed:
                    warn_once(
                        "density",
                        f"{subject} is taken as a density, since it says {label!r}. But it was "
                        f"computed from another, whose attributes it keeps. Give {_SETTLE}.",
                    )
                return area * int(found["count"] or 1)
    for label in (*band.labels, band.origin):
        if re.search(r"densit|densidad|_pd_", label.lower()):
            warn_once(
                "density",
                f"{subject} may be a density, to judge by {label!r}, but states no unit of area. "
                f"It is taken as the people in each cell. Give {_SETTLE}.",
            )
    return None


def ground_areas(band: Band, crs: str | None, cells: np.ndarray) -> np.ndarray:
    """The km² of these cells, given by row and column."""
    import pyproj

    if crs is None:
        raise InputError(
            "The population is a density, but has no CRS to give its cells' area. Use "
            ".rio.write_crs(), or bk.Raster(..., density=False) if it counts each cell's people."
        )
    areas = Grid.whole(band.x[:1], band.y, band.steps, crs).cell_areas()[cells[:, 0], 0]
    if is_geographic(crs) or not len(cells):
        return areas
    projection = pyproj.Proj(parsed_crs(crs))

    def stretch(at: np.ndarray) -> np.ndarray:
        places = projection(band.x[at[:, 1]], band.y[at[:, 0]], inverse=True)
        return np.asarray(projection.get_factors(*places).areal_scale)

    areas = areas * (parsed_crs(crs).axis_info[0].unit_conversion_factor / 1000) ** 2
    if (np.abs(stretch(cells[:: len(cells) // 100 + 1]) - 1) < _TRUE_ENOUGH).all():
        return areas
    return areas / stretch(cells)
