"""Boundaries and districts."""

import os
from typing import Any

from bayeskrig._inputs.space import crs_text, same_crs


def read_regions(regions: Any, crs: Any) -> Any:
    """Polygons from a path, a GeoDataFrame or shapely, repaired and in `crs`."""
    import geopandas as gpd

    if isinstance(regions, str | os.PathLike):
        regions = gpd.read_file(regions)
    elif not isinstance(regions, gpd.GeoDataFrame):
        regions = gpd.GeoDataFrame(geometry=gpd.GeoSeries(regions))
    regions = regions.set_geometry(regions.make_valid(method="structure", keep_collapsed=False))
    if same_crs(crs_text(regions.crs), crs_text(crs)):
        return regions.set_crs(crs, allow_override=True)
    return regions.to_crs(crs)
