"""How much a sample says about the linear predictor at its site."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayeskrig._core.progress import slices
from bayeskrig._inputs import Targets
from bayeskrig._model.likelihoods.base import REMAINING
from bayeskrig._model.places import Places
from bayeskrig._model.posterior import Posterior, total
from bayeskrig._model.support import support_of
from bayeskrig._prediction.maps import over_targets

#: Equally likely values of a standard normal variable, over which information is averaged.
_SCORES = special.ndtri((np.arange(64) + 0.5) / 64)
_DRAWS, _CHUNK = 64, 10_000
#: The per-row values that say how large a sample is. Without one, size is a number of rows.
_SIZES = ("trials", "exposure")


def _size_name(posterior: Posterior) -> str | None:
    rows = posterior.likelihood._rows(posterior.survey)
    return next((name for name in _SIZES if name in rows), None)


def counts_people(posterior: Posterior) -> bool:
    """Whether a sample's size is a whole number."""
    return _size_name(posterior) != "exposure"


def usual_size(posterior: Posterior) -> float:
    """The median, over the surveyed sites, of the trials, the exposure or the number of rows."""
    survey, name = posterior.outcome.measured, _size_name(posterior)
    sizes = np.bincount(survey.site, posterior.likelihood._rows(survey).get(name or ""))
    return float(np.quantile(sizes, 0.5, method="lower"))


def simulated(
    posterior: Posterior,
    sites: Places,
    surface: np.ndarray,
    sizes: Sequence[float],
    generator: np.random.Generator,
) -> Iterator[np.ndarray]:
    """For each size of sample, `(sites, draws)` of the total response at new sites."""
    own = np.maximum(posterior.own_variance(sites) - posterior.row_noise, 0)
    predictor = surface + np.sqrt(own) * generator.standard_normal(surface.shape)
    likelihood, name = posterior.likelihood, _size_name(posterior)
    rows = {key: np.median(values) for key, values in likelihood._rows(posterior.survey).items()}
    rows |= {key: posterior.values[key] for key in (*likelihood._sampled, "nugget")}
    if term := posterior.outcome.treatment:
        rows[REMAINING] = term.log_remaining(posterior.values, sites)
    for size in sizes:
        sized = rows | {name: np.full((len(sites), 1), size)} if name else rows
        repeats = range(1 if name else int(size))
        yield np.asarray(sum(likelihood._simulate(generator, predictor, sized) for _ in repeats))


def row_information(posterior: Posterior) -> np.ndarray:
    """In each surveyed row. That of a measurement is counted in units of one over the nugget."""
    survey, some = posterior.survey, posterior.evenly(_DRAWS)
    rows, drawn = posterior.median_rows, support_of(survey).as_drawn(some)
    information = np.empty(len(survey.site))
    for chunk in slices(len(information), _CHUNK):
        part = {name: values[chunk] for name, values in rows.items()}
        information[chunk] = posterior.likelihood._information(drawn[chunk], part)
    return information * survey.row_weights


def sampling_noise(posterior: Posterior, information: np.ndarray) -> np.ndarray:
    """The variance of the estimate of the predictor from a sample with this information."""
    return (np.median(posterior.row_noise) if posterior.outcome.row_noise else 1.0) / information


def new_group_variance(posterior: Posterior, sites: Targets) -> np.ndarray:
    """Of the effects, at each site, of the groups whose level is not named."""
    places, terms = posterior.places(sites), posterior.outcome.random_effects
    some = posterior.evenly(_DRAWS)
    variances = total(term.own_variance(some, places) for term in terms)
    return np.median(some.whole(variances, len(places)), axis=1)


def noise_ratios(
    posterior: Posterior, sites: Targets, sizes: np.ndarray, progress: bool
) -> np.ndarray:
    """The sampling variance of each planned sample, over the variance of what it measures."""
    measured = posterior.outcome.row_noise

    def work(means: np.ndarray, variances: np.ndarray, _: Places) -> np.ndarray:
        return np.array([means.mean(axis=1), means.var(axis=1) + variances.mean(axis=1)])

    target = "surface" if measured else "surveyed"
    moments = over_targets(posterior, sites, target, work, progress)
    if measured:
        moments[1] += new_group_variance(posterior, sites)
    surveyed, name = posterior.median_rows, _size_name(posterior)
    rows = {key: np.full(len(sites), np.median(values)) for key, values in surveyed.items()}
    rows |= ({name: sizes} if name else {}) | posterior.median_treatment(posterior.places(sites))
    predictor = moments[0, :, None] + np.sqrt(moments[1, :, None]) * _SCORES
    information = posterior.likelihood._information(predictor, rows) * (1 if name else sizes)
    return sampling_noise(posterior, information) / moments[1].clip(min=1e-300)
