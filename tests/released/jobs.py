"""The jobs whose results release 0.1.0 (commit c66943f) stored, and their synthetic sources.

The zip beside this file must never be made again by later code. It was recorded with that
release first on the path:

    python tests/released/jobs.py tests/released/release-0.1.0.zip
"""

import os
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

#: Stands for the folder of the jobs, wherever a stored file names it.
FOLDER = "/FOLDER"
#: A source's version includes the times of its files, which a zip does not keep exactly.
MODIFIED = 10**9
#: The recorded sources end here, and `rain` goes on.
RECORDED_UNTIL = "2003-06"

#: In the order in which they must run.
COMMANDS = [
    "calibrate calibration.out --top 5 --trials 16384",
    "ingest rain.csv ingested.out --units mm",
    "run rain.zarr mcrobie.out",
    "run rain.zarr gev.out --method gev --minima --durations 9D --year-start 10 --zarr-format 3",
    "run rain.zarr pooled.out --method pooled --regions basin --durations 1D,3D",
    "run rain.zarr peaks.out --sample peaks --durations 1D,3D --zarr-format 3",
    "run rain.zarr pooled-peaks.out --method pooled --sample peaks --combine lat",
    "run rain.zarr exponents.out --top 5 --exponents calibration.out",
    "run rain.nc values.out --sample values -T 500,5000",
    "run rain.csv table.out --method pooled --units mm",
    "run ingested.out stations.out --method gev",
    "backtest rain.zarr backtest.out --train 10 --repeats 3 -T 5,20",
    "validate validation.out --top 7 --trials 2000",
    "validate regions.out --predictor pooled,gev --shape 0 --trials 400 --size 30",
]


def output_of(command):
    words = command.split()
    return words[1 if words[0] in ("calibrate", "validate") else 2]


def rain():
    """Made by arithmetic alone, since NumPy may change its random streams. It has ties."""
    time = xr.date_range("1990-01-01", "2004-12-31")
    steps = np.arange(6 * len(time), dtype=np.int64).reshape(-1, 2, 3)
    chance = (steps * steps * 7919 % 100_003 + 1) / 100_004
    values = (10 / np.sqrt(np.sqrt(chance)) - 10).round().astype("f4")
    coords = {"time": time, "lat": [50.0, 51.0], "lon": [0.0, 1.0, 2.0]}
    data = xr.DataArray(values, coords, name="pr", attrs={"units": "mm"})
    return data.assign_coords(basin=("lat", [7, 3]))


def write_sources(folder, data):
    encoding = {"pr": {"chunks": (1000, 2, 3)}}
    data.to_dataset().to_zarr(folder / "rain.zarr", mode="w", zarr_format=2, encoding=encoding)
    data.to_netcdf(folder / "rain.nc", encoding={"pr": {"zlib": True}})
    table = data.isel(lat=0).to_pandas().set_axis(["007", "b", "c"], axis=1)
    table.to_csv(folder / "rain.csv", float_format="%g")


def unpack(file, folder, outputs=None):
    """Put the sources and those outputs, or all, in `folder`, as if the jobs had been run there."""
    with zipfile.ZipFile(file) as recorded:
        for name in recorded.namelist():
            top = name.split("/")[0]
            if outputs is None or top in outputs or not top.endswith(".out"):
                recorded.extract(name, folder)
    _rename_folder(folder, FOLDER, str(folder.resolve()))
    _set_times(folder)


def record(file):
    import pmdask
    from pmdask.cli.main import main

    assert pmdask.__version__ == "0.1.0"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        os.chdir(folder)
        write_sources(folder, rain().loc[:RECORDED_UNTIL])
        for command in COMMANDS:
            _set_times(folder)
            assert main([*command.split(), "--quiet"]) == 0
        _rename_folder(folder, str(folder), FOLDER)
        shutil.make_archive(str(file.with_suffix("")), "zip", folder)


def _rename_folder(folder, old, new):
    for name in (".zattrs", ".zmetadata", "zarr.json"):
        for file in folder.glob(f"*.out/**/{name}"):
            file.write_text(file.read_text().replace(old, new))


def _set_times(folder):
    for file in folder.rglob("*"):
        os.utime(file, (MODIFIED, MODIFIED))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
