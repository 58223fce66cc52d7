"""Vecchia's approximation to a Gaussian field: each point given its nearest earlier ones."""

from bayeskrig._field.vecchia.factor import JITTER, Noise, VecchiaFactor
from bayeskrig._field.vecchia.ordering import maximin_order, vecchia_order
from bayeskrig._field.vecchia.recursion import gather_back, innovations, propagate

__all__ = [
    "JITTER",
    "Noise",
    "VecchiaFactor",
    "gather_back",
    "innovations",
    "maximin_order",
    "propagate",
    "vecchia_order",
]
