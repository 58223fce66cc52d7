"""One outcome's draws, and the predictor that they give: the one place where terms are summed."""

import dataclasses
import functools
import threading
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayeskrig._core.geometry import extent
from bayeskrig._core.parameters import Values
from bayeskrig._core.progress import progress_bar
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.kriging.draws import FieldDraws
from bayeskrig._field.kriging.moments import BATCH, PosteriorKriging
from bayeskrig._field.vecchia import JITTER, Noise
from bayeskrig._field.vecchia.simd import LANES
from bayeskrig._inputs import Survey, Targets
from bayeskrig._model.likelihoods import Likelihood, Rows
from bayeskrig._model.likelihoods.base import REMAINING
from bayeskrig._model.model import Outcome
from bayeskrig._model.places import Places
from bayeskrig._model.terms import Field, Fixed, Shared, Term
from bayeskrig._model.terms.base import ByDraw

_BUILDING = threading.Lock()

type _Moments = tuple[ByDraw, ByDraw]


class Summand(NamedTuple):
    """A term, the draws of the outcome that owns it, and its weight in each draw if not 1."""

    term: Term
    owner: "Posterior"
    weight: np.ndarray | None

    @property
    def key(self) -> tuple[int, str]:
        """The same wherever the term is shared: its owner's place in the model, and its name."""
        return len(self.owner.outcome.earlier), self.term.name

    def weighted(self, values: ByDraw, power: int = 1) -> ByDraw:
        return values if self.weight is None else values * self.weight**power


def total(parts: Iterable[ByDraw]) -> ByDraw:
    """Their sum, with no work for those that are a bare 0."""
    first, *rest = [part for part in parts if np.ndim(part) or part] or [0.0]
    return sum(rest, first)


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """One entry a draw, chain after chain."""

    outcome: Outcome
    #: Every scalar parameter. Of a sum of families, `range` is the longest.
    values: Values
    #: `(draws, size)` for each term that has effects, by its name.
    effects: dict[str, np.ndarray]
    #: The outcomes whose spatial terms it shares.
    earlier: tuple[Self, ...] = ()

    def __len__(self) -> int:
        return len(self.values["nugget"])

    def __reduce__(self) -> tuple[type, tuple]:
        """Another process works out the rest for itself."""
        return type(self), (self.outcome, self.values, self.effects, self.earlier)

    @property
    def survey(self) -> Survey:
        return self.outcome.survey

    @property
    def likelihood(self) -> Likelihood:
        return self.outcome.likelihood

    @property
    def covariance(self) -> Covariance:
        return self.outcome.covariance

    @property
    def coefficients(self) -> np.ndarray:
        """`(draws, 1 + terms)`, with the intercept first."""
        return self.effects[Fixed.name]

    def take(self, draws: np.ndarray) -> Self:
        """The draws at these indices."""
        return type(self)(
            self.outcome,
            {name: values[draws] for name, values in self.values.items()},
            {name: effects[draws] for name, effects in self.effects.items()},
            tuple(other.take(draws) for other in self.earlier),
        )

    def evenly(self, count: int) -> Self:
        """`count` draws spread evenly over the chains; some twice, if there are fewer."""
        return self.take(np.arange(count) * len(self) // count)

    def at_most(self, count: int) -> Self:
        return self if len(self) <= count else self.evenly(count)

    def in_order(self) -> Self:
        """The draws in the order that suits kriging."""
        return self if self.field.ordered else self.take(self.field.by_parameters)

    @cached_property
    def field(self) -> FieldDraws:
        outcome, copy = self.outcome, dataclasses.replace(self)  # so that neither holds itself
        noise = self.values["nugget"] * (outcome.nugget.group != "location")
        counts = np.bincount(self.survey.site) if outcome.row_noise else 1
        replicates = counts * np.ones(len(self.survey.footprint))
        return FieldDraws(self.covariance, self.values, copy._site_effects, noise, replicates)

    @property
    def kriging(self) -> PosteriorKriging:
        with _BUILDING:  # threads share one, with all that it has worked out
            return self._kriging

    @cached_property
    def _kriging(self) -> PosteriorKriging:
        return PosteriorKriging(self.in_order().field)

    def _site_effects(self, sites: np.ndarray) -> np.ndarray:
        """`(sites, draws)`. Where rows are the field plus noise, it is their mean residual."""
        if Field.name in self.effects:
            return self.effects[Field.name][:, sites].T.astype(float)
        averaging = self._averaging[sites]
        rows = np.unique(averaging.indices)
        residuals = self.survey.response[rows, None] - self.trend(Places.of_rows(self.survey, rows))
        places = averaging.data, np.searchsorted(rows, averaging.indices), averaging.indptr
        return sparse.csr_array(places, (len(sites), len(rows))) @ residuals

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        site = self.survey.site
        return sparse.csr_array((1 / np.bincount(site)[site], (site, np.arange(len(site)))))

    @property
    def summands(self) -> list[Summand]:
        """Terms that are independent, given a draw, and add up to the predictor."""
        return [Summand(term, self, None) for term in self.outcome.terms] + [
            Summand(term, other, weight)
            for other, weight in zip(self.earlier, self.weights, strict=False)
            for term in other.outcome.terms
            if term.spatial
        ]

    @property
    def weights(self) -> np.ndarray:
        """`(fields, draws)`: the weight of each earlier outcome's spatial terms, then 1."""
        earlier = self.effects[Shared.name].T if self.earlier else ()
        return np.vstack([*earlier, np.ones(len(self))])

    @property
    def fields(self) -> list[Summand]:
        """The field of each earlier outcome, then its own."""
        parts = [part for part in self.summands if isinstance(part.term, Field)]
        return parts[1:] + parts[:1]

    def places(self, targets: Targets, target: str = "new_site") -> Places:
        """The targets, which know their surveyed sites only if `target` is `"surveyed"`."""
        places = Places.new(self.survey, targets.coordinates, targets.design, targets.strata)
        return self.recognised(places) if target == "surveyed" else places

    def recognised(self, places: Places) -> Places:
        if not places.coordinates.size or (self.outcome.row_noise and not self.outcome.fields):
            return places
        survey, metric = self.survey, self.field.metric
        points = places.points(self.covariance)
        site = _matching(metric(self.covariance.sites[: len(survey.coordinates)]), metric(points))
        location = np.append(survey.location, -1)[_matching(survey.positions, places.positions)]
        return dataclasses.replace(places, site=site, location=location)

    def batches(self, places: Places) -> list[np.ndarray]:
        """Indices of the places, in groups that are best predicted together."""
        if not self.outcome.fields:
            return np.array_split(np.arange(len(places)), len(places) // BATCH + 1)
        return self.kriging.batches(places.points(self.covariance))

    def trend(self, places: Places) -> np.ndarray:
        """`(places, draws)`: the mean of all but the spatial terms."""
        terms = [term for term in self.outcome.terms if not term.spatial]
        return self.whole(total(term.mean(self, places) for term in terms), len(places))

    def shifts(self, places: Places) -> np.ndarray:
        """`(strata, places, draws)`: what each stratum adds to the predictor, or zeros of one."""
        if places.strata is None:
            return np.zeros((1, 1, 1))
        each = (dataclasses.replace(places, design=at) for at in places.strata.swapaxes(0, 1))
        trends = np.array([*map(self.trend, each)])
        return trends - trends[0]

    def moments(
        self, places: Places, own: bool = False, spatial: _Moments | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`(places, draws)` of the predictor's mean and variance; with `own` parts, if asked.

        `spatial` is what `spatial_moments` gives, if that is known already.
        """
        rest = [part for part in self.summands if spatial is None or not part.term.spatial]
        return self._summed(rest, places, own, spatial or (0.0, 0.0))

    def spatial_moments(self, places: Places, own: bool) -> tuple[np.ndarray, np.ndarray]:
        """Of the field and the nugget alone."""
        return self._summed([at for at in self.summands if at.term.spatial], places, own, (0, 0))

    def _summed(
        self, parts: list[Summand], places: Places, own: bool, start: _Moments
    ) -> tuple[np.ndarray, np.ndarray]:
        means, variances = [start[0]], [start[1]]
        for part in parts:
            mean, variance = part.term.moments(part.owner, places)
            new = part.term.own_variance(part.owner, places) if own else 0.0
            means.append(part.weighted(mean))
            variances += [part.weighted(variance, 2), part.weighted(new, 2)]
        return self.whole(total(means), len(places)), self.whole(total(variances), len(places))

    def mean(self, places: Places) -> np.ndarray:
        parts = (at.weighted(at.term.mean(at.owner, places)) for at in self.summands)
        return self.whole(total(parts), len(places))

    def own_variance(self, places: Places) -> ByDraw:
        """Of what is new at each place, such as its nugget term."""
        return total(at.weighted(at.term.own_variance(at.owner, places), 2) for at in self.summands)

    def whole(self, values: ByDraw, count: int) -> np.ndarray:
        """As a `(count, draws)` array that kernels can read."""
        if np.shape(values) == (count, len(self)):
            return np.ascontiguousarray(values, float)
        return values + np.zeros((count, len(self)))

    @property
    def row_noise(self) -> np.ndarray:
        """The variance that the predictor counts as a place's own, and the likelihood as noise."""
        return self.values["nugget"] * self.outcome.row_noise

    def remaining(self, places: Places) -> np.ndarray | None:
        """`(places, draws)`: the share of the inverse link that any treatment leaves."""
        term = self.outcome.treatment
        return None if term is None else np.exp(term.log_remaining(self.values, places))

    def factor(self, places: Places) -> np.ndarray | None:
        """All that multiplies the inverse link, if anything. It broadcasts to `(places, draws)`."""
        factors = [at for at in (self.mean_factor, self.remaining(places)) if at is not None]
        return functools.reduce(np.multiply, factors) if factors else None

    @property
    def mean_factor(self) -> np.ndarray | None:
        """The likelihood's part of `factor`, which is the same everywhere."""
        factor = self.likelihood._mean_factor(self.values)
        return None if factor is None else np.broadcast_to(factor, len(self))

    def row_values(self, rows: Survey) -> Rows:
        """What the likelihood reads, in arrays that broadcast to `(rows, draws)`."""
        values = {name: values[:, None] for name, values in self.likelihood._rows(rows).items()}
        values |= {name: self.values[name] for name in self.likelihood._sampled}
        if term := self.outcome.treatment:
            values[REMAINING] = term.log_remaining(self.values, Places.of_rows(rows))
        return values | {"nugget": self.values["nugget"] + JITTER * self.values["partial_sill"]}

    def marginal_log_likelihood(self, progress: bool) -> np.ndarray | None:
        """Of the whole survey in each draw, if no site has an effect to condition on."""
        if not (self.outcome.row_noise and self.outcome.fields) or self.survey.censored:
            return None
        survey, counts, totals = self.survey, self.field.replicates, np.empty(len(self))
        order, vecchia = self.outcome.field.factor(self)
        repeats = (len(survey.site) - len(counts)) * self.values["nugget"].any()
        constant = (len(counts) + repeats) * np.log(2 * np.pi) + np.log(counts).sum()
        with progress_bar("Computing the likelihood", len(self), progress) as bar:
            for draws in np.split(np.arange(len(self)), np.arange(LANES, len(self), LANES)):
                some = self.take(draws)
                field, rows = some.field, some.row_values(survey)
                noise = Noise(field.noise / field.partial_sill, weights=1 / counts[order])
                determinants, products = vecchia.quadratic_forms(
                    field.site_effects(order), field.parameter_sets, noise
                )
                between = np.einsum("ddd->d", products) / field.partial_sill
                between += determinants + len(counts) * np.log(field.partial_sill)
                residuals = rows["response"] - some.mean(Places.of_rows(survey))
                within = (residuals**2).sum(axis=0) / rows["nugget"]
                deviance = constant + between + within + repeats * np.log(rows["nugget"])
                totals[draws] = -deviance / 2
                bar.update(len(draws))
        return totals + self.covariance.log_correction(self.values)

    @property
    def median_rows(self) -> dict[str, np.ndarray]:
        """What the likelihood reads of each row, with its sampled parameters at their medians."""
        count, likelihood = len(self.survey.site), self.likelihood
        sampled = {key: np.full(count, np.median(self.values[key])) for key in likelihood._sampled}
        treatment = self.median_treatment(Places.of_rows(self.survey))
        return likelihood._rows(self.survey) | sampled | treatment

    def median_treatment(self, places: Places) -> dict[str, np.ndarray]:
        """What the likelihood would read of any treatment at these places."""
        if (term := self.outcome.treatment) is None:
            return {}
        medians = {name: np.median(self.values[name]) for name in term.parameters}
        return {REMAINING: term.log_remaining(medians, places)[:, 0]}


def _matching(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Rounding in a change of CRS is allowed for."""
    found = KDTree(known).query(wanted, distance_upper_bound=1e-9 * extent(known))[1]
    return np.where(found < len(known), found, -1)
