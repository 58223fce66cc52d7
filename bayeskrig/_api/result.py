"""`Fit`, the thin front to everything that follows from a posterior."""

import dataclasses
import inspect
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import pandas as pd
import xarray as xr

from bayeskrig._api import saving
from bayeskrig._checks import cross_validate, diagnose, loo, to_arviz
from bayeskrig._checks.classical import cross_check
from bayeskrig._core.arguments import probability
from bayeskrig._core.errors import InputError
from bayeskrig._core.printing import printable
from bayeskrig._inference import summaries
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs.wording import listed
from bayeskrig._prediction.coefficients import predict_coefficient
from bayeskrig._prediction.design import plan_survey, suggest_sites
from bayeskrig._prediction.districts import aggregate
from bayeskrig._prediction.outcomes import stack
from bayeskrig._prediction.predict import predict
from bayeskrig._prediction.simulation import simulate
from bayeskrig._report import as_html, explore, methods, report

if TYPE_CHECKING:
    import pymc as pm

    from bayeskrig._report.plots import Plots


def _method[Function: Callable](function: Function) -> Function:
    """A function that lives with its subject, with `self` first, as `help` shows a method."""
    signature = inspect.signature(function)
    first, *rest = signature.parameters.values()
    shown = signature.replace(parameters=[inspect.Parameter("self", first.kind), *rest])
    vars(function)["__signature__"] = shown
    return function


class Fit(Fitted):
    """A fitted model, as `bk.fit` and `bk.load` return it.

    Of several outcomes, `fit[name]` is one, informed by all. Its results are laid out as those of
    a fit of one outcome, and its `idata`, `model` and saved file are the whole fit's.
    """

    _model: "pm.Model | None" = None

    def __getitem__(self, name: str) -> Self:
        if name not in self.outcomes:
            raise InputError(f"The outcomes are {listed(self.outcomes)}, not {name!r}.")
        chosen = self._record.shown[self.outcomes.index(name)]
        return type(self)(dataclasses.replace(self._record, chosen=chosen))

    __iter__ = None  # or Python would count through `__getitem__`

    def __repr__(self) -> str:
        return printable(summaries.describe(self._record))

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_model": None}

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The outcomes' names, in the order of the formulas."""
        return tuple(self._record.names)

    @property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ. Each site's field plus nugget term is in the group `latent`."""
        return self._record.idata

    @property
    def model(self) -> "pm.Model":
        """The model as an ordinary `pm.Model`, for `pm.sample` and PyMC's other functions."""
        if self._model is None:
            from bayeskrig._inference.sampling import rebuild_model

            self._model = rebuild_model(self._record.model, self.idata)
        return self._model

    @property
    def priors(self) -> pd.DataFrame:
        """Each prior in words, with its median and 95% interval."""
        return summaries.prior_table(self._record)

    @property
    def left_out(self) -> pd.DataFrame:
        """The rows that could not be used, each with its `reason`."""
        return self._record.joined(
            [at.survey.left_out.copy() for at in self._record.outcomes], stack
        )

    @property
    def plot(self) -> "Plots":
        """The figures: `fit.plot.map()`, `fit.plot.variogram()` and others."""
        from bayeskrig._report.plots import Plots  # and with it Matplotlib

        return Plots(self)

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, median, sd, interval (`lower`, `upper`), ESS and R-hat.

        Examples
        --------
        >>> fit.summary(interval=0.9).loc["range", ["lower", "upper"]]
        """
        return summaries.parameter_table(self._record, probability("interval", interval))

    predict = _method(predict)
    aggregate = _method(aggregate)
    simulate = _method(simulate)
    predict_coefficient = _method(predict_coefficient)
    diagnose = _method(diagnose)
    loo = _method(loo)
    cross_validate = _method(cross_validate)
    cross_check = _method(cross_check)
    to_arviz = _method(to_arviz)
    suggest_sites = _method(suggest_sites)
    plan_survey = _method(plan_survey)
    explore = _method(explore)
    report = _method(report)
    methods = _method(methods)
    _repr_html_ = as_html

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, survey included, as one netCDF file. A failure leaves an old one whole.

        Examples
        --------
        >>> fit.save("fit.nc")
        >>> bk.load("fit.nc").summary().equals(fit.summary())
        True
        """
        saving.save(self._record, path)
