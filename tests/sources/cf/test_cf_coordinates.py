"""Synthetic coordinates: in radians, along time, and nearly equal."""

import numpy as np
import pytest
import xarray as xr

from pmdask import InputError
from pmdask.options import Options
from pmdask.sources.cf.record import check_same_sites, describe
from pmdask.sources.choosing.projection import mapped_crs

RADIUS = 6_370_000


def record_of(dataset, name="pr"):
    return describe(dataset, name, "time", Options.parse(), np.dtype("f4"), None)


def points(**coords):
    return xr.Dataset({"pr": (("time", "cell"), np.zeros((3, 2)))}, coords)


def test_radians_become_degrees_with_their_bounds():
    attrs = {"units": "radian", "standard_name": "latitude", "bounds": "corners"}
    dataset = points(
        clat=("cell", [np.pi / 6, -np.pi / 2], attrs),
        corners=(("cell", "vertex"), np.full((2, 3), np.pi / 4)),
        lonCell=("cell", [0, np.pi], {"units": "rad"}),
        platform_angle=("cell", [0, 0.1], {"units": "rad"}),
    )
    record = record_of(dataset)
    np.testing.assert_allclose(record.coords.clat, [30, -90])
    np.testing.assert_allclose(record.coords.corners, 45)
    assert record.coords.lonCell.units == "degrees_east"
    assert record.coords.platform_angle.values.tolist() == [0, 0.1]
    assert record.cautions == (
        "The values of clat and lonCell were converted from radians to degrees.",
    )


def test_degrees_that_are_called_radians_are_not_converted_again():
    attrs = {"units": "radian"}
    record = record_of(points(lat=("cell", [50, 51], attrs), lon=("cell", [1, 2], attrs)))
    assert record.coords.lon.values.tolist() == [1, 2]
    assert "too large for radians" in record.cautions[0]


def test_a_station_that_opens_late_keeps_its_place():
    record = record_of(points(lat=(("time", "cell"), [[50, np.nan], [50, 51], [np.nan, 51]])))
    assert record.coords.lat.values.tolist() == [50, 51]


def test_drifting_points_have_no_place():
    record = record_of(points(lat=(("time", "cell"), [[50, 51], [50.1, 51], [50, 51]])))
    assert "lat" not in record.coords
    assert "lat changes along time" in record.cautions[0]


def unprojected(kind, x, y, parallel):
    """Latitude and longitude from the meridian, by the textbook formulas for a sphere."""
    true, sign = np.radians(abs(parallel)), np.sign(parallel)
    if kind == 3:
        scale = RADIUS * np.cos(true)
        return np.degrees([np.arctan(np.sinh(y / scale)), x / scale])
    cone = np.sin(true) if kind == 1 else 1
    to_parallel = RADIUS * np.cos(true) / cone
    south = (to_parallel if kind == 1 else 0) - sign * y
    tangent = np.tan(np.pi / 4 - true / 2) * (np.hypot(x, south) / to_parallel) ** (1 / cone)
    return np.degrees([sign * (np.pi / 2 - 2 * np.arctan(tangent)), np.arctan2(x, south) / cone])


def wrf(kind=1, parallel=45.0):
    """A nest that lies off its parent's centre, with one staggered variable."""
    dataset = xr.Dataset(attrs={"MAP_PROJ": kind, "STAND_LON": 10.0, "DX": 3e3, "DY": 3e3})
    dataset.attrs |= dict.fromkeys(("TRUELAT1", "TRUELAT2", "MOAD_CEN_LAT"), np.float32(parallel))
    for name, end, dim, x in (
        ("pr", "", "west_east", 300e3 + 3e3 * np.arange(4)),
        ("U", "_U", "west_east_stag", 298.5e3 + 3e3 * np.arange(5)),
    ):
        lat, lon = unprojected(kind, *np.meshgrid(x, -900e3 + 3e3 * np.arange(3)), parallel)
        dims, link = ("time", "south_north", dim), {"coordinates": f"XLONG{end} XLAT{end}"}
        dataset[f"XLAT{end}"] = dims, np.array([lat] * 2, "f4"), {"units": "degree_north"}
        dataset[f"XLONG{end}"] = dims, np.array([lon + 10] * 2, "f4"), {"units": "degree_east"}
        dataset[name] = dims, np.zeros((2, *lat.shape)), link
    return dataset


@pytest.mark.parametrize(("kind", "parallel"), [(1, 45), (1, -30), (2, 60), (2, -71), (3, 20)])
def test_the_projection_of_wrf(kind, parallel):
    import pyproj

    record = record_of(wrf(kind, parallel))
    coords = record.coords
    np.testing.assert_allclose(coords.west_east, 300e3 + 3e3 * np.arange(4), rtol=0, atol=1)
    project = pyproj.Proj(mapped_crs(coords.variables, record.attrs["grid_mapping"]))
    lon, lat = project(*np.meshgrid(coords.west_east, coords.south_north), inverse=True)
    np.testing.assert_allclose([lat, lon], [coords.XLAT, coords.XLONG], rtol=0, atol=1e-4)


def test_a_staggered_grid_has_its_own_places():
    coords = record_of(wrf(), "U").coords
    assert {"XLAT_U", "XLONG_U"} == {name for name in coords.variables if name.startswith("XL")}
    assert coords.west_east_stag[0] == pytest.approx(298.5e3, abs=1)


@pytest.mark.parametrize("attrs", [{"DX": 9e3}, {"STAND_LON": 60.0}, {"MAP_PROJ": 6}, {"DY": "?"}])
def test_a_projection_that_does_not_fit_is_left_out(attrs):
    record = record_of(wrf().assign_attrs(attrs))
    assert set(record.coords.variables) == {"XLAT", "XLONG"}


def test_a_moving_nest_is_refused():
    dataset = wrf()
    dataset.XLAT.values[1] += 0.01
    with pytest.raises(InputError, match="moving nest"):
        record_of(dataset)


def joins(first, second):
    try:
        check_same_sites(record_of(first), record_of(second), ("a", "b"), "", None)
    except InputError:
        return False
    return True


def test_a_nest_that_moves_between_files_is_refused():
    still = wrf().drop_attrs(deep=False)
    assert not joins(still, still.assign(XLAT=still.XLAT + 0.01))


@pytest.mark.parametrize(
    ("name", "first", "second", "expected"),
    [
        ("cell", [0, 0.1], [1e-14, 0.1], True),
        ("cell", [0, 1], [1e-14, 1.0], True),
        ("cell", [359.8, 359.9], np.array([359.8, 359.9], "f4"), True),
        ("cell", [1 / 24, 2 / 24], [0.0417, 0.0833], True),
        ("cell", [0, 0.1], [0.005, 0.105], False),
        ("cell", [0, 0.1], [0.1, 0], False),
        ("cell", [5e6 + 0.5, 5e6 + 1.5], [5e6 + 1, 5e6 + 2], False),
        ("cell", [1001.0, 9000], [1002.0, 9000], False),
        ("lat", [0, 60.1], np.array([1e-14, 60.1], "f4"), True),
        ("lat", [10.5, 60.1], [10.501, 60.1], False),
    ],
)
def test_coordinates_join_within_a_small_part_of_a_cell(name, first, second, expected):
    assert joins(*(points(**{name: ("cell", values)}) for values in (first, second))) == expected


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("mm/day", "mm d-1", True),
        ("mm/24h", "millimetres per day", True),
        ("hPa", "mb", True),
        ("mm/day", "mm/h", False),
        ("K", "degC", False),
        ("mm", "kg m-2", False),
        ("widgets", "gadgets", False),
    ],
)
def test_equal_units_join(first, second, expected):
    files = (points().pr.assign_attrs(units=units).to_dataset() for units in (first, second))
    assert joins(*files) == expected
