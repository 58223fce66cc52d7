"""Matplotlib figures of a fit. Matplotlib itself loads with the first figure."""

from bayeskrig._figures.plots import Plots

__all__ = ["Plots"]
