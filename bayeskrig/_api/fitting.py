"""`fit`: check everything the user gave, then sample."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayeskrig._api.result import Fit
from bayeskrig._api.specification import specify
from bayeskrig._core.arguments import as_seed, whole_number
from bayeskrig._core.errors import InputError, collecting_warnings, warn
from bayeskrig._core.printing import printable
from bayeskrig._inference.ahead import compiling_ahead
from bayeskrig._inference.plan import Settings
from bayeskrig._inference.record import Record
from bayeskrig._inputs.accepted import Covariates, CrsLike, TableLike
from bayeskrig._inputs.rasters import RasterLike
from bayeskrig._inputs.survey.sampling import SurveyDesign
from bayeskrig._inputs.survey.times import warn_about_pooling
from bayeskrig._inputs.tables.missing import MissingCodes
from bayeskrig._model.likelihoods import Likelihood
from bayeskrig.classical._structures import FamilyLike

_MOST_STORED_VALUES = 1e9


def fit(
    data: TableLike | Sequence[TableLike],
    formula: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    trials: str | Sequence[str | None] | None = None,
    exposure: str | Sequence[str | None] | None = None,
    likelihood: str | Likelihood | Sequence[str | Likelihood | None] | None = None,
    coords: Sequence[str] | None = None,
    crs: CrsLike = None,
    time: str | None = None,
    covariates: Covariates = None,
    displacement: float | str | None = None,
    population: RasterLike | None = None,
    design: SurveyDesign | Sequence[SurveyDesign | None] | None = None,
    missing: MissingCodes = None,
    cov: FamilyLike | Sequence[FamilyLike] | None = "matern",
    priors: Mapping[str, object] | None = None,
    neighbors: int | str | None = None,
    draws: int | None = None,
    chains: int = 2,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Fit:
    """Fit a geostatistical model by NUTS.

    Parameters
    ----------
    data
        A table, or the path of one: a row for each site, visit or person. A row whose geometry is
        a polygon, such as a district's count, is a mean of the surface over that polygon.
    formula
        Such as `"positive ~ elevation + C(soil)"`. Without one, the columns of positives and
        examined are recognised by name. It may hold `offset(x)`, `(1 | group)` and
        `bym2(district)`, an effect of each polygon that is partly like its neighbours'.
        With `time`, `treated(rounds)` is the fall and rebound after mass treatment.
        A measurement with detection limits is `censored(value, status)`.
        Two or three formulas, in a list or by name, fit several outcomes together. `data`,
        `trials`, `exposure`, `likelihood` and `cov` may then be lists too, and `priors` is by name.
    trials, exposure
        The column of numbers examined (binomial), or of time or population at risk (Poisson).
    likelihood
        `"binomial"`, `"poisson"`, `"gaussian"`, `"beta_binomial"`, `"negative_binomial"`,
        `"zero_inflated_binomial"`, `"zero_inflated_poisson"`, `"student_t"`, or an object such as
        `bk.Binomial(sensitivity=0.9)` or `bk.Seroprevalence(age="age")`.
        By default binomial with trials or a 0/1 response, Poisson
        with an exposure, and else Gaussian.
    coords
        The coordinate columns, x or longitude first. By default recognised by name.
    crs
        The coordinates' reference system, such as `"EPSG:32632"`.
    time
        A column of numbers or dates. The field then changes with time, over a `time_range`.
    covariates
        Rasters by name, as paths or DataArrays, for use in the formula. One that changes with time
        is a mapping by time, or has a `time` dimension. A polygon layer gives its column of that
        name; without coordinates, the table's own column says which polygon a row is in.
        For `treated(rounds)`, a table with each round's time, `coverage`, and polygon or its name.
    displacement
        How far each published position may have been moved at random: a number or a column, in
        kilometres or the coordinates' unit. Rasters are averaged over where the site could be.
    population
        A raster of the people in each cell, which weights the places inside rows that are polygons.
        By default they count by their area.
    design
        A `bk.SurveyDesign`. Rows are weighted within their cluster, and `diagnose` tests whether
        the model accounts for the weights' differences between clusters.
    missing
        Codes for "no value", by column, raster or `"population"`: `{"age": [99]}`. An empty list
        says that the values are all real. They apply to tables of points to predict at, too.
    cov
        `"matern"` (`nu=1.5`), `"exponential"`, `"spherical"`, `"gaussian"`, `"power"`, a family
        such as `bk.Matern(nu=1)`, or a stationary PyMC covariance, of which only the shape is used.
        Families can be added, and take `anisotropic=`, `varying=` and `by=`. None means no
        continuous field, and then coordinates are optional.
    priors
        Maps `"nugget"`, `"range"`, `"partial_sill"` or `"sill"`, `"Intercept"` and
        `"coefficients"` to a PyMC `.dist()`, or to a number, which fixes the parameter.
    neighbors
        How many earlier sites each site is conditioned on; `"all"` is the exact model. By default
        30, with a correction for the other sites where they matter, as with noisy measurements.
        A number gets no correction, and the fit warns if it measures too large an error.
    draws
        Draws a chain. By default, enough for a bulk ESS of 400 and an R-hat of 1.01.
    chains
        How many chains to run.
    seed
        The same seed gives the same fit.
    progress
        Whether to say what was chosen, and show a progress bar.

    Examples
    --------
    >>> example = bk.example_survey()
    >>> fit = bk.fit(example.survey, cov="matern", seed=1)
    >>> fit.predict(example.boundary)["prediction"].plot()
    """
    settings = Settings(
        None if draws is None else whole_number("draws", draws, 4, 1_000_000),
        whole_number("chains", chains, 1, 64),
        as_seed(seed),
        progress,
    )
    with compiling_ahead():
        with collecting_warnings() as warnings:
            model, notes = specify(
                data,
                formula,
                trials=trials,
                exposure=exposure,
                likelihood=likelihood,
                coords=coords,
                crs=crs,
                time=time,
                covariates=covariates,
                displacement=displacement,
                population=population,
                design=design,
                missing=missing,
                cov=cov,
                priors=priors,
                neighbors=neighbors,
            )
            for outcome in model.outcomes:
                warn_about_pooling(outcome.survey)
        sizes = [term.size(outcome.survey) for outcome in model.outcomes for term in outcome.latent]
        if (values := sum(sizes) * settings.chains * (settings.draws or 0)) > _MOST_STORED_VALUES:
            raise InputError(f"So many draws would take {4 * values / 1e9:,.0f} GB. Ask for fewer.")
        if progress:
            print(printable("\n".join(notes)))

        from bayeskrig._inference.sampling import sample_posterior

        sampled = sample_posterior(model, settings)
    for warning in sampled.warnings:
        warn(warning)
    record = Record(model, settings, sampled.idata, tuple(notes), (*warnings, *sampled.warnings))
    return Fit(record)
