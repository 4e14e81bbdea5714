"""How time and memory grow with the archive, on synthetic daily rain."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil
import xarray as xr
from distributed import Client

import pmdask
from pmdask.common.boxes import whole_box
from pmdask.extremes.accumulator import merge
from pmdask.extremes.summary import Summary
from pmdask.model.estimator import Estimator
from pmdask.options import Options
from pmdask.sources.files import open_files
from pmdask.storage.checkpoints import read_checkpoint, write_checkpoint
from pmdask.storage.location import Location
from workflows.benchmarks.archives import LAYOUTS, annual_maxima, archive, metadata_only, template
from workflows.benchmarks.timing import cluster, heading, job, parse, row, seconds

_PLAN = """
import sys, time
from pmdask import run
start = time.perf_counter()
run(sys.argv[1], sys.argv[2], dry_run=True, workers=int(sys.argv[3]))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(f"planned in {time.perf_counter() - start:.1f} s and {int(peak.split()[1]) / 1e3:.0f} MB")
"""


def _peak_megabytes() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1e3


def _bytes_read(client: Client) -> int:
    return sum(psutil.Process(pid).io_counters().read_chars for pid in _pids(client))


def _pids(client: Client) -> set[int]:
    return set(client.run(os.getpid).values())


def measure(
    source: Path, folder: Path, limit: str, rounds: int = 1, **options: Any
) -> tuple[float, float]:
    """Seconds, and the highest memory of any worker, on fresh workers that must all survive."""
    with cluster(memory_limit=limit) as client:
        workers = _pids(client)
        job(archive(folder, "by site", 60, (48, 48)), folder, **options)()
        (elapsed,) = seconds(job(source, folder, **options), rounds=rounds)
        if _pids(client) != workers:
            raise RuntimeError(f"A worker was killed while reading {source.name}.")
        return elapsed, max(client.run(_peak_megabytes).values())


def within_limits(folder: Path, quick: bool) -> None:
    print("\n| job | size | limit a worker | time | peak a worker |\n|---|---|---|---|---|")
    wide, globe = ((24, 24), (30, 60)) if quick else ((480, 480), (721, 1440))
    cases = [(archive(folder, layout, 60, wide), "1GB", {}) for layout in LAYOUTS]
    cases += [(archive(folder, "1 day", 12, globe), "2GB", o) for o in ({}, {"sample": "peaks"})]
    cases += [(annual_maxima(folder, 60, globe), "2GB", {"method": "pooled"})]
    for source, limit, options in cases:
        elapsed, peak = measure(source, folder, limit, **options)
        name = ", ".join([source.stem, *options.values()])
        size = xr.open_zarr(source).nbytes / 1e9
        print(f"| {name} | {size:.1f} GB | {limit} | {elapsed:.1f} s | {peak:.0f} MB |", flush=True)


def tenfold(folder: Path, quick: bool) -> None:
    heading("ten times the archive ÷ once")
    side = 12 if quick else 96
    for name, layout, years, grid in (
        ("years", "by year", 600, (side, side)),
        ("sites", "by site", 60, (side, 10 * side)),
    ):
        once = measure(archive(folder, layout, 60, (side, side)), folder, "2GB", 3)
        ten = measure(archive(folder, layout, years, grid), folder, "2GB", 2)
        row(f"{name}: time", ten[0], once[0], "≤ 11")
        row(f"{name}: memory", ten[1], once[1], "≤ 1.3", "MB")


def one_more_year(folder: Path, quick: bool) -> None:
    heading("update ÷ archive")
    source, out = (
        archive(folder, "by year", 61, (12, 12) if quick else (96, 96)),
        folder / "up.zarr",
    )
    with cluster() as client:
        # The first round loads the code, which the count would include.
        for _ in range(2):
            pmdask.run(source, out, end="2000", overwrite=True, quiet=True)
            before = _bytes_read(client)
            pmdask.update(out, end="2001", quiet=True)
            read = _bytes_read(client) - before
    stored = sum(file.stat().st_size for file in source.glob("pr/*"))
    row(
        "all that the workers read, adding one year to 60", read / 1e6, stored / 1e6, "≤ 0.05", "MB"
    )


def plan_era5(folder: Path) -> None:
    source = folder / "era5-shape.zarr"
    dataset = template(750_000, (721, 1440), step_units="hours")
    for chunks in ((1, 721, 1440), (750_000, 4, 4)):
        metadata_only(source, dataset, chunks)
        print(f"\nThe shape of hourly ERA5 in chunks of {chunks}, for 1000 workers:", flush=True)
        subprocess.run(
            [sys.executable, "-c", _PLAN, source, folder / "no.zarr", "1000"], check=True
        )
    shutil.rmtree(source)


def merge_cost(folder: Path) -> None:
    """What a block pays for each segment of time, which a long archive has thousands of."""
    files, options = [Location.of(archive(folder, "by year", 12, (12, 12)))], Options()
    opened, box = open_files(files, options), whole_box((1, 1440))
    recipe = Estimator.build(opened.record, opened.timeline, options, None).recipe
    file, steps = Location.of(folder / "results" / "piece"), range(len(opened.timeline))
    write_checkpoint(file, [dict(Summary.empty(recipe, 0, 1, (1, 1440)).arrays())])
    pieces = (Summary(i, i + 1, **read_checkpoint(file)) for i in steps)
    start = time.process_time()
    merge(recipe, box, 0, len(steps), pieces)
    cost = (time.process_time() - start) / len(steps)
    print(f"\nReading and merging one checkpoint piece of 1440 sites: {1e3 * cost:.2f} ms")


def second_start(folder: Path) -> None:
    heading("second start ÷ first")
    words = ["run", archive(folder, "by year", 12, (12, 12)), folder / "out.zarr", "--overwrite"]
    with tempfile.TemporaryDirectory() as cache:
        times, files = [], []
        for _ in range(2):
            start = time.perf_counter()
            command = [sys.executable, "-m", "pmdask", *words, "--quiet"]
            subprocess.run(command, check=True, env={**os.environ, "NUMBA_CACHE_DIR": cache})
            times.append(time.perf_counter() - start)
            files.append({(f, f.stat().st_mtime_ns) for f in Path(cache).rglob("*.nbc")})
    compiled = f"kernels compiled: {len(files[0])}, then {len(files[1] - files[0])}"
    row(compiled, times[1], times[0], "none the second time")


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(__doc__, argv)
    with warnings.catch_warnings(action="ignore"):
        for part in (within_limits, tenfold, one_more_year):
            part(arguments.folder, arguments.quick)
    plan_era5(arguments.folder)
    merge_cost(arguments.folder)
    second_start(arguments.folder)


if __name__ == "__main__":
    main()
