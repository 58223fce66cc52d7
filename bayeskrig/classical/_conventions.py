"""Other packages' conventions for the range."""

import math

from bayeskrig._core.arguments import number, one_of
from bayeskrig._core.errors import InputError
from bayeskrig._field.families import Exponential, Gaussian, Matern, Spherical
from bayeskrig.classical._structures import FamilyLike, simple_family

# Each package's length parameter at a practical range of 1.
_GSTAT: dict[type, float] = {Exponential: 1 / 3, Gaussian: 1 / math.sqrt(3), Spherical: 1.0}
_LENGTHS: dict[str, dict[type, float]] = {
    "gstat": _GSTAT,
    "geor": _GSTAT,
    "gstools": {Exponential: 1 / 3, Gaussian: math.sqrt(math.pi / 12), Spherical: 1.0},
    "pykrige": {Exponential: 1.0, Gaussian: 1.75 / math.sqrt(3), Spherical: 1.0},
    "pymc": {Exponential: 1 / 6, Gaussian: 1 / math.sqrt(6)},
}
# The Matérn's Bessel argument is `sqrt(a·nu + b) · h / length`, with these `a` and `b`.
_BESSEL = {"gstat": (0, 1), "geor": (0, 1), "gstools": (1, 0), "pymc": (2, 0)}


def convert_range(
    value: float, family: FamilyLike, *, source: str = "bayeskrig", to: str = "bayeskrig"
) -> float:
    """One package's length parameter as another's, for the same correlation.

    Parameters
    ----------
    value
        `range` in bayeskrig, gstat and PyKrige, `phi` in geoR, `len_scale` in GSTools, or `ls`
        in PyMC. There `"exponential"` is the class `Exponential`, and `bk.Matern(nu=0.5)` is
        `Matern12`, whose `ls` is twice as long.
    family
        A built-in family, or its name.
    source, to
        `"bayeskrig"`, `"gstat"`, `"geoR"`, `"GSTools"`, `"PyKrige"` or `"PyMC"`.

    Examples
    --------
    >>> convert_range(300, "exponential", source="gstat")
    900.0
    """
    family = simple_family(family)
    return number("value", value, 0, strict=True) * _length(family, to) / _length(family, source)


def _length(family: FamilyLike, package: str) -> float:
    name = one_of("The package", str(package).lower(), ["bayeskrig", *_LENGTHS])
    if name == "bayeskrig":
        return 1.0
    if isinstance(family, Matern) and name in _BESSEL:
        a, b = _BESSEL[name]
        return math.sqrt(a * family.nu + b) / family._scale
    if type(family) not in _LENGTHS[name]:
        raise InputError(f"{package} has no counterpart of the family {family}.")
    return _LENGTHS[name][type(family)]
