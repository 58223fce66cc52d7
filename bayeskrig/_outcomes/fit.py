"""The thin fronts: a fit of several outcomes, and one of its outcomes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._arguments import probability, whole_number
from bayeskrig._errors import InputError, warn
from bayeskrig._fit import Fit
from bayeskrig._inputs import Targets
from bayeskrig._inputs.wording import listed
from bayeskrig._outcomes import districts, maps, simulation, summary
from bayeskrig._outcomes.places import between_sites, common_targets
from bayeskrig._outcomes.record import JointRecord, OutcomeRecord
from bayeskrig._outcomes.refusals import inheriting_only
from bayeskrig._outcomes.thresholds import Thresholds
from bayeskrig._plots import Plots
from bayeskrig._prediction.options import Quantity
from bayeskrig._printing import printable

type Seed = int | np.random.Generator | None


@inheriting_only(
    ("idata", "summary", "save"),
    "is not available for a fit of several outcomes. It has predict, simulate, aggregate, loo and "
    "cross_check, and fit[name].plot draws one outcome's maps.",
)
class JointFit(Fit):
    """A fit of several outcomes. `fit[name]` is one of them, informed by all."""

    _record: Any

    def __init__(self, record: JointRecord, model: Any = None) -> None:
        self._record, self._model = record, model

    def __repr__(self) -> str:
        return printable(summary.describe(self._record))

    def _repr_html_(self) -> str:
        return summary.display(self)

    def __getitem__(self, name: str) -> "OutcomeFit":
        if name not in self.outcomes:
            raise InputError(f"The outcomes are {listed(self.outcomes)}, not {name!r}.")
        return OutcomeFit(self, name)

    __iter__ = None  # or Python would count through `__getitem__`

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The outcomes' names, in the order of the formulas."""
        return self._record.outcomes.names

    @property
    def model(self) -> Any:
        """The `pm.Model` that was sampled; rebuilt on first use after `load`."""
        if self._model is None:
            from bayeskrig._outcomes.sampling import rebuild_model

            self._model = rebuild_model(self._record.outcomes, self.idata)
        return self._model

    @property
    def priors(self) -> pd.DataFrame:
        """Each prior in words, with its median and 95% interval."""
        return summary.prior_table(self._record)

    @property
    def left_out(self) -> pd.DataFrame:
        """By outcome, the measured rows that could not be used, each with its `reason`."""
        return pd.concat({name: self[name].left_out for name in self.outcomes}, names=["outcome"])

    def predict(  # type: ignore[override]
        self,
        where: Any = None,
        *,
        thresholds: float | Sequence[float] | Mapping[str, float] = (),
        interval: float = 0.95,
        target: str = "new_site",
        scale: str = "response",
        draws: int = 1000,
        progress: bool | None = None,
        **places: Any,
    ) -> xr.Dataset:
        """As `Fit.predict`, with an `outcome` dimension.

        `thresholds` is a list for all outcomes, or one value for each by name. The result then
        has `joint_exceedance`: the probability that all that have a threshold are above it.
        `places` are `resolution`, `covariates`, `coords`, `crs` and `missing`.
        """
        posteriors = self._record.evenly(min(whole_number("draws", draws, 1), len(self._record)))
        quantities = {name: Quantity.of(posteriors[name], target, scale) for name in self.outcomes}
        cuts, interval = Thresholds.of(thresholds, quantities), probability("interval", interval)
        targets = self._targets(self.outcomes, where, places)
        return maps.predict(posteriors, targets, quantities, interval, cuts, self._shows(progress))

    def simulate(self, where: Any = None, **options: Any) -> xr.DataArray:  # type: ignore[override]
        """As `Fit.simulate`, with an `outcome` dimension. A draw is joint over the outcomes too."""
        return maps.stack(self._simulate(self.outcomes, where, **options)).transpose("draw", ...)

    def aggregate(  # type: ignore[override]
        self,
        regions: Any,
        *,
        thresholds: float | Sequence[float] | Mapping[str, float] = (),
        seed: Seed = None,
        return_draws: bool = False,
        **options: Any,
    ) -> Any:
        """As `Fit.aggregate`, with a row for each `outcome` and region, from joint draws.

        `thresholds` are as in `predict`. A list adds columns such as `joint_exceedance_0.2`, and
        a mapping adds `threshold`, `exceedance` and `joint_exceedance`.
        """
        fits = {name: self[name] for name in self.outcomes}
        both = districts.aggregate(fits, regions, thresholds, options | {"seed": self._seed(seed)})
        return both if return_draws else both[0]

    def loo(self, *, progress: bool | None = None) -> Any:
        """As `Fit.loo`, leaving out one outcome at one site. The site's other outcomes stay in."""
        from bayeskrig._outcomes.leave_one_out import loo

        return loo(self._record, self.outcomes, self._shows(progress))

    def cross_check(self, where: Any = None, **places: Any) -> Any:  # type: ignore[override]
        """Check every outcome against classical cokriging with the same parameters.

        The arguments are those of `predict`. The result has `passed`, `verdict` and `arithmetic`.
        """
        return self._cross_check(self.outcomes, where, places)

    def _targets(self, names: Sequence[str], where: Any, places: Any) -> dict[str, Targets]:
        for key in places.keys() - {"resolution", "covariates", "coords", "crs", "missing"}:
            advice = " Use fit[name].predict." * (key == "chunks")
            raise InputError(f"{key}= is not an option with several outcomes.{advice}")
        surveys = [self._record.outcomes.problems[name].survey for name in names]
        found = common_targets(surveys, where, **{"covariates": None} | places)
        return dict(zip(names, found, strict=True))

    def _simulate(
        self,
        names: Sequence[str],
        where: Any,
        *,
        draws: int = 100,
        seed: Seed = None,
        target: str = "new_site",
        scale: str = "response",
        progress: bool | None = None,
        **places: Any,
    ) -> dict[str, xr.DataArray]:
        posteriors = self._record.evenly(whole_number("draws", draws, 1, 1_000_000))
        options = target, scale, self._seed(seed), self._shows(progress)
        return simulation.simulate(posteriors, self._targets(names, where, places), *options)

    def _cross_check(self, names: Sequence[str], where: Any, places: dict[str, Any]) -> Any:
        from bayeskrig._outcomes.cross_check import DRAWS, cross_check

        places.pop("progress", None)  # it is too quick for a bar
        if where is None and not places:  # covariates may be known only at the sites
            problems = self._record.outcomes.problems
            targets = {name: between_sites(problems[name].survey) for name in names}
        else:
            targets = self._targets(names, where, places)
        result = cross_check(self._record.evenly(DRAWS), targets)
        if not result.passed:
            warn(result.verdict)
        return result


@inheriting_only(
    ("map", "districts", "ranking", "effects"),
    "cannot be drawn for one of several outcomes. Its figures are map, districts, ranking and "
    "effects.",
)
class OutcomePlots(Plots):
    """The figures of one outcome."""

    def __repr__(self) -> str:
        return "<Figures of an outcome: map(), districts(), ranking(), effects()>"


@inheriting_only(
    ("predict", "aggregate", "left_out"),
    "is not available for one of several outcomes. It has predict, simulate, aggregate, loo, "
    "cross_check and plot; the whole fit has summary, idata, priors, model and save.",
)
class OutcomeFit(Fit):
    """One outcome of a `JointFit`. Its results are laid out as those of an ordinary fit."""

    _record: Any
    _repr_html_ = None  # type: ignore[assignment]

    def __init__(self, whole: JointFit, name: str) -> None:
        self._whole, self._name, self._record = whole, name, OutcomeRecord(whole._record, name)

    def __repr__(self) -> str:
        return printable(f"<Outcome {self._name!r} of a fit of {listed(self._whole.outcomes)}>")

    @property
    def plot(self) -> OutcomePlots:
        """The figures: `map()`, `districts()`, `ranking()` and `effects()`."""
        return OutcomePlots(self)

    def simulate(self, where: Any = None, **options: Any) -> xr.DataArray:  # type: ignore[override]
        """As `Fit.simulate`."""
        return self._whole._simulate([self._name], where, **options)[self._name]

    def loo(self, *, progress: bool | None = None) -> Any:
        """As `Fit.loo`, for this outcome's sites. A site's other outcomes stay in."""
        from bayeskrig._outcomes.leave_one_out import loo

        return loo(self._whole._record, [self._name], self._shows(progress))

    def cross_check(self, where: Any = None, **places: Any) -> Any:  # type: ignore[override]
        """As the whole fit's, for this outcome."""
        return self._whole._cross_check([self._name], where, places)
