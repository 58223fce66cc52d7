"""A sum of families."""

import dataclasses
from typing import Any

from bayeskrig._errors import InputError
from bayeskrig._families.base import Family

_MOST_PARTS = 3


@dataclasses.dataclass(frozen=True)
class Nested(Family):
    """Independent fields added together, each with a range and a partial sill of its own."""

    parts: tuple[Family, ...]

    def __post_init__(self) -> None:
        # A file holds each part's state.
        parts = (Family._restore(part) if isinstance(part, dict) else part for part in self.parts)
        object.__setattr__(self, "parts", tuple(parts))
        if len(self.parts) > _MOST_PARTS:
            raise InputError(f"At most {_MOST_PARTS} families can be added, not {len(self.parts)}.")
        for part in self.parts:
            if part._intrinsic or part.varying:
                reason = "varying=" if part.varying else "The power family"
                raise InputError(f"{reason} cannot be combined with a sum of families.")

    @property
    def _parts(self) -> tuple[Family, ...]:
        return self.parts

    def correlation(self, lag: Any) -> Any:
        raise InputError(f"{self} has several ranges. Use each of its parts by itself.")

    def __repr__(self) -> str:
        return " + ".join(map(str, self.parts))

    __str__ = __repr__

    def _sampling(self) -> "Nested":
        return Nested(tuple(part._sampling() for part in self.parts))

    def _state(self) -> dict[str, Any]:
        parts = [part._state() for part in self.parts]
        return {"class": "Nested", "parameters": {"parts": parts}}
