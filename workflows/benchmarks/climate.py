"""What a covariate costs: the whole job with three climates ÷ the same job without one."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pmdask.methods.registry import METHODS
from workflows.benchmarks.archives import annual_maxima, archive
from workflows.benchmarks.scale import measure
from workflows.benchmarks.timing import cluster, heading, job, parse, row, seconds

_YEARS = np.arange(1941, 2061)
CLIMATES = {
    "covariate": pd.Series(((_YEARS - 1941) / 60) ** 2, _YEARS, name="synthetic warming"),
    "climate_years": [1941, 2000, 2020],
}


def against_no_covariate(folder: Path, quick: bool) -> None:
    heading("three climates ÷ no covariate")
    source = archive(folder, "by year", 60, (12, 12) if quick else (96, 96))
    with cluster():
        for method in METHODS:
            jobs = [job(source, folder, method=method, **more) for more in (CLIMATES, {})]
            # The first round compiles and loads the kernels.
            seconds(*jobs, rounds=1)
            row(method, *seconds(*jobs, rounds=1 if quick else 7), "≤ 2")


def million_sites(folder: Path, quick: bool) -> None:
    print("\n| three climates | limit a worker | time | peak a worker |\n|---|---|---|---|")
    source = annual_maxima(folder, 60, (30, 60) if quick else (721, 1440))
    elapsed, peak = measure(source, folder, "2GB", method="pooled", **CLIMATES)
    print(f"| {source.stem}, pooled | 2GB | {elapsed:.0f} s | {peak:.0f} MB |", flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(__doc__, argv)
    with warnings.catch_warnings(action="ignore"):
        against_no_covariate(arguments.folder, arguments.quick)
        million_sites(arguments.folder, arguments.quick)


if __name__ == "__main__":
    main()
