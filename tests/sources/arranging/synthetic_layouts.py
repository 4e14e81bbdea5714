"""Synthetic values in the layouts of real providers, and ways to store and to read them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pmdask
from pmdask.common.boxes import box_shape, cells_between, whole_box
from pmdask.options import Options
from pmdask.pipeline.request import Request
from pmdask.sources.findings import Findings
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location

CASES = Path(__file__).parents[2] / "cases" / "grids"
HOUR = np.timedelta64(1, "h")


def plain(steps, freq="D", start="2001-01-01", seed=0, **sizes):
    """Values on (time, *sizes), or on (time, x) by default."""
    sizes = sizes or {"x": 3}
    values = np.random.default_rng(seed).gamma(0.6, 6, (steps, *sizes.values())).astype("f4")
    coords = {"time": pd.date_range(start, periods=steps, freq=freq)}
    coords |= {dim: np.arange(size) for dim, size in sizes.items()}
    return xr.DataArray(values, coords, name="pr", attrs={"units": "mm"})


def forecasts(series, leads, every):
    """The series as cfgrib gives forecasts that start at its first stamp. Times are in hours."""
    steps = np.array(leads) * HOUR
    starts = np.arange(series.time.values[0], series.time.values[-1] - steps[-1], every * HOUR)
    valid = xr.DataArray(starts[:, None] + steps, dims=("start", "step"))
    held = series.sel(time=valid).rename(time="valid_time").rename(start="time")
    return held.assign_coords(
        time=("time", starts, {"standard_name": "forecast_reference_time"}), step=steps
    )


def write(data, path, chunks=None, **encoding):
    """Write NetCDF or Zarr, as the suffix says, with those chunks by dimension."""
    dataset = (data.to_dataset() if isinstance(data, xr.DataArray) else data).drop_encoding()
    path.parent.mkdir(exist_ok=True)
    is_zarr = path.suffix == ".zarr"
    if chunks:
        sizes = tuple(min(chunks.get(dim, n), n) for dim, n in dataset["pr"].sizes.items())
        encoding["chunks" if is_zarr else "chunksizes"] = sizes
    encodings = {"pr": encoding} if encoding else {}
    with warnings.catch_warnings(action="ignore"):
        if is_zarr:
            dataset.to_zarr(path, mode="w", encoding=encodings, zarr_format=2, consolidated=False)
        else:
            dataset.to_netcdf(path, encoding=encodings)
    return path


def given_as(form, data, folder, chunks):
    if form == "memory":
        return data
    if form == "lazy":
        return data.chunk({dim: size for dim, size in chunks.items() if dim in data.dims})
    return write(data, folder / f"a.{form}", chunks)


def opened(source, **options):
    """The archive, and the warnings that opening it gave."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        request = Request.of(source, Options.parse(**options), TableOptions.parse(), None)
        archive = request.source.open(request.options, Location.of("unused"))
    return archive, [w.message.written for w in caught if w.category is pmdask.PmdaskWarning]


def values_of(archive, findings=None):
    """All that the scans of files would be given, on (time, any member, sites)."""
    shape, reader = archive.record.scan_shape, archive.reader
    values = np.empty((len(archive.timeline), *shape), reader.dtype)
    boxes = [box for _, box in cells_between(whole_box(shape), reader.columns.edges)]
    with reader.stream(boxes, 0, len(values), findings or Findings(), negate=False) as streams:
        for box, batches in zip(boxes, streams, strict=True):
            rows = np.concatenate([batch.copy() for batch in batches])
            values[:, *box] = rows.reshape(-1, *box_shape(box))
    return values


def levels(source, **options):
    with warnings.catch_warnings(action="ignore", category=pmdask.PmdaskWarning):
        return pmdask.return_levels(source, [10], **options).compute(scheduler="synchronous")


def ticks(times):
    return np.asarray(times, "M8[s]").astype(np.int64)
