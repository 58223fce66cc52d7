"""A fit in a table and in words."""

import textwrap

import numpy as np
import pandas as pd

from bayeskrig._inference.convergence import Convergence, mixing, scalar_draws
from bayeskrig._inference.priors import in_words
from bayeskrig._likelihoods import as_likelihood
from bayeskrig._record import Record

_COLUMNS = ["mean", "median", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]


def parameter_table(record: Record, interval: float) -> pd.DataFrame:
    """A row a parameter. A fixed one has no diagnostics."""
    rows = {}
    for name, draws in scalar_draws(record.idata["posterior"].to_dataset()).items():
        median, lower, upper = np.quantile(draws, [0.5, (1 - interval) / 2, (1 + interval) / 2])
        if np.ptp(draws) > 0:
            rows[name] = [draws.mean(), median, draws.std(ddof=1), lower, upper, *mixing(draws)]
        else:
            rows[name] = [median, median, 0.0, median, median, np.nan, np.nan, np.nan]
    return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("parameter")


def convergence(record: Record) -> Convergence:
    diverging = record.idata["sample_stats"].to_dataset()["diverging"].values
    return Convergence.of(record.idata["posterior"].to_dataset(), diverging)


def facts(record: Record) -> dict[str, str]:
    """The model in a few labelled lines."""
    problem, survey = record.problem, record.problem.survey
    sites, likelihood = len(survey.footprint), problem.likelihood
    exact = problem.neighbors >= sites - 1
    unit = survey.space.unit or "the coordinates' unit"
    usual = likelihood == as_likelihood(likelihood._kind)
    in_time = f" times exponential in {survey.formula.time}" if problem.field.timed else ""
    polygons = f"; {len(survey.areas.rows):,} rows are polygons" if survey.areas else ""
    return {
        "Formula": survey.formula.text,
        "Likelihood": f"{likelihood._kind if usual else likelihood}, {likelihood._link.name} link",
        "Variogram": f"{problem.family}{in_time}, distance in {unit}, "
        + ("exact" if exact else f"{problem.neighbors} neighbours"),
        "Data": f"{len(survey.site):,} rows at {survey.location.max() + 1:,} sites{polygons}",
        "Sampling": f"{convergence(record)}; seed {record.settings.seed}",
    }


def parameter_text(record: Record) -> str:
    """The parameters as a terminal shows them."""
    table = parameter_table(record, 0.95).drop(columns="ess_tail").rename_axis(None)
    formats = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
    table = table.rename(columns={"lower": "2.5%", "upper": "97.5%"})
    return table.to_string(formatters=formats, float_format="{:.4g}".format, na_rep="fixed")  # type: ignore[arg-type]


def describe(record: Record) -> str:
    """What a terminal shows for a fit."""
    priors = record.problem.priors.named
    width = max(map(len, priors))
    paragraphs = [
        ["Bayesian geostatistical fit"],
        [f"{label + ':':<12}{text}" for label, text in facts(record).items()],
        [parameter_text(record)],
        ["Priors:", *(f"  {name:<{width}}  {in_words(prior)}" for name, prior in priors.items())],
        [textwrap.fill(note, 100, subsequent_indent="  ") for note in record.notes],
        [
            textwrap.fill(f"Warning: {doubt}", 100, subsequent_indent="  ")
            for doubt in record.doubts
        ],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
