"""Smooth functions of a few parameters, from their values at some nodes."""

from bayeskrig._field.interpolation.polynomials import Polynomials
from bayeskrig._field.interpolation.radial import Radial
from bayeskrig._field.interpolation.splines import Knots, Splines

type Basis = Splines | Polynomials | Radial

__all__ = ["Basis", "Knots", "Polynomials", "Radial", "Splines"]
