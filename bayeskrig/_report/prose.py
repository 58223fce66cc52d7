"""A paper's methods, gathered from what each term and likelihood says of itself."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._core.parameters import split_name
from bayeskrig._core.printing import printable
from bayeskrig._figures.districts import Districts, is_aggregated
from bayeskrig._figures.outcomes import own_result
from bayeskrig._figures.scene import check_origin, is_predicted
from bayeskrig._figures.units import percentage, significant, time_label
from bayeskrig._inference import summaries
from bayeskrig._inference.convergence import TARGET_ESS, TARGET_R_HAT
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.record import Fitted, Record
from bayeskrig._inference.results import neighbor_attribute
from bayeskrig._inputs import Survey
from bayeskrig._inputs.rasters.displacement import DISPLACED
from bayeskrig._inputs.wording import counted
from bayeskrig._model.model import Outcome
from bayeskrig._model.posterior import Posterior
from bayeskrig._model.priors.distribution import Prior
from bayeskrig._model.support import support_of
from bayeskrig._report.blocks import paragraph, render
from bayeskrig._report.references import cited_in

_TARGETS = {
    "new_site": ", for a new site at each, with a nugget term of its own",
    "surface": ", for the smooth surface without the nugget",
    "surveyed": ", for the site itself where one was surveyed and a new site elsewhere",
}
#: How to read a prior whose words match the key.
_OF_PRIORS = {
    r"\bNormal\(": "Normal priors are given by their mean and standard deviation (sd).",
    r"LogNormal\(": "LogNormal gives the mean and sd of the logarithm.",
    r"\bGamma\(": "Gamma priors are given by their shape and rate.",
    r"Weibull\(": "Weibull priors are given by their shape and scale.",
    "penalised c": "Penalised-complexity priors (Simpson et al. 2017) favour the simpler model.",
}
_SPOKEN = {"nu": "smoothness nu", "s_variance": "spline variance", "ratio": "anisotropy ratio"}


class Methods(str):
    """Paragraphs with a blank line between them, which a terminal wraps and a notebook sets."""

    def __repr__(self) -> str:
        filled = (textwrap.fill(line, 100, break_on_hyphens=False) for line in self.split("\n"))
        return printable("\n".join(filled))

    def _repr_html_(self) -> str:
        blocks = map(paragraph, filter(None, self.split("\n")))
        return str(render("display.html", title="Methods", blocks=blocks))


def written(fit: Fitted, results: Iterable[Iterable[str]]) -> Methods:
    """The whole model, even for one of its outcomes; then a paragraph for each of `results`."""
    record = fit._record
    models = [[*_model(at), *_priors(at.outcome)] for at in record.posteriors]
    said = " ".join(map(" ".join, models))
    models[-1] += [sentence for key, sentence in _OF_PRIORS.items() if re.search(key, said)]
    paragraphs = [*models, _computation(record), *results]
    text = "\n\n".join(filter(None, (" ".join(dict.fromkeys(each)) for each in paragraphs)))
    references = "\n".join(["References", *cited_in(text)])
    return Methods("\n\n".join([text, *_other_warnings(record), references]))


def _model(posterior: Posterior) -> Iterator[str]:
    outcome, likelihood = posterior.outcome, posterior.likelihood
    survey = outcome.measured
    kind = "geostatistical model (Diggle et al. 1998)" if outcome.fields else "regression model"
    subject = f"For {outcome.name}, jointly with the other outcomes, we" if outcome.name else "We"
    unused = f", after leaving out {len(survey.left_out):,}" * bool(len(survey.left_out))
    name, settings = likelihood._in_words(told=["link"])
    yield (
        f"{subject} fitted a Bayesian {kind} to {counted(len(survey.site), 'row')} of data"
        f"{survey.whereabouts}{unused}, with a {name} likelihood{settings} and the "
        f"{likelihood._link.name} link."
    )
    yield from likelihood._explain(posterior.median_rows)
    if survey.weights is not None:
        yield (
            "Each row's log likelihood was multiplied by its survey weight, scaled to the "
            "effective sample size of its cluster (Pfeffermann et al. 1998). Differences in weight "
            "between clusters were not used."
        )
    elif survey.survey_design is not None and survey.survey_design.weights:
        yield "The survey weights were constant within clusters, and did not enter the model."
    parts = [words for term in outcome.terms for words in term.describe(posterior)]
    yield f"The linear predictor of {survey.formula.response} was the sum of {_joined(parts)}."
    yield from (sentence for term in outcome.terms for sentence in term.explain(posterior))
    yield from support_of(survey).describe()
    if DISPLACED in survey.notes:
        yield "Each raster was averaged over the places where a displaced site could truly be."


def _priors(outcome: Outcome) -> Iterator[str]:
    by_words: dict[str, list[str]] = {}
    for key, prior in outcome.stated_priors.items():
        name = _spoken(*split_name(key))
        if isinstance(prior, Prior):
            by_words.setdefault(re.sub(r": (.*)", r" (\1)", str(prior)), []).append(name)
        else:
            yield f"{name[0].upper()}{name[1:]} was fixed at {prior:g}."
    listing = "; ".join(f"for {_joined(names)}, {words}" for words, names in by_words.items())
    if listing:
        yield f"The priors were: {listing}."
    if outcome.priors.floors:
        yield "The fields' ranges were held in increasing order."


def _spoken(base: str, label: str | None) -> str:
    """A parameter's name as prose has it."""
    name = "the " + _SPOKEN.get(base, base.lower()).replace("_", " ")
    if base == "coefficients":
        return f"the coefficient of {label}"
    if label is None:
        return name
    return f"{name} of field {int(label) + 1}" if label.isdigit() else f"{name} ({label})"


def _computation(record: Record) -> Iterator[str]:
    """Versions are those that made the fit, and are left out where its file has none."""
    posterior, found = record.idata["posterior"], summaries.convergence(record)
    ours, pymc, nutpie = (
        f" {posterior.attrs.get(f'{name}_version', '')}".rstrip()
        for name in ("inference_library", "pymc", "nutpie")
    )
    steps = posterior.attrs.get("tuning_steps")
    tuning = f"{steps} steps of warm-up" if steps else "warm-up"
    yield (
        f"We used bayeskrig{ours} and PyMC{pymc} (Abril-Pla et al. 2023), and sampled the "
        f"posterior with the No-U-Turn sampler (Hoffman and Gelman 2014) of nutpie{nutpie} "
        f"(Seyboldt et al. 2026): {counted(posterior.sizes['chain'], 'chain')} of "
        f"{counted(posterior.sizes['draw'], 'draw')} after {tuning}, with the seed "
        f"{record.settings.seed}."
    )
    for number, outcome in enumerate(record.model.outcomes):
        yield from (words for at in outcome.terms for words in at.approximations(outcome.survey))
        if Plan(outcome).corrected:
            yield "The likelihood was corrected for the sites beyond the neighbours, as needed."
        if (error := posterior.attrs.get(neighbor_attribute(record.model, number))) is not None:
            whose = f"the parameters of {outcome.name}" if outcome.name else "the parameters"
            yield (
                f"Conditioning on neighbours moved {whose} by an estimated {error:.2f} of their "
                "posterior standard deviations."
            )
    yield (
        f"Over the parameters, the least bulk effective sample size was {int(found.ess):,} and the "
        f"largest R-hat {found.r_hat:.3f} (Vehtari et al. 2021), with "
        f"{counted(found.divergences, 'divergent transition')}."
    )
    if found.troubles():
        yield (
            "The sampler therefore did not meet the criteria for convergence (an effective sample "
            f"size of {TARGET_ESS}, an R-hat of at most {TARGET_R_HAT} and no divergence), and the "
            "estimates and intervals may be unreliable."
        )


def _other_warnings(record: Record) -> Iterator[str]:
    told = summaries.convergence(record).troubles()
    for warning in record.warnings:
        if warning not in told:
            yield f"[The fit warned of this, which you should resolve or report: {warning}]"


def of_results(fit: Fitted, results: Sequence[xr.Dataset | pd.DataFrame]) -> Iterator[str]:
    """How one outcome's maps and district tables were made."""
    name, intervals = fit._record.outcome.name, []
    subject = f"For {name}, we" if name else "We"
    for given in results:
        result = own_result(fit._record, given)
        if is_predicted(result):
            yield from _map(subject, fit._record.survey, result)
        elif is_aggregated(result):
            yield from _districts(subject, fit._record.survey, Districts.of(fit, result, {}))
        else:
            raise InputError(
                "fit.methods takes results of fit.predict and fit.aggregate, and this is a "
                f"{type(given).__name__} that is neither."
            )
        intervals += [percentage(result.attrs["interval"])] if "interval" in result.attrs else []
    if widths := _joined([*dict.fromkeys(intervals)]):
        yield f"Estimates are posterior means, with equal-tailed {widths} credible intervals."


def _map(subject: str, survey: Survey, dataset: xr.Dataset) -> Iterator[str]:
    check_origin(dataset.attrs, survey)
    times = np.unique(dataset["time"]) if "time" in dataset.coords else np.empty(0)
    one = dataset["prediction"].isel(time=0, missing_dims="ignore")
    count = "each grid cell" if one.chunks else counted(int(one.count()), "grid cell")
    places = counted(one.size, "point") if "point" in dataset.dims else count
    target = _TARGETS.get(dataset.attrs.get("target", ""), "") * survey.has_sites
    when = _when([time_label(survey.formula.time, at) for at in times])
    yield (
        f"{subject} predicted {dataset.attrs['quantity']} at {places}{when}{target}, carrying the "
        "uncertainty of all the parameters."
    )
    formula = survey.formula
    if groups := [name for name in formula.group_variables if name not in formula.districts]:
        yield (
            f"Where no {' or '.join(groups)} was named, its effect was treated as the nugget term "
            "was: as new, and independent from place to place."
        )


def _districts(subject: str, survey: Survey, districts: Districts) -> Iterator[str]:
    attributes = districts.table.attrs
    known = districts.table["prediction"].iloc[districts.first].count()
    size = f"{significant(attributes['resolution'], 2)} {districts.unit}".strip()
    how = f" by its {districts.weight}-weighted mean over cells of side {size}"
    if not survey.has_sites and not survey.rasters:  # each polygon has one value
        how = f", weighting by {districts.weight} where one spans several polygons"
    yield (
        f"{subject} estimated {attributes['quantity']} in {counted(known, 'region')}"
        f"{_when([*districts.estimates.times])}{how}, in each of {attributes['draws']:,} joint "
        "posterior draws."
    )
    if "benchmark" in attributes:
        yield (
            "An outside estimate for all the regions together ({:g}, standard error {:g}) counted "
            "as one more observation.".format(*attributes["benchmark"])
        )
    if "classes" in attributes:
        yield (
            "A region was given a class if its probability was at least "
            f"{percentage(attributes['confidence'])}."
        )


def _when(times: list[str]) -> str:
    if len(times) > 3:
        return f" at {len(times):,} times from {times[0]} to {times[-1]}"
    return f" in {_joined(times)}" if times else ""


def _joined(parts: list[str]) -> str:
    last = ", and " if any(" and " in part for part in parts) else " and "
    return last.join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
