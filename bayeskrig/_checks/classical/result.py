"""What `cross_check` returns."""

import html
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.parameters import split_name
from bayeskrig._core.printing import printable
from bayeskrig._inputs.wording import counted
from bayeskrig._model.posterior import Posterior
from bayeskrig.classical import Variogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeskrig._figures.panels import AxesLike, Width


class CrossCheck:
    """A Bayesian fit beside classical kriging.

    Attributes
    ----------
    arithmetic : pandas.DataFrame
        With the same parameters, the predictors' largest difference in predictive standard
        deviations, and the tolerance.
    variograms : pandas.DataFrame
        The posterior median and 95% interval of each parameter, and the plug-in estimate if
        there is one.
    maps : xarray.Dataset
        Both predictions for a new site, along an `analysis` dimension: `"bayesian"` and
        `"classical"`.
    """

    def __init__(
        self,
        posterior: Posterior,
        arithmetic: pd.DataFrame,
        variogram: Variogram,
        method: str,
        bayesian: xr.Dataset,
        classical: xr.Dataset,
    ) -> None:
        self._posterior, self._variogram, self._method = posterior, variogram, method
        self.arithmetic = arithmetic
        classical_values = _parameters(posterior, variogram)
        rows = {
            name: [*np.quantile(posterior.values[name], [0.5, 0.025, 0.975]), value]
            for name, value in classical_values.items()
        }
        columns = ["bayesian", "lower", "upper", "classical"]
        self.variograms = pd.DataFrame.from_dict(rows, "index", columns=columns)
        classical = classical.assign_coords(bayesian.coords)
        both = pd.Index(["bayesian", "classical"], dtype=object, name="analysis")
        self.maps = xr.concat([bayesian, classical], both, coords="minimal", compat="override")

    @property
    def passed(self) -> bool:
        """Whether the arithmetic agrees. The two analyses may still differ, for good reasons."""
        return bool(self.arithmetic["passed"].all())

    @property
    def comparison(self) -> pd.Series:
        """How the maps differ. Differences and ratios are Bayesian against classical."""
        table = self._side_by_side()
        varied = (table[["bayesian", "classical"]].std(ddof=0) > 0).all()
        figures = {
            "correlation": table.bayesian.corr(table.classical) if varied else np.nan,
            "mean difference": table.difference.mean(),
            "mean absolute difference": table.difference.abs().mean(),
            "median variance ratio": table["variance ratio"].median(),
        }
        return pd.Series(figures)

    @property
    def largest_differences(self) -> pd.DataFrame:
        """The five cells or points where the maps differ most."""
        table = self._side_by_side()
        return table.loc[table.difference.abs().nlargest(5).index].reset_index(drop=True)

    @property
    def verdict(self) -> str:
        """Both answers, in words."""
        largest, tolerance = self.arithmetic.iloc[:, :2].max()
        gap = f"{largest:.2g} standard deviations (tolerance {tolerance:g})"
        if not self.passed:
            return (
                "The cross-check FAILED: with the same parameters, the Bayesian and the classical "
                f'predictor differ by up to {gap}. Do not use this map. Try cov="exponential" '
                "with a nugget, which is the best conditioned, and please report the failure."
            )
        figures = self.comparison
        places = counted(
            len(self._side_by_side()), "point" if "point" in self.maps.dims else "cell"
        )
        return (
            f"The arithmetic passed: with the same parameters the predictors agree within {gap}. "
            f"Over {places}, the Bayesian prediction has correlation {figures['correlation']:.3f} "
            f"with a plug-in analysis, and typically {figures['median variance ratio']:.2f} times "
            f"its variance. {self._method}"
        )

    def plot(self, *, ax: "AxesLike" = None, width: "Width" = None) -> "Figure":
        """Both variograms, both maps and their difference, as a Matplotlib figure."""
        from bayeskrig._checks.classical.figure import draw
        from bayeskrig._figures.panels import Sheet

        maps = self.maps.rename(analysis="method")
        return draw(self._posterior, self._variogram, maps, Sheet.of(ax, width))

    def _side_by_side(self) -> pd.DataFrame:
        ours, theirs = (self.maps.isel(analysis=index, drop=True) for index in range(2))
        columns = {
            **{name: ours[name] for name in "xyz" if name in ours.coords},
            "bayesian": ours.prediction,
            "classical": theirs.prediction,
            "difference": ours.prediction - theirs.prediction,
            "variance ratio": ours.variance / theirs.variance.where(theirs.variance > 0),
        }
        flat = [values.values.ravel() for values in xr.broadcast(*columns.values())]
        return pd.DataFrame(dict(zip(columns, flat, strict=True))).dropna(subset="difference")

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "With the same parameters": self.arithmetic,
            "Variograms": self.variograms,
            "Maps": self.comparison.to_frame("value"),
            "Where they differ most": self.largest_differences,
        }

    def __repr__(self) -> str:
        tables = [
            f"{title}:\n{table.to_string(float_format=_number)}"
            for title, table in self._tables().items()
        ]
        return printable("\n\n".join([textwrap.fill(self.verdict, 100), *tables]))

    def _repr_html_(self) -> str:
        tables = [
            f"<p><b>{title}</b></p>{table.to_html(float_format=_number)}"
            for title, table in self._tables().items()
        ]
        return "".join([f"<p>{html.escape(self.verdict)}</p>", *tables])


def _parameters(posterior: Posterior, variogram: Variogram) -> dict[str, float]:
    """The plug-in value of each of the field's parameters; NaN where it has none."""
    covariance, values = posterior.covariance, {"nugget": variogram.nugget}
    terms = iter(variogram.structures)
    for part in covariance.structures:
        structure = None if part.family.by else next(terms)
        sizes = (
            ["scale"] if covariance.intrinsic else [part.name("partial_sill"), part.name("range")]
        )
        for name in [*sizes, *part.names[1:]]:
            values[name] = getattr(structure, split_name(name)[0], np.nan)
        if (name := part.name("azimuth")) in values:  # the same axis, as near as it can be written
            middle = np.median(posterior.values[name])
            values[name] = middle - 90 + (values[name] - middle + 90) % 180
    return values | ({"time_range": np.nan} if covariance.timed else {})


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
