"""The report's sections. Each is a function that yields blocks, and one with none is left out."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from markupsafe import Markup

from bayeskrig._figures.districts import draw_districts, draw_ranking
from bayeskrig._figures.effects import has_effects
from bayeskrig._figures.information import EXPLANATION
from bayeskrig._figures.maps import draw_data, draw_map
from bayeskrig._figures.panels import Sheet
from bayeskrig._figures.parameters import MOST_PANELS, sampled_priors
from bayeskrig._figures.scene import Scene
from bayeskrig._figures.sites import Sites
from bayeskrig._figures.units import significant
from bayeskrig._inference import summaries
from bayeskrig._inputs.wording import counted
from bayeskrig._prediction.coefficients import predict_coefficient
from bayeskrig._report.blocks import paragraph, picture, table
from bayeskrig._report.checks import checks_section
from bayeskrig._report.explorer import Explorer
from bayeskrig._report.findings import Findings
from bayeskrig._report.plots import Plots
from bayeskrig._report.regions import district_columns, verdicts
from bayeskrig._report.tables import effect_tables, model_table, parameter_table

_MOST_ROWS = 500


def _maps(findings: Findings) -> Iterator[Markup]:
    scene, fit = findings.scene, findings.fit
    yield from map(paragraph, findings.held)
    if scene is None:
        yield paragraph("There are no maps, because the sites do not have two coordinates.")
        return
    estimates = scene.estimates(fit)
    caption = f"Predicted {estimates.units.name} and its uncertainty."
    if estimates.exceedance:
        caption += " A probability near 50% means that the data cannot tell above from below."
    if scene.gridded:
        caption += " Dots are surveyed sites."
    if estimates.uninformed.any():
        caption += f" {EXPLANATION}"
    yield picture(draw_map(scene, estimates.layers(), scene.gridded, Sheet()), caption)
    yield Markup(Explorer([findings])._repr_html_())
    yield from _coefficient_maps(findings, scene)


def _coefficient_maps(findings: Findings, scene: Scene) -> Iterator[Markup]:
    fit, prediction = findings.fit, findings.prediction
    one_time = "time" in prediction.coords and not prediction["time"].dims
    times = prediction["time"].to_numpy()[None] if one_time else None
    terms = [part.by for part in fit._record.outcome.covariance.family._parts]
    for term in [term for term in terms if term is not None and terms.count(term) == 1]:
        slope = predict_coefficient(fit, term, prediction, thresholds=[0], times=times)
        if scene.gridded:
            slope = slope.where(prediction["prediction"].notnull())
        caption = f"The change on the link scale for one unit of {term}, place by place."
        yield picture(Plots(fit).map(slope, sites=scene.gridded), caption)


def _districts(findings: Findings) -> Iterator[Markup]:
    districts = findings.districts
    if districts is None:
        return
    yield from map(paragraph, verdicts(districts))
    caption = f"Each region's mean, weighted by {districts.weight}"
    caption += "".join(f", for {time}" for time in districts.estimates.times) + "."
    if np.isnan(districts.estimates.prediction).any():
        caption += " Hatched regions have no estimate."
    yield picture(draw_districts(findings.fit, districts, None, False, Sheet()), caption)
    order = np.argsort(-districts.estimates.prediction, kind="stable")
    yield table(district_columns(districts).iloc[order], "Regions, from the highest estimate down")
    caption = "Regions whose intervals overlap could be in either order."
    yield picture(draw_ranking(districts, None, Sheet()), caption, vector=True)


def _data(findings: Findings) -> Iterator[Markup]:
    survey, left_out = findings.survey, findings.survey.left_out
    posterior = findings.fit._record.posterior
    sites = Sites.of(posterior)
    used = f"The model used {counted(len(survey.site), 'row')}{survey.whereabouts}"
    if not survey.is_point.all() or (survey.space.names and not survey.has_sites):
        used += ", counting each polygon as a site and drawing it as a dot"
    if sites.period:
        used += f", in {len(survey.coordinates):,} visits over {sites.period}"
    if survey.trials is not None:
        tested = sites.size_name.lower()
        used += f": {sites.totals.sum():,.0f} positive of {sites.sizes.sum():,.0f} {tested}"
    elif survey.exposure is not None:
        exposure = significant(sites.sizes.sum())
        used += f": a count of {sites.totals.sum():,.0f} over an exposure of {exposure}"
    yield paragraph(f"{used}. {'' if len(left_out) else 'No row was left out.'}".strip())
    record = findings.fit._record
    others = tuple(at.headed("") for at in record.model.outcomes if at is not record.outcome)
    yield from (paragraph(note) for note in record.notes if not note.startswith(others))
    if findings.scene is not None:
        scene = dataclasses.replace(findings.scene, dataset=None)
        yield picture(draw_data(scene, posterior, Sheet()), "The data, with a site's rows pooled.")
    if len(left_out):
        # The other columns may name people, and a report is made to be passed on.
        reasons = pd.DataFrame({"Reason": left_out["reason"]}).rename_axis("Row")
        caption = "Rows left out, by the table's index (in a file, 0 is the first row of data)"
        if len(reasons) > _MOST_ROWS:
            caption += f": the first {_MOST_ROWS} of {len(reasons):,}. fit.left_out has all"
        yield table(reasons[:_MOST_ROWS], caption, words=True)


def _model(findings: Findings) -> Iterator[Markup]:
    fit = findings.fit
    yield model_table(fit)
    yield parameter_table(fit)
    yield from effect_tables(fit)
    if has_effects(fit._record.outcome):
        yield picture(Plots(fit).effects(), "The covariates' effects.", vector=True)


def _diagnostics(findings: Findings) -> Iterator[Markup]:
    fit = findings.fit
    convergence = summaries.convergence(fit._record)
    verdict = "failed its checks; see the warnings" if convergence.troubles() else "converged"
    yield paragraph(f"The sampler {verdict}: {convergence}.")
    caption = "The fitted variogram."
    if findings.survey.is_point.all():
        caption += " Filled points should scatter about the band."
    if findings.survey.continuous:
        yield picture(Plots(fit).variogram(), caption)
    if names := list(sampled_priors(fit._record))[:MOST_PANELS]:
        caption = "Priors and posteriors. Where the two agree, the data said little."
        yield picture(Plots(fit).priors(names), caption)


SECTIONS: dict[str, Callable[[Findings], Iterator[Markup]]] = {
    "Maps": _maps,
    "Districts": _districts,
    "Data": _data,
    "Model": _model,
    "Diagnostics": _diagnostics,
    "Model checks": checks_section,
}
