"""The jobs to kill, on synthetic archives, each with the outcome of an unbroken run."""

import shutil
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from tests.kills.processes import Watch, finish, start_command

#: Each file of a store, with its content.
Tree = dict[str, bytes]

#: How the archive is chunked, and the options of its job.
LAYOUTS = {
    "by-time": ({"chunks": (365, 48, 48)}, []),
    "by-site": ({"chunks": (5114, 8, 8)}, ["--sample=peaks", "--durations=1D,3D"]),
    "small": ({"chunks": (30, 24, 24)}, ["--method=pooled"]),
    "sharded": ({"chunks": (90, 12, 12), "shards": (720, 24, 24)}, ["--sample=values"]),
    "netcdf": ({}, ["--method=gev", "--zarr-format=3"]),
}
STUDIES = {
    "validate": ["--shape=-1,0,1", "--top=7,15", "--trials=20000"],
    "calibrate": ["--top=3,4,5", "--trials=16384"],
}
_until_exit = ExitStack()


@dataclass(frozen=True)
class Job:
    operation: str
    layout: str
    words: list[str]
    out: Path
    #: What OUT holds beforehand and afterwards.
    before: Tree
    after: Tree
    #: The changes to files that an unbroken run makes.
    changes: list[str]

    def reset(self) -> None:
        _restore(self.out, self.before)


def read_tree(store: Path) -> Tree:
    return {str(p.relative_to(store)): p.read_bytes() for p in store.rglob("*") if p.is_file()}


def archive_jobs(folder: Path, layout: str, side: int = 48) -> list[Job]:
    """A run, an update that adds four years to ten, and an overwrite."""
    out, options = folder / "out" / f"{layout}.zarr", LAYOUTS[layout][1]
    time = xr.date_range("2000-01-01", "2013-12-31")
    values = np.random.default_rng(0).gamma(0.6, 6, (len(time), side, side)).round(1)
    coords = {"time": time, "y": np.arange(side), "x": np.arange(side)}
    rain = xr.DataArray(values.astype("f4"), coords, name="rain")

    def unbroken(operation: str, words: list[str], before: Tree) -> Job:
        return _unbroken(operation, layout, words, out, before)

    source = _write(rain.sel(time=slice("2009")), folder, layout)
    run = ["run", source, str(out), *options]
    ten_years = unbroken("run", run, {}).after
    _write(rain, folder, layout)
    return [
        unbroken("run", run, {}),
        unbroken("update", ["update", str(out)], ten_years),
        unbroken("overwrite", [*run, "--periods=20,300", "--overwrite"], ten_years),
    ]


def study_job(folder: Path, command: str) -> Job:
    out = folder / "out" / f"{command}.zarr"
    return _unbroken(command, "none", [command, str(out), *STUDIES[command]], out, {})


def _write(rain: xr.DataArray, folder: Path, layout: str) -> str:
    if layout == "netcdf":
        for year, part in rain.groupby("time.year"):
            part.to_netcdf(folder / f"rain-{year}.nc")
        return str(folder / "rain-*.nc")
    encoding, path = LAYOUTS[layout][0], folder / f"{layout}.zarr"
    with warnings.catch_warnings(action="ignore"):
        version = 3 if "shards" in encoding else 2
        rain.to_dataset().to_zarr(path, mode="w", zarr_format=version, encoding={"rain": encoding})
    return str(path)


def _unbroken(operation: str, layout: str, words: list[str], out: Path, before: Tree) -> Job:
    _restore(out, before)
    watch, output = (
        Watch(out.parent, out.parent.parent / "unbroken.log"),
        out.parent.parent / "said",
    )
    watch.log.unlink(missing_ok=True)
    words = [*words, "--workers=2", "--quiet"]
    if finish(start_command(words, output, watch.install, use_threads)):
        raise RuntimeError(f"An unbroken {operation} failed: {output.read_text()}")
    return Job(operation, layout, words, out, before, read_tree(out), watch.changes())


def use_threads() -> None:
    """Keep a command's workers in its own process, where one watch sees all that they write."""
    _until_exit.enter_context(connect(ClusterOptions(workers=2)))


def _restore(out: Path, tree: Tree) -> None:
    shutil.rmtree(out.parent, ignore_errors=True)
    out.parent.mkdir(parents=True)
    for name, content in tree.items():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(content)
