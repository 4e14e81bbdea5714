"""Synthetic GRIB, written by ecCodes."""

import sys
import zipfile

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmdask.errors import InputError
from pmdask.sources.opening import open_undecoded
from pmdask.storage.location import Location
from tests.sources.containers.making import grib, grib_message, maxima, opened, read

VALUES = maxima(4).values


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a.grib"


@pytest.mark.parametrize("edition", [1, 2])
def test_a_bitmap_is_missing_and_no_index_is_left(file, edition):
    values = VALUES.copy()
    values[1, 2, 0] = np.nan
    file.write_bytes(grib(values, sample=f"regular_ll_sfc_grib{edition}"))
    assert_array_equal(read(file), values)
    assert list(file.parent.iterdir()) == [file]


def test_a_message_in_each_file_with_no_ending(tmp_path):
    for number, field in enumerate(VALUES):
        (tmp_path / f"gfs.f{number}").write_bytes(grib_message(field, 2001 + number))
        (tmp_path / f"gfs.f{number}.idx").write_text("1:0:d=2001010100:TMP")
    assert_array_equal(read(tmp_path), VALUES)
    assert_array_equal(read(tmp_path / "gfs*"), VALUES)


def test_each_variable_and_kind_of_level_is_reached(file):
    aloft = {"typeOfLevel": "isobaricInhPa", "level": 850}
    file.write_bytes(
        grib(VALUES) + grib(VALUES + 1, **aloft) + grib(VALUES[:3] + 2, shortName="2t")
    )
    with pytest.raises(InputError, match="variables: t2m, t_isobaricInhPa, t_surface"):
        read(file)
    assert_array_equal(read(file, var="t_surface"), VALUES)
    assert_array_equal(read(file, var="t_isobaricInhPa"), VALUES + 1)
    assert_array_equal(read(file, var="t2m"), VALUES[:3] + 2)
    with pytest.raises(InputError, match="t_isobaricInhPa"):
        read(file, var="t")
    with open_undecoded(Location.of(file)) as (dataset, _):
        assert_array_equal(dataset["t2m"][1:, 0, ::2], VALUES[1:3, 0, ::2] + 2)


def test_a_repeated_field_must_agree(file):
    file.write_bytes(grib(VALUES) + grib(VALUES[:1]))
    assert_array_equal(read(file), VALUES)
    file.write_bytes(grib(VALUES) + grib(VALUES[:1] + 1))
    with pytest.raises(InputError, match="two different fields of t for 20010101"):
        read(file)


def test_fields_that_share_a_message(file):
    def joined(year):
        one, other = (
            grib_message(VALUES[year - 2001] + extra, year, shortName=name)
            for extra, name in enumerate(["10u", "10v"])
        )
        start = 16
        while other[start + 4] != 4:
            start += int.from_bytes(other[start : start + 4])
        body = one[16:-4] + other[start:]
        return one[:8] + (16 + len(body)).to_bytes(8) + body

    file.write_bytes(b"".join(map(joined, range(2001, 2005))))
    assert_array_equal(read(file, var="u10"), VALUES)
    assert_array_equal(read(file, var="v10"), VALUES + 1)


@pytest.mark.parametrize("damage", ["cut", "cut in a signature", "lost signature"])
def test_a_damaged_file_is_refused(file, damage):
    whole, length = grib(VALUES), len(grib(VALUES[:1]))
    damaged = {
        "cut": whole[:-9],
        "cut in a signature": whole[: 3 * length + 2],
        "lost signature": whole[:length] + bytes(4) + whole[length + 4 :],
    }
    file.write_bytes(damaged[damage])
    with pytest.raises(InputError, match=r"a\.grib is truncated or corrupt"):
        read(file)


def test_two_grids_are_refused(file):
    moved = {"longitudeOfFirstGridPointInDegrees": 5, "longitudeOfLastGridPointInDegrees": 8}
    file.write_bytes(grib(VALUES) + grib_message(VALUES[0], 2005, **moved))
    with pytest.raises(InputError, match="not all on one grid"):
        read(file)


def test_fields_that_are_scanned_in_another_order(file):
    file.write_bytes(grib(VALUES.transpose(0, 2, 1), jPointsAreConsecutive=1))
    assert_array_equal(read(file), VALUES)
    westward = {"longitudeOfFirstGridPointInDegrees": 7, "longitudeOfLastGridPointInDegrees": 4}
    file.write_bytes(grib(VALUES, iScansNegatively=1, **westward))
    assert_array_equal(opened(file)[0].record.coords["longitude"], [7, 6, 5, 4])


def test_a_projected_grid_has_its_crs(file):
    lambert = {"gridType": "lambert", "Nx": 4, "Ny": 3, "shapeOfTheEarth": 6, "jScansPositively": 1}
    lambert |= {"latitudeOfFirstGridPointInDegrees": 30, "longitudeOfFirstGridPointInDegrees": 250}
    lambert |= dict.fromkeys(["LaDInDegrees", "Latin1InDegrees", "Latin2InDegrees"], 38.5)
    file.write_bytes(grib(VALUES, **lambert, LoVInDegrees=262.5, DxInMetres=3e3, DyInMetres=3e3))
    coords = opened(file)[0].record.coords
    assert_allclose(np.diff(coords["x"]), 3000, rtol=1e-6)
    projection = pyproj.Proj(pyproj.CRS.from_cf(coords["crs"].attrs))
    assert_allclose(projection(coords["x"][0], coords["y"][0], inverse=True), (-110, 30))


def test_a_reduced_grid(file):
    values = np.arange(2 * 6114).reshape(2, -1)
    file.write_bytes(grib(values, sample="reduced_gg_pl_32_grib2", gridType="reduced_gg"))
    assert_array_equal(read(file), values)


def test_an_ensemble_with_its_control(file):
    def member(number):
        kind = {"productDefinitionTemplateNumber": 1, "typeOfProcessedData": 4 if number else 3}
        return grib(VALUES + number, **kind, perturbationNumber=number)

    file.write_bytes(member(1) + member(0))
    assert_array_equal(read(file), np.stack([VALUES, VALUES + 1], 1))


def test_grib_in_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.grib", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.grib", grib(VALUES))
    assert_array_equal(read(tmp_path / "download.grib"), VALUES)


def test_a_missing_extra_is_named(file, monkeypatch):
    file.write_bytes(grib(VALUES))
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    with pytest.raises(InputError, match="Install pmdask's `grib` extra"):
        read(file)
