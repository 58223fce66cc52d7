"""Estimates for districts, from joint draws over a lattice of cells."""

from bayeskrig._districts.aggregation import aggregate
from bayeskrig._districts.doubts import doubt_offset
from bayeskrig._districts.table import beside
from bayeskrig._districts.weights import people_in

__all__ = ["aggregate", "beside", "doubt_offset", "people_in"]
