"""What the benchmarks of the whole job share: a cluster, a clock and a table."""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client

import pmdask
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions

CORES = 2


def parse(description: str | None, argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, only to see it run")
    default = Path(tempfile.gettempdir(), "pmdask-benchmarks")
    parser.add_argument("--folder", type=Path, default=default, help="keeps the archives")
    arguments = parser.parse_args(argv)
    shutil.rmtree(arguments.folder / "results", ignore_errors=True)
    (arguments.folder / "results").mkdir(parents=True)
    return arguments


@contextmanager
def cluster(workers: int = CORES, memory_limit: str | None = None) -> Iterator[Client]:
    options = ClusterOptions(workers=workers, memory_limit=memory_limit, may_spawn=True)
    with connect(options, processes=True) as client:
        yield client


def job(source: Path | str, folder: Path, **options: Any) -> Callable[[], Any]:
    """The whole job: open, plan, read, predict nine periods, write, and open the result."""
    return lambda: pmdask.run(source, fresh_output(folder), quiet=True, **options)


def fresh_output(folder: Path) -> Path:
    return folder / "results" / f"{uuid.uuid4().hex}.zarr"


def process(*words: object) -> Callable[[], Any]:
    return lambda: subprocess.run([sys.executable, *map(str, words)], check=True)


def seconds(*actions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The median time of each action. They take turns, so that drift touches all alike."""
    times: list[list[float]] = [[] for _ in actions]
    for _ in range(rounds):
        for action, record in zip(actions, times, strict=True):
            # An action that has already taken long gives a steady enough figure.
            if sum(record) < 20:
                start = time.perf_counter()
                action()
                record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def row(
    name: str, ours: float, baseline: float, bar: str = "", unit: str = "s", digits: int = 2
) -> None:
    figures = f"{ours:.{digits}f} {unit} | {baseline:.{digits}f} {unit} | {ours / baseline:.3g}"
    print(f"| {name} | {figures} | {bar} |", flush=True)


def heading(title: str) -> None:
    print(f"\n| {title} | measured | baseline | ratio | bar |\n|---|---|---|---|---|")
