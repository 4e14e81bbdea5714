"""The synthetic cases of other containers, run as their notes say."""

import shutil
import subprocess
import sys

import pytest
import xarray as xr

import pmdask
from tests.sources.containers.making import CASES, top

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")


@pytest.mark.parametrize(
    "path",
    [
        "grib/a.grib",
        "geotiff_stack/*.tif",
        "zip_files/a.zarr.zip",
        "zip_files/download.nc",
        "netcdf_group/a.nc",
        "netcdf_group/a.nc/Grid",
    ],
)
def test_the_top_value(path, client):
    assert top(pmdask.return_levels(str(CASES / path))).max() == 84


def test_a_folder_with_a_text_file_and_the_output_in_it(cli, tmp_path, monkeypatch):
    for file in (CASES / "text_file_in_the_folder").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    monkeypatch.chdir(tmp_path)
    for words in (("run", ".", "OUT"), ("run", ".", "OUT"), ("update", "OUT")):
        exit_status, _, error = cli(*words)
        assert exit_status == 0, error
        assert "Passed over" not in error
    assert top(xr.open_zarr("OUT")).max() == 84


def test_text_labels_in_a_file_that_is_already_open(tmp_path):
    """The same process then loads ecCodes, and the libraries that it can clash with."""
    script = f"""
import xarray as xr
from pmdask.api.inputs import find_result
from tests.sources.containers.making import read
path = "{CASES}/text_labels_file_already_open/a.nc"
held = xr.open_dataset(path)
for _ in range(3):
    find_result(path)
    print(read(path).max())
print(held["pr"].values.max(), *held["location"].values)
print(read("{CASES}/grib/a.grib").max())
import h5py, pyproj, rasterio
print(pyproj.CRS(4326).name)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=CASES.parents[2]
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split("\n")[:-1] == [
        *["84.0"] * 3,
        "84.0 north middle south",
        "84.0",
        "WGS 84",
    ]
