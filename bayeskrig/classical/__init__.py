"""Classical geostatistics: variograms, kriging and simulation with parameters taken as known."""

from bayeskrig.classical._autocorrelation import autocorrelation
from bayeskrig.classical._conventions import convert_range
from bayeskrig.classical._empirical import empirical_variogram, variogram_cloud
from bayeskrig.classical._fitting import fit_variogram
from bayeskrig.classical._krige import krige, kriging_weights
from bayeskrig.classical._variogram import Variogram

__all__ = [
    "Variogram",
    "autocorrelation",
    "convert_range",
    "empirical_variogram",
    "fit_variogram",
    "krige",
    "kriging_weights",
    "variogram_cloud",
]
