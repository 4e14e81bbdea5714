"""The whole job on 60 years of synthetic daily rain, against reading it and against its peers."""

import logging
import math
import os
import shutil
import subprocess
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numcodecs
import xarray as xr

from pmdask.cli.main import main as pmdask_command
from pmdask.options import DEFAULT_PERIODS
from workflows.benchmarks.archives import LAYOUTS, archive, converted
from workflows.benchmarks.timing import CORES, cluster, heading, job, parse, process, row, seconds

_XARRAY_MAX = "import sys, xarray; xarray.open_zarr(sys.argv[1]).pr.max('time').compute()"


def xarray_max(source: Path) -> None:
    # Threads, because they serve xarray better than the cluster does.
    xr.open_zarr(source)["pr"].max("time").compute(scheduler="threads", num_workers=CORES)


def decompress(source: Path) -> None:
    def one(file: Path) -> None:
        numcodecs.Zstd().decode(file.read_bytes())

    with ThreadPoolExecutor(CORES) as threads:
        list(threads.map(one, source.glob("pr/[0-9]*")))


def xclim_levels(data: xr.DataArray, method: str) -> None:
    from lmoments3.distr import gev
    from xclim.indices.stats import frequency_analysis

    periods, distribution = list(DEFAULT_PERIODS), gev if method == "PWM" else "genextreme"
    levels = frequency_analysis(data, "max", periods, distribution, freq="YS", method=method)
    levels.compute(scheduler="threads", num_workers=CORES)


def pyextremes_levels(data: xr.DataArray) -> None:
    from pyextremes import EVA

    for series in data.convert_calendar("standard").stack(site=["lat", "lon"]).T:
        model = EVA(series.drop_vars(["site", "lat", "lon"]).to_pandas())
        model.get_extremes("BM", errors="ignore")
        model.fit_model("MLE", "genextreme")
        model.get_return_value(list(DEFAULT_PERIODS))


def against_reading(stores: dict[str, Path], large: Path, folder: Path) -> None:
    heading("whole job ÷ reading")
    for layout, source in stores.items():
        bar = "1.0" if layout.startswith("by") else "0.3"
        times = seconds(job(source, folder), partial(xarray_max, source))
        row(f"xarray `.max`, {layout}", *times, f"≤ {bar}")
    times = seconds(job(large, folder), partial(decompress, large), rounds=3)
    row(f"only decompressing, {xr.open_zarr(large).nbytes / 1e9:.1f} GB", *times, "≤ 1.5, aim 1.2")


def options_against_plain(source: Path, folder: Path) -> None:
    heading("cost of options")
    plain, peaks, one, four, pooled = seconds(
        job(source, folder),
        job(source, folder, sample="peaks"),
        job(source, folder, durations="3D"),
        job(source, folder, durations="1D,3D,5D,10D"),
        job(source, folder, method="pooled"),
    )
    row("`peaks` ÷ `annual`", peaks, plain, "≤ 1.3")
    row("four durations ÷ one", four, one, "≤ 2")
    row("`pooled` ÷ `mcrobie`", pooled, plain)


def against_peers(source: Path, folder: Path) -> None:
    heading("whole job ÷ peers")
    data = xr.open_zarr(source)["pr"]
    ours, moments, floor = seconds(
        job(source, folder), partial(xclim_levels, data, "PWM"), partial(decompress, source)
    )
    row("only decompressing", ours, floor)
    row("xclim, L-moments", ours, moments, "≤ 1/4")
    # Sixty sites already in memory, and then scaled up as if both cores were used perfectly.
    few = data[:, :6, :10].load()
    scale = math.prod(data.shape[1:]) / math.prod(few.shape[1:]) / CORES
    fits = seconds(partial(xclim_levels, few, "ML"), partial(pyextremes_levels, few), rounds=2)
    row("xclim, maximum likelihood", ours, fits[0] * scale, "≤ 1/200")
    row("pyextremes", ours, fits[1] * scale, "≤ 1/200")
    if shutil.which("cdo"):
        file = converted(source, ".nc")
        cdo = ["cdo", "-s", "-P", str(CORES), "yearmax", str(file), str(folder / "yearmax.nc")]
        times = seconds(job(file, folder), partial(subprocess.run, cdo, check=True), rounds=3)
        row("`cdo yearmax`, compressed NetCDF", *times)


def other_stores(source: Path, folder: Path) -> None:
    import s3fs
    from moto.server import ThreadedMotoServer

    heading("store ÷ local Zarr 2")
    sharded = converted(source, ".sharded")
    row("sharded Zarr 3", *seconds(job(sharded, folder), job(source, folder)))
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    logging.getLogger("werkzeug").disabled = True
    server.start()
    try:
        address = "http://{}:{}".format(*server.get_host_and_port())
        storage = {"endpoint_url": address, "key": "none", "secret": "none"}
        bucket = s3fs.S3FileSystem(**storage)
        bucket.mkdir("benchmark")
        bucket.put(str(source), "benchmark/rain.zarr", recursive=True)
        remote = job("s3://benchmark/rain.zarr", folder, storage_options=storage)
        row("S3 (moto, on the same cores)", *seconds(remote, job(source, folder), rounds=3))
    finally:
        server.stop()


def two_workers_against_one(large: Path, folder: Path, trials: int) -> None:
    heading("two workers ÷ one")
    words = ["validate", str(folder / "validation.zarr"), "--overwrite", "--quiet", "--trials"]
    times = []
    for workers in (2, 1):
        with cluster(workers):
            job(large, folder, end="1945")()
            pmdask_command([*words, "200000"])
            validate = partial(pmdask_command, [*words, str(trials)])
            times.append(seconds(job(large, folder), validate, rounds=2))
    for name, two, one in zip(("`run`", "`validate`"), *times, strict=True):
        row(name, two, one, "≤ 1/1.7")


def whole_processes(stores: dict[str, Path], folder: Path) -> None:
    heading("whole process ÷ xarray's, start-up included")
    for layout, source in stores.items():
        words = ("-m", "pmdask", "run", source, folder / "out.zarr", "--overwrite", "--quiet")
        row(layout, *seconds(process(*words), process("-c", _XARRAY_MAX, source), rounds=3))


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(__doc__, argv)
    folder, os.environ["AWS_EC2_METADATA_DISABLED"] = arguments.folder, "true"
    years, grid, wide = (12, (12, 12), (24, 24)) if arguments.quick else (60, (96, 96), (96, 960))
    stores = {layout: archive(folder, layout, years, grid) for layout in LAYOUTS}
    large = archive(folder, "10 days", years, wide)
    with warnings.catch_warnings(action="ignore"):
        with cluster():
            for options in ({"sample": "peaks"}, {"durations": "3D"}, {"method": "pooled"}):
                job(stores["by year"], folder, **options)()
            against_reading(stores, large, folder)
            options_against_plain(stores["by year"], folder)
            against_peers(stores["by year"], folder)
            other_stores(stores["by year"], folder)
        two_workers_against_one(large, folder, 10**4 if arguments.quick else 10**6)
        whole_processes(stores, folder)


if __name__ == "__main__":
    main()
