"""Estimates for districts, from joint draws over a lattice of cells."""

from bayeskrig._prediction.districts.aggregation import aggregate

__all__ = ["aggregate"]
