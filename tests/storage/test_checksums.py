"""Readers verify what they read. tests/faults has the sweep over every file."""

import json
import shutil
import warnings
from pathlib import Path

import pytest
import xarray as xr

import pmdask
from tests.synthetic import assert_same, rain, store


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    store(rain(), "rain.zarr")


def flip(file, place=-1):
    content = bytearray(Path(file).read_bytes())
    content[place] ^= 1
    Path(file).write_bytes(content)


def crc32c(content):
    """Bit by bit, from the polynomial."""
    crc = 0xFFFFFFFF
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x82F63B78 * (crc & 1))
    return crc ^ 0xFFFFFFFF


def test_the_list_has_every_file_as_the_manual_describes_it():
    pmdask.run("rain.zarr", "out", quiet=True)
    listed = json.loads(Path("out/pmdask_checksums/.zattrs").read_text())
    files = {str(p.relative_to("out")): p for p in Path("out").rglob("*") if p.is_file()}
    assert {*listed["chunks"], *listed["metadata"], "pmdask_checksums/.zattrs"} == set(files)
    for name, checksum in listed["chunks"].items():
        content = files[name].read_bytes()
        assert checksum == f"{len(content)}:{crc32c(content):08x}"


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("consolidated", [True, False])
def test_plain_xarray_does_not_notice_the_checksums(zarr_format, consolidated):
    result = pmdask.run("rain.zarr", "out", zarr_format=zarr_format, quiet=True)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_same(xr.open_zarr("out", consolidated=consolidated), result)


def test_a_lazy_dataset_raises_when_it_comes_to_a_changed_bit():
    result = pmdask.run("rain.zarr", "out", quiet=True)
    flip("out/return_level/0.0.0")
    assert result["top_value"].notnull().any()
    with pytest.raises(pmdask.InputError, match=r"damaged: return_level/0\.0\.0 is not as"):
        result["return_level"].load()


def test_verify_names_every_damaged_file_and_overwrite_mends_them(cli):
    cli("run", "rain.zarr", "out")
    assert "verified: all" in cli("info", "out", "--verify")[1]
    flip("out/lat/0")
    flip("out/summary/annual_value/0.0.0.0")
    for words in (["info", "out", "--verify"], ["run", "rain.zarr", "out"], ["update", "out"]):
        exit_status, _, error = cli(*words)
        assert exit_status == 2
        assert "lat/0" in error
    assert "summary/annual_value/0.0.0.0" in cli("info", "out", "--verify")[2]
    assert cli("run", "rain.zarr", "out", "--overwrite")[0] == 0
    assert cli("info", "out", "--verify")[0] == 0


@pytest.mark.parametrize("lost", [".zattrs", ".zgroup", "pmdask_checksums/.zattrs"])
def test_overwrite_mends_lost_metadata(cli, lost):
    cli("run", "rain.zarr", "out")
    Path("out", lost).unlink()
    assert cli("run", "rain.zarr", "out", "--overwrite")[0] == 0
    assert cli("info", "out", "--verify")[0] == 0


def test_a_result_that_has_lost_all_its_checksums_does_not_pass_for_format_1(cli):
    cli("run", "rain.zarr", "out")
    shutil.rmtree("out/pmdask_checksums")
    assert "pmdask_checksums is missing" in cli("export", "out", "a.csv")[2]


def test_studies_and_rarities_are_verified_too(cli):
    validate = ["validate", "study", "--top=7", "--shape=0", "--trials=2000"]
    calibrate = ["calibrate", "exponents", "--top=3", "--trials=16384"]
    for words in (validate, calibrate, ["run", "rain.zarr", "out"], ["rarity", "out", 60, "rare"]):
        assert cli(*words)[0] == 0
    for array in ("study/delivered_ratio", "exponents/A", "rare/return_period"):
        flip(next(Path(array).glob("0*")))
    for words in (
        validate,
        ["plot", "study", "a.png"],
        ["run", "rain.zarr", "other", "--top=3", "--exponents=exponents"],
        ["export", "rare", "a.csv"],
    ):
        assert "is not as pmdask wrote it" in cli(*words)[2], words


def test_verify_refuses_what_has_no_checksums(cli):
    assert "has no checksums" in cli("info", "rain.zarr", "--verify")[2]


@pytest.mark.parametrize(
    ("result", "chunk"),
    [
        ("peaks.zarr", "site/0"),
        ("peaks.zarr", "return_level/0.0.0"),
        ("annual.zarr", "site/c/0"),
        ("annual.zarr", "return_level/c/0/0"),
    ],
)
def test_format_1_shows_a_lost_or_cut_chunk(cli, result, chunk):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip")
    exit_status, printed, error = cli("info", result, "--verify")
    assert exit_status == 0
    assert "no checksums" in printed
    assert "a changed bit could pass" in error
    file = Path(result, chunk)
    file.write_bytes(file.read_bytes()[:-3])
    assert f"{chunk} is not as" in cli("export", result, "a.csv")[2]
    assert f"{chunk} is not as" in cli("info", result, "--verify")[2]
    file.unlink()
    assert f"{chunk} is missing" in cli("export", result, "a.csv")[2]
