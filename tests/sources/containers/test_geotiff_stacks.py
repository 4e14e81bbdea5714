"""Synthetic GeoTIFFs, written by rasterio."""

import sys

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from pmdask.errors import InputError
from pmdask.sources.containers.dates import UnclearDates, dates_in, spelt
from tests.sources.containers.making import geotiff, maxima, opened, read, top

VALUES = maxima().values
YEARS = [str(year) for year in range(2001, 2013)]


def stack(folder, values, **keywords):
    for year, field in zip(YEARS, values, strict=False):
        geotiff(folder / f"rx1day.{year}.tif", field, **keywords)
    return folder


@pytest.mark.parametrize(
    ("pattern", "digits", "last"),
    [
        ("rx1day.{}.v2.tif", ["2001", "2002"], "the year 2002"),
        ("chirps-v2.0.2001.{}.tif", ["01.31", "02.01"], "2001-02-01"),
        ("chirps-v2.0.2001.01.{}.tif", ["30", "31"], "2001-01-31"),
        ("x_{}_4km.tif", ["20010131", "20010201"], "2001-02-01"),
        ("prec_{}.tif", ["2001-12", "2002-01"], "2002-01-01"),
        ("prec_{}.tif", ["200112", "200201"], "2002-01-01"),
        ("MOD.A{}.tif", ["2001031.h18.2020123010101", "2001032.h18.2020124020202"], "2001-02-01"),
        ("3B.20010131-S{}.V07B.tif", ["000000-E002959", "003000-E005959"], "2001-01-31T00:30:00"),
        ("r_2001_{}.tif", ["059", "060"], "2001-03-01"),
        ("r_1981-2010_{}.tif", ["2001013106", "2001013112"], "2001-01-31T12:00:00"),
    ],
)
def test_dates_in_names(pattern, digits, last):
    assert spelt(dates_in([pattern.format(each) for each in digits])[-1]) == last


@pytest.mark.parametrize(
    "names",
    [
        ["r_1.tif", "r_2.tif"],
        ["r_30.01.2001.tif", "r_31.01.2001.tif"],
        ["r_2001_2002.tif", "r_2002_2003.tif"],
        ["r_2001.01.1.tif", "r_2001.01.2.tif"],
        ["r_2001.02.28.tif", "r_2001.02.30.tif"],
        ["r_2001.tif", "dem.tif"],
        ["min_2001.tif", "max_2001.tif", "max_2002.tif"],
        ["r_2001365.tif", "r_2001366.tif"],
    ],
)
def test_unclear_names(names):
    with pytest.raises(UnclearDates):
        dates_in(names)


def test_packing_nodata_and_units(tmp_path):
    stored = VALUES[:3].astype("i2")
    stored[1, 0, 0] = -32000
    stack(tmp_path, stored, nodata=-32000, scales=[0.1], offsets=[5], units=["mm"])
    (tmp_path / "rx1day.2001.tif.aux.xml").write_text("<PAMDataset/>")
    archive, said = opened(tmp_path)
    assert_allclose(read(tmp_path), np.where(stored < 0, np.nan, stored * 0.1 + 5), rtol=1e-6)
    assert archive.record.attrs["units"] == "mm"
    assert len(said) == 1
    assert "rx1day.2003.tif is the year 2003" in said[0]


def test_dated_bands_with_their_own_scales_and_a_mask(tmp_path):
    mask, scales = np.arange(12).reshape(3, 4) > 0, np.arange(1.0, 13)
    described = [f"X{year}.06.01" for year in YEARS]
    geotiff(tmp_path / "a.tif", VALUES, mask=mask, descriptions=described, scales=scales)
    expected = np.where(mask, VALUES * scales[:, None, None], np.nan)
    assert_array_equal(read(tmp_path / "a.tif"), expected)


def test_undated_bands_are_chosen_or_refused(tmp_path):
    stack(tmp_path, np.stack([VALUES[:3], VALUES[3:6]], 1), descriptions=["rain", "snow"])
    assert_array_equal(read(tmp_path, var="snow"), VALUES[3:6])
    with pytest.raises(InputError, match="2 bands that are not dated"):
        read(tmp_path)
    geotiff(tmp_path / "dem.tif", VALUES[0])
    with pytest.raises(InputError, match=r"dem\.tif and rx1day\.2001\.tif do not follow one"):
        read(tmp_path)


@pytest.mark.parametrize("at_the_end", [{}, {"scales": [0.1]}], ids=["values", "scale"])
def test_a_cut_file_is_refused(tmp_path, at_the_end):
    file = stack(tmp_path, VALUES[:3], **at_the_end) / "rx1day.2002.tif"
    file.write_bytes(file.read_bytes()[:-5])
    with pytest.raises(InputError, match=r"rx1day\.2002\.tif is truncated"):
        read(tmp_path)


def test_an_update_and_an_export_on_the_same_pixels(tmp_path, cli):
    folder, out, map_ = tmp_path / "in", tmp_path / "out", tmp_path / "levels.tif"
    folder.mkdir()
    assert cli("run", stack(folder, VALUES[:11]), out)[0] == 0
    revised = VALUES.copy()
    revised[[3, 11], [0, 1]] = 2000
    for number in (3, 11):
        geotiff(folder / f"rx1day.{YEARS[number]}.tif", revised[number])
    assert "another job" in cli("run", folder, out)[2]
    assert cli("update", out)[0] == 0
    assert_array_equal(top(xr.open_zarr(out)), revised.max(0))
    assert cli("export", out, folder / "rx1day.2001.tif", "--periods", "100")[0] == 2
    assert cli("export", out, map_, "--periods", "100")[0] == 0
    with rasterio.open(map_) as written, rasterio.open(folder / "rx1day.2001.tif") as given:
        assert (written.crs, written.transform) == (given.crs, given.transform)
        levels = xr.open_zarr(out)["return_level"].sel(return_period=100).squeeze()
        assert_allclose(written.read(1), levels, rtol=1e-6)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    with pytest.raises(InputError, match="Install pmdask's `geotiff` extra"):
        read(stack(tmp_path, VALUES[:2]))
