"""`Fit.predict_coefficient`: a coefficient that varies in space."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayeskrig._core.arguments import probability, whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.progress import in_parallel, progress_bar
from bayeskrig._field.kriging.moments import PosteriorKriging
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs import Survey, Targets, Timeline
from bayeskrig._inputs.accepted import Covariates, CrsLike, Times, Where
from bayeskrig._inputs.names import column_of, match_column
from bayeskrig._inputs.wording import listed
from bayeskrig._model.likelihoods import IDENTITY
from bayeskrig._model.posterior import Posterior
from bayeskrig._prediction import maps
from bayeskrig._prediction.averaged import Average
from bayeskrig._prediction.options import Quantity


def predict_coefficient(
    fit: Fitted,
    term: str,
    where: Where = None,
    *,
    resolution: float | None = None,
    thresholds: float | Sequence[float] = (),
    interval: float = 0.95,
    times: Times = None,
    coords: Sequence[str] | None = None,
    crs: CrsLike = None,
    draws: int = 1000,
    progress: bool | None = None,
) -> xr.Dataset:
    """A map of a coefficient that varies in space, as with `bk.Matern() + bk.Matern(by="rain")`.

    The coefficient is the change on the link scale for one unit of the term: its average, which
    `summary` gives, plus its own field. No covariate need be known at the places. The other
    arguments and the result are those of `predict`.

    Parameters
    ----------
    term
        What `by=` names.

    Examples
    --------
    >>> slope = fit.predict_coefficient("rain", boundary, thresholds=[0])
    >>> fit.plot.map(slope)
    """
    if not any(at.covariance.attributes.multipliers for at in fit._record.outcomes):
        raise InputError(
            'No coefficient varies in this fit. Use cov=bk.Matern() + bk.Matern(by="term").'
        )
    posterior = fit._record.posterior.at_most(whole_number("draws", draws, 1)).in_order()
    part = _part(posterior, term)
    name = f"coefficient of {term}"
    attributes = Quantity.of(posterior, "surface", "link").attributes | {"quantity": name}
    quantity = Quantity("surface", IDENTITY, name, attributes)
    cuts, interval = quantity.thresholds(thresholds), probability("interval", interval)
    timeline = Timeline.of(posterior.survey, times, _any_values(posterior.survey))
    [layers] = timeline.targets(
        [posterior.survey], where, resolution=resolution, coords=coords, crs=crs
    )

    covariance, kriging = posterior.covariance, PosteriorKriging(posterior.field, part)
    average = posterior.coefficients[:, 1 + posterior.survey.terms.index(term)]
    square = covariance.attributes.mean_square(term)  # the field multiplies the standardised term

    def mapped(targets: Targets) -> xr.Dataset:
        points = covariance.points(targets.coordinates, targets.design)
        results = np.empty((4 + len(cuts), len(targets)))
        points[:, covariance.column("by", term)] = 1

        def one(batch: np.ndarray) -> int:
            means, variances = kriging.moments(points[batch])
            moments = average + means / np.sqrt(square), variances / square
            results[:, batch] = Average(IDENTITY).summarise(*moments, interval, cuts)
            return len(batch)

        with progress_bar("Predicting", len(targets), fit._shows(progress)) as bar:
            for done in in_parallel(one, kriging.batches(points)):
                bar.update(done)
        return maps.labelled_map(targets, results, quantity, interval, cuts)

    return timeline.stack(layers, [*map(mapped, layers)])


def _part(posterior: Posterior, term: object) -> int:
    terms = [part.by for part in posterior.covariance.family._parts]
    if not isinstance(term, str) or term not in terms:
        varying = posterior.covariance.attributes.multipliers
        raise InputError(
            f"The coefficient of {term!r} does not vary in this fit. Choose from {listed(varying)}."
        )
    if terms.count(term) > 1:
        raise InputError(f"{term!r} has two fields, and only one can be mapped. Fit with one.")
    return terms.index(term)


def _any_values(survey: Survey) -> Covariates:
    """Placeholders for the covariates. The fit's rasters stay, so that the grid is `predict`'s."""
    values = {}
    for name in survey.formula.trend_variables:
        raster = survey.rasters.get(match_column(survey.rasters, name) or "")
        if name != survey.formula.time and (raster is None or raster.recall() is None):
            values[name] = column_of(survey.table, name, "the formula").iloc[0]
    return values
