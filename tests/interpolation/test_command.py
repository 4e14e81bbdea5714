"""`pmdask interpolate` as a user meets it: its files, what takes its output, and bad input."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from pmdask import InputError, PmdaskWarning, Status
from tests.present.test_report import browse  # noqa: F401


@pytest.fixture(scope="module")
def folder(tmp_path_factory, made, client):
    """`gauges.zarr`, a synthetic `dem.nc` whose last row is sea, and `map.zarr` on that."""
    folder = tmp_path_factory.mktemp("interpolation")
    made.maxima.to_netcdf(folder / "maxima.nc")
    pmdask.run(folder / "maxima.nc", folder / "gauges.zarr", periods=[10, 100], quiet=True)
    dem = xr.Dataset(coords={"lat": np.arange(5.0, -5, -1), "lon": np.arange(0.0, 16)})
    dem["elevation"] = (500 + 10 * dem.lat + 20 * dem.lon).where(dem.lat > -4)
    dem.to_netcdf(folder / "dem.nc")
    using = {"onto": folder / "dem.nc", "using": "elevation"}
    pmdask.interpolate(folder / "gauges.zarr", folder / "map.zarr", **using)
    return folder


def test_the_command_prints_its_skill_and_replaces_only_when_asked(cli, folder, tmp_path):
    words = ("interpolate", folder / "gauges.zarr", tmp_path / "grid.zarr", "--grid", "2")
    assert "Skill at 60 gauges" in cli(*words, "--dry-run")[1]
    assert not list(tmp_path.iterdir())
    status, printed, _ = cli(*words, "--max-distance", "60")
    assert status == 0
    assert "over 60 km" in printed
    assert "flagged: too far" in printed
    assert "--overwrite" in cli(*words)[2]
    assert cli(*words, "--overwrite")[0] == 0
    assert not xr.open_zarr(tmp_path / "grid.zarr").status.any()


def test_a_path_and_a_dataset_give_the_same_levels(folder, gauges):
    stored = xr.open_zarr(folder / "map.zarr")
    onto, result = xr.load_dataset(folder / "dem.nc"), gauges.sel(return_period=[10, 100])
    xr.testing.assert_equal(stored, pmdask.interpolate(result, onto=onto, using=["elevation"]))
    assert set(stored.status.values.ravel()) == {0, Status.NO_DATA, Status.FAR_FROM_GAUGES}


def test_points_from_a_table_keep_their_ids(cli, folder, tmp_path):
    (tmp_path / "points.csv").write_text("id;Latitude;Longitude\n007;1,5;2\n008;0;364\n009;;\n")
    words = (folder / "gauges.zarr", tmp_path / "points.nc", "--onto", tmp_path / "points.csv")
    assert cli("interpolate", *words)[0] == 0
    assert "The nearest gauge is" in cli("point", tmp_path / "points.nc", "--site", "007")[1]
    assert cli("export", tmp_path / "points.nc", tmp_path / "levels.csv")[0] == 0
    table = pd.read_csv(tmp_path / "levels.csv", dtype={"id": str}).query("return_period == 10")
    assert table.id.tolist() == ["007", "008", "009"]
    assert table.return_level.notna().tolist() == [True, True, False]
    assert pmdask.info(tmp_path / "points.nc")["computed"] == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_keeps_its_text(gauges, tmp_path, encoding):
    rows = "name,code,Lat (°),lon,height a/sl,\nKöln,007,0,04,NA,\nNone,010,1,5,20,\n"
    (tmp_path / "points.csv").write_text(rows, encoding)
    found = pmdask.interpolate(gauges, onto=tmp_path / "points.csv")
    assert found.name.values.tolist() == ["Köln", "None"]
    assert found.code.values.tolist() == ["007", "010"]
    assert found.lon.values.tolist() == [4, 5]
    np.testing.assert_array_equal(found.height_a_sl, [np.nan, 20])


@pytest.mark.parametrize(
    ("rows", "message"),
    [("id,lat,lon\n1,0,4,3\n", "Expected 3 fields"), ("lat,lon, lon\n0,4,3\n", "two columns")],
)
def test_a_table_whose_columns_are_in_doubt_is_refused(gauges, tmp_path, rows, message):
    (tmp_path / "points.csv").write_text(rows)
    with pytest.raises(InputError, match=message):
        pmdask.interpolate(gauges, onto=tmp_path / "points.csv")


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
@pytest.mark.parametrize("labels", [("1", "2"), ("NA", "EU"), (1, 2)])
def test_regions_from_a_table(made, tmp_path, labels):
    zone = ("station", np.where(made.maxima.lon < 4, *labels))
    maxima = made.maxima.assign_coords(zone=zone)
    result = pmdask.return_levels(maxima, periods=[10], method="pooled", regions="zone")
    (tmp_path / "points.csv").write_text("lat,lon,zone\n0,2,{}\n0,6,{}\n0,6,\n".format(*labels))
    found = pmdask.interpolate(result, onto=tmp_path / "points.csv")
    assert found.status.values.tolist() == [0, 0, Status.NO_REGION]


def test_units_are_the_draws_and_may_be_spelled_either_way(gauges, made):
    bare = gauges.assign(return_level=gauges.return_level.drop_attrs(deep=False) / 25.4)
    bare = bare.assign_coords(elevation=bare.elevation.assign_attrs(units="ft"))
    onto = made.places.assign_coords(elevation=made.places.elevation.assign_attrs(units="feet"))
    assert pmdask.interpolate(bare, onto=onto, using="elevation").return_level.units == "mm"


def test_the_output_is_shown_like_any_result(cli, folder, tmp_path):
    result = folder / "map.zarr"
    for name in ("map.nc", "map.tif", "map.geojson"):
        assert cli("export", result, tmp_path / name)[0] == 0
    assert cli("plot", result, tmp_path / "map.png", "--var", "gauge_distance")[0] == 0
    assert cli("plot", tmp_path / "map.nc", tmp_path / "site.png", "--at", "0,4")[0] == 0
    level = xr.open_zarr(result).return_level.sel(lat=0, lon=4).values
    assert pmdask.point(result, at=(0, 4)).return_level.values.ravel() == pytest.approx(level)
    facts = json.loads(cli("info", result, "--json", "--verify")[1])
    assert (facts["kind"], facts["skill"]["all"]["gauges"]) == ("interpolation", 60)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_the_report_has_the_skill_and_each_climate(made, tmp_path, browse):  # noqa: F811
    options = {"covariate": "year", "climate_years": [1950, 1989], "method": "gev"}
    levels = pmdask.interpolate(pmdask.return_levels(made.maxima, **options), grid=2)
    pmdask.plot.save(levels, tmp_path / "site.png", at=(0, 4))
    pmdask.report(levels, tmp_path / "report.html")
    actions = 'seen.site = [text("site-facts"), text("skill"), rows("climates").length];'
    facts, skill, rows = browse((tmp_path / "report.html").read_text(), actions)["site"]
    assert "km from the nearest gauge" in facts
    assert "each left out in turn" in skill
    assert rows == 3


def test_what_needs_a_record_refuses_the_output(cli, folder, tmp_path):
    result, dest = folder / "map.zarr", tmp_path / "other.zarr"
    for words in (["update"], ["rarity", "80", dest], ["interpolate", dest, "--grid", "1"]):
        status, _, error = cli(words[0], result, *words[1:])
        assert (status, "holds interpolated levels" in error) == (2, True), error
    with pytest.raises(InputError, match="holds interpolated levels"):
        pmdask.rarity(xr.open_zarr(result), 80)


@pytest.mark.parametrize("dest", ["gauges.zarr", "gauges.zarr/map", "dem.nc", "maxima.nc"])
def test_no_input_is_written_over(folder, dest):
    with pytest.raises(InputError, match="Choose an"):
        pmdask.interpolate(
            folder / "gauges.zarr", folder / dest, onto=folder / "dem.nc", overwrite=True
        )


def dem(elevation, east=8, **attrs):
    lat, lon = np.arange(-4.0, 5), np.arange(0.0, east + 1)
    values = elevation + np.zeros((len(lat), len(lon)))
    return xr.Dataset({"elevation": (("lat", "lon"), values, attrs)}, {"lat": lat, "lon": lon})


def unchanged(result):
    return result


def without_elevation(result):
    return result.drop_vars("elevation")


def in_metres(result):
    return result.assign_coords(elevation=result.elevation.assign_attrs(units="m"))


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (unchanged, {}, "Give either"),
        (unchanged, {"grid": 1, "onto": dem(500)}, "not both"),
        (unchanged, {"grid": 0}, "greater than 0"),
        (unchanged, {"grid": 1e-5}, "past the limit"),
        (unchanged, {"grid": 1e-320}, "past the limit"),
        (unchanged, {"onto": xr.Dataset({"a": ("x", [1])})}, "no latitude and longitude"),
        (unchanged, {"onto": dem(500).isel(lat=[])}, "at least one"),
        (unchanged, {"onto": dem(500).assign_coords(lat=np.arange(100, 109))}, "swapped"),
        (unchanged, {"onto": "absent.csv"}, "no file"),
        (unchanged, {"grid": 1, "using": "elevation"}, "no field 'elevation'"),
        (unchanged, {"onto": dem(np.nan), "using": "elevation"}, "missing at every place"),
        (unchanged, {"onto": dem(9000, 1), "using": "elevation"}, "far outside its range"),
        (unchanged, {"onto": dem(1900), "using": "elevation"}, "same units"),
        (in_metres, {"onto": dem(500, units="ft"), "using": "elevation"}, "Convert one"),
        (without_elevation, {"onto": dem(500, 3), "using": "elevation"}, "does not cover"),
        (without_elevation, {"onto": dem(500), "using": "elevation"}, "500 at every gauge"),
        (lambda r: r.drop_vars(["lat", "lon"]), {"grid": 1}, "no latitude and longitude"),
        (lambda r: r.assign_coords(lat=0 * r.lat, lon=0 * r.lon), {"grid": 1}, "different places"),
        (lambda r: r.isel(station=slice(4)), {"grid": 1}, "Only 4"),
        (lambda r: r.isel(station=0), {"grid": 1}, "Only 1"),
        (lambda r: (r * 2).assign_attrs(r.attrs), {"grid": 1}, "unchanged"),
    ],
)
def test_bad_input_is_refused(gauges, change, keywords, message):
    with pytest.raises(InputError, match=message):
        pmdask.interpolate(change(gauges), **keywords)


def test_gauges_with_no_or_equal_coordinates(gauges, made):
    expected = pmdask.interpolate(gauges.isel(station=slice(1, None)), onto=made.places)
    twice = gauges.isel(station=[*range(60), *range(1, 60)])
    with pytest.warns(PmdaskWarning, match="1 gauges have no coordinates"):
        found = pmdask.interpolate(
            twice.assign_coords(lat=twice.lat.where(np.arange(119) > 0)), onto=made.places
        )
    xr.testing.assert_allclose(found, expected, rtol=1e-3)


def test_gauges_that_never_vary_are_left_out_aloud(made):
    dry = made.maxima.where(np.arange(60) > 2, 0)
    with pytest.warns(PmdaskWarning, match="3 gauges are left out"):
        pmdask.interpolate(pmdask.return_levels(dry), onto=made.places.elevation, using="elevation")


def test_a_place_far_above_the_gauges_has_no_level(gauges):
    onto = dem(500)
    onto["elevation"][0, 0] = 9000
    with pytest.warns(PmdaskWarning, match="at 1 places"):
        found = pmdask.interpolate(gauges, onto=onto, using="elevation")
    assert found.status[0, 0] == Status.FIELD_OUT_OF_RANGE
    assert int(found.return_level.isnull().any("return_period").sum()) == 1
