"""A model: for each outcome, its rows, likelihood, terms and priors."""

import dataclasses
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._core.conflicts import NO_FIELD, refuse_conflicts
from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import labelled, split_name
from bayeskrig._field.covariance import Covariance
from bayeskrig._field.families import NO_FAMILY
from bayeskrig._inputs import Space, Survey
from bayeskrig._inputs.coordinates.checks import number_sites
from bayeskrig._inputs.space import same_crs
from bayeskrig._model.likelihoods import Likelihood, Normal
from bayeskrig._model.priors.collection import Priors
from bayeskrig._model.priors.distribution import Choice
from bayeskrig._model.terms import (
    Bym2,
    Effects,
    Field,
    Fixed,
    Iid,
    Nugget,
    Offset,
    Shared,
    Term,
    Treated,
)

#: The error that an exact measurement is given, in standard deviations of the response.
EXACT = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """One response. Among several it has a `name`, and its survey has the sites of them all."""

    survey: Survey
    likelihood: Likelihood
    terms: tuple[Term, ...]
    priors: Priors
    name: str | None = None

    def __str__(self) -> str:
        """The predictor, as a sum."""
        terms = [term.name for term in self.terms if self.priors.variogram.get(term.name) != 0]
        return " + ".join(terms)

    @property
    def fields(self) -> list[Field]:
        """Its continuous field, or none."""
        return [term for term in self.terms if isinstance(term, Field)]

    @property
    def field(self) -> Field:
        [field] = self.fields
        return field

    def need_field(self, use: str) -> None:
        refuse_conflicts({use, *[NO_FIELD] * (not self.fields)})

    @property
    def stated_priors(self) -> dict[str, Choice]:
        """Those that results show. Rows with no sites have no nugget, even one of 0."""
        named = self.priors.named
        return {name: at for name, at in named.items() if self.survey.has_sites or name != "nugget"}

    @property
    def nugget(self) -> Nugget:
        return next(term for term in self.terms if isinstance(term, Nugget))

    @property
    def treatment(self) -> Treated | None:
        return next((term for term in self.terms if isinstance(term, Treated)), None)

    @property
    def earlier(self) -> list[str]:
        """The outcomes whose spatial terms it shares."""
        return [name for term in self.terms if isinstance(term, Shared) for name in term.earlier]

    @property
    def random_effects(self) -> list[Effects]:
        """The normal effects that are not part of the variogram."""
        return [term for term in self.terms if isinstance(term, Effects) and not term.spatial]

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.field.family if self.fields else NO_FAMILY, self.survey)

    @property
    def row_noise(self) -> bool:
        """Whether the nugget is the noise of each row, so that a site's effect is their mean."""
        return self.nugget.group == "row"

    @property
    def exact(self) -> bool:
        return is_exact(self.survey, self.likelihood)

    @property
    def latent(self) -> list[Term]:
        """The terms whose effects are kept with the draws."""
        terms = [term for term in self.terms if term.size(self.survey)]
        from_rows = self.row_noise and not self.survey.censored
        return [term for term in terms if not (from_rows and isinstance(term, Field))]

    @cached_property
    def measured(self) -> Survey:
        """The survey with only the sites that have rows of it."""
        return self.survey if self.name is None else self.survey.take(slice(None))

    def label(self, name: str) -> str:
        """What the whole model calls one of its parameters."""
        base, label = split_name(name)
        if self.name is None:
            return name
        if base == "loading":
            return labelled(base, f"{self.name} on {label}")
        return labelled(base, self.name if label is None else f"{self.name}: {label}")

    def headed(self, words: str) -> str:
        """Words about it, after any name that it has."""
        return words if self.name is None else f"{self.name}: {words}"

    def on(self, survey: Survey) -> Self:
        """The same model for other rows in the same encoding."""
        most = len(survey.footprint) - 1
        terms = tuple(
            dataclasses.replace(term, neighbors=min(term.neighbors, most))
            if isinstance(term, Field)
            else term
            for term in self.terms
        )
        return dataclasses.replace(self, survey=survey, terms=terms)


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """The outcomes, each of which may load on those before it; and their order in results."""

    outcomes: tuple[Outcome, ...]
    order: tuple[int, ...] = (0,)

    def __str__(self) -> str:
        outcomes = (self.outcomes[at] for at in self.order)
        return "\n".join(f"{at.survey.formula.response}: {at}" for at in outcomes)

    def take(self, rows: Sequence[np.ndarray]) -> Self:
        """The model of some rows of each outcome."""
        pairs = zip(self.outcomes, rows, strict=True)
        surveys = on_all_sites([outcome.survey.take(own) for outcome, own in pairs])
        return type(self)(tuple(map(Outcome.on, self.outcomes, surveys)), self.order)


def is_exact(survey: Survey, likelihood: Likelihood) -> bool:
    """Whether the rows are measurements with no error to speak of."""
    error = likelihood._given.get("error")
    small = isinstance(error, float) and error < 10 * EXACT * survey.response.std()
    return small and likelihood == Normal(error=likelihood._given["error"])


def terms_of(
    survey: Survey,
    likelihood: Likelihood,
    fields: Sequence[Field],
    functions: Sequence[Term] = (),
    earlier: Collection[str] = (),
    exact: bool = False,
    districts: Sequence[Bym2] = (),
) -> tuple[Term, ...]:
    """The terms that a formula and a family stand for.

    The nugget of an `exact` outcome is all of a visit's noise, so visits do not share it. A
    group that is not among the `districts` has independent effects.
    """
    visits = survey.formula.time is not None and not exact
    apart = visits or survey.areas is not None or not fields
    linked = {at.group: at for at in districts}
    return (
        Fixed(),
        *[Offset()] * survey.formula.has_offset,
        *functions,
        *(linked.get(group, Iid(group)) for group in survey.formula.groups),
        *map(Treated, filter(None, [survey.formula.rounds])),
        *[Shared(tuple(earlier))] * bool(earlier),
        *fields,
        Nugget("row" if likelihood._marginal else "location" if apart else "site"),
    )


def without_absent(terms: Sequence[Term], priors: Priors) -> tuple[Term, ...]:
    """A nugget that is fixed at 0 needs no effects apart."""
    absent = Nugget("location") if priors.variogram["nugget"] == 0 else None
    return tuple(Nugget("site") if term == absent else term for term in terms)


def on_all_sites(surveys: Sequence[Survey]) -> list[Survey]:
    """Each survey with the sites of them all, so that some have no row."""
    first, *others = (survey.space for survey in surveys)
    if not others:
        return list(surveys)
    for other in others:
        alike = len(other.names) == len(first.names) and (other.crs is None) == (first.crs is None)
        if not alike or not same_crs(first.crs, other.crs):
            raise InputError("The tables have different kinds of coordinates. Give them one CRS.")
    places = np.vstack([survey.coordinates for survey in surveys])
    times = np.concatenate([survey.columns.time[survey.first_rows] for survey in surveys])
    space = Space.around(places, first.names, first.crs)
    location = number_sites(places, space.geographic)[0]
    site, distinct = number_sites(np.column_stack([location, times]), geographic=False)
    parts = np.split(site, np.cumsum([len(survey.coordinates) for survey in surveys]))
    return [
        dataclasses.replace(
            survey,
            space=space,
            coordinates=places[distinct],
            site=own[survey.site],
            site_times=None if survey.formula.time is None else times[distinct],
        )
        for survey, own in zip(surveys, parts, strict=False)
    ]
