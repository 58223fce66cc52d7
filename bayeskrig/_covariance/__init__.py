"""A family applied to a survey: the field's covariance between any two points."""

from bayeskrig._covariance.field import Covariance, Separations
from bayeskrig._covariance.structure import polar

__all__ = ["Covariance", "Separations", "polar"]
