import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from pmdask import InputError, PmdaskWarning
from tests.present.layouts import GRIDS, members, regular, stations
from tests.sources.choosing.records import choose, geojson, globe, kept, ring

pytestmark = pytest.mark.filterwarnings("error::pmdask.PmdaskWarning")


def speckled(dataset):
    """A mask that no flip or shift leaves the same."""
    field = dataset["rain"].isel(year=0, drop=True)
    values = np.random.default_rng(3).integers(0, 2, field.shape)
    return field.copy(data=values).drop_attrs(deep=False).rename("land")


@pytest.mark.parametrize("first", [0, -180])
def test_polygons_have_holes_and_parts(first, tmp_path):
    dataset, lat, lon = globe(first)
    lon = (lon + 180) % 360 - 180
    path = geojson(tmp_path, [ring(-20, 0, 20, 40), ring(-5, 15, 5, 25)], [ring(55, -5, 65, 5)])
    square = (abs(lon) <= 20) & (abs(lat - 20) <= 20) & ~((lon == 0) & (lat == 20))
    np.testing.assert_array_equal(kept(dataset, path), square | ((lon == 60) & (lat == 0)))
    assert choose(dataset, path).record.coords["lon"].values.tolist() == list(range(-20, 61, 10))


@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize(
    "polygons", [[[ring(165, -5, 180, 5)], [ring(-180, -5, -165, 5)]], [[ring(165, -5, 195, 5)]]]
)
def test_polygons_cross_the_date_line(first, polygons, tmp_path):
    choice = choose(globe(first)[0], geojson(tmp_path, *polygons))
    assert choice.record.coords["lon"].values.tolist() == [170, 180, 190]


def test_a_ring_that_jumps_goes_the_short_way(tmp_path):
    with pytest.warns(PmdaskWarning, match="short way"):
        choice = choose(globe()[0], geojson(tmp_path, [ring(165, -5, -165, 5)]))
    assert choice.record.coords["lon"].values.tolist() == [170, 180, 190]


def test_a_band_goes_right_round(tmp_path):
    choice = choose(globe()[0], geojson(tmp_path, [ring(-180, -5, 180, 5)]))
    assert choice.record.sites == {"lat": 1, "lon": 36}


def test_polygons_in_another_system_are_transformed(tmp_path):
    dataset, lat, lon = GRIDS["descending"]()
    x, y = pyproj.Transformer.from_crs(4326, 27700, always_xy=True).transform(-3, 51)
    square = [ring(x - 5000, y - 5000, x + 5000, y + 5000)]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    found = kept(dataset, geojson(tmp_path, square, crs=crs))
    np.testing.assert_array_equal(found, (lat == 51) & (lon == -3))
    with pytest.raises(InputError, match="not longitudes followed by latitudes"):
        choose(dataset, geojson(tmp_path, square))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"type": "Polygon", "coord', "not valid GeoJSON"),
        ('{"type": "Polygon"}', "lacks 'coordinates'"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, 1]]]}', "under three points"),
        ("[1, 2]", "not valid GeoJSON"),
        ('{"type": "Point", "coordinates": [0, 0]}', "holds no polygon"),
        ('{"type": "Polygon", "coordinates": [[[1, 1], [2, 1], [2, 2]]]}', "No site is inside"),
    ],
)
def test_bad_polygons_are_refused(text, said, tmp_path):
    (path := tmp_path / "area.geojson").write_text(text)
    with pytest.raises(InputError, match=said):
        choose(globe()[0], path)


@pytest.mark.parametrize("layout", GRIDS)
def test_a_field_is_matched_by_its_coordinates(layout, tmp_path):
    dataset = GRIDS[layout]()[0]
    land = speckled(dataset)
    land.isel(dict.fromkeys(land.dims, slice(None, None, -1))).T.to_netcdf(tmp_path / "land.nc")
    np.testing.assert_array_equal(kept(dataset, tmp_path / "land.nc"), land == 1)


def test_a_field_may_be_larger_and_in_the_other_convention():
    land = speckled(globe()[0]).rename(lat="latitude", lon="longitude")
    dataset = regular(np.float32([0, 10, 20]), np.float32([-20, -10, 0, 10]))[0]
    expected = land.sel(latitude=[0, 10, 20], longitude=[340, 350, 0, 10])
    np.testing.assert_array_equal(kept(dataset, land), expected == 1)


def test_sites_beyond_a_smaller_field_are_outside():
    dataset = globe()[0]
    land = speckled(dataset)
    part = land.isel(lat=slice(2, 6), lon=slice(3, 9))
    np.testing.assert_array_equal(kept(dataset, part), part.reindex_like(land) == 1)


@pytest.mark.parametrize(
    "other", [globe(5), globe(step=5), globe(step=20)], ids=["moved", "finer", "coarser"]
)
def test_a_field_on_another_grid_is_refused(other):
    with pytest.raises(InputError, match="not on the source's grid"):
        choose(globe()[0], speckled(other[0]))


def test_equal_sizes_do_not_excuse_other_places():
    with pytest.raises(InputError, match="not on the source's grid"):
        choose(GRIDS["curvilinear"]()[0], speckled(GRIDS["date_line"]()[0]))


def test_a_field_without_coordinates_is_matched_by_position_with_a_warning():
    dataset = globe()[0]
    land = speckled(dataset)
    with pytest.warns(PmdaskWarning, match="by position") as caught:
        found = kept(dataset, land.drop_vars(["lat", "lon"]))
    assert len(caught) == 1
    np.testing.assert_array_equal(found, land == 1)


@pytest.mark.parametrize("dropped", [[], ["lat", "lon"], ["station"]])
def test_stations_are_matched_by_id_or_place(dropped):
    dataset = stations()[0]
    wanted = speckled(dataset).copy(data=[1, 0, 0, 1, 0]).drop_vars(dropped)
    assert choose(dataset, wanted[[3, 2, 1, 0]]).indices["station"].tolist() == [0, 3]


def test_a_packed_variable_of_the_source_is_missing_where_it_is_filled():
    dataset = regular([0.0], [0.0, 1, 2, 3])[0]
    attrs = {"_FillValue": -1, "add_offset": -5.0}
    dataset["land"] = (("lat", "lon"), np.int16([[5, 6, -1, 7]]), attrs)
    assert kept(dataset, "land").tolist() == [[False, True, False, True]]


def test_a_field_may_repeat_along_time_but_not_vary():
    dataset = globe()[0].isel(year=slice(12))
    land = speckled(dataset)
    dataset["land"] = land.expand_dims(year=dataset["year"])
    np.testing.assert_array_equal(kept(dataset, "land"), land == 1)
    with pytest.raises(InputError, match="varies along year"):
        choose(dataset, "rain")


def test_a_models_latitudes_may_repeat_along_time_too():
    dataset = GRIDS["curvilinear"]()[0]
    land = speckled(dataset)
    repeated = xr.concat([land, land], "Time", coords="all")
    assert repeated["nav_lat"].ndim == 3
    np.testing.assert_array_equal(kept(dataset, repeated), land == 1)


def test_an_undeclared_missing_code_is_named():
    dataset = regular([0.0], [0.0, 1, 2])[0]
    with pytest.warns(PmdaskWarning, match="below 0 at 1 places, as with -9999"):
        choose(dataset, speckled(dataset).copy(data=[[0, 1, -9999]]))


def test_the_rule_for_shares_is_stated():
    dataset = regular([0.0], [0.0, 1, 2, 3])[0]
    with pytest.warns(PmdaskWarning, match="above 0 counts as inside: 1 of the 3"):
        found = kept(dataset, speckled(dataset).copy(data=[[0, 0.1, 0.7, 1]]))
    assert found.tolist() == [[False, True, True, True]]


@pytest.mark.parametrize("layout", ["descending", "kilometres"])
def test_a_geotiff_is_a_field(layout, tmp_path):
    dataset = GRIDS[layout]()[0]
    land = speckled(dataset).values
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, -5.5, 0, -1, 52.5)}
    if layout == "kilometres":
        lambert = "+proj=lcc +lat_1=33 +lat_2=45 +lon_0=-97 +lat_0=40 +x_0=100000 +datum=WGS84"
        place = {"crs": lambert, "transform": rasterio.Affine(2e5, 0, 9e5, 0, -2e5, 5e5)}
    sizes = {"height": land.shape[0], "width": land.shape[1], "count": 1, "dtype": "uint8"}
    with rasterio.open(tmp_path / "land.tif", "w", nodata=255, **sizes, **place) as file:
        file.write(np.where(land, 1, 255).astype("u1"), 1)
    np.testing.assert_array_equal(kept(dataset, tmp_path / "land.tif"), land == 1)


def test_a_file_with_several_fields_needs_a_name(tmp_path):
    dataset = globe()[0]
    land, path = speckled(dataset), tmp_path / "masks.zarr"
    xr.Dataset({"land": land, "sea": 1 - land}).to_zarr(path, zarr_format=2, consolidated=False)
    np.testing.assert_array_equal(kept(dataset, f"{path}:sea"), land == 0)
    with pytest.raises(InputError, match="land, sea"):
        choose(dataset, path)


def test_the_three_options_combine(tmp_path):
    dataset = members()[0]
    triangle = geojson(tmp_path, [[[0, 50], [2, 50], [0, 52], [0, 50]]])
    choice = choose(dataset, triangle, bbox="1,40,9,60", select="member=r1")
    assert choice.record.coords["lon"].values.tolist() == [1, 2]
    assert choice.inside.tolist() == [[True, True], [True, False]]
    with pytest.raises(InputError, match="no site in common"):
        choose(dataset, triangle, bbox="2,51,9,60")
