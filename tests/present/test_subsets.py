"""`--bbox` and `--to-units` on a finished result."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure

import pmdask
from pmdask import InputError, PmdaskWarning, Status
from tests.present.layouts import regular

BOX = (0, 48, 10, 53)


def inside_box(site):
    return (site.lon >= 0) & (site.lon <= 10) & (site.lat >= 48) & (site.lat <= 53)


def test_a_table_has_only_the_sites_in_the_box(made, tmp_path):
    site = made("rotated")
    pmdask.export(site.path, tmp_path / "box.csv", bbox=BOX, periods=100)
    table = pd.read_csv(tmp_path / "box.csv")
    expected = site.result["return_level"].sel(return_period=100).values[inside_box(site)]
    np.testing.assert_allclose(table["return_level"], expected, 1e-14)
    assert "selected" not in table
    pmdask.export(site.result, tmp_path / "box.geojson", bbox=BOX)
    assert len(json.loads((tmp_path / "box.geojson").read_text())["features"]) == len(expected)


def test_netcdf_blanks_the_corners_outside_the_box(made, tmp_path):
    site = made("rotated")
    pmdask.export(site.path, tmp_path / "box.nc", bbox=BOX)
    found = xr.load_dataset(tmp_path / "box.nc")
    inside = site.result["status"].copy(data=inside_box(site))
    inside = inside.isel(rlat=inside.any("rlon"), rlon=inside.any("rlat"))
    assert not inside.all()
    np.testing.assert_array_equal(found["selected"], inside)
    np.testing.assert_array_equal(found["status"] == Status.NO_DATA, ~inside)
    np.testing.assert_array_equal(found["return_level"], site.result["return_level"].where(inside))
    outside = found.stack(cell=["rlat", "rlon"]).isel(cell=np.argmin(inside.values))
    with pytest.raises(InputError, match="outside the box or the mask"):
        pmdask.point(found, at=(float(outside["latitude"]), float(outside["longitude"])))


def test_a_geotiff_crosses_the_grids_seam(made, tmp_path):
    site = made("global")
    pmdask.export(site.path, tmp_path / "box.tif", bbox="-40,0,60,90", periods=100)
    with rasterio.open(tmp_path / "box.tif") as tiff:
        assert tuple(tiff.bounds) == (-50, -22.5, 70, 67.5)
        expected = site.result["return_level"].sel(
            return_period=100, lat=[45, 0], lon=[330, 10, 50]
        )
        np.testing.assert_array_equal(tiff.read(1), expected)


def test_a_rarity_takes_a_box(made, tmp_path):
    periods = pmdask.rarity(made("descending").result, 150)
    pmdask.export(periods, tmp_path / "box.csv", bbox="-4,52,-3,52")
    expected = periods["return_period"].sel(lat=52, lon=[-4, -3])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "box.csv")["return_period"], expected)


def test_a_map_covers_the_box_and_marks_no_fault(made):
    site = made("global")
    ax = pmdask.plot.level_map(site.path, 100, bbox="120,-90,-140,90", ax=Figure().subplots())
    assert ax.get_xlim() == (110, 230)
    ax = pmdask.plot.level_map(made("rotated").path, 100, bbox=BOX, ax=Figure().subplots())
    assert not [label for label in ax.get_legend_handles_labels()[1] if "no value" in label]


def test_a_box_is_not_for_one_sites_curves(made, tmp_path):
    with pytest.raises(InputError, match="`bbox` has no meaning"):
        pmdask.plot.save(made("rotated").path, tmp_path / "a.png", bbox=BOX, at=(50, 5))


def test_the_report_counts_only_the_sites_in_the_box(made, tmp_path):
    site = made("rotated")
    pmdask.report(site.path, tmp_path / "box.html", bbox=BOX)
    page, count = (tmp_path / "box.html").read_text(), inside_box(site).sum()
    assert f"<td>{count}</td><td>with a level, of {count}<" in page
    assert "flagged: no valid values" not in page
    assert "shows only the box 0,48,10,53" in page


def test_select_may_be_repeated(made, cli, tmp_path):
    site, file = made("members"), tmp_path / "one.csv"
    cli(
        "export",
        site.path,
        file,
        "--select",
        "member=r2",
        "--select",
        "lat=51",
        "--bbox",
        "-1,0,1,90",
    )
    expected = site.result["return_level"].sel(member="r2", lat=51, lon=[0, 1]).T
    np.testing.assert_allclose(pd.read_csv(file)["return_level"], expected.values.ravel())


def test_every_format_is_converted_and_says_so(made, tmp_path):
    site = made("descending")
    expected = site.result["return_level"].sel(return_period=100) / 25.4
    for name in ("in.csv", "in.tif", "in.nc", "in.geojson"):
        with pytest.warns(PmdaskWarning, match="from mm to in: multiplied by 0.03937"):
            pmdask.export(site.path, tmp_path / name, to_units="in", periods=100)
    table = pd.read_csv(tmp_path / "in.csv")
    np.testing.assert_allclose(table["return_level"], expected.values.ravel())
    assert set(table["units"]) == {"in"}
    assert "from mm to in" in table["units_conversion"][0]
    assert "from mm to in" in json.loads((tmp_path / "in.geojson").read_text())["units_conversion"]
    with rasterio.open(tmp_path / "in.tif") as tiff:
        np.testing.assert_allclose(tiff.read(1), expected)
        assert tiff.units == ("in",)
        assert "from mm to in" in tiff.tags()["units_conversion"]
    found = xr.load_dataset(tmp_path / "in.nc")
    np.testing.assert_allclose(found["top_value"], site.result["top_value"] / 25.4)
    assert "from mm to in" in found.attrs["history"]


def heat(scale=1.0, offset=0.0, units="K"):
    values = regular([50.0, 51.0], [0.0, 1.0])[0]["rain"]
    values = 290 + values / values.mean("year") * 10 + 0.1 * (values["year"] - 1981)
    return (values * scale + offset).assign_attrs(units=units)


@pytest.mark.filterwarnings("ignore:There are few sites")
def test_an_offset_moves_levels_but_not_slopes(client, tmp_path):
    options = {"method": "pooled", "covariate": "year", "design_life": "2000:2010", "periods": 50}
    kelvin = pmdask.return_levels(heat(), **options).compute()
    with pytest.warns(
        PmdaskWarning, match="moved by -459.67; the values are taken as temperatures"
    ):
        pmdask.export(kelvin, tmp_path / "f.nc", to_units="degF")
    found = xr.load_dataset(tmp_path / "f.nc")
    # The same job on values that were converted beforehand.
    expected = pmdask.return_levels(heat(1.8, -459.67, "degF"), **options).compute()
    for name in sorted(set(expected.data_vars) - {"top_time"}):
        np.testing.assert_allclose(found[name], expected[name], 1e-4, 1e-9, err_msg=name)
        assert found[name].attrs.get("units") == expected[name].attrs.get("units"), name


def test_the_slope_of_a_log_is_left_out_under_an_offset(client, tmp_path):
    kelvin = pmdask.return_levels(heat(), covariate="year", trend="scale", periods=50).compute()
    with pytest.warns(PmdaskWarning, match="hold only in K: trend_slope"):
        pmdask.export(kelvin, tmp_path / "c.csv", to_units="degC")
    assert "trend_slope" not in pd.read_csv(tmp_path / "c.csv")
    with pytest.warns(PmdaskWarning, match="multiplied by 1000"):
        pmdask.export(kelvin, tmp_path / "mk.csv", to_units="0.001 K")
    slopes = pd.read_csv(tmp_path / "mk.csv")["trend_slope"]
    np.testing.assert_allclose(slopes, kelvin["trend_slope"].values.ravel())


@pytest.mark.parametrize(
    ("layout", "units", "said"),
    [("descending", "degC", "same kind"), ("hourly", "mm/h", "point(OUT, intensity=True)")],
)
def test_other_kinds_of_units_are_refused(made, layout, units, said, tmp_path):
    with pytest.raises(InputError, match=re.escape(said)):
        pmdask.export(made(layout).path, tmp_path / "a.csv", to_units=units)
    assert not list(tmp_path.iterdir())


def test_return_periods_have_nothing_to_convert(made, tmp_path):
    with pytest.raises(InputError, match="nothing in the values' units"):
        pmdask.export(
            pmdask.rarity(made("descending").result, 150), tmp_path / "a.csv", to_units="in"
        )
