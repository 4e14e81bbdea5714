"""How the time and memory of reading a table grow with its rows, beside `pandas.read_csv`.

The tables are synthetic. Each reading runs in a fresh process, and its time is CPU time.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.write import write_archive
from pmdask.storage.location import Location

DAYS = pd.date_range("1990-01-01", periods=10_000).strftime("%Y-%m-%d").to_numpy(str)
LAYOUTS = ("long", "shuffled", "wide", "files")


def make_tables(folder: Path, layout: str, stations: int) -> None:
    random = np.random.default_rng(0)
    ids = np.array([f"S{n:05}" for n in range(stations)])
    rain = random.gamma(0.3, 9, (stations, len(DAYS))).round(1)
    if layout == "wide":
        tables = {"rain": {"date": DAYS, **dict(zip(ids, rain, strict=True))}}
    elif layout == "files":
        tables = {name: {"date": DAYS, "rain": row} for name, row in zip(ids, rain, strict=True)}
    else:
        order = random.permutation(rain.size) if layout == "shuffled" else np.arange(rain.size)
        station, day = np.divmod(order, len(DAYS))
        columns = {"station": pa.array(ids).take(station), "date": pa.array(DAYS).take(day)}
        tables = {"rain": columns | {"rain": rain.ravel()[order]}}
    folder.mkdir()
    for name, columns in tables.items():
        options = pyarrow.csv.WriteOptions(quoting_style="none")
        pyarrow.csv.write_csv(pa.table(columns), folder / f"{name}.csv", options)


def measure(reader: str, folder: Path) -> tuple[float, float]:
    """The CPU seconds of one reading, and the process's peak memory in MB."""
    start = time.process_time()
    if reader == "pandas":
        pd.concat(pd.read_csv(path, parse_dates=["date"]) for path in folder.iterdir())
    else:
        store = Location.of(folder.with_suffix(".zarr"))
        write_archive([str(folder)], store, TableOptions(), var=None, time=None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one layout, and small tables")
    quick = parser.parse_args(argv).quick
    # Forked from a process that never holds a table, so that each peak is the reader's own.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pmdask.sources.tables.write"])
    print("layout        values  seconds  ÷ smaller  ÷ pandas  peak MB  pandas MB")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for layout in LAYOUTS[:1] if quick else LAYOUTS:
            smaller = np.nan
            for stations in (3, 30) if quick else (100, 1000):
                with tempfile.TemporaryDirectory() as scratch:
                    folder = Path(scratch, "tables")
                    pool.submit(make_tables, folder, layout, stations).result()
                    seconds, peak = pool.submit(measure, "pmdask", folder).result()
                    baseline, baseline_peak = pool.submit(measure, "pandas", folder).result()
                growth = "" if np.isnan(smaller) else f"{seconds / smaller:.1f}"
                print(
                    f"{layout:9}{stations * len(DAYS):11,}{seconds:9.1f}{growth:>11}"
                    f"{seconds / baseline:10.1f}{peak:9.0f}{baseline_peak:11.0f}",
                    flush=True,
                )
                smaller = seconds


if __name__ == "__main__":
    main()
