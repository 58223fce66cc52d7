"""Smooth functions of a few parameters, from their values at some nodes."""

from bayeskrig._interpolation.polynomials import Polynomials
from bayeskrig._interpolation.radial import Radial
from bayeskrig._interpolation.splines import Knots, Splines

type Basis = Splines | Polynomials | Radial

__all__ = ["Basis", "Knots", "Polynomials", "Radial", "Splines"]
