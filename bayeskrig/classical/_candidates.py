"""The variograms among which a fit searches, as vectors of free parameters."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayeskrig._core.arguments import number
from bayeskrig._core.errors import InputError
from bayeskrig.classical._structures import Custom, FamilyLike, PowerModel, Structure, simple_family
from bayeskrig.classical._variogram import Variogram

#: A range may reach this multiple of the longest distance in the data.
LONGEST_RANGE = 10.0
_LIMITS = {
    "nugget": (0.0, math.inf),
    "partial_sill": (0.0, math.inf),
    "range": (1e-300, math.inf),
    "exponent": (1e-6, 2 - 1e-6),
    "azimuth": (-math.inf, math.inf),
    "ratio": (1e-6, 1.0),
}


class Candidate:
    """A sum of structures with unknown *shape* (ranges, exponents, anisotropy) and *sizes*.

    The sizes are the nugget and then each structure's factor; the variogram is linear in them.
    A shape holds a log range or an exponent for each structure, then an azimuth in radians and a
    log ratio, but for those that are fixed.
    """

    def __init__(
        self,
        family: FamilyLike,
        fixed: Mapping[str, float],
        anisotropy: bool,
        span: tuple[float, float],
    ) -> None:
        if unknown := [name for name in fixed if name not in _LIMITS]:
            raise InputError(f"fixed= may hold {', '.join(_LIMITS)}, not {unknown[0]!r}.")
        fixed = {name: number(name, value, *_LIMITS[name]) for name, value in fixed.items()}
        self._template, self._longest = _structures(family), span[1]
        if len(self._template) > 1 and {"range", "partial_sill", "exponent"} & set(fixed):
            raise InputError("In a sum of structures, only nugget, azimuth and ratio can be fixed.")
        held = [fixed.get("nugget"), *[fixed.get("partial_sill")] * len(self._template)]
        #: The sizes that are fixed, and NaN for the others.
        self.held = np.array(held, dtype=float)
        self.bounded = not any(isinstance(term.family, PowerModel) for term in self._template)
        if foreign := set(fixed) & ({"exponent"} if self.bounded else {"range", "partial_sill"}):
            raise InputError(f"The {family} variogram has no {foreign.pop()} to fix.")

        logs = np.log([span[0] / 4, span[1] * LONGEST_RANGE])
        tries = {1: 24, 2: 7}.get(len(self._template), 4) // (2 if anisotropy else 1)
        self._slots: list[tuple[int, str]] = []
        self.bounds: list[tuple[float, float]] = []
        grids: list[Sequence[float] | np.ndarray] = []
        for k, term in enumerate(self._template):
            power = isinstance(term.family, PowerModel)
            if (name := "exponent" if power else "range") in fixed:
                self._template[k] = _with(term, name, fixed[name])
            else:
                self._slots.append((k, name))
                self.bounds.append((0.02, 1.98) if power else tuple(logs))
                grids.append(np.linspace(*self.bounds[-1], tries + 2)[1:-1])
        for name, bounds, grid in (
            ("azimuth", (-np.pi, 2 * np.pi), np.arange(4) * np.pi / 4),
            ("ratio", (np.log(0.02), 0.0), [np.log(0.5)]),
        ):
            if name in fixed:
                self._template = [_with(term, name, fixed[name]) for term in self._template]
            elif anisotropy:
                self._slots.append((-1, name))
                self.bounds.append(bounds)
                grids.append(grid)
        if "azimuth" in fixed and not (anisotropy or "ratio" in fixed):
            raise InputError("A fixed azimuth needs a fixed ratio too, or anisotropy=True.")
        self.starts = [np.array(start, dtype=float) for start in itertools.product(*grids)]
        self.directed = anisotropy or any(term.ratio != 1 for term in self._template)

    @property
    def unknowns(self) -> int:
        """How many parameters are fitted."""
        return len(self.bounds) + int(np.isnan(self.held).sum())

    def structures(self, shape: np.ndarray) -> list[Structure]:
        """The structures of this shape, each of size 1."""
        terms = list(self._template)
        for (slot, name), value in zip(self._slots, shape.tolist(), strict=True):
            if name != "exponent":
                value = math.degrees(value) if name == "azimuth" else math.exp(value)
            terms = [_with(t, name, value) if slot in (k, -1) else t for k, t in enumerate(terms)]
        # The power model is 1 at the longest distance, so that sizes are variances.
        return [
            _with(term, "partial_sill", self._longest ** -getattr(term.family, "exponent", 0))
            for term in terms
        ]

    def variogram(self, shape: np.ndarray, sizes: np.ndarray) -> Variogram:
        terms = (
            dataclasses.replace(term, partial_sill=term.partial_sill * size)
            for term, size in zip(self.structures(shape), sizes[1:].tolist(), strict=True)
        )
        return Variogram._of(float(sizes[0]), sorted(terms, key=lambda term: term.range))


def _with(term: Structure, name: str, value: Any) -> Structure:
    if name == "exponent":
        return dataclasses.replace(term, family=PowerModel(value))
    return dataclasses.replace(term, **{name: value % 180 if name == "azimuth" else value})


def _structures(family: FamilyLike) -> list[Structure]:
    """The structures of a family, of a sum such as "spherical + power", or of a variogram."""
    if isinstance(family, Variogram):
        terms = list(family._structures)
    else:
        names = [family]
        if isinstance(family, str):
            names = [name.strip().lower() for name in family.split("+")]
        terms = [
            Structure(PowerModel(1.0) if name == "power" else simple_family(name)) for name in names
        ]
    if not 1 <= len(terms) <= 4 or any(isinstance(term.family, Custom) for term in terms):
        raise InputError(
            "Only a sum of one to four families can be fitted. To fit a function of your own, "
            "subclass bk.Family."
        )
    return terms
