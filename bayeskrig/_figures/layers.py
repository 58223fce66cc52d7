"""The layers of a map: values with their titles and colour scales."""

import dataclasses
from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, Normalize
from numpy.typing import ArrayLike

from bayeskrig._core.arguments import one_of
from bayeskrig._core.errors import InputError
from bayeskrig._figures.style import TWO_SIDED
from bayeskrig._figures.units import Units, percentage

NAMES = ("prediction", "uncertainty", "exceedance", "lower", "upper", "class")
_IN_UNITS = ("prediction", "lower", "upper")
_MOST_TIMES = 12

type _Index = int | np.ndarray | EllipsisType


@dataclasses.dataclass(frozen=True, eq=False)
class Layer:
    """Values to colour. `colours` is a scale that darkens throughout, or the name of one."""

    name: str
    title: str
    label: str
    values: np.ndarray
    colours: Colormap | str
    limits: tuple[float, float]
    percent: bool
    #: For classes, what each of the values 0, 1, ... stands for. The last is "uncertain".
    categories: tuple[str, ...] = ()
    #: The time that it shows, in words.
    time: str = ""
    #: Which values the data say little about.
    uninformed: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, bool))

    @property
    def colouring(self) -> dict[str, Any]:
        """The arguments that colour a Matplotlib artist by this layer."""
        colours = colormaps.get_cmap(self.colours)
        if self.categories:
            ordered = colours(np.linspace(0.2, 0.95, len(self.categories) - 1))
            colours = ListedColormap([*ordered, "#ffffff"])
        return {"cmap": colours, "norm": Normalize(*self.limits)}


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    """The summaries that cells, points and districts have in common."""

    units: Units
    prediction: np.ndarray
    variance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    interval: float
    exceedance: dict[float, np.ndarray]
    classes: pd.Categorical | None = None
    #: Each time in words, with the index that takes its map from the arrays.
    times: Mapping[str, _Index] = dataclasses.field(default_factory=dict)
    uninformed: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, bool))

    @classmethod
    def of(
        cls, units: Units, result: xr.Dataset | pd.DataFrame, exceedance: Mapping[float, ArrayLike]
    ) -> Self:
        """From a Dataset or table that has the usual variables."""
        names = ("prediction", "variance", "lower", "upper")
        prediction, variance, lower, upper = (np.asarray(result[name], float) for name in names)
        arrays = {cut: np.asarray(values, float) for cut, values in exceedance.items()}
        interval = float(result.attrs.get("interval", np.nan))
        return cls(units, prediction, variance, lower, upper, interval, arrays)

    @classmethod
    def of_dataset(cls, units: Units, dataset: xr.Dataset) -> Self:
        if "exceedance" not in dataset:
            return cls.of(units, dataset, {})
        above = dataset["exceedance"]
        above = above if "threshold" in above.dims else above.expand_dims("threshold")
        by_threshold = zip(
            above["threshold"].values, above.transpose("threshold", ...), strict=True
        )
        return cls.of(units, dataset, {float(cut): values for cut, values in by_threshold})

    @property
    def interval_name(self) -> str:
        return f"{percentage(self.interval)} interval" if self.interval > 0 else "interval"

    def layers(self, names: str | Sequence[str] | None = None) -> list[Layer]:
        """The layers with these names. Those of them in the quantity's units share one scale."""
        if names is None:
            names = ["prediction", "uncertainty", *["exceedance"] * bool(self.exceedance)]
            names += ["class"] * (self.classes is not None)
        names = [one_of("layers", name, NAMES) for name in np.atleast_1d(names).tolist()]
        if not names:
            raise InputError(f"layers is empty. Choose from {', '.join(map(repr, NAMES))}.")
        if "exceedance" in names and not self.exceedance:
            raise InputError("The exceedance layer needs thresholds, such as thresholds=[0.2].")
        if "class" in names and self.classes is None:
            raise InputError("The class layer needs districts with classes, such as classes=[0.2].")
        if len(self.times) > _MOST_TIMES:
            raise InputError(
                f"A figure shows at most {_MOST_TIMES} times, not {len(self.times)}. Select some."
            )
        return [
            self._at(layer, time, index)
            for name in names
            for layer in self._layers(name, names)
            for time, index in (self.times or {"": ...}).items()
        ]

    def _at(self, layer: Layer, time: str, index: _Index) -> Layer:
        """In an index of rows, -1 is a region that the table lacks at that time."""
        values = layer.values[index]
        if isinstance(index, np.ndarray):
            values = np.where(index < 0, np.nan, values)
        if self.uninformed.size and layer.name != "uncertainty":
            layer = dataclasses.replace(layer, uninformed=self.uninformed[index])
        return dataclasses.replace(layer, values=values, time=time)

    def _layers(self, name: str, company: Sequence[str]) -> list[Layer]:
        units = self.units
        if name == "exceedance":
            return [
                Layer(name, f"Above {units.exact(cut)}", "Probability", p, TWO_SIDED, (0, 1), True)
                for cut, p in self.exceedance.items()
            ]
        if name == "class" and self.classes is not None:
            codes, labels = self.classes.codes, tuple(self.classes.categories)
            values, ends = np.where(codes < 0, np.nan, codes), (-0.5, len(labels) - 0.5)
            return [Layer(name, "Class", "", values, "YlOrRd", ends, False, labels)]
        if name == "uncertainty":
            deviation, label = np.sqrt(self.variance), "Standard deviation"
            scale = limits(deviation, from_zero=False)
            return [Layer(name, "Uncertainty", label, deviation, "BuPu", scale, units.percent)]
        alike = [getattr(self, each) for each in company if each in _IN_UNITS]
        title = units.title if name == "prediction" else f"{name.capitalize()} limit"
        label = "Posterior mean" if name == "prediction" else self.interval_name
        scale = limits(np.array(alike), units.percent)
        return [Layer(name, title, label, getattr(self, name), "YlOrRd", scale, units.percent)]


def limits(values: np.ndarray, from_zero: bool) -> tuple[float, float]:
    """The ends of a colour scale, which a few extreme values do not stretch."""
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, most, high = np.quantile(values, [0, 0.99, 1])
    low = 0.0 if from_zero else low
    high = most if high - low > 3 * (most - low) > 0 else high
    return float(low), float(high if high > low else low + (abs(low) or 0.01))
