"""What running totals, conversions and a subset cost, on synthetic rain."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numcodecs
import numpy as np

from workflows.benchmarks.archives import metadata_only, rain, template
from workflows.benchmarks.timing import cluster, heading, job, parse, row, seconds

#: Three-hourly steps, whose running total starts afresh each day.
STEPS_A_DAY = 8


def totals_archive(folder: Path, years: int, grid: tuple[int, int], days: int, side: int) -> Path:
    """Daily running totals, in chunks of that many days and of `side` × `side` cells."""
    path = folder / f"totals-{years}y-{grid[0]}x{grid[1]}-{days}d-{side}.zarr"
    if path.exists():
        return path
    draft, steps = path.with_suffix(".draft"), 365 * STEPS_A_DAY * years
    dataset = template(steps, grid, step_units="hours")
    dataset["time"] = dataset["time"].copy(data=3 * np.arange(1, steps + 1))
    dataset["pr"].attrs["units"] = "mm"
    metadata_only(draft, dataset, (days * STEPS_A_DAY, side, side))
    counts = (365 * years // days, grid[0] // side, grid[1] // side)
    for seed, index in enumerate(np.ndindex(counts)):
        values = rain((days, STEPS_A_DAY, side, side), seed).cumsum(axis=1)
        (draft / "pr" / ".".join(map(str, index))).write_bytes(numcodecs.Zstd(1).encode(values))
    return draft.rename(path)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(__doc__, argv)
    folder, side = arguments.folder, 10 if arguments.quick else 80
    layouts = {"by 73 days": (73, side), "by site": (365 * 12, side // 10)}
    with cluster(), warnings.catch_warnings(action="ignore"):
        heading("with the option ÷ without")
        for layout, chunks in layouts.items():
            source = totals_archive(folder, 12, (side, side), *chunks)
            for durations in (None, "1D"):
                jobs = [
                    job(source, folder, durations=durations, **options)
                    for options in ({}, {"deaccumulate": True}, {"to_units": "in"})
                ]
                jobs.append(
                    job(source, folder, durations=durations, deaccumulate=True, to_units="in")
                )
                seconds(*jobs, rounds=1)
                plain, *others = seconds(*jobs, rounds=1 if arguments.quick else 11)
                for name, time in zip(
                    ("`deaccumulate`", "`to_units`", "both"), others, strict=True
                ):
                    row(f"{name}, {layout}, {durations or 'steps'}", time, plain, "≤ 1.25")
        # The box is a tenth of each side, and so a hundredth of the sites.
        box, whole = seconds(job(source, folder, bbox="100,0,136,12"), job(source, folder))
        row("a box of 1 %, by site", box, whole)


if __name__ == "__main__":
    main()
