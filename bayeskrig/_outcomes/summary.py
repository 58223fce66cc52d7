"""A fit of several outcomes in tables and in words."""

import textwrap
from typing import Any

import pandas as pd

from bayeskrig import _summary
from bayeskrig._inference.priors import term_label
from bayeskrig._outcomes.draws import effect_names
from bayeskrig._outcomes.record import JointRecord
from bayeskrig._outcomes.specification import is_exact
from bayeskrig._parameters import labelled, split_name


def prior_table(record: JointRecord) -> pd.DataFrame:
    """Each prior, under its parameter's name in the summary."""
    tables = []
    for name in record.outcomes.names:
        priors = record.outcomes.problems[name].priors
        labels = [labelled(key, name) for key in (*priors.variogram, *priors.others)]
        for key in effect_names(record.outcomes, name):
            base, term = split_name(key)
            labels.append(term_label(str(term)) if base == "coefficients" else key)
        tables.append(priors.table().set_axis(labels))
    return pd.concat(tables).rename_axis("parameter")


def facts(record: Any) -> dict[str, str]:
    """The model in a few labelled lines."""
    lines = {}
    for name in record.outcomes.names:
        problem = record.outcomes.problems[name]
        survey, likelihood = problem.survey, "Normal" if is_exact(problem) else problem.likelihood
        lines[f"Outcome {name}"] = (
            f"{survey.formula.text}; {likelihood}; {problem.family}; "
            f"{len(survey.site):,} rows at {len(set(survey.site)):,} sites"
        )
    exact = problem.neighbors >= record.outcomes.sites - 1
    unit = survey.space.unit or "the coordinates' unit"
    return lines | {
        "Sites": f"{record.outcomes.sites:,} in all, distance in {unit}, "
        + ("exact" if exact else f"{problem.neighbors} neighbours"),
        "Sampling": f"{_summary.convergence(record)}; seed {record.settings.seed}",
    }


def describe(record: Any) -> str:
    """What a terminal shows."""
    paragraphs = [
        ["Bayesian geostatistical fit of several outcomes"],
        [f"{label}: {text}" for label, text in facts(record).items()],
        [_summary.parameter_text(record)],
        [textwrap.fill(note, 100, subsequent_indent="  ") for note in record.notes],
        [textwrap.fill(f"Warning: {at}", 100, subsequent_indent="  ") for at in record.doubts],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def display(fit: Any) -> str:
    """What a notebook shows."""
    from bayeskrig._report.blocks import notice, paragraph, render, table
    from bayeskrig._report.tables import parameter_table

    record = fit._record
    model = table(pd.Series(facts(record)).to_frame(""), words=True)
    blocks = [
        *map(notice, record.doubts),
        model,
        parameter_table(fit),
        *map(paragraph, record.notes),
    ]
    return str(render("display.html", blocks=blocks))
