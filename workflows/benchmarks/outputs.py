"""Size, CPU time and peak memory of the plot, report and exports of a million synthetic sites.

The baseline opens the same result with xarray and loads it whole.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

_YEARS = 62
_FILES = {"plot": ["maps.png"], "report": ["report.html"]}
_FILES["export"] = ["levels.nc", "levels.tif", "levels.csv"]
_LOAD = "import sys, xarray; xarray.open_zarr(sys.argv[1], chunks=None).load()"


def write_archive(path: Path, side: int) -> None:
    """Synthetic annual maxima over Europe, enough for the default of 31 top values a site."""
    lat, lon = np.linspace(35, 65, side), np.linspace(-10, 30, side)
    scale = (20 + 8 * np.outer(np.sin(lat / 3), np.cos(lon / 4))).astype(np.float32)
    noise = np.random.default_rng(0).standard_exponential((_YEARS, side, side), np.float32)
    maxima = scale * (3 - np.log(noise + 1e-9) / 2)
    coords = {"year": 1960 + np.arange(_YEARS), "lat": lat, "lon": lon}
    attrs = {"units": "mm", "long_name": "synthetic rain"}
    xr.DataArray(maxima, coords, name="rain", attrs=attrs).to_zarr(path, zarr_format=2)


def measure(*words: object) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of one Python command."""
    process = subprocess.Popen([sys.executable, *map(str, words)])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{process.args} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="400 sites")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the files")
    arguments = parser.parse_args(argv)
    side = 20 if arguments.quick else 1000
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        archive, result = folder / "archive.zarr", folder / "levels.zarr"
        if not archive.exists():
            # A child's peak memory starts from its parent's, so this process must stay small.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(write_archive, (archive, side))
        measure("-m", "pmdask", "run", archive, result, "--quiet")
        seconds, memory = measure("-c", _LOAD, result)
        print(f"{side**2:,} sites. Loading the result whole: {seconds:.1f} s, {memory:.0f} MB.")
        for command, names in _FILES.items():
            for name in names:
                cpu, peak = measure("-m", "pmdask", command, result, folder / name, "--quiet")
                print(
                    f"{name:12} {(folder / name).stat().st_size / 1e6:7.1f} MB   "
                    f"CPU {cpu:5.1f} s ({cpu / seconds:4.1f} ×)   "
                    f"memory {peak:4.0f} MB ({peak / memory:.2f} ×)"
                )


if __name__ == "__main__":
    main()
