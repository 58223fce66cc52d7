"""A Gaussian field as a chain of krigings, each point given its nearest earlier ones (Vecchia)."""

from bayeskrig._sequential.chain import JITTER, Chain, Noise
from bayeskrig._sequential.ordering import chain_order, maximin_order
from bayeskrig._sequential.recursion import gather_back, innovations, propagate

__all__ = [
    "JITTER",
    "Chain",
    "Noise",
    "gather_back",
    "innovations",
    "chain_order",
    "maximin_order",
    "propagate",
]
