"""Bayesian model-based geostatistics: from a survey file to a prevalence map."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeskrig._errors import BayeskrigWarning, InputError
from bayeskrig._version import __version__

if TYPE_CHECKING:
    from bayeskrig._families import Exponential, Family, Gaussian, Matern, Spherical

# Each name's module is imported on first use, so that `import bayeskrig` is quick.
_HOMES = {
    "Exponential": "_families",
    "Family": "_families",
    "Gaussian": "_families",
    "Matern": "_families",
    "Spherical": "_families",
}

__all__ = [
    "BayeskrigWarning",
    "Exponential",
    "Family",
    "Gaussian",
    "InputError",
    "Matern",
    "Spherical",
    "__version__",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayeskrig' has no attribute {name!r}")
    module = import_module(f"bayeskrig.{_HOMES[name]}")
    return module if _HOMES[name] == name else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
