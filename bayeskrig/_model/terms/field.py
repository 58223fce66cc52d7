"""The Gaussian field in space, or in space and time."""

import dataclasses
import math
from functools import partial

import numpy as np

from bayeskrig._core.parts import State
from bayeskrig._field.families import Family
from bayeskrig._field.kriging.simulation import Advance, JointField
from bayeskrig._field.vecchia import VecchiaFactor, propagate
from bayeskrig._inputs import Survey
from bayeskrig._inputs.space import crs_name
from bayeskrig._inputs.wording import distance
from bayeskrig._model.places import Places
from bayeskrig._model.priors.distribution import (
    Prior,
    default_prior,
    exponential,
    penalised_complexity,
)
from bayeskrig._model.terms.base import ByDraw, Draws, PriorScale, Simulator, Surface, Term


@dataclasses.dataclass(frozen=True)
class Field(Term):
    """Each site is conditioned on `neighbors` earlier ones. Its effects are those of the sites."""

    family: Family
    neighbors: int
    #: Whether the sampler makes up for the other sites, as it does unless the user chose.
    corrected: bool = False

    spatial = True
    name = "field"
    stored_as = "site_effect", "site"

    def __post_init__(self) -> None:
        if isinstance(self.family, dict):  # as a file holds it
            object.__setattr__(self, "family", Family._restore(self.family))

    def _state(self) -> State:
        parameters = {"family": self.family._state(), "neighbors": self.neighbors}
        parameters |= {"corrected": self.corrected}
        return {"class": "Field", "parameters": parameters}

    def describe(self, draws: Draws) -> list[str]:
        return [*map(_in_words, self.family._parts)]

    def explain(self, draws: Draws) -> list[str]:
        space, time = draws.survey.space, draws.survey.formula.time
        measure = "chords through the Earth" if space.geographic else "Euclidean"
        system = f" ({crs_name(space.crs)})" if space.crs and not space.geographic else ""
        sentences = [
            f"Distances were {measure}, in {space.unit or 'the unit of the coordinates'}{system}"
            + ", and a range is the distance at which correlation falls to 0.05 or less"
            * (not self.family._intrinsic)
            + "."
        ]
        if time:
            sentences.append(
                f"Spatial correlation was multiplied by an exponential correlation in {time}, "
                "which falls to 0.05 at the time range (a separable model)."
            )
        return sentences

    def approximations(self, survey: Survey) -> list[str]:
        vecchia = (
            "The field's density was approximated by conditioning each site on its "
            f"{self.neighbors} nearest earlier sites in a maximin order (Vecchia 1988; Guinness "
            "2018)."
        )
        exact = "No nearest-neighbour approximation of the field was used."
        return [
            vecchia if self.approximated(survey) else exact,
            "While sampling, functions of the field's correlation parameters were interpolated "
            "from a table.",
        ]

    def priors(self, scale: PriorScale) -> dict[str, Prior | None]:
        """Those of the correlation, then of the variances."""
        covariance, size, unit = scale.covariance, scale.scale, scale.survey.space.unit
        priors: dict[str, Prior | None] = {}
        sills, ordered, mean = {}, covariance.ordered_ranges, 2.5 * size**2
        for structure in covariance.structures:
            name, family = structure.name, structure.family
            shorter = ordered[::-1].index(name("range")) if family.by is None else 0
            if not covariance.intrinsic:
                priors[name("range")] = _log_normal(covariance.typical_range / 5**shorter, unit)
            priors |= {name(key): default_prior(at, size) for key, at in family._sampled.items()}
            if family.anisotropic:
                priors[name("azimuth")] = Prior("Uniform", (0.0, 180.0))
                priors[name("ratio")] = Prior("Beta", (2.0, 2.0))
            priors |= dict.fromkeys(structure.slopes, Prior("Normal", (0.0, 0.4)))
            typical = covariance.attributes.mean_square(family.by) ** 0.5
            sills[name("partial_sill")] = (
                exponential(mean)
                if family.by is None
                else penalised_complexity(1.5 * size / typical)
            )
        if covariance.intrinsic:
            at = f" at {distance(covariance.typical_range, unit)}"
            sills = {"semivariance": exponential(mean, at)}
        if covariance.timed:
            priors["time_range"] = _log_normal(float(np.ptp(covariance.sites[:, -1])), "")
        return priors | sills

    def size(self, survey: Survey) -> int:
        return len(survey.footprint)

    def approximated(self, survey: Survey) -> bool:
        """Whether any site is conditioned on fewer than all before it."""
        return self.neighbors < self.size(survey) - 1

    def factor(self, draws: Draws) -> tuple[np.ndarray, VecchiaFactor]:
        """The order of the sites, and their Vecchia factor."""
        return VecchiaFactor.over_sites(
            draws.field.covariance, self.neighbors, draws.field.typical_parameters
        )

    def draw_effects(self, draws: Draws, generator: np.random.Generator) -> np.ndarray:
        field, (order, vecchia) = draws.field, self.factor(draws)
        values = np.empty((len(draws), len(vecchia), 1))
        for own, (weights, variances) in zip(
            values, vecchia.each(field.parameter_sets), strict=True
        ):
            own[:, 0] = generator.normal(0, np.sqrt(variances))
            own[0] *= not field.covariance.intrinsic  # its level is arbitrary
            propagate(vecchia.neighbors, weights, own)
        values = values[:, np.argsort(order), 0] * np.sqrt(field.partial_sill)[:, None]
        return generator.normal(values, np.sqrt(field.noise - draws.row_noise)[:, None])

    def mean(self, draws: Draws, places: Places) -> ByDraw:
        return self.moments(draws, places)[0]

    def moments(self, draws: Draws, places: Places) -> tuple[ByDraw, ByDraw]:
        field, known = draws.field, places.site >= 0
        if known.all():
            return field.site_effects(places.site), 0.0
        kriged = draws.kriging.moments(places.points(field.covariance))
        means, variances = map(field.in_own_order, kriged)
        if known.any():
            means[known], variances[known] = field.site_effects(places.site[known]), 0
        return means, variances

    def simulator(self, draws: Draws, places: Places) -> Simulator:
        points = places.points(draws.field.covariance)
        among = places.among.points(draws.field.covariance) if places.among else points[:0]
        return partial(_simulated, JointField(draws.field, points, among), places.site)

    def prior_covariance(self, draws: Draws, places: Places) -> np.ndarray | float:
        field, points = draws.field, places.points(draws.field.covariance)
        apart = field.covariance.crossed(points, points)
        return np.median(field.partial_sill) * field.covariance.at(apart, field.typical_parameters)

    def left_out(self, draws: Draws) -> tuple[ByDraw, ByDraw]:
        errors, variances = map(draws.field.in_own_order, draws.kriging.left_out())
        return errors, variances


def _simulated(
    joint: JointField, site: np.ndarray, draws: Draws, seed: tuple[int, ...], advance: Advance
) -> Surface:
    values = joint.draw(draws.in_order().field, np.random.default_rng(seed), advance)
    values = draws.field.in_own_order(values)
    if (known := site >= 0).any():
        values = values.astype(float)
        values[known] = draws.field.site_effects(site[known])
    return values.__getitem__


def _log_normal(median: float, unit: str) -> Prior:
    label = f"log-normal: median {distance(median, unit)}, log sd 1"
    return Prior("LogNormal", (math.log(median), 1.0), label=label)


def _in_words(family: Family) -> str:
    name = family._in_words(told=("anisotropic", "varying", "by"))
    if family._intrinsic:
        words = "an intrinsic Gaussian field with a {} variogram{}".format(*name)
    elif type(family).__module__.endswith(".standard"):
        words = "a Gaussian field with {} correlation{}".format(*name)
    else:
        words = f"a Gaussian field with the correlation function {family}"
    if family.anisotropic:
        words += " and geometric anisotropy"
    if family.varying:
        drivers = " and ".join(family.varying)
        words += f" whose log range and log variance were linear in {drivers}"
        words += " (Paciorek and Schervish 2006)"
    if family.by is not None:
        words += (
            f" multiplying the centred {family.by} (a varying coefficient; Gelfand et al. 2003)"
        )
    return words
