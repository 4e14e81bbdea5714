"""A whole job on a small synthetic archive: daily rain on an imaginary island."""

import io
import itertools
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from pmdask.api.jobs import run_with
from pmdask.api.keywords import PathLike, public
from pmdask.cluster.options import ClusterOptions
from pmdask.common.arrays import Floats
from pmdask.errors import InputError
from pmdask.pipeline.options import OutputOptions
from pmdask.present.options import PlotOptions
from pmdask.present.plots.figures import figure_of
from pmdask.storage.location import Location

_TITLE = "Synthetic daily rain on an imaginary island, made by `pmdask demo`"
_ROWS, _COLUMNS = 24, 36


@dataclass(frozen=True)
class Demo:
    archive: Path
    result: Path
    maps: Path


@public(OutputOptions, ClusterOptions)
def demo(
    folder: PathLike = "pmdask-demo",
    *,
    quiet: bool = False,
    workers: int | None = None,
    memory_limit: str | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    worker_timeout: float | None = None,
    interface: str | None = None,
    may_spawn: bool = False,
) -> Demo:
    """Make a synthetic archive, run it and draw the maps. Nothing that is there is replaced.

    Parameters
    ----------
    folder
        The folder to write in.

    Returns
    -------
    The paths of the archive, the result and the maps.
    """
    options = {name: value for name, value in locals().items() if name != "folder"}
    if not Location.of(folder).is_local:
        raise InputError("The demo writes to a folder on disk. Give a path, not a URL.")
    ClusterOptions.take(dict(options))
    home = Path(folder).expanduser()
    archive, result = home / "synthetic-rain.zarr", home / "levels.zarr"
    stored = Location.of(result).zarr_attributes() or {}
    is_ours = (Location.of(archive).zarr_attributes() or {}).get("title") == _TITLE
    is_done = str(stored.get("source")).endswith(archive.name)
    for path, made_here in ((archive, is_ours), (result, is_done)):
        if path.exists() and not made_here:
            raise InputError(f"{path} exists, and the demo did not make it. Give another folder.")
    if not is_ours:
        _write_archive(archive)
    if not is_done:
        run_with(archive, result, **options)
    held = xr.open_zarr(result, chunks=None)["return_period"].values
    periods = [period for period in (2, 10, 50, 100) if period in held]
    picture = io.BytesIO()
    plot = PlotOptions.parse(periods=periods or None)
    figure_of(Location.of(result), plot).savefig(picture, dpi=plot.dpi, bbox_inches="tight")
    return Demo(archive, result, _saved_beside_others(home, picture.getvalue()))


def synthetic_rain() -> xr.Dataset:
    """Fifty years of storms that span many cells, and are heaviest on a ridge in the west."""
    random = np.random.default_rng(2013)
    days = np.arange("1971", "2021", dtype="M8[D]")
    north, east = np.meshgrid(
        np.linspace(-1, 1, _ROWS), np.linspace(-1, 1, _COLUMNS), indexing="ij"
    )
    bearing = np.arctan2(north, east)
    is_land = np.hypot(north, east) < 0.86 + 0.12 * np.sin(3 * bearing) + 0.07 * np.cos(5 * bearing)
    ridge = np.exp(-(((east + 0.3 - 0.35 * north) / 0.35) ** 2))
    climate = np.where(is_land, 5 + 7 * ridge + 1.5 * north, np.nan).astype(np.float32)
    weather = _smoother(_ROWS) @ random.standard_normal((len(days), 5, 5), np.float32)
    weather = np.maximum(weather @ _smoother(_COLUMNS).T, 0)
    rain = climate * weather * (1 + 0.15 * weather**2)
    lat = {"standard_name": "latitude", "units": "degrees_north"}
    lon = {"standard_name": "longitude", "units": "degrees_east"}
    described = {"long_name": "synthetic daily rain", "units": "mm"}
    return xr.Dataset(
        {"rain": (("time", "lat", "lon"), rain, described)},
        {
            "time": days.astype("M8[ns]"),
            "lat": ("lat", 40.125 + np.arange(_ROWS) / 4, lat),
            "lon": ("lon", -44.875 + np.arange(_COLUMNS) / 4, lon),
        },
        {"title": _TITLE},
    )


def _smoother(cells: int) -> Floats:
    """Weights that turn five independent normal values into a smooth line of unit variance."""
    weights = np.exp(-(np.subtract.outer(np.linspace(0, 4, cells), np.arange(5)) ** 2))
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), np.float32)


def _write_archive(archive: Path) -> None:
    try:
        archive.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=archive.parent, prefix=".pmdask-")
    except OSError as error:
        raise InputError(
            f"Cannot write in {archive.parent}: {error.strerror}. Give another folder."
        ) from None
    with scratch:
        draft = Path(scratch.name, archive.name)
        encoding = {"rain": {"chunks": (3653, _ROWS, _COLUMNS)}}
        synthetic_rain().to_zarr(draft, zarr_format=2, encoding=encoding)
        draft.rename(archive)


def _saved_beside_others(folder: Path, picture: bytes) -> Path:
    """The first of maps.png, maps-2.png and so on that is free, or holds this very picture."""
    names = itertools.chain(["maps.png"], (f"maps-{n}.png" for n in itertools.count(2)))
    paths = (folder / name for name in names)
    path = next(p for p in paths if not p.exists() or Location.of(p).read() == picture)
    Location.of(path).write(picture)
    return path
