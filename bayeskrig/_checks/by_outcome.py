"""The results of one check for each of several outcomes."""

import html
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeskrig._core.printing import printable
from bayeskrig._prediction.outcomes import stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeskrig._figures.panels import AxesLike, Width


class ByOutcome:
    """It has the members of one outcome's result, joined over them all; `result[name]` is one.

    Tables and maps gain an `outcome` level or dimension, and it has `passed` only if all have.
    """

    def __init__(self, results: dict[str, Any]) -> None:
        self._results = results

    def __getitem__(self, name: str) -> object:
        return self._results[name]

    def __getattr__(self, member: str) -> object:
        if member.startswith("_"):
            raise AttributeError(member)
        return _joined({name: getattr(result, member) for name, result in self._results.items()})

    def __dir__(self) -> list[str]:
        return [name for name in dir(next(iter(self._results.values()))) if name[0] != "_"]

    def __repr__(self) -> str:
        return printable("\n\n".join(f"{name}:\n{at!r}" for name, at in self._results.items()))

    def _repr_html_(self) -> str:
        each = self._results.items()
        return "".join(f"<h4>{html.escape(name)}</h4>{at._repr_html_()}" for name, at in each)

    def plot(self, *, ax: "AxesLike" = None, width: "Width" = None) -> "Figure":
        """Each outcome's figure, one above another."""
        from bayeskrig._figures.panels import Sheet

        draw = {name: result.plot for name, result in self._results.items()}
        return Sheet.of(ax, width).one_above_another(draw)


def _joined(each: dict[str, Any]) -> object:
    match next(iter(each.values())):
        case bool() | np.bool_():
            return all(each.values())
        case str():
            return " ".join(f"{name}: {words}" for name, words in each.items())
        case list():
            return [f"{name}: {item}" for name, items in each.items() for item in items]
        case dict():
            keys = dict.fromkeys(key for own in each.values() for key in own)
            return {
                key: stack({n: own[key] for n, own in each.items() if key in own}) for key in keys
            }
    return stack(each)
