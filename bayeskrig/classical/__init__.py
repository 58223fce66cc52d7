"""Classical geostatistics: variograms, kriging and simulation with parameters taken as known."""

from bayeskrig.classical._autocorrelation import autocorrelation
from bayeskrig.classical._cokriging import cokrige, fit_coregionalisation
from bayeskrig.classical._conventions import convert_range
from bayeskrig.classical._coregionalisation import Coregionalisation
from bayeskrig.classical._empirical import empirical_variogram, variogram_cloud
from bayeskrig.classical._fitting import fit_variogram
from bayeskrig.classical._indicators import krige_indicators
from bayeskrig.classical._inverse_distance import inverse_distance
from bayeskrig.classical._krige import krige, kriging_weights
from bayeskrig.classical._linear import krige_linear
from bayeskrig.classical._local import fit_local_variogram
from bayeskrig.classical._regions import krige_regions
from bayeskrig.classical._simulation import simulate, simulate_field
from bayeskrig.classical._support import DiscreteGaussian, correct_support, variance_ratio
from bayeskrig.classical._validation import leave_one_out
from bayeskrig.classical._variables import cross_variogram
from bayeskrig.classical._variogram import Variogram

__all__ = [
    "Coregionalisation",
    "DiscreteGaussian",
    "Variogram",
    "autocorrelation",
    "cokrige",
    "convert_range",
    "correct_support",
    "cross_variogram",
    "empirical_variogram",
    "fit_coregionalisation",
    "fit_local_variogram",
    "fit_variogram",
    "inverse_distance",
    "krige",
    "krige_indicators",
    "krige_linear",
    "krige_regions",
    "kriging_weights",
    "leave_one_out",
    "simulate",
    "simulate_field",
    "variance_ratio",
    "variogram_cloud",
]
