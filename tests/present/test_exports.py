import csv
import json
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker
from rasterio.warp import transform

import pmdask
from pmdask.present import view
from pmdask.present.exports import geotiff
from tests.present.layouts import GRIDS, IDS, regular


@pytest.fixture
def export(cli, tmp_path, monkeypatch):
    """Export in many small slabs, as a large result would be."""
    monkeypatch.setattr(view, "_VALUES_PER_SLAB", 24)

    def write(result, ending, *flags):
        exit_status, _, errors = cli("export", result, file := tmp_path / f"out.{ending}", *flags)
        assert exit_status == 0, errors
        return file

    return write


@pytest.fixture(scope="module", autouse=True)
def _checkers():
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        CheckSuite.load_all_available_checkers()


def cf_faults(file):
    report = file.with_suffix(".txt")
    passed, crashed = ComplianceChecker.run_checker(
        str(file), ["cf:1.11"], 0, "normal", output_filename=str(report)
    )
    return "" if passed and not crashed else report.read_text()


@pytest.mark.parametrize("layout", GRIDS)
def test_geotiff_has_each_level_at_its_coordinates(made, export, layout):
    grid = made(layout)
    with rasterio.open(export(grid.path, "tif")) as tiff:
        lon = grid.lon.ravel()
        if tiff.crs.is_geographic:
            points = (lon - tiff.bounds.left) % 360 + tiff.bounds.left, grid.lat.ravel()
            assert -181 <= tiff.bounds.left < 180 or layout == "global"
        else:
            points = transform("EPSG:4326", tiff.crs, lon, grid.lat.ravel())
        found = np.array(list(tiff.sample(zip(*points, strict=True)))).T
        assert tiff.descriptions == ("10-year", "100-year")
        assert tiff.units == ("mm", "mm")
        assert tiff.transform.e < 0 < tiff.transform.a
        assert tiff.crs.is_projected == (layout in ("projected", "kilometres"))
        is_resampled = layout in ("rotated", "curvilinear", "date_line", "irregular")
        assert np.isnan(tiff.read(1)).any() == is_resampled
    np.testing.assert_array_equal(found, grid.result.return_level.values.reshape(2, -1))


def test_geotiff_is_cloud_optimised_as_a_plain_tiff_reader_sees_it(client, export, tmp_path):
    archive = regular([-0.5, 0.5], np.arange(0.25, 360, 0.5))[0]
    archive.to_netcdf(tmp_path / "wide.nc")
    result = pmdask.run(tmp_path / "wide.nc", tmp_path / "wide.zarr", periods=10, quiet=True)
    file = export(tmp_path / "wide.zarr", "tif")
    with tifffile.TiffFile(file) as tiff:
        full, *overviews = tiff.pages
        assert full.is_tiled
        assert tiff.pages[-1].offset < overviews[-1].dataoffsets[0] < full.dataoffsets[0]
        assert tiff.geotiff_metadata["GeographicTypeGeoKey"] == 4326
        assert tiff.geotiff_metadata["ModelTiepoint"][3:5] == [-180, 1]
        assert tiff.geotiff_metadata["ModelPixelScale"][:2] == [0.5, 1]
        np.testing.assert_array_equal(full.asarray(), np.roll(result.return_level[0, ::-1], 360, 1))


def test_bands_name_their_durations_and_members(made, export):
    with rasterio.open(export(made("hourly").path, "tif", "-T", 100)) as tiff:
        assert tiff.descriptions == ("100-year, duration 6h", "100-year, duration 1D")
        np.testing.assert_array_equal(tiff.read(), made("hourly").result.return_level[1, :, ::-1])
    with rasterio.open(export(made("members").path, "tif", "--var", "tail_index")) as tiff:
        assert tiff.descriptions == ("member r1", "member r2")
        np.testing.assert_array_equal(tiff.read(2), made("members").result.tail_index[::-1, 1])


@pytest.mark.parametrize("layout", ["kilometres", "stations", "members", "hourly"])
def test_netcdf_is_compliant_and_equals_the_result(made, export, layout):
    result, file = made(layout).result, export(made(layout).path, "nc")
    assert not cf_faults(file)
    with xr.open_dataset(file) as copy:
        for name, data in result.drop_dims("kept_rank").variables.items():
            np.testing.assert_array_equal(copy[name].transpose(*data.dims), data)


def test_the_checker_can_fail(made, export):
    file = export(made("series").path, "nc")
    with netCDF4.Dataset(file, "a") as opened:
        opened["return_level"].units = "cfs"
    assert "cfs" in cf_faults(file)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("grids/pr_NAM-22_*.nc", {}),
        ("stations/usgs_hcdn_annmax_flow_cfs.csv", {"units": "cfs"}),
    ],
)
def test_real_results_are_compliant(data, cli, tmp_path, source, options):
    pmdask.run(data / source, tmp_path / "real.zarr", periods=100, quiet=True, **options)
    assert cli("export", tmp_path / "real.zarr", tmp_path / "real.nc")[0] == 0
    assert not cf_faults(tmp_path / "real.nc")


def test_csv_keeps_ids_as_text_and_numbers_exact(made, export):
    network = made("stations", minima=True)
    with export(network.path, "csv", "-T", 100).open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["station"] for row in rows] == ["007", "'=1+1", *IDS[2:4], "'" + IDS[4]]
    assert (rows[0]["lat"], rows[2]["return_level"]) == ("-33.9", "")
    assert (rows[2]["flags"], rows[0]["units"]) == ("short_record", "mm")
    for name in ("return_level", "level_upper"):
        assert float(rows[1][name]) == network.result[name].sel(return_period=100, station="=1+1")


@pytest.mark.parametrize("layout", ["transposed", "members", "rotated", "plain", "series", "empty"])
def test_csv_has_every_level_once(made, export, layout):
    levels = made(layout).result.return_level
    table = pd.read_csv(export(made(layout).path, "csv"))
    found = table.set_index(list(levels.dims)).return_level.to_xarray()
    np.testing.assert_allclose(found, levels, rtol=1e-14)


def test_geojson_has_a_point_for_each_station(made, export):
    network = made("stations")
    text = export(network.path, "geojson").read_text(encoding="utf-8")
    features = json.loads(text, parse_constant=pytest.fail)["features"]
    assert [feature["properties"]["station"] for feature in features] == IDS
    assert features[3]["geometry"] == {"type": "Point", "coordinates": [-175, -36.8]}
    assert features[3]["properties"]["return_level_100"] == network.result.return_level[1, 3]
    assert features[2]["properties"]["return_level_100"] is None
    assert features[4]["geometry"] is None


def test_geojson_places_the_cells_of_a_projected_grid(made, export):
    grid = made("kilometres")
    features = json.loads(export(grid.path, "geojson").read_text())["features"]
    found = [feature["geometry"]["coordinates"] for feature in features]
    np.testing.assert_allclose(found, np.c_[grid.lon.ravel(), grid.lat.ravel()], atol=1e-7)


def test_a_rarity_result_is_exported_and_drawn(cli, made, export, tmp_path):
    periods = pmdask.rarity(
        made("descending").path, 200, store := tmp_path / "rare.zarr", quiet=True
    )
    with rasterio.open(export(store, "tif")) as tiff:
        np.testing.assert_array_equal(tiff.read(1), periods.return_period)
    found = pd.read_csv(export(store, "csv")).return_period
    np.testing.assert_allclose(found, periods.return_period.values.ravel())
    assert cli("plot", store, tmp_path / "rare.png", "--dpi", 30)[0] == 0


@pytest.mark.parametrize(
    ("layout", "name", "message"),
    [
        ("stations", "out.tif", ".geojson"),
        ("plain", "out.tif", "could not place"),
        ("unlocated", "out.geojson", "--stations"),
        ("stations", "out.xlsx", ".nc, .csv"),
        ("stations", "archive.nc", "is an input"),
        ("stations", "levels.zarr/out.csv", "is an input"),
    ],
)
def test_a_refused_export_changes_nothing(cli, made, layout, name, message):
    folder = made(layout).path.parent
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
    exit_status, _, errors = cli("export", made(layout).path, folder / name)
    assert (exit_status, message in errors) == (2, True)
    assert before == {p: p.stat().st_mtime_ns for p in folder.rglob("*") if p.is_file()}


def test_a_file_of_the_source_glob_is_never_replaced(cli, made, tmp_path):
    (source := tmp_path / "rain-1.nc").write_bytes(content := made("series").source.read_bytes())
    pmdask.run(tmp_path / "rain-*.nc", tmp_path / "out.zarr", quiet=True)
    assert cli("export", tmp_path / "out.zarr", source)[0] == 2
    assert source.read_bytes() == content


def test_a_failed_export_keeps_the_old_file(cli, made, export, monkeypatch):
    file = export(made("descending").path, "tif")
    content = file.read_bytes()

    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(geotiff, "_read", fail)
    assert cli("export", made("global").path, file)[0] == 1
    assert (file.read_bytes(), list(file.parent.iterdir())) == (content, [file])


@pytest.mark.parametrize("ending", ["csv", "geojson"])
def test_tables_omit_left_out_readings_whose_units_may_differ(made, tmp_path, ending):
    result = made("stations").result
    extremes = dict.fromkeys(["left_out_max", "left_out_min"], result.status.variable * 1.0)
    pmdask.export(result.assign_coords(extremes), file := tmp_path / f"out.{ending}")
    assert "left_out_m" not in file.read_text()
