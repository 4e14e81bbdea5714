"""Synthetic archives of daily rain, made quickly and kept between benchmark runs."""

import math
import os
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import dask.array as da
import numcodecs
import numpy as np
import xarray as xr
import zarr

#: Chunks as (days, rows, columns), where None is the whole side.
LAYOUTS = {
    "by year": (365, None, None),
    "by site": (None, 12, 12),
    "10 days": (10, None, None),
    "1 day": (1, None, None),
}
#: An archive larger than this repeats a pool of chunks, by hard links, to spare time and disk.
_DISTINCT_BYTES = 10**9


def rain(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Float32 amounts with a heavy tail. Three days in five are dry."""
    chance = np.random.default_rng(seed).random(shape, np.float32)
    return np.maximum(60 * ((2.5 * (1 - chance)) ** np.float32(-0.1) - 1), 0)


def template(steps: int, grid: tuple[int, int], *, step_units: str = "days") -> xr.Dataset:
    values = da.zeros((steps, *grid), dtype="f4", chunks=-1)
    time = {"units": f"{step_units} since 1941-01-01", "calendar": "noleap"}
    return xr.Dataset(
        {"pr": (("time", "lat", "lon"), values, {"units": "mm/d", "long_name": "synthetic rain"})},
        {
            "time": ("time", np.arange(steps), time),
            "lat": np.linspace(-60, 60, grid[0]),
            "lon": np.linspace(0, 359, grid[1]),
        },
    )


def metadata_only(path: Path, dataset: xr.Dataset, chunks: tuple[int, ...]) -> None:
    encoding = {"pr": {"chunks": chunks, "compressors": numcodecs.Zstd(1)}}
    dataset.to_zarr(path, zarr_format=2, encoding=encoding, compute=False, mode="w")


def archive(folder: Path, layout: str, years: int, grid: tuple[int, int]) -> Path:
    """A Zarr 2 store compressed with zstd."""
    path = folder / f"{layout.replace(' ', '-')}-{years}y-{grid[0]}x{grid[1]}.zarr"
    if path.exists():
        return path
    draft, shape = path.with_suffix(".draft"), (365 * years, *grid)
    chunks = tuple(size or side for size, side in zip(LAYOUTS[layout], shape, strict=True))
    metadata_only(draft, template(shape[0], grid), chunks)
    counts = [math.ceil(side / size) for side, size in zip(shape, chunks, strict=True)]
    files = [draft / "pr" / ".".join(map(str, index)) for index in product(*map(range, counts))]
    pool = files[: max(1, _DISTINCT_BYTES // (4 * math.prod(chunks)))]

    def write(number: int) -> None:
        pool[number].write_bytes(numcodecs.Zstd(1).encode(rain(chunks, number)))

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        list(threads.map(write, range(len(pool))))
    random = np.random.default_rng(0)
    for file in files[len(pool) :]:
        os.link(pool[random.integers(len(pool))], file)
    return draft.rename(path)


def annual_maxima(folder: Path, years: int, grid: tuple[int, int]) -> Path:
    """One year a chunk. No chunk repeats, since ties would spare a method most of its work."""
    path = folder / f"maxima-on-globe-{years}y-{grid[0]}x{grid[1]}.zarr"
    if not path.exists():
        chance = np.random.default_rng(0).standard_exponential((years, *grid), np.float32)
        places = template(1, grid)
        coords = {"year": 1941 + np.arange(years), "lat": places["lat"], "lon": places["lon"]}
        values = xr.DataArray(100 * chance**-0.1 - 60, coords, name="pr")
        values.to_zarr(path, zarr_format=2, encoding={"pr": {"chunks": (1, *grid)}})
    return path


def converted(source: Path, suffix: str) -> Path:
    """The same data as compressed NetCDF (".nc") or as sharded Zarr 3 (".sharded")."""
    path = source.with_suffix(suffix)
    if path.exists():
        return path
    draft, dataset = source.with_suffix(".draft"), xr.open_zarr(source, decode_times=False)
    chunks = dataset["pr"].encoding["chunks"]
    shutil.rmtree(draft, ignore_errors=True)
    if suffix == ".nc":
        coding = {"zlib": True, "complevel": 1, "shuffle": False, "chunksizes": (1, *chunks[1:])}
        dataset.drop_encoding().to_netcdf(draft, encoding={"pr": coding})
    else:
        shards = (10 * chunks[0], *chunks[1:])
        coding = {"chunks": chunks, "shards": shards, "compressors": zarr.codecs.ZstdCodec(level=1)}
        with warnings.catch_warnings(action="ignore"):
            dataset.drop_encoding().chunk(time=shards[0]).to_zarr(draft, encoding={"pr": coding})
    return draft.rename(path)
