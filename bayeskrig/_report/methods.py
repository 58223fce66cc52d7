"""The methods paragraph, written from the model's own objects."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayeskrig import _summary
from bayeskrig._figures.units import percentage, significant
from bayeskrig._inputs.space import crs_name
from bayeskrig._inputs.wording import counted
from bayeskrig._record import Record
from bayeskrig._report.findings import Findings
from bayeskrig._version import __version__

_PROPER_NAMES = {"gaussian": "Gaussian", "poisson": "Poisson", "matern": "Matérn"}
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
    likelihood, space, sites = problem.likelihood, survey.space, len(survey.coordinates)
    yield (
        f"We fitted a Bayesian geostatistical model to {counted(len(survey.site), 'row')} of data "
        f"at {counted(sites, 'site')}, with a {_named(likelihood._kind)} likelihood"
        f"{_settings(likelihood)} and the {likelihood._link.name} link."
    )
    parts = ["an intercept"] if survey.intercept else []
    if survey.terms:
        parts.append(f"{counted(len(survey.terms), 'covariate term')} ({survey.formula.text})")
    parts.append(f"a Gaussian field with {_family(problem.family)}")
    nugget = bool(np.any(record.posterior.nugget))
    if nugget and not problem.marginal:
        parts.append("an independent effect of each site (the nugget)")
    yield f"The linear predictor was the sum of {_joined(parts)}."
    if nugget and problem.marginal:
        yield "The nugget was the variance of each row's noise."
    distance = "chords of the sphere" if space.geographic else "Euclidean"
    system = f" ({crs_name(space.crs)})" if space.crs and not space.geographic else ""
    unit = space.unit or "the coordinates' unit"
    yield (
        f"Distances were {distance}, in {unit}{system}, and the range is the practical range, at "
        "which correlation falls to 0.05 or less."
    )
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


def _districts(findings: Findings) -> Iterator[str]:
    if findings.districts is None:
        return
    table = findings.districts.table
    attributes = table.attrs
    size = f"{significant(attributes['resolution'], 2)} {findings.survey.space.unit}".strip()
    yield (
        f"Estimates for {counted(len(table), 'region')} are "
        f"{findings.districts.weight}-weighted "
        f"means over cells of side {size}, from {attributes['draws']:,} joint posterior draws."
    )
    if "classes" in attributes:
        yield (
            "A region was given a class if its probability was at least "
            f"{percentage(attributes['confidence'])}."
        )


def _named(name: str) -> str:
    return _PROPER_NAMES.get(name.lower(), name.lower())


def _family(family: Any) -> str:
    kind = type(family)
    if kind.__module__.endswith("._families.standard"):
        return f"{_named(kind.__name__)} correlation{_settings(family)}"
    return f"the correlation function {family}"


def _settings(part: Any) -> str:
    """Every field of a likelihood or family, so that a new option is never left out."""
    values = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    given = [f"{name} = {value}" for name, value in values.items() if value is not None]
    return f" ({', '.join(given)})" if given else ""


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
