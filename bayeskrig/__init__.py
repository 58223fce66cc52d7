"""Bayesian model-based geostatistics: from a survey file to a prevalence map."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeskrig import _dependencies
from bayeskrig._errors import BayeskrigWarning, InputError
from bayeskrig._version import __version__

if TYPE_CHECKING:
    from bayeskrig import classical
    from bayeskrig._checks.prior_predictive import prior_predictive
    from bayeskrig._comparison import compare
    from bayeskrig._design import regular_sites
    from bayeskrig._example import example_survey
    from bayeskrig._families import Exponential, Family, Gaussian, Matern, Power, Spherical
    from bayeskrig._fit import Fit
    from bayeskrig._fitting import fit
    from bayeskrig._geotiff import to_geotiff
    from bayeskrig._inputs import read_survey
    from bayeskrig._inputs.rasters import Raster
    from bayeskrig._likelihoods import (
        BetaBinomial,
        Binomial,
        NegativeBinomial,
        Normal,
        Poisson,
        StudentT,
        ZeroInflatedBinomial,
        ZeroInflatedPoisson,
    )
    from bayeskrig._loading import load
    from bayeskrig.classical import Variogram

_dependencies.prepare()

# Each name's module is imported on first use, so that `import bayeskrig` is quick.
_HOMES = {
    "BetaBinomial": "_likelihoods",
    "Binomial": "_likelihoods",
    "Exponential": "_families",
    "Family": "_families",
    "Fit": "_fit",
    "Gaussian": "_families",
    "Matern": "_families",
    "NegativeBinomial": "_likelihoods",
    "Normal": "_likelihoods",
    "Poisson": "_likelihoods",
    "Power": "_families",
    "Raster": "_inputs.rasters",
    "Spherical": "_families",
    "StudentT": "_likelihoods",
    "Variogram": "classical",
    "ZeroInflatedBinomial": "_likelihoods",
    "ZeroInflatedPoisson": "_likelihoods",
    "classical": "classical",
    "compare": "_comparison",
    "example_survey": "_example",
    "fit": "_fitting",
    "load": "_loading",
    "prior_predictive": "_checks.prior_predictive",
    "read_survey": "_inputs",
    "regular_sites": "_design",
    "to_geotiff": "_geotiff",
}

__all__ = [
    "BayeskrigWarning",
    "BetaBinomial",
    "Binomial",
    "Exponential",
    "Family",
    "Fit",
    "Gaussian",
    "InputError",
    "Matern",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Power",
    "Raster",
    "Spherical",
    "StudentT",
    "Variogram",
    "ZeroInflatedBinomial",
    "ZeroInflatedPoisson",
    "__version__",
    "classical",
    "compare",
    "example_survey",
    "fit",
    "load",
    "prior_predictive",
    "read_survey",
    "regular_sites",
    "to_geotiff",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayeskrig' has no attribute {name!r}")
    module = import_module(f"bayeskrig.{_HOMES[name]}")
    return module if _HOMES[name] == name else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
