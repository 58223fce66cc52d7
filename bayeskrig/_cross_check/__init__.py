"""A Bayesian fit beside classical kriging."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayeskrig._cross_check.result import CrossCheck
from bayeskrig._errors import InputError, warn
from bayeskrig._inference.areas.limits import refuse_areas
from bayeskrig._inputs import prepare_targets

if TYPE_CHECKING:
    from bayeskrig._fit import Fit


def cross_check(
    fit: "Fit",
    where: Any = None,
    *,
    resolution: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    coords: Any = None,
    crs: Any = None,
    progress: bool | None = None,
) -> CrossCheck:
    """Check the fit against the classical solver, which shares no linear algebra with it.

    It answers two questions. Is the arithmetic right? With the variogram held at posterior
    values, the two predictors must agree. What did full Bayes change? An independent plug-in
    analysis, of empirical logits or log rates for counts, is set beside the posterior.

    The arguments are those of `predict`. Without `where`, a fit whose covariates are known only
    at the sites is compared there, at each site's mean covariates.

    Returns
    -------
    CrossCheck
        Prints as a short table. It has `passed`, `verdict`, `arithmetic`, `variograms`,
        `comparison`, `largest_differences`, `maps` and `plot()`.

    Examples
    --------
    >>> check = fit.cross_check()  # doctest: +SKIP
    >>> check.passed, check.comparison["correlation"]  # doctest: +SKIP
    """
    from bayeskrig._cross_check.arithmetic import check_arithmetic
    from bayeskrig._cross_check.plug_in import plug_in
    from bayeskrig._figures.sites import site_targets

    posterior = fit._record.posterior
    refuse_areas(posterior.survey, "cross_check", "Compare fit.aggregate over them with the data.")
    try:
        targets = prepare_targets(
            posterior.survey,
            where,
            resolution=resolution,
            covariates=covariates,
            coords=coords,
            crs=crs,
        )
    except InputError:
        if any(option is not None for option in (where, resolution, covariates, coords, crs)):
            raise
        targets = site_targets(posterior.survey)
    if len(targets) == 0:
        raise InputError("There is no cell or point to compare at. Give another `where`.")
    variogram, method, classical = plug_in(posterior, targets, fit._shows(progress))
    bayesian = fit.predict(targets, progress=progress)
    arithmetic = check_arithmetic(posterior, targets)
    result = CrossCheck(posterior, arithmetic, variogram, method, bayesian, classical)
    if not result.passed:
        warn(result.verdict)
    return result
