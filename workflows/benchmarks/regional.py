"""What the regional method costs, on 60 annual maxima at each cell of a global grid."""

import statistics
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

import pmdask
from workflows.benchmarks.archives import annual_maxima
from workflows.benchmarks.scale import measure
from workflows.benchmarks.timing import heading, parse, row

METHOD, REFERENCE = "regional", "pooled"
_YEARS = 60


def milliseconds_per_site(maxima: xr.DataArray, method: str) -> float:
    """CPU time for all that follows the reading: every stage, nine levels and their bounds."""
    start = time.process_time()
    pmdask.return_levels(maxima, method=method)
    return 1000 * (time.process_time() - start) / maxima[0].size


def against_reference(folder: Path, quick: bool) -> None:
    heading(f"CPU time a site: {METHOD} ÷ {REFERENCE}")
    # The fit costs about the same for any large network, so a site of a small one pays more.
    for grid in [(10, 20)] if quick else [(25, 40), (100, 100), (250, 400)]:
        maxima = xr.open_zarr(annual_maxima(folder, _YEARS, grid))["pr"].load()
        methods = METHOD, REFERENCE
        for method in methods:
            # This compiles and loads the kernels.
            milliseconds_per_site(maxima[:, :10, :10], method)
        rounds = [
            [milliseconds_per_site(maxima, method) for method in methods]
            for _ in range(1 if quick else 3)
        ]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        row(f"{maxima[0].size:,} sites", ours, theirs, "measured ≤ 0.3 ms", "ms", digits=3)


def tenfold(folder: Path, quick: bool) -> None:
    heading("ten times the sites ÷ once")
    side = 10 if quick else 144
    once, ten = (
        measure(annual_maxima(folder, _YEARS, grid), folder, "2GB", 3, method=METHOD)[0]
        for grid in ((side, side), (2 * side, 5 * side))
    )
    row(f"{10 * side**2:,} sites: time", ten, once, "≤ 12")


def million_sites(folder: Path, quick: bool) -> None:
    print("\n| job | limit a worker | time | peak a worker |\n|---|---|---|---|")
    source = annual_maxima(folder, _YEARS, (30, 60) if quick else (721, 1440))
    elapsed, peak = measure(source, folder, "2GB", method=METHOD)
    print(f"| {source.stem}, {METHOD} | 2GB | {elapsed:.0f} s | {peak:.0f} MB |", flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(__doc__, argv)
    with warnings.catch_warnings(action="ignore"):
        for part in (against_reference, tenfold, million_sites):
            part(arguments.folder, arguments.quick)


if __name__ == "__main__":
    main()
