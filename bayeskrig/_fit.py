"""`Fit`, the thin front to everything that follows from a posterior."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig import _summary
from bayeskrig._arguments import as_seed, probability, whole_number
from bayeskrig._checks import cross_validate, diagnose, loo, to_arviz
from bayeskrig._cross_check import cross_check
from bayeskrig._design import suggest_sites
from bayeskrig._distributed.lazy import is_lazy
from bayeskrig._distributed.maps import lazy_map
from bayeskrig._districts import aggregate
from bayeskrig._inputs import Timeline
from bayeskrig._inputs.missing import MissingCodes
from bayeskrig._plots import Plots
from bayeskrig._prediction import maps, simulation
from bayeskrig._prediction.coefficients import predict_coefficient
from bayeskrig._prediction.options import Quantity
from bayeskrig._printing import printable
from bayeskrig._record import Record
from bayeskrig._report import as_html, explore, report


class Fit:
    """A fitted model, as `bk.fit` and `bk.load` return it."""

    def __init__(self, record: Record, model: Any = None) -> None:
        self._record = record
        self._model = model

    def __repr__(self) -> str:
        return printable(_summary.describe(self._record))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}

    @property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ. Each site's field plus nugget term is in the group `latent`."""
        return self._record.idata

    @property
    def model(self) -> Any:
        """The `pm.Model` that was sampled; rebuilt on first use after `load`."""
        if self._model is None:
            from bayeskrig._inference.sampling import rebuild_model

            self._model = rebuild_model(self._record.problem.fresh(), self.idata)
        return self._model

    @property
    def priors(self) -> pd.DataFrame:
        """Each prior in words, with its median and 95% interval."""
        return self._record.problem.priors.table()

    @property
    def left_out(self) -> pd.DataFrame:
        """The rows that could not be used, each with its `reason`."""
        return self._record.problem.survey.left_out.copy()

    @property
    def plot(self) -> Plots:
        """The figures: `fit.plot.map()`, `fit.plot.variogram()` and others."""
        return Plots(self)

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, median, sd, interval (`lower`, `upper`), ESS and R-hat."""
        return _summary.parameter_table(self._record, probability("interval", interval))

    def predict(
        self,
        where: Any = None,
        *,
        resolution: float | None = None,
        thresholds: float | Sequence[float] = (),
        interval: float = 0.95,
        target: str = "new_site",
        scale: str = "response",
        times: Any = None,
        covariates: Mapping[str, Any] | None = None,
        coords: Sequence[str] | None = None,
        crs: Any = None,
        missing: MissingCodes = None,
        draws: int = 1000,
        chunks: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """A map, or values at points, with the uncertainty of field, coefficients and variogram.

        Parameters
        ----------
        where
            A table of points, a boundary, or a raster whose grid to follow. By default the
            covariate rasters' grid, or a grid over the sites.
        resolution
            The side of a cell: kilometres for longitude/latitude, else the coordinates' unit.
        thresholds
            Values whose probability of being exceeded is wanted, such as `[0.2]` for 20%.
        interval
            The probability between `lower` and `upper`, with equal tails.
        target
            `"new_site"` includes a new site's own nugget term, and `"surface"` leaves it out.
            `"surveyed"` gives a surveyed site's own value there, and a new site's elsewhere.
        scale
            `"link"` skips the inverse link.
        times
            For a fit with `time=`: numbers or dates, which add a `time` dimension. By default a
            table's own column of times, or else the survey's last.
        covariates
            Rasters that replace the fit's, or a constant for a variable, such as `{"age": 5}`.
        coords, crs
            The coordinate columns and reference system of `where`, if not the survey's.
        missing
            Codes for "no value" by column of `where` or by raster, in place of the fit's.
        draws
            The most posterior draws to use, spread evenly over the chains.
        chunks
            Makes the result lazy, to be computed by dask: `"auto"`, the cells along a chunk's
            side, or a size for each of `y` and `x`. A chunked raster as `where` does so too.
        progress
            Whether to show a progress bar. By default, as in the fit.

        Returns
        -------
        xarray.Dataset
            `prediction` (posterior mean), `variance`, `lower`, `upper` and, given thresholds,
            `exceedance`; over `(y, x)` for a grid and `point` for a table.

        Examples
        --------
        >>> prevalence = fit.predict(boundary, resolution=5, thresholds=[0.2])  # doctest: +SKIP
        >>> prevalence["exceedance"].sel(threshold=0.2).plot()  # doctest: +SKIP
        """
        posterior = self._record.posterior
        posterior = posterior.evenly(min(whole_number("draws", draws, 1), len(posterior)))
        quantity = Quantity.of(posterior, target, scale)
        cuts, interval = quantity.thresholds(thresholds), probability("interval", interval)
        timeline = Timeline.of(posterior.survey, times, covariates)
        reading = {"resolution": resolution, "coords": coords, "crs": crs, "missing": missing}
        if is_lazy(where, chunks):
            return lazy_map(posterior, timeline, where, reading, chunks, quantity, interval, cuts)
        layers = timeline.targets(where, **reading)
        options = quantity, interval, cuts, self._shows(progress)
        return timeline.stack(layers, [maps.predict(posterior, at, *options) for at in layers])

    def simulate(
        self,
        where: Any = None,
        *,
        draws: int = 100,
        seed: int | np.random.Generator | None = None,
        resolution: float | None = None,
        target: str = "new_site",
        scale: str = "response",
        times: Any = None,
        covariates: Mapping[str, Any] | None = None,
        coords: Sequence[str] | None = None,
        crs: Any = None,
        missing: MissingCodes = None,
        progress: bool | None = None,
    ) -> xr.DataArray:
        """Spatially coherent surfaces, each from one posterior draw of all the parameters.

        Use them to carry uncertainty through a calculation of your own. The other arguments are
        those of `predict`.

        Parameters
        ----------
        draws
            How many surfaces: the length of the result's `draw` dimension.
        seed
            The same seed and targets give the same surfaces. By default, the fit's seed.

        Examples
        --------
        >>> surfaces = fit.simulate(boundary, draws=200, seed=1)  # doctest: +SKIP
        >>> cells_above = (surfaces > 0.2).sum(["y", "x"])  # doctest: +SKIP
        """
        posterior = self._record.posterior.evenly(whole_number("draws", draws, 1, 1_000_000))
        quantity, seed = Quantity.of(posterior, target, scale), self._seed(seed)
        timeline = Timeline.of(posterior.survey, times, covariates)
        reading = {"resolution": resolution, "coords": coords, "crs": crs, "missing": missing}
        layers = timeline.targets(where, **reading)
        surfaces = simulation.simulate(posterior, layers, quantity, seed, self._shows(progress))
        return timeline.stack(layers, surfaces)

    predict_coefficient = predict_coefficient
    aggregate = aggregate
    suggest_sites = suggest_sites
    cross_check = cross_check
    explore = explore
    report = report
    _repr_html_ = as_html
    loo = loo
    cross_validate = cross_validate
    diagnose = diagnose
    to_arviz = to_arviz

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, survey included, as one netCDF file. A failure leaves an old one whole."""
        self._record.save(path)

    def _shows(self, progress: bool | None) -> bool:
        return self._record.settings.progress if progress is None else progress

    def _seed(self, seed: int | np.random.Generator | None) -> int:
        return self._record.settings.seed if seed is None else as_seed(seed)
