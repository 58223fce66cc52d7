"""A family applied to a survey: the field's covariance between any two points."""

from bayeskrig._field.covariance.structure import polar
from bayeskrig._field.covariance.whole import Covariance, Separations

__all__ = ["Covariance", "Separations", "polar"]
