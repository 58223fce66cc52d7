"""Boundaries as GADM gives them: several levels in one file."""

import zipfile

import geopandas as gpd
import pytest
import shapely
from made_up import made_up_fit, survey_table

import bayeskrig as bk
from bayeskrig._inputs import read_regions


def level(number):
    """Strips of a square. Those of level 1 are of mixed types, which files call unknown."""
    width = 1000 / 2**number
    shapes = [shapely.box(at * width, 0, (at + 1) * width, 1000) for at in range(2**number)]
    shapes[0] = shapely.MultiPolygon(shapes[:1]) if number == 1 else shapes[0]
    names = [f"Ségou {at}" for at in range(2**number)]
    return gpd.GeoDataFrame({"name": names}, geometry=shapes, crs=32632)


def download(folder, kind, levels=3):
    loose = folder / "loose"
    loose.mkdir()
    for number in range(levels):
        if "gpkg" in kind:
            level(number).to_file(
                loose / "gadm.gpkg", layer=f"ADM_{number}", promote_to_multi=False
            )
        else:
            level(number).to_file(loose / f"ADM_{number}.{kind.split('.')[0]}")
    if kind == "gpkg":
        return loose / "gadm.gpkg"
    with zipfile.ZipFile(folder / "gadm.zip", "w") as archive:
        archive.writestr("license.txt", "Not for commercial use")
        for file in sorted(loose.iterdir()):
            archive.write(file, f"gadm/{file.name}")
    return folder / "gadm.zip"


@pytest.mark.parametrize("kind", ["gpkg", "gpkg.zip", "shp.zip", "json.zip", "geojson.zip"])
def test_a_level_is_chosen_in_the_way_that_the_message_gives(tmp_path, kind):
    (tmp_path / "plain").mkdir()
    inner = download(tmp_path / "plain", kind).relative_to(tmp_path / "plain")
    path = (tmp_path / "plain").rename(tmp_path / "Données! {new}} #1; 50%") / inner
    with pytest.raises(bk.InputError, match=r"ADM_0.*ADM_1.*ADM_2.*\|layername=") as error:
        read_regions(path, None)
    assert len(read_regions(f"{path.parent}/{str(error.value).split('"')[1]}", None)) == 4
    for number in range(3):
        regions = read_regions(f"{path}|layername=ADM_{number}", None)
        assert list(regions["name"]) == list(level(number)["name"])
        assert regions.crs == 32632
    with pytest.raises(bk.InputError, match="has the layers"):
        read_regions(f"{path}|layername=ADM_9", None)


def test_a_level_of_mixed_polygons_is_not_passed_over(tmp_path):
    with pytest.raises(bk.InputError, match="'ADM_0', 'ADM_1'"):
        read_regions(download(tmp_path, "gpkg", levels=2), None)


def test_a_layer_is_taken_wherever_boundaries_are(tmp_path):
    path = download(tmp_path, "gpkg")
    level(2)[:1].to_file(path, layer="west")
    west, fit = f"{path}|layername=west", made_up_fit("value ~ 1", crs=32632)
    given = survey_table(), "value ~ 1"
    variogram = bk.Variogram("exponential", nugget=0.1, sill=1, range=300)
    for cells in (
        fit.predict(west, resolution=50),
        bk.classical.krige(*given, west, variogram, resolution=50, crs=32632),
    ):
        assert cells["prediction"].count() == 5 * 20
    assert bk.regular_sites(10, west, seed=1).geometry.x.max() < 250
    assert fit.plot.map(boundary=west, resolution=100).axes
    assert list(fit.aggregate(path, layer="ADM_1", draws=2)["area"]) == pytest.approx([5e5] * 2)
    kriged = bk.classical.krige_regions(*given, path, variogram, layer="west", points=4, crs=32632)
    assert list(kriged.table["size"]) == pytest.approx([2.5e5])
    with pytest.raises(bk.InputError, match="'west', and layer= names 'ADM_1'"):
        fit.aggregate(west, layer="ADM_1")
    with pytest.raises(bk.InputError, match="give its path"):
        fit.aggregate(level(1), layer="ADM_1")


@pytest.mark.parametrize("suffix", ["shp", "geojson", "gpkg"])
def test_an_exclamation_mark_in_a_folder_and_a_file(tmp_path, suffix):
    (tmp_path / "a").mkdir()
    level(1).to_file(tmp_path / "a" / f"b.{suffix}")
    folder = (tmp_path / "a").rename(tmp_path / "final.zip!")
    for file in list(folder.iterdir()):
        file.rename(file.with_stem("new!"))
    assert len(read_regions(folder / f"new!.{suffix}|layername=new!", None)) == 2


def test_geojson_in_a_code_page(tmp_path):
    table = level(1).assign(name=["Київ", "Львів"])
    (tmp_path / "a.geojson").write_bytes(table.to_json(ensure_ascii=False).encode("cp1251"))
    read = bk.read_survey(tmp_path / "a.geojson", encoding="cp1251")
    assert list(read["name"]) == ["Київ", "Львів"]
