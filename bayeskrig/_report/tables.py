"""A fit's tables, with their numbers written for reading, and its display in a notebook."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from markupsafe import Markup

from bayeskrig._figures.effects import EffectSizes
from bayeskrig._figures.units import significant
from bayeskrig._inference import summaries
from bayeskrig._inference.record import Fitted
from bayeskrig._report.blocks import notice, paragraph, render, table


def model_table(fit: Fitted) -> Markup:
    return table(pd.Series(summaries.facts(fit._record)).to_frame(""), words=True)


def parameter_table(fit: Fitted) -> Markup:
    summary = summaries.parameter_table(fit._record, 0.95)
    sampled = summary["sd"] > 0
    ends = summary[["lower", "upper"]].map(significant).agg(" to ".join, axis=1)
    columns = {
        "Median": summary["median"].map(significant),
        "95% interval": ends.where(sampled, "fixed"),
        "ESS": summary["ess_bulk"].map("{:,.0f}".format).where(sampled),
        "R-hat": summary["r_hat"].map("{:.3f}".format).where(sampled),
        "Prior": summaries.prior_table(fit._record)["prior"].reindex(summary.index),
    }
    return table(pd.DataFrame(columns).rename_axis("Parameter"), "Parameters")


def effect_tables(fit: Fitted) -> Iterator[Markup]:
    """Each outcome's covariates' effects, if there are any."""
    for record in fit._record.each:
        effects = EffectSizes.of(record.posterior)
        if len(terms := effects.table):
            steps = np.where(terms["indicator"], "", terms["step"].map("{:,g}".format))
            columns = {"For a rise of": steps, f"{effects.name} (95% interval)": effects.in_words()}
            frame = pd.DataFrame(columns, pd.Index(terms["label"], name="Term"))
            yield table(frame, record.outcome.headed("Effects, in each term's own units"))


def display(fit: Fitted) -> str:
    blocks = [
        *map(notice, fit._record.warnings),
        model_table(fit),
        parameter_table(fit),
        *effect_tables(fit),
        *map(paragraph, fit._record.notes),
    ]
    return str(render("display.html", title="Bayesian geostatistical fit", blocks=blocks))
