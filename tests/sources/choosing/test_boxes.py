import numpy as np
import pytest

from pmdask import InputError
from tests.present.layouts import GRIDS, annual, regular, stations
from tests.sources.choosing.records import choose, globe, kept


@pytest.mark.parametrize("layout", GRIDS)
def test_a_box_takes_the_centres_within_it(layout):
    dataset, lat, lon = GRIDS[layout]()
    middle = lon.flat[lon.size // 2]
    east_of_middle = (lon - middle + 180) % 360 - 180
    south = np.median(lat) - 0.01
    expected = (np.abs(east_of_middle) <= 2.5) & (lat >= south)
    assert 0 < expected.sum() < expected.size or layout == "one_row"
    found = kept(dataset, bbox=(middle - 2.5, south, middle + 2.5, 90))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize(
    ("west", "east", "expected"),
    [
        (170, -170, [170, 180, 190]),
        (170, 190, [170, 180, 190]),
        (-190, -170, [170, 180, 190]),
        (-10, 10, [-10, 0, 10]),
        (350, 10, [-10, 0, 10]),
    ],
)
def test_longitudes_run_evenly_across_a_seam(first, west, east, expected):
    dataset = globe(first)[0]
    edges = dataset["lon"].values[:, None] + [-5, 5]
    dataset = dataset.assign_coords(lon_bnds=(("lon", "side"), edges))
    dataset["lon"].attrs["bounds"] = "lon_bnds"
    choice = choose(dataset, bbox=(west, 0, east, 10))
    assert choice.record.coords["lon"].values.tolist() == expected
    assert choice.record.coords["lon_bnds"].values.tolist() == [[x - 5, x + 5] for x in expected]
    stored = dataset["lon"].values[choice.indices["lon"]]
    np.testing.assert_array_equal(stored % 360, np.array(expected) % 360)
    assert choice.inside is None


@pytest.mark.parametrize(
    ("lon", "expected"),
    [
        (np.arange(350.0, -1, -10), [10, 0, -10]),
        (np.arange(0.0, 361, 10), [-10, 0, 10]),
        ([0.0, 10, 20, 340, 350], [-10, 0, 10]),
        ([340.0, 350, 0, 10, 20], [-10, 0, 10]),
        (np.arange(0, 360, 10, dtype="u2"), [-10, 0, 10]),
    ],
    ids=["descending", "repeated meridian", "sorted region", "jumping region", "unsigned"],
)
def test_other_axes_cross_greenwich(lon, expected):
    choice = choose(regular([0.0, 1.0], lon)[0], bbox="-10,0,10,1")
    assert choice.record.coords["lon"].values.tolist() == expected


def test_the_two_ends_of_a_grid_with_a_gap_are_not_joined():
    choice = choose(regular([0.0], np.arange(30.0, 331, 10))[0], bbox="-40,0,40,1")
    assert choice.indices == {}
    assert choice.record.coords["lon"].values[choice.inside[0]].tolist() == [30, 40, 320, 330]


def test_a_curvilinear_globe_is_cut_across_its_seam():
    _, lat, lon = globe()
    coords = {"nav_lat": (("j", "i"), lat), "nav_lon": (("j", "i"), lon)}
    choice = choose(annual({"j": 13, "i": 36}, coords), bbox="-10,0,10,0")
    assert choice.indices["i"].tolist() == [35, 0, 1]
    assert choice.record.coords["nav_lon"].values.tolist() == [[-10, 0, 10]]


@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize("bbox", ["-180,-90,180,90", "0,-90,360,90"])
def test_the_whole_globe_is_not_cut(first, bbox):
    choice = choose(globe(first)[0], bbox=bbox)
    assert (choice.indices, choice.inside) == ({}, None)


def test_edges_in_single_precision_are_inside():
    dataset = regular(np.float32([50.0, 50.1, 50.2, 50.3]), np.float32([359.6, 359.7, 359.8]))[0]
    assert choose(dataset, bbox="-0.3,50.1,-0.2,50.2").record.sites == {"lat": 2, "lon": 2}


def test_only_the_stations_inside_are_kept():
    choice = choose(stations()[0], bbox="150,-40,-170,-30")
    assert choice.indices["station"].tolist() == [0, 3]
    assert choice.inside is None


def test_an_empty_box_gives_the_extent():
    with pytest.raises(InputError, match="longitudes -5 to -2 and latitudes 50 to 52"):
        choose(GRIDS["descending"]()[0], bbox="50,-5,52,-2")


def test_a_box_needs_coordinates():
    with pytest.raises(InputError, match="no latitude and longitude"):
        choose(stations(located=False)[0], bbox="0,0,1,1")
