"""Separate districts that share a name are named; the parts of one region raise no alarm."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from made_up import made_up_fit, survey_table
from shared_data import shared

import bayeskrig as bk
from bayeskrig._inputs import read_regions
from bayeskrig._inputs.regions.labelled import Regions, _dissolve


def country(side=1.0, **columns):
    """Six by six districts, in three provinces of two rows each."""
    boxes = [shapely.box(x, y, x + side, y + side) for y in range(6) for x in range(6)]
    own = {"name": [f"d{n}" for n in range(36)], "province": np.repeat(["S", "M", "N"], 12)}
    return gpd.GeoDataFrame(own | columns, geometry=boxes)


def renamed(table, copies):
    for row, original in copies.items():
        table.loc[row, "name"] = table.loc[original, "name"]
    return table


def with_rows(table, like, shapes, **columns):
    extra = table.iloc[[like] * len(shapes)].assign(geometry=shapes, **columns)
    return gpd.pd.concat([table, extra], ignore_index=True)


@pytest.mark.parametrize("side", [1.0, 0.999, 0.5])
@pytest.mark.parametrize("count", [1, 3, 18])
@pytest.mark.parametrize("parent", ["province", "ADM1_EN", "mkoa"])
def test_namesakes_are_named_however_many(side, count, parent):
    table = renamed(country(side), {18 + n: n for n in range(count)})
    table = table.rename(columns={"province": parent})
    names = ", ".join(f"'d{n}'" for n in range(count))
    with pytest.warns(bk.BayeskrigWarning, match=rf"{names}\. .*by=\['{parent}', 'name'\]") as said:
        _dissolve(table, ["name"])
    assert len(said) == 1
    assert len(_dissolve(table, [parent, "name"])) == 36


def test_namesakes_in_one_province_are_told_apart_by_their_codes():
    table = renamed(country(code=np.arange(36) + 100), {5: 0, 35: 1})
    with pytest.warns(bk.BayeskrigWarning, match=r"'d0', 'd1'.*by=\['code', 'name'\]"):
        _dissolve(table, ["name"])


def test_namesakes_that_are_each_made_of_wards():
    districts = [f"d{n // 2}" for n in range(36)]
    table = country().assign(NAME_2=districts).rename(columns={"name": "NAME_3"})
    table = (
        table.rename(columns={"province": "NAME_1"}).replace({"d17": "d0"}).assign(NAME_3=range(36))
    )
    with pytest.warns(bk.BayeskrigWarning, match=r"4 rows.*'d0'.*by=\['NAME_1', 'NAME_2'\]"):
        _dissolve(table, ["NAME_2"])


def test_every_province_has_the_same_names():
    table = country(name=[f"d{n % 6}" for n in range(36)], province=np.arange(36) // 6)
    with pytest.warns(bk.BayeskrigWarning, match=r"36 rows were merged into 6 .*'province'"):
        _dissolve(table, ["name"])


def test_namesakes_with_no_other_column():
    with pytest.warns(bk.BayeskrigWarning, match="'d0'. No column.*leave by= out"):
        _dissolve(renamed(country(), {35: 0}).drop(columns="province"), ["name"])


ISLANDS = [shapely.box(x, -4, x + 1, -3) for x in (-3, 3, 9)]


@pytest.mark.parametrize("columns", [["name", "province"], ["name"]])
@pytest.mark.parametrize(
    "table",
    [
        with_rows(country(), 0, ISLANDS),
        with_rows(country(), 0, ISLANDS, island=["Pemba", "Mafia", "Unguja"]),
        with_rows(country(), 0, ISLANDS, province=None),
        with_rows(country(), 0, [shapely.box(6, 5, 6.2, 5.2)]),
        with_rows(country(), 0, [None, shapely.Polygon()]),
    ],
)
def test_an_archipelago_or_exclave_is_one_district(table, columns):
    table = table.assign(fid=range(len(table)), area=table.area)
    table = table if "province" in columns else table.drop(columns="province")
    assert len(_dissolve(table, ["name"])) == 36


def test_a_large_exclave_that_is_described_alike_is_one_district():
    table = country(code=np.arange(36), id=np.arange(36))
    table.loc[35, ["name", "province", "code"]] = table.loc[0, ["name", "province", "code"]]
    assert len(_dissolve(table, ["name"])) == 35


def test_provinces_with_islands_and_exclaves_and_scattered_arms():
    table = with_rows(country(code=np.arange(36)), 0, ISLANDS, name=list("xyz"), code=[50, 51, 52])
    table.loc[35, "province"] = "S"
    assert len(_dissolve(table, ["province"])) == 3
    arms = country(arm=np.random.default_rng(0).permutation(36) % 6)
    assert len(_dissolve(arms, ["arm"])) == 6


@pytest.mark.parametrize(
    "file",
    [
        "benin/Benin_communes",
        "benin/Benin_departments",
        "scotland/lip_cancer",
        "liberia/liberia_counties",
        "dhs_model/regions",
        "king_county/areas",
    ],
)
def test_real_boundaries_raise_no_alarm_whole_or_in_parts(file):
    table = read_regions(shared(f"data/{file}.geojson"), None)
    parts = table.explode(ignore_index=True)
    for name in table.select_dtypes(exclude=["number", "geometry"]):
        for rows in (table, parts):
            assert len(_dissolve(rows, [name])) == table[name].nunique()


def test_both_kinds_of_kriging_can_keep_namesakes_apart():
    table = renamed(country(), {35: 0})
    table.geometry = table.scale(150, 150, origin=(0, 0))
    fit, by = made_up_fit("value ~ 1"), ["province", "name"]
    with pytest.warns(bk.BayeskrigWarning, match="'d0'. They differ in 'province'"):
        assert len(fit.aggregate(table, by="name", draws=2)) == 35
    assert Regions.read(fit._record.survey, table, by, None).labels[35] == "N, d0"
    variogram = bk.Variogram("exponential", nugget=0.1, sill=1, range=300)
    kriged = [
        bk.classical.krige_regions(
            survey_table(), "value ~ 1", table, variogram, by=each, points=4
        ).table
        for each in ("name", by)
    ]
    assert list(kriged[0].loc["d0", "province"]) == ["S", "N"]
    assert kriged[1].loc[("N", "d0"), "prediction"] == kriged[0]["prediction"].iloc[35]
