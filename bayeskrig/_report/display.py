"""What a notebook shows for a fit."""

from bayeskrig._inference.record import Fitted
from bayeskrig._report.blocks import notice, paragraph, render
from bayeskrig._report.tables import effect_tables, model_table, parameter_table


def display(fit: Fitted) -> str:
    blocks = [
        *map(notice, fit._record.warnings),
        model_table(fit),
        parameter_table(fit),
        *effect_tables(fit),
        *map(paragraph, fit._record.notes),
    ]
    return str(render("display.html", title="Bayesian geostatistical fit", blocks=blocks))
