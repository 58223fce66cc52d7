"""A few sites far from the rest are named; a second region or an island is not."""

import numpy as np
import pandas as pd
import pytest

from bayeskrig._inputs import prepare_survey

DEGREES, METRES = ((33, -4), 2, None), ((4e5, 93e5), 1e5, 32736)


def scattered(count, corner, side, crs):
    random = np.random.default_rng(count)
    places = corner + side * random.random((count, 2))
    table = pd.DataFrame(places, columns=["x", "y"] if crs else ["lon", "lat"])
    return table.assign(z=random.normal(size=count))


@pytest.mark.parametrize("count", [8, 80, 6000])
@pytest.mark.parametrize(
    ("system", "place", "cause"),
    [
        (DEGREES, (-3, 34), "'lon' and 'lat' swapped"),
        (DEGREES, (34, 3), "minus sign"),
        (DEGREES, (3.4, -3), "decimal mark out of place in 'lon'"),
        (DEGREES, (43.1, -3), "typing slip in 'lon'"),
        (DEGREES, (21.5, 12.3), "bad GPS fix"),
        (METRES, (93.5e5, 4.5e5), "'x' and 'y' swapped"),
        (METRES, (4.5e5, 9.35e5), "out of place in 'y'"),
        (METRES, (34, -3), "degrees among projected"),
    ],
)
def test_a_stray_is_named_with_its_row_and_cause(count, system, place, cause, said):
    table = scattered(count, *system)
    table.iloc[5, :2] = place
    [message] = said(prepare_survey, table, "z ~ 1", crs=system[2])
    assert "1 site with 1 row, at row 5 (" in message
    assert cause in message
    assert said(prepare_survey, table, "z ~ 1", crs=system[2], missing={table.columns[0]: []}) == []


def test_several_strays_and_a_team_that_swapped_its_columns(said):
    table = scattered(80, *DEGREES)
    table.iloc[:3, :2] = [(38.5, -3), (34, -9.5), (120, 40)]
    assert "3 sites" in said(prepare_survey, table, "z ~ 1")[0]
    table = scattered(80, *DEGREES)
    table.iloc[:4, :2] = table.iloc[:4, [1, 0]].to_numpy(copy=True)
    assert "4 sites" in said(prepare_survey, table, "z ~ 1")[0]
    table.loc[:3, "lat"] = table["lon"][:4]
    assert "one coordinate written in both" in said(prepare_survey, table, "z ~ 1")[0]
    table.iloc[:4, :2] = [(43.1, -3), (43.3, -3.1), (44.8, -2.5), (34, -3)]
    assert "3 sites" in said(prepare_survey, table, "z ~ 1")[0]


@pytest.mark.parametrize(
    ("count", "corner", "side"),
    [
        (40, (45, 5), 2),
        (8, (45, -15), 2),
        (3, (39.2, -6.2), 0.3),
        (2, (55.4, -4.6), 0.1),
        (1, (36, -3), 0),
    ],
)
def test_a_second_region_or_an_island_raises_no_alarm(count, corner, side, said):
    parts = [scattered(60, *DEGREES), scattered(count, corner, side, None)]
    assert said(prepare_survey, pd.concat(parts), "z ~ 1") == []


def test_sites_on_both_sides_of_the_date_line_are_neighbours(said):
    table = scattered(40, (178.2, -18), 2, None)
    table["lon"] = (table["lon"] + 180) % 360 - 180
    assert 0 < (table["lon"] < 0).sum() < 5
    assert said(prepare_survey, table, "z ~ 1") == []


def test_a_stray_is_named_and_an_island_beside_it_is_not(said):
    parts = [scattered(60, *DEGREES), scattered(2, (39.2, -6.2), 0.2, None)]
    table = pd.concat(parts, ignore_index=True)
    table.loc[0, "lon"] = 3.4
    [message] = said(prepare_survey, table, "z ~ 1")
    assert "1 site with 1 row, at row 0" in message
