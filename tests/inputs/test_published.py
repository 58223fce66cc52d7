"""Real surveys raise none of the alarms about codes, stray sites or copies."""

import pytest
from shared_data import shared

from bayeskrig._inputs import prepare_survey, prepare_targets

METALS = "cadmium + copper + lead + elev + dist + om + dist.m"
SURVEYS = [
    ("loaloa/loaloa.csv", "NO_INF ~ ELEVATION + MEAN9901 + MAX9901 + MIN9901 + STDEV9901", {}),
    ("loaloa/loaloa_utm.csv", "y ~ 1", {"trials": "N", "crs": 32632}),
    ("liberia/liberia.csv", "npos ~ elevation + log_elevation", {}),
    ("gambia/gambia.csv", "pos ~ age + netuse + treated + green + phc", {"crs": 32628}),
    ("gambia/gambia.csv", "pos ~ 1", {"crs": 32628}),
    ("benin/child_stunting.csv", "indicator ~ 1", {"trials": "samplesize", "crs": 4326}),
    ("ghana/data-GH-Oncho-sitelevel.csv", None, {}),
    ("ghana/data-GH-Oncho-sitelevel.csv", "Positive ~ 1", {"time": "SurveyYear"}),
    ("ethiopia/ethiopia.csv", "pf_pos ~ 1", {}),
    (
        "sacramento/abund_sma.csv",
        "total_females ~ trap_type",
        {"exposure": "trap_nights", "time": "date"},
    ),
    ("sacramento/infect_sma.csv", "wnv_pos ~ 1", {"columns": {"pool_size": "est_pool_n"}}),
    ("rongelap/rongelap.csv", "data ~ 1", {"exposure": "units.m"}),
    ("meuse/meuse.csv", f"log(zinc) ~ {METALS} + C(ffreq) + landuse", {"crs": 28992}),
    ("jura/jura_pred.csv", "Cd ~ Co + Cr + Cu + Ni + Pb + Zn + Rock", {"coords": ("Xloc", "Yloc")}),
    ("jura/jura_val.csv", "Zn ~ Landuse", {"coords": ("long", "lat")}),
    ("heaton/satellite.csv.gz", "MaskTemp ~ Lon + Lat", {}),
    ("missouri/dioxin.csv", "log(tcdd) ~ below_limit", {}),
]


@pytest.mark.parametrize(("name", "formula", "options"), SURVEYS)
def test_published_surveys_raise_no_alarm(name, formula, options, said):
    messages = said(prepare_survey, shared(f"data/{name}"), formula, **options)
    if name.startswith("ghana"):  # such as BUI-DAM-SITE and BUI-DAM-SITE(528), both 52 of 104
        assert messages.pop().startswith("19 rows have the place and counts of an earlier row")
    assert [message for message in messages if not message.startswith("Left out")] == []


def test_a_published_grid_of_points_raises_no_alarm(said):
    survey = prepare_survey(shared("data/meuse/meuse.csv"), "log(zinc) ~ sqrt(dist) + C(ffreq)")
    assert said(prepare_targets, survey, shared("data/meuse/meuse_grid.csv")) == []
