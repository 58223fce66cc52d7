"""A fit in tables and in words."""

import textwrap

import numpy as np
import pandas as pd

from bayeskrig._core.parameters import scalar_values, split_name
from bayeskrig._inference.convergence import Convergence, mixing
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.record import Record
from bayeskrig._model.layout import shown
from bayeskrig._model.likelihoods import as_likelihood
from bayeskrig._model.model import Outcome
from bayeskrig._model.priors.collection import in_words
from bayeskrig._model.priors.distribution import Choice, Prior

_COLUMNS = ["mean", "median", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]


def parameter_table(record: Record, interval: float) -> pd.DataFrame:
    """A row a parameter of the outcomes shown. A fixed one has no diagnostics."""
    named, rows = scalar_values(record.idata["posterior"].to_dataset(), flat=False), {}
    own = {
        outcome.label(name)
        for outcome in record.outcomes
        for name in (*outcome.priors.named, "partial_sill", "sill", "range", "scale")
    }
    for name, label in shown(named).items():
        if name not in own and split_name(name)[0] != "correlation":
            continue
        draws = named[name]
        median, lower, upper = np.quantile(draws, [0.5, (1 - interval) / 2, (1 + interval) / 2])
        if np.ptp(draws) > 0:
            rows[label] = [draws.mean(), median, draws.std(ddof=1), lower, upper, *mixing(draws)]
        else:
            rows[label] = [median, median, 0.0, median, median, np.nan, np.nan, np.nan]
    return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("parameter")


def labels(outcome: Outcome) -> dict[str, str]:
    """What tables call each parameter that has a prior."""
    names = outcome.priors.named
    return dict(zip(names, shown(map(outcome.label, names)).values(), strict=True))


def judged_priors(outcome: Outcome) -> dict[str, Prior]:
    """Those that the data are meant to move. A field with no sill sets its own level."""
    held = ["Intercept"] * outcome.covariance.intrinsic
    named = outcome.priors.named.items()
    return {name: prior for name, prior in named if isinstance(prior, Prior) and name not in held}


def _priors(record: Record) -> dict[str, Choice]:
    return {
        label: outcome.priors.named[name]
        for outcome in record.outcomes
        for name, label in labels(outcome).items()
        if name in outcome.stated_priors
    }


def prior_table(record: Record) -> pd.DataFrame:
    """Each prior in words, with its median and 95% interval."""
    rows = {}
    for name, prior in _priors(record).items():
        marks = prior.quantiles([0.5, 0.025, 0.975]) if isinstance(prior, Prior) else [prior] * 3
        rows[name] = [in_words(prior), *marks]
    table = pd.DataFrame.from_dict(rows, "index", columns=["prior", "median", "lower", "upper"])
    return table.rename_axis("parameter")


def convergence(record: Record) -> Convergence:
    diverging = record.idata["sample_stats"].to_dataset()["diverging"].values
    return Convergence.of(record.idata["posterior"].to_dataset(), diverging)


def facts(record: Record) -> dict[str, str]:
    """The model in a few labelled lines."""

    def by_outcome(each: dict[str, dict[str, str]]) -> dict[str, str]:
        return {f"Outcome {name}": "; ".join(lines.values()) for name, lines in each.items()}

    sampling = f"{convergence(record)}; seed {record.settings.seed}"
    return record.joined([*map(_facts, record.outcomes)], by_outcome) | {"Sampling": sampling}


def _facts(outcome: Outcome) -> dict[str, str]:
    survey, likelihood = outcome.measured, outcome.likelihood
    unit = survey.space.unit or "the coordinates' unit"
    usual = likelihood == as_likelihood(likelihood._kind) or bool(outcome.name and outcome.exact)
    in_time = f" times exponential in {survey.formula.time}" if survey.formula.time else ""
    polygons, variogram = np.count_nonzero(~survey.is_point), "none: there is no continuous field"
    for field in outcome.fields:
        method = f"{field.neighbors} neighbours" if field.approximated(outcome.survey) else "exact"
        method += ", corrected for the rest as needed" * Plan(outcome).corrected
        variogram = f"{field.family}{in_time}, distance in {unit}, {method}"
    return {
        "Formula": survey.formula.text,
        "Predictor": str(outcome),
        "Likelihood": f"{likelihood._kind if usual else likelihood}, {likelihood._link.name} link",
        "Variogram": variogram,
        "Data": f"{len(survey.site):,} rows{survey.whereabouts}"
        + f"; {polygons:,} rows are polygons" * bool(polygons),
    }


def parameter_text(record: Record) -> str:
    """The parameters as a terminal shows them."""
    table = parameter_table(record, 0.95).drop(columns="ess_tail").rename_axis(None)
    formats = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
    table = table.rename(columns={"lower": "2.5%", "upper": "97.5%"})
    return table.to_string(formatters=formats, float_format="{:.4g}".format, na_rep="fixed")  # type: ignore[arg-type]


def describe(record: Record) -> str:
    """What a terminal shows for a fit."""

    def filled(text: str) -> str:
        return textwrap.fill(text, 100, subsequent_indent="  ")

    priors = _priors(record)
    width = max(map(len, priors))
    paragraphs = [
        ["Bayesian geostatistical fit" + " of several outcomes" * bool(record.shown[1:])],
        [f"{label + ':':<11} {text}" for label, text in facts(record).items()],
        [parameter_text(record)],
        ["Priors:", *(f"  {name:<{width}}  {in_words(prior)}" for name, prior in priors.items())],
        [filled(note) for note in record.notes if not any(note in at for at in record.warnings)],
        [filled(f"Warning: {warning}") for warning in record.warnings],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
