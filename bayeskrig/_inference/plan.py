"""The one place that chooses the method: what is integrated out, and in what order the rest is.

A plan never changes the model, so any plan gives the same posterior.
"""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayeskrig._core import conflicts
from bayeskrig._core.arguments import whole_number
from bayeskrig._core.errors import InputError
from bayeskrig._core.math import Number
from bayeskrig._core.parameters import Values, labelled
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.vecchia import VecchiaFactor
from bayeskrig._inputs import Survey
from bayeskrig._inputs.coordinates.checks import number_sites
from bayeskrig._model.defaults import level_and_scale
from bayeskrig._model.likelihoods import TREATABLE, Likelihood, Normal, Seroprevalence
from bayeskrig._model.likelihoods.base import REMAINING
from bayeskrig._model.likelihoods.links import PROBIT
from bayeskrig._model.model import Outcome
from bayeskrig._model.places import Places
from bayeskrig._model.priors.collection import Priors, quantile
from bayeskrig._model.terms import Bym2, Effects, Iid, Treated

#: The most random effects that are columns of the design: by choice where the field is sampled,
#: by choice where it is integrated out, and where there is no choice.
_MOST_WIDE, _MOST_MARGINAL, _MOST_COLUMNS = 64, 100, 500
NEIGHBORS, _MOST_NEIGHBORS, _MOST_MEASURED_SITES = 30, 200, 5000
#: Past this a correction would take several times as long as the fit.
_MOST_MEASURED_GAUSSIAN_SITES = 20_000
_EXACT_GAUSSIAN_SITES, _MOST_EXACT_SITES = 300, 2000
#: Past two correlation parameters the tables are polynomials, which grow quickly with their number.
_MOST_AXES, _MOST_LATENT_SITES, _MOST_RICH_LATENT_SITES = 7, 200_000, 20_000


@dataclasses.dataclass(frozen=True)
class Settings:
    """The user's choices for the sampler. `draws` counts a chain's; None means enough."""

    draws: int | None
    chains: int
    seed: int
    progress: bool
    #: Steps of warm-up.
    tune: int = 250


class Start(NamedTuple):
    """What the pilot of a like plan found, which spares this one the search."""

    mode: np.ndarray
    covariance_root: np.ndarray
    guess: tuple[float, ...] | None


@dataclasses.dataclass(frozen=True)
class Block:
    """The effects of one term."""

    term: Effects
    levels: int
    #: Whether they are columns of the design, and so come before the field in the sweep.
    wide: bool
    #: If not, each distinct row's level.
    codes: np.ndarray
    #: If so, which of the term's independent parts they are, and what takes them to its effects.
    part: int = 0
    root: np.ndarray | None = None

    def variance(self, values: Values) -> Number:
        return self.term.variances(values)[self.part] if self.wide else values[self.term.variance]


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """How one outcome is sampled, with its sites in the Vecchia order.

    Identical rows are taken once, with their summed weights as a count. Arrays by row are of those.
    """

    outcome: Outcome
    #: The correlation parameters that choose neighbours in time; by default the priors' medians.
    guess: tuple[float, ...] | None = None
    start: Start | None = None
    #: The first outcome's order; and in that order, estimates of the earlier ones' site effects.
    shared_order: np.ndarray | None = None
    earlier: np.ndarray | None = None

    @property
    def survey(self) -> Survey:
        return self.outcome.survey

    @property
    def likelihood(self) -> Likelihood:
        return self.outcome.likelihood

    @property
    def priors(self) -> Priors:
        return self.outcome.priors

    @property
    def covariance(self) -> Covariance:
        return self.outcome.covariance

    @cached_property
    def marginal(self) -> bool:
        """Whether the field is integrated out, which takes every effect as a column."""
        columns = sum(map(self._width, self.outcome.random_effects))
        noiseless = self.priors.variogram["nugget"] == 0
        measured = self.outcome.row_noise and bool(self.outcome.fields)
        return measured and not self.survey.censored and (columns <= _MOST_MARGINAL or noiseless)

    def _width(self, term: Effects) -> int:
        """How many columns of the design it would take."""
        return term.size(self.survey) * (1 + isinstance(term, Bym2))

    @cached_property
    def typical(self) -> dict[str, float]:
        """The priors' medians. That of a vague prior for a variance is too wild to start from."""
        medians = {name: quantile(prior, 0.5) for name, prior in self.priors.scalars.items()}
        size = level_and_scale(self.survey, self.likelihood)[1] ** 2
        variances = {
            "noise",
            "nugget",
            *(term.variance for term in self.outcome.random_effects if isinstance(term, Iid)),
        }
        free = variances & self.priors.free.keys()
        return medians | {name: float(np.clip(medians[name], 1e-4 * size, size)) for name in free}

    @property
    def row_parameters(self) -> list[str]:
        """The sampled values that the rows' density reads, given their predictor."""
        noise = self.outcome.row_noise and not self.marginal
        treatment = self.outcome.treatment.parameters if self.outcome.treatment else ()
        return [*self.likelihood._sampled, *treatment, *["nugget"] * noise]

    @cached_property
    def past(self) -> tuple[np.ndarray, ...]:
        """The rows' rounds of treatment, as `Rounds.past` gives them."""
        return Treated.past(Places.of_rows(self.survey, self.distinct))

    def varying(self, values: Values, past: Sequence[Number] = ()) -> dict[str, Number]:
        """What the rows' density reads that is not in `rows`. A graph gives its own `past`."""
        own = {name: values[name] for name in self.row_parameters}
        if term := self.outcome.treatment:
            elapsed, coverage, kind = past or self.past
            own[REMAINING] = term.log_shares(values, elapsed, coverage).sum(axis=1)[kind]
        return own

    @property
    def noise(self) -> str | None:
        """The sampled variance of measurements round their predictor."""
        names = {"nugget", "noise"} & {*self.row_parameters}
        return names.pop() if names and isinstance(self.likelihood, Normal) else None

    @property
    def has_nugget(self) -> bool:
        """Whether there is one beside the field, rather than none or one in the rows' density."""
        return self.priors.variogram["nugget"] != 0 and "nugget" not in self.row_parameters

    def site_nugget(self, values: Values) -> Number:
        return 0 * values["nugget"] if "nugget" in self.row_parameters else values["nugget"]

    @property
    def nugget_by_location(self) -> bool:
        return self.outcome.nugget.group == "location"

    @cached_property
    def nugget_in_factor(self) -> bool:
        """Whether the Vecchia factor is of field plus nugget, rather than of the field alone.

        A very smooth field's kriging weights swing with the range, and a nugget steadies them.
        So it does with too many correlation parameters for any table but a polynomial. An
        exact measurement fixes field plus nugget, which leaves nothing to sample there.
        """
        smooth = all(part._very_smooth for part in self.covariance.family._parts)
        many = len(self.covariance.spacings) > 4 and not self.covariance.attributes.drivers
        steadies = smooth or many or self.outcome.exact
        return self.marginal or (self.has_nugget and steadies and not self.nugget_by_location)

    @property
    def measurable(self) -> bool:
        """Whether the factor is approximate, and a `Correction` can tell by how much."""
        if not self.outcome.fields or self.survey.areas is not None:
            return False
        most = _MOST_MEASURED_GAUSSIAN_SITES if self.marginal else _MOST_MEASURED_SITES
        return len(self.survey.coordinates) <= most and self.outcome.field.approximated(self.survey)

    @property
    def _poorly_screened(self) -> bool:
        """Whether sites beyond the nearest say much: with noise in the factor, or a rich field."""
        return self.nugget_in_factor or len(self.covariance.spacings) > 1

    @property
    def corrected(self) -> bool:
        return self.measurable and self.outcome.field.corrected and self._poorly_screened

    @property
    def measured(self) -> bool:
        """Whether a fit spends time on that estimate. A refit leaves it to the whole survey's."""
        if not self.measurable or self.start is not None:
            return False
        return self._poorly_screened or self.outcome.field.neighbors < NEIGHBORS

    @property
    def scaling(self) -> dict[str, np.ndarray]:
        """Slopes of the sill that only scale the field, and so need no table; and their drivers."""
        field = self.covariance
        return {
            labelled("sill_slope", name): self.vecchia.points[:, field.column("driver", name)]
            for name in field.attributes.drivers * (not self.nugget_in_factor)
        }

    @cached_property
    def _factor(self) -> tuple[np.ndarray, VecchiaFactor]:
        covariance, guess = self.covariance, self.guess
        if guess is None and covariance.timed:
            guess = tuple(covariance.correlation_parameters(covariance.complete(self.typical)))
        neighbors = self.outcome.field.neighbors
        return VecchiaFactor.over_sites(covariance, neighbors, np.array(guess), self.shared_order)

    @property
    def order(self) -> np.ndarray:
        """The survey's site at each place in the Vecchia order."""
        return self._factor[0] if self.outcome.fields else np.arange(len(self.survey.coordinates))

    @property
    def vecchia(self) -> VecchiaFactor:
        return self._factor[1]

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        survey, place = self.survey, np.argsort(self.order)[self.survey.site]
        kind = np.arange(len(place))
        apart = bool(self.outcome.fields) or self.has_nugget
        if not self.marginal and (len(place) > len(self.order) or not apart):
            columns = [place * apart, *survey.design.T, *self.likelihood._rows(survey).values()]
            kind = number_sites(np.column_stack(columns), geographic=False)[0]
        first, counts = np.unique(kind, return_index=True)[1], np.bincount(kind, survey.row_weights)
        by_place = np.argsort(place[first], kind="stable")
        return first[by_place], counts[by_place], np.argsort(by_place)[kind]

    @property
    def distinct(self) -> np.ndarray:
        """One of each kind of the survey's rows, in the Vecchia order."""
        return self._distinct[0]

    @property
    def counts(self) -> np.ndarray:
        return self._distinct[1]

    @property
    def as_distinct(self) -> np.ndarray:
        """For each of the survey's rows, the distinct row that stands for it."""
        return self._distinct[2]

    @property
    def field_size(self) -> int:
        """How many values the sweep takes: one for each site, and for its nugget term if apart."""
        apart = self.has_nugget and not (self.nugget_in_factor or self.nugget_by_location)
        return len(self.order) * (1 + apart)

    @cached_property
    def place(self) -> np.ndarray:
        """Each row's place in the Vecchia order."""
        return np.argsort(self.order)[self.survey.site[self.distinct]]

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """What the likelihood reads, other than sampled parameters."""
        rows = self.likelihood._rows(self.survey)
        return {name: values[self.distinct] for name, values in rows.items()}

    @cached_property
    def offset(self) -> np.ndarray:
        return self.survey.columns.offset[self.distinct]

    @property
    def _all_wide(self) -> bool:
        """Effects cannot follow a field that is integrated out, or that the rows hold tight."""
        tight = self.outcome.exact and bool(self.outcome.fields)
        return self.marginal or tight or self.survey.areas is not None

    @cached_property
    def blocks(self) -> list[Block]:
        """Of the outcome's random effects. Those that follow the field go from coarse to fine."""
        blocks, room, places = [], _MOST_WIDE, Places.of_rows(self.survey, self.distinct)
        no_field = not self.outcome.fields
        nugget = [self.outcome.nugget] * (no_field and self.has_nugget)
        for term in (*self.outcome.random_effects, *nugget):
            size, wide, codes = term.size(self.survey), True, np.empty(0, int)
            if isinstance(term, Iid) and not self._all_wide:
                codes = term.codes(places)
                pairs = len(np.unique(codes * len(self.order) + self.place))
                spans_sites = pairs > len(np.unique(codes))
                wide = size <= room and spans_sites and not (no_field and type(term) is not Iid)
            room -= wide * size
            roots = term.roots(self.survey) if wide else [None]
            blocks += [Block(term, size, wide, codes, *part) for part in enumerate(roots)]
        return sorted(blocks, key=lambda block: 0 if block.wide else len(np.unique(block.codes)))

    def columns(self, places: Places) -> np.ndarray:
        """The intercept's, the terms', any earlier outcomes', then those of the wide blocks."""
        columns = [np.ones(len(places)), places.columns.terms]
        if self.earlier is not None:
            columns.append(self.earlier[np.argsort(self.order)[places.site]])
        wide = [at.term.matrix(places) @ at.root for at in self.blocks if at.wide]
        return np.column_stack([*columns, *wide])

    @cached_property
    def design(self) -> np.ndarray:
        return self.columns(Places.of_rows(self.survey, self.distinct))

    @cached_property
    def summing(self) -> sparse.csr_array:
        """The matrix that sums rows into their places."""
        rows = np.arange(len(self.place))
        shape = len(self.order), len(rows)
        return sparse.csr_array((np.ones(len(rows)), (self.place, rows)), shape)

    def check_size(self) -> None:
        """Refuse what no method can sample in good time."""
        covariance, sites = self.covariance, len(self.survey.coordinates)
        if (axes := len(covariance.spacings)) > _MOST_AXES:
            raise InputError(
                f"{covariance.family}{' with time=' * covariance.timed} has {axes} correlation "
                f"parameters, and the limit is {_MOST_AXES}. Use fewer parts or options."
            )
        most = _MOST_LATENT_SITES if axes <= 2 else _MOST_RICH_LATENT_SITES
        if self.outcome.fields and not self.marginal and sites > most:
            raise InputError(
                f"With this likelihood and {covariance.family}, a model takes at most {most:,} "
                f"sites, and this survey has {sites:,}. Fit a region at a time, or pool sites."
            )
        terms = self.outcome.random_effects
        wide = [term for term in terms if self._all_wide or not isinstance(term, Iid)]
        if (count := sum(map(self._width, wide))) > _MOST_COLUMNS:
            raise InputError(
                f"{' and '.join(term.name for term in wide)} would have {count:,} effects, and in "
                f"this model the limit is {_MOST_COLUMNS}. Use fewer, or merge some levels."
            )


def check_combination(covariance: Covariance, likelihood: Likelihood, several: bool) -> None:
    """Refuse features that the table of conflicts rules out together."""
    parts = covariance.family._parts
    present = {
        conflicts.OUTCOMES: several,
        conflicts.AREAS: covariance.survey.areas is not None,
        conflicts.TREATED: covariance.survey.rounds is not None,
        conflicts.NOT_COUNTS: type(likelihood) not in TREATABLE,
        conflicts.SEROLOGY: isinstance(likelihood, Seroprevalence),
        conflicts.CENSORED: covariance.survey.censored,
        conflicts.PROBIT: likelihood._link is PROBIT,
        conflicts.SMOOTH: any(part._very_smooth for part in parts),
    }
    features = {feature for feature, used in present.items() if used}
    for part in parts:
        conflicts.refuse_conflicts(features | part._features)


def choose_neighbors(asked: int | str | None, covariance: Covariance, row_noise: bool) -> int:
    sites, gaussian = len(covariance.survey.footprint), row_noise and len(covariance.spacings) == 1
    if asked is None:
        asked = "all" if gaussian and sites <= _EXACT_GAUSSIAN_SITES else NEIGHBORS
    if isinstance(asked, str) and asked != "all":
        raise InputError(f'neighbors must be a whole number or "all", not {asked!r}.')
    count = sites - 1 if asked == "all" else min(whole_number("neighbors", asked, 1), sites - 1)
    if count > _MOST_NEIGHBORS and (count < sites - 1 or sites > _MOST_EXACT_SITES):
        raise InputError(
            f'neighbors may be at most {_MOST_NEIGHBORS}, or "all" for up to '
            f"{_MOST_EXACT_SITES:,} sites; this survey has {sites:,}. Or leave it out."
        )
    return count
