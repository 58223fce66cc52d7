"""Numbers written as text, with either decimal mark and any thousands separator."""

import numpy as np
import pandas as pd

TEXT = pd.StringDtype("pyarrow")
_GAPS = "[ '’_\u00a0\u202f\u2009]"


def _matches(text: pd.Series, mark: str) -> np.ndarray:
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}(({group}\d\d)*({group}\d{{3}})+|({_GAPS}\d{{3}})+)"
    number = rf"[-+]?((\d+|{grouped})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?( ?%)?"
    return text.str.fullmatch(number).to_numpy(bool, na_value=False)


def _tidy(text: pd.Series) -> pd.Series:
    """Without typeset minus signs, or the `'5` and `="5"` that keep text as text in Excel."""
    text = text.str.replace("^[−–‐‑] ?", "-", regex=True)
    return text.str.replace(r"""^(?:'|="([^"]*)"$)""", r"\1", regex=True)


class Numerals:
    """Cells of text, and under which decimal mark each is a number."""

    def __init__(self, text: pd.Series) -> None:
        self.text = _tidy(text.astype(TEXT))
        self.fits = {mark: _matches(self.text, mark) for mark in ".,"}
        self.is_number = self.fits["."] | self.fits[","]

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves: 1.5 and 1,234.5 do, 1.234 does not."""
        return {a for a, b in (".,", ",.") if (self.fits[a] & ~self.fits[b]).any()}

    def either_way(self, sign: str) -> np.ndarray:
        """Cells such as 1,234, where `sign` may be a decimal mark or group thousands."""
        holds = self.text.str.contains(sign, regex=False).to_numpy(bool, na_value=False)
        return self.fits["."] & self.fits[","] & holds

    def values(self, table_marks: set[str], percent: float = 0.01) -> np.ndarray:
        """The numbers, NaN for other text and where neither column nor table settles the mark."""
        marks = self.marks or table_marks
        if len(marks) == 2 and not self.marks and not self.either_way(",").any():
            marks = {"."}
        preferred = "," if marks == {","} else "."
        values = np.full(len(self.text), np.nan)
        for mark in sorted(".,", key=preferred.__eq__):
            cells = self.fits[mark] & (mark == preferred or ~self.fits[preferred])
            plain = self.text[cells].str.replace(rf"[^-+\deE{mark}]", "", regex=True)
            plain = plain.str.replace(",", ".", regex=False)
            values[cells] = plain.astype("float64[pyarrow]").to_numpy(float)
        if len(marks) != 1:
            # Among 1.5 and 1,5 typed by different hands, 1,234 is a decimal as they are.
            unclear = self.either_way(",")
            if len(self.marks) == 2 and not self.text.str.contains(r",.*\.|\..*,").any():
                values[unclear] /= 1000
            else:
                values[unclear] = np.nan
        values[self.text.str.endswith("%").to_numpy(bool, na_value=False)] *= percent
        return values
