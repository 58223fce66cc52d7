"""A Gaussian field as a chain of krigings, each point given its nearest earlier ones (Vecchia)."""

from bayeskrig._sequential.chain import JITTER, Chain, even_noise
from bayeskrig._sequential.ordering import extent, maximin_order
from bayeskrig._sequential.recursion import gather_back, innovations, propagate

__all__ = [
    "JITTER",
    "Chain",
    "even_noise",
    "extent",
    "gather_back",
    "innovations",
    "maximin_order",
    "propagate",
]
