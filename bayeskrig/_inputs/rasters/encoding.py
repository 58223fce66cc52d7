"""The one place where a raster's stored numbers become floats, with NaN for no data."""

from dataclasses import dataclass, replace

import numpy as np

#: Many programs write the largest floats for no data without saying so.
_HUGE = 1e36


@dataclass(frozen=True)
class Encoding:
    """How numbers are stored. `empty` and `valid` are in stored units, as CF has them."""

    storage: str = "float64"
    scale: float = 1.0
    offset: float = 0.0
    #: Whether the numbers come with the scale and offset applied already.
    applied: bool = False
    empty: tuple[float, ...] = ()
    valid: tuple[float, float] | None = None
    #: The user's codes: stored numbers, or unpacked values where that is all they can be.
    missing: tuple[float, ...] = ()
    #: Whether arithmetic may have turned a declared code into some other number.
    suspect: bool = False

    @property
    def packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def whole(self) -> bool:
        return np.dtype(self.storage).kind in "iu"

    def holds(self, number: float) -> bool:
        """Whether a type of whole numbers is stored, and reaches this far."""
        return self.whole and np.iinfo(self.storage).min <= number <= np.iinfo(self.storage).max

    def spent(self) -> "Encoding":
        """The encoding of what `decode` returns."""
        return Encoding(self.storage, self.scale, self.offset, applied=True, suspect=self.suspect)

    def as_told(self, packed: bool | None) -> "Encoding":
        """Without the scale and offset, if they are yet to be applied and are said not to be."""
        dropped = packed is False and not self.applied
        return replace(self, scale=1.0, offset=0.0) if dropped else self

    def repack(self, values: np.ndarray) -> np.ndarray:
        if not self.packed:
            return values
        numbers = (values - self.offset) / self.scale
        return numbers.round() if self.whole else numbers

    def decode(self, given: np.ndarray) -> np.ndarray:
        numbers, kind = np.ma.getdata(given), np.dtype(self.storage).kind
        if {numbers.dtype.kind, kind} == {"i", "u"} and not self.applied:
            numbers = numbers.astype(self.storage)  # CF's _Unsigned
        values, empty = numbers.astype(float), np.ma.getmaskarray(given).copy()
        if numbers.dtype.kind == "f":
            empty |= np.abs(values) >= _HUGE
        if self.packed and self.applied:
            numbers = self.repack(values)
        elif self.packed:
            values[empty] = 0  # the largest floats would overflow
            values = values * self.scale + self.offset
        for code in (*self.empty, *self.missing):
            if abs(code) < _HUGE:
                empty |= numbers == code
                if numbers.dtype == float and (single := float(np.float32(code))) != code:
                    empty |= numbers == single
        for code in self.missing if self.packed else ():
            if self.applied or code % 1 or not self.holds(code):
                empty |= np.abs(values - code) <= 1e-7 * abs(code)
        if self.valid:
            low, high = np.clip(self.valid, -_HUGE, _HUGE).tolist()
            empty |= (numbers < low) | (numbers > high)
        values[empty] = np.nan
        return values
