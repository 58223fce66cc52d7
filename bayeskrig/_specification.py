"""From the arguments of `fit` to a checked problem, before any sampling."""

import dataclasses
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._areas.reading import prepare_rows
from bayeskrig._arguments import whole_number
from bayeskrig._covariance import Field
from bayeskrig._errors import InputError, warn
from bayeskrig._families import Borrowed, as_family
from bayeskrig._geometry import extent
from bayeskrig._inference.areas.limits import suited_to_areas
from bayeskrig._inference.defaults import choose_priors
from bayeskrig._inference.problem import MOST_MARGINAL_LEVELS, Problem
from bayeskrig._inputs import Survey
from bayeskrig._likelihoods import as_likelihood

_NEIGHBORS, _MOST_NEIGHBORS, _DOUBLED_GAUSSIAN_SITES = 30, 200, 20_000
_EXACT_GAUSSIAN_SITES, _MOST_EXACT_SITES = 300, 2000
_MOST_LATENT_SITES = 200_000
#: Past two parameters of shape the tables are polynomials, which grow quickly with their number.
_MOST_AXES, _MOST_RICH_LATENT_SITES = 7, 20_000


def specify(
    data: Any,
    formula: str | None,
    *,
    likelihood: Any,
    cov: Any,
    priors: Any,
    neighbors: int | str | None,
    **inputs: Any,
) -> tuple[Problem, list[str]]:
    """The problem, and notes on what was chosen for the user. `inputs` describe the survey."""
    family = as_family(cov)
    chosen = None if likelihood is None else as_likelihood(likelihood)
    kind, columns = (chosen._kind, chosen._columns) if chosen else (None, None)
    survey = prepare_rows(data, formula, kind=kind, columns=columns, **inputs)
    chosen, notes = chosen or as_likelihood(survey.kind), list(survey.notes)
    if chosen._marginal and sum(map(len, survey.formula.groups.values())) > MOST_MARGINAL_LEVELS:
        chosen = dataclasses.replace(chosen, noise=None)  # type: ignore[call-arg]
        notes.append(
            f"With groups of over {MOST_MARGINAL_LEVELS} levels, each row's error has the variance "
            "`noise`, and the rows of a site share its nugget term."
        )
    field = Field(family, survey)
    if survey.areas is not None:
        chosen = suited_to_areas(field, chosen, notes)
    field.attributes.check()
    for part in family._parts:
        part._check_dimensions(2 if part.anisotropic else field.dimensions)
        if isinstance(part, Borrowed):
            notes.append(f"{part} gives the shape; its length scale follows from the range.")
    _check_size(field, latent=not chosen._marginal)
    model_priors, decided = choose_priors(survey, family, chosen, priors)
    if chosen._marginal:
        check_repeats(field, without_nugget=model_priors.variogram["nugget"] == 0)
    count = choose_neighbors(neighbors, survey, chosen._marginal and len(field.spacings) == 1)
    problem = Problem(survey, family._sampling(), chosen._sampling(), model_priors, count)
    return problem, notes + decided


def choose_neighbors(asked: int | str | None, survey: Survey, gaussian: bool) -> int:
    sites = len(survey.footprint)
    if asked is None:
        # Noisy measurements screen one another less than a latent field's values do.
        usual = _NEIGHBORS * (2 if gaussian and sites <= _DOUBLED_GAUSSIAN_SITES else 1)
        asked = "all" if gaussian and sites <= _EXACT_GAUSSIAN_SITES else usual
    if isinstance(asked, str) and asked != "all":
        raise InputError(f'neighbors must be a whole number or "all", not {asked!r}.')
    count = sites - 1 if asked == "all" else min(whole_number("neighbors", asked, 1), sites - 1)
    if count > _MOST_NEIGHBORS and (count < sites - 1 or sites > _MOST_EXACT_SITES):
        raise InputError(
            f'neighbors may be at most {_MOST_NEIGHBORS}, or "all" for up to '
            f"{_MOST_EXACT_SITES:,} sites; this survey has {sites:,}. 30 to 60 is nearly exact."
        )
    return count


def _check_size(field: Field, latent: bool) -> None:
    sites, axes = len(field.survey.coordinates), len(field.spacings)
    if axes > _MOST_AXES:
        raise InputError(
            f"{field.family}{' with time=' * field.timed} has {axes} parameters of shape, and the "
            f"limit is {_MOST_AXES}. Use fewer parts, or fewer options on each."
        )
    most = _MOST_LATENT_SITES if axes <= 2 else _MOST_RICH_LATENT_SITES
    if latent and sites > most:
        raise InputError(
            f"With this likelihood and {field.family}, a model takes at most {most:,} sites, and "
            f"this survey has {sites:,}. Fit a region at a time, or pool close sites."
        )


def check_repeats(field: Field, without_nugget: bool) -> None:
    """Measurements at one place must be free to differ, and should."""
    survey, first = field.survey, field.survey.first_rows
    if not without_nugget:
        repeated = len(survey.site) - len(first)
        if (
            repeated > survey.copies
            and (survey.response == survey.response[first][survey.site]).all()
        ):
            warn(
                f"{repeated:,} rows repeat both the place and the value of another. Taken as "
                "measurements, they say that the nugget is 0. If they are copies, remove them."
            )
        return
    gaps, nearest = KDTree(field.sites).query(field.sites, k=[2])
    close = gaps[:, 0] < 1e-5 * extent(survey.positions) * (not field.timed)
    for twins in (
        first[survey.site],
        first[np.where(close, nearest[:, 0], range(len(first)))][survey.site],
    ):
        for row in np.flatnonzero(survey.response != survey.response[twins])[:1]:
            labels, values = (
                survey.table.index[[twins[row], row]],
                survey.response[[twins[row], row]],
            )
            raise InputError(
                f"Rows {labels[0]} and {labels[1]} are at the same place, or all but, and have "
                f"different values ({values[0]:g} and {values[1]:g}), which a nugget of 0 makes "
                "impossible. Let the nugget be estimated, or average such rows."
            )
