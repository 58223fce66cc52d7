"""The methods paragraph, written from the model's own objects."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np

from bayeskrig import _summary
from bayeskrig._families import Family
from bayeskrig._figures.units import percentage, significant
from bayeskrig._inputs.space import crs_name
from bayeskrig._inputs.wording import counted
from bayeskrig._likelihoods import Likelihood
from bayeskrig._parts import Part
from bayeskrig._record import Record
from bayeskrig._report.findings import Findings
from bayeskrig._version import __version__

_PROPER_NAMES = {
    "gaussian": "Gaussian",
    "normal": "Gaussian",
    "poisson": "Poisson",
    "matern": "Matérn",
    "student t": "Student-t",
    "beta ": "beta-",
    "zero ": "zero-",
}
_IMPERFECT = "Prevalence is true prevalence, corrected for the test's errors."
#: What an option of the likelihood means for the estimates.
_MEANINGS = {
    "sensitivity": _IMPERFECT,
    "specificity": _IMPERFECT,
    "pool_size": "A pool was positive if any member was, and prevalence is that in individuals.",
    "zero_inflation": "Estimates are means over all places, those with an extra zero included.",
}
_TARGETS = {
    "new_site": "a new site at each place, with a nugget term of its own",
    "surface": "the smooth surface, without the nugget",
    "surveyed": "the site itself at each surveyed site, and a new site elsewhere",
}


def methods(findings: Findings) -> str:
    record = findings.fit._record
    sentences = [
        *_model(record),
        _priors(findings),
        *_sampling(record),
        *_prediction(findings),
        *_districts(findings),
    ]
    return " ".join(sentences)


def _model(record: Record) -> Iterator[str]:
    problem, survey = record.problem, record.problem.survey
    likelihood, space, sites = problem.likelihood, survey.space, len(survey.footprint)
    formula, field = survey.formula, problem.field
    yield (
        f"We fitted a Bayesian geostatistical model to {counted(len(survey.site), 'row')} of data "
        f"at {counted(survey.location.max() + 1, 'site')}, with a {_likelihood(likelihood)} "
        f"likelihood{_settings(likelihood)} and the {likelihood._link.name} link."
    )
    options = likelihood._given | likelihood._sampled
    yield from dict.fromkeys(words for name, words in _MEANINGS.items() if name in options)
    parts = ["an intercept"] if survey.intercept else []
    if survey.terms:
        parts.append(counted(len(survey.terms), "covariate term"))
    parts += ["an offset"] * formula.has_offset
    for name, levels in formula.groups.items():
        parts.append(f"an independent normal effect of each {name} ({len(levels):,} levels)")
    parts += map(_field, problem.family._parts)
    nugget = bool(np.any(record.posterior.nugget))
    if nugget and not problem.marginal:
        parts.append("an independent effect of each site (the nugget)")
    yield f"The linear predictor of {formula.text} was the sum of {_joined(parts)}."
    if survey.areas is not None:
        yield (
            f"Of the rows, {len(survey.areas.rows):,} were polygons. The expected response of each "
            f"was a weighted mean of the inverse link over up to {survey.areas.weights.shape[1]} "
            "parts of it, with any nugget integrated out."
        )
    if field.timed:
        yield (
            f"Spatial correlation was multiplied by an exponential correlation in {formula.time}, "
            "which falls to 0.05 at the time range (a separable model)."
        )
    if nugget and problem.marginal:
        yield "The nugget was the variance of each row's noise."
    distance = "chords of the sphere" if space.geographic else "Euclidean"
    system = f" ({crs_name(space.crs)})" if space.crs and not space.geographic else ""
    unit = space.unit or "the coordinates' unit"
    yield f"Distances were {distance}, in {unit}{system}."
    if not field.intrinsic:
        yield "A range is the practical range, at which correlation falls to 0.05 or less."
    if problem.neighbors < sites - 1:
        yield (
            f"The field's density was approximated by conditioning each site on "
            f"{problem.neighbors} earlier neighbours (Vecchia's approximation)."
        )


def _priors(findings: Findings) -> str:
    priors = findings.fit.priors["prior"]
    listing = "; ".join(f"{name}, {words}" for name, words in priors.items())
    return f"The priors were: {listing}."


def _sampling(record: Record) -> Iterator[str]:
    posterior, convergence = record.idata["posterior"], _summary.convergence(record)
    version = posterior.attrs.get("inference_library_version", __version__)
    yield (
        f"We sampled the posterior with {posterior.attrs.get('sampler', 'NUTS')} in bayeskrig "
        f"{version}: {counted(posterior.sizes['chain'], 'chain')} of "
        f"{counted(posterior.sizes['draw'], 'draw')} after tuning, seed {record.settings.seed}."
    )
    yield (
        f"The least bulk effective sample size was {convergence.ess:,.0f} and the largest R-hat "
        f"{convergence.r_hat:.3f}, with {counted(convergence.divergences, 'divergent transition')}."
    )


def _prediction(findings: Findings) -> Iterator[str]:
    dataset = findings.prediction
    places = counted(
        int(dataset["prediction"].count()), "point" if "point" in dataset.dims else "grid cell"
    )
    attributes = dataset.attrs
    target = _TARGETS.get(attributes.get("target", ""))
    yield (
        f"We predicted {attributes.get('quantity', findings.units.name)} at {places}"
        f"{f', for {target}' if target else ''}, carrying the uncertainty of all the parameters."
    )
    if "interval" in attributes:
        yield (
            f"Estimates are posterior means, with equal-tailed "
            f"{percentage(attributes['interval'])} credible intervals."
        )
    yield from findings.held
    if groups := findings.survey.formula.group_variables:
        yield (
            f"Where no surveyed {' or '.join(groups)} was named, its effect was treated as the "
            "nugget term was: as new, and independent from place to place."
        )


def _districts(findings: Findings) -> Iterator[str]:
    if findings.districts is None:
        return
    table = findings.districts.table
    attributes = table.attrs
    size = f"{significant(attributes['resolution'], 2)} {findings.survey.space.unit}".strip()
    yield (
        f"Estimates for {counted(len(table), 'region')} are "
        f"{findings.districts.weight}-weighted "
        f"means over cells of side {size}, from {attributes['draws']:,} joint posterior draws"
        f"{''.join(f', for {time}' for time in findings.districts.estimates.times)}."
    )
    if "classes" in attributes:
        yield (
            "A region was given a class if its probability was at least "
            f"{percentage(attributes['confidence'])}."
        )


def _named(kind: type) -> str:
    """A class's name in words."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind.__name__).lower()
    return re.sub("|".join(_PROPER_NAMES), lambda found: _PROPER_NAMES[found[0]], words)


def _likelihood(likelihood: Likelihood) -> str:
    """A user's own goes by ours that it extends."""
    ours = [kind for kind in type(likelihood).__mro__ if kind.__module__.startswith("bayeskrig.")]
    return _named(type(likelihood) if ours[0] is Likelihood else ours[0])


def _field(family: Family) -> str:
    kind, settings = type(family), _settings(family, "anisotropic", "varying", "by")
    if family._intrinsic:
        words = f"an intrinsic Gaussian field with a {_named(kind)} variogram{settings}"
    elif kind.__module__.endswith("._families.standard"):
        words = f"a Gaussian field with {_named(kind)} correlation{settings}"
    else:
        words = f"a Gaussian field with the correlation function {family}"
    if family.anisotropic:
        words += " and geometric anisotropy"
    if family.varying:
        drivers = " and ".join(family.varying)
        words += (
            f" whose log range and log variance were linear in {drivers} (Paciorek's covariance)"
        )
    if family.by is not None:
        words += f" multiplying the centred {family.by} (a spatially varying coefficient)"
    return words


def _settings(part: Part, *told: str) -> str:
    """Every option in use but those `told` elsewhere, so that a new one is never left out."""
    given = []
    for field in dataclasses.fields(part):
        name, value = field.name, getattr(part, field.name)
        unused = field.kw_only and value == field.default
        if name in part._sampled:
            given.append(f"{name} estimated")
        elif name in getattr(part, "_columns", ()):
            given.append(f"{name} from the column {value!r}")
        elif not (value is None or unused or name in (*told, "link")):
            given.append(f"{name} = {value}")
    return f" ({', '.join(given)})" if given else ""


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
