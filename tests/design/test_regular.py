"""The regular design with close pairs."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import bayeskrig as bk

SQUARE = shapely.box(0, 0, 1000, 1000)


def mean_square_gap(sites):
    axis = np.arange(5, 1000, 10)
    places = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return np.mean(KDTree(sites[["x", "y"]]).query(places)[0] ** 2)


def test_sites_cover_an_area_nearly_as_well_as_a_lattice():
    lattice = 1000**2 / 49 / 6  # random sites leave about twice this
    assert mean_square_gap(bk.regular_sites(49, SQUARE, close_pairs=0, seed=1)) < 1.1 * lattice


def test_a_crowd_of_villages_does_not_draw_the_sites_to_it():
    generator = np.random.default_rng(0)
    places = np.vstack([generator.uniform(0, 1000, (500, 2)), generator.normal(300, 30, (3000, 2))])
    villages = pd.DataFrame(places, columns=["x", "y"])
    sites = bk.regular_sites(49, villages, close_pairs=0, seed=1)
    assert mean_square_gap(sites) < 1.3 * 1000**2 / 49 / 6
    pd.testing.assert_frame_equal(sites[["x", "y"]], villages.loc[sites.index])


@given(st.integers(2, 30), st.floats(0, 0.5), st.integers(0, 99), st.booleans())
def test_sites_are_distinct_and_inside_and_pairs_are_close(n, share, seed, listed):
    ring, pairs = SQUARE - shapely.box(200, 200, 800, 800), int(n * share)
    candidates, limit = ring, 15
    if listed:
        x, y = np.mgrid[5:1000:10, 5:200:10].reshape(2, -1)
        candidates = pd.DataFrame({"x": np.tile(x, 2), "y": np.tile(y, 2)})
    sites = bk.regular_sites(n, candidates, close_pairs=pairs, pair_distance=limit, seed=seed)
    assert len(sites[["x", "y"]].drop_duplicates()) == n
    assert shapely.contains_xy(ring, sites.x, sites.y).all()
    partners = sites.dropna(subset="close_to")
    anchors = sites.set_index("site").loc[partners.close_to]
    gaps = np.hypot(*(partners[["x", "y"]].to_numpy() - anchors[["x", "y"]].to_numpy()).T)
    assert partners.close_to.nunique() == pairs
    np.testing.assert_allclose(partners.pair_distance, gaps)
    assert (gaps <= limit).all()


def test_pairs_are_in_kilometres_far_north_and_across_the_date_line():
    halves = [shapely.box(177, 68, 180, 70), shapely.box(-180, 68, -177, 70)]
    area = gpd.GeoSeries(halves, crs=4326)
    sites = bk.regular_sites(40, area, close_pairs=20, pair_distance=3, seed=1)
    assert sites.within(area.union_all()).all()
    assert 15 <= (sites.longitude > 0).sum() <= 25
    ends = sites[20:], sites.iloc[sites.close_to[20:] - 1]
    corners = np.hstack([end[["longitude", "latitude"]] for end in ends])
    gaps = pyproj.Geod(a=6371.0088, f=0).inv(*corners.T)[2]
    np.testing.assert_allclose(sites.pair_distance[20:], gaps, rtol=1e-4)
    assert 2.5 < gaps.max() < 3.01


def test_the_seed_decides_the_design(example, tmp_path):
    example.boundary.to_file(path := tmp_path / "coast.geojson")
    first, other = (bk.regular_sites(20, example.boundary, seed=seed) for seed in (1, 2))
    np.testing.assert_allclose(first.longitude, bk.regular_sites(20, path, seed=1).longitude)
    assert not set(first.longitude) & set(other.longitude)


def test_villages_that_cannot_be_chosen_or_paired():
    villages = pd.DataFrame({"x": [0, 900, 0, 900, None], "y": [0, 0, 900, 900, 5]})
    with pytest.warns(bk.BayeskrigWarning, match="1 candidate without coordinates"):
        assert sorted(bk.regular_sites(4, villages).index) == [0, 1, 2, 3]
    with pytest.raises(bk.InputError, match="more than the 4 distinct places"):
        bk.regular_sites(5, villages[:4])
    with pytest.raises(bk.InputError, match="larger pair_distance="):
        bk.regular_sites(3, villages[:4], close_pairs=1, pair_distance=10)
    with pytest.raises(bk.InputError, match="close_pairs must be a whole number from 0 to 2"):
        bk.regular_sites(4, SQUARE, close_pairs=3)


def test_a_village_with_no_gps_fix_is_never_chosen(example, example_fit):
    villages = example.survey[:12].copy()
    villages.loc[3, ["longitude", "latitude"]] = 0
    with pytest.warns(bk.BayeskrigWarning, match=r"1 candidate .* at \(0, 0\)"):
        assert 3 not in bk.regular_sites(11, villages).index
    with pytest.warns(bk.BayeskrigWarning, match=r"1 row at \(0, 0\)"):
        assert 3 not in example_fit.suggest_sites(11, villages, covariates={"elevation": 300}).index
