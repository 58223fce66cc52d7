"""Estimates for districts, from joint draws over a lattice of cells."""

from bayeskrig._inputs.regions.weights import people_in
from bayeskrig._prediction.districts.aggregation import aggregate
from bayeskrig._prediction.districts.table import beside
from bayeskrig._prediction.districts.warnings import warn_about_offset

__all__ = ["aggregate", "beside", "people_in", "warn_about_offset"]
