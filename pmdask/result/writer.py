"""Write a result: the workers each write whole chunks, and the client adds the other files."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from pmdask.common.arrays import Array, Arrays, Floats
from pmdask.common.boxes import Index
from pmdask.extremes.summary import FIELDS, Summary
from pmdask.extremes.timeline import Timeline
from pmdask.model.estimator import Estimator
from pmdask.result import schema
from pmdask.result.crs import gdal_attributes
from pmdask.result.zarr_files import ChunkedArray, chunk_key
from pmdask.sources.cf.record import Record
from pmdask.storage.location import Location
from pmdask.storage.manifest import checksum


@dataclass(frozen=True)
class Writer:
    """One block of sites is one chunk of each array, so no two tasks share a file."""

    store: Location
    zarr_format: int
    arrays: dict[str, ChunkedArray]
    #: The `top_time` of each step, and last that of step -1.
    times: Floats

    @classmethod
    def of(
        cls, store: Location, record: Record, estimator: Estimator, block: tuple[int, ...]
    ) -> "Writer":
        recipe, sites = estimator.recipe, schema.site_sizes(record)
        arrays = {}
        for name, field in schema.site_fields(record, estimator).items():
            sizes, chunks = {**field.leading, **sites}, (*field.leading.values(), *block)
            arrays[name] = ChunkedArray(
                sizes, chunks, np.dtype(field.dtype), field.fill, field.attrs
            )
        members = {"member": len(record.members)} if record.members else {}
        numbered = {f"site_{axis}": size for axis, size in enumerate(sites.values())}
        for name, (shape, dtype) in Summary.layout(recipe, 0, len(recipe.timeline)).items():
            dims, fill = FIELDS[name]
            if all(shape) and (recipe.capacity or not name.startswith("floor")):
                leading = {**dict(zip(dims, shape, strict=True)), **members}
                chunks = (*leading.values(), *block)
                arrays[f"summary/{name}"] = ChunkedArray(
                    {**leading, **numbered}, chunks, dtype, fill
                )
        times = np.r_[recipe.timeline.ticks, schema.absent_time(recipe.timeline)]
        return cls(store, recipe.options.zarr_format, arrays, times)

    def chunk_names(self, index: Index) -> list[str]:
        """Name the files of one block."""
        return [
            f"{name}/{chunk_key((0,) * (len(array.chunks) - len(index)) + index, self.zarr_format)}"
            for name, array in self.arrays.items()
        ]

    def write_block(self, index: Index, levels: Arrays, summary: Summary) -> list[str]:
        """Write the block's files, and give the checksum of each of `chunk_names`."""
        values = {**levels, "top_time": self.times[levels["top_step"]]}
        values |= {f"summary/{name}": array for name, array in summary.arrays()}
        checksums = []
        for (name, array), file in zip(self.arrays.items(), self.chunk_names(index), strict=True):
            leading = len(array.chunks) - len(index)
            sites = values[name].shape[values[name].ndim - len(index) :]
            chunk = array.chunk(values[name].reshape(array.chunks[:leading] + sites))
            (self.store / file).write(chunk)
            checksums.append(checksum(chunk))
        return checksums

    def other_files(
        self,
        frame: xr.Dataset,
        record: Record,
        timeline: Timeline,
        state: Mapping[str, Any],
        *,
        consolidated: bool,
    ) -> dict[str, bytes]:
        """Make the files of the small variables, and all the metadata."""
        frame, shared = _link_coordinates(frame, record)
        buffers: dict[str, Any] = {}
        memory, files = MemoryStore(buffers), {}
        with warnings.catch_warnings(action="ignore"):
            frame.to_zarr(memory, zarr_format=self.zarr_format, consolidated=False)
            root = zarr.open_group(memory, mode="r+", use_consolidated=False)
            root.create_group("summary", attributes={"state": json.dumps(state)})
            for name, array in self.arrays.items():
                array.create(root, name, {} if "/" in name else shared)
            for name, dims, values in _timeline_tables(timeline):
                sizes = dict(zip(dims, values.shape, strict=True))
                array = ChunkedArray(sizes, values.shape, values.dtype, 0)
                array.create(root, f"summary/{name}", {})
                files[f"summary/{name}/{chunk_key((0, 0), self.zarr_format)}"] = array.chunk(values)
            if consolidated:
                zarr.consolidate_metadata(memory)
        return files | {name: buffer.to_bytes() for name, buffer in buffers.items()}


def _timeline_tables(timeline: Timeline) -> Iterator[tuple[str, tuple[str, str], Array]]:
    yield "steps", ("step", "tick_and_year"), np.c_[timeline.ticks, timeline.year]
    yield "years", ("year", "label_and_expected"), np.c_[timeline.years, timeline.expected]
    if timeline.restarts:
        marks = np.c_[timeline.restarts.steps, timeline.is_lead_in].astype(np.int8)
        yield "restarts", ("step", "restart_and_lead_in"), marks


def _link_coordinates(frame: xr.Dataset, record: Record) -> tuple[xr.Dataset, dict[str, Any]]:
    """The frame as it is stored, and the attributes that tie each variable to its coordinates."""
    sites = schema.site_sizes(record)
    auxiliary = sorted(str(name) for name in frame.coords if name not in frame.dims)
    attached = [name for name in auxiliary if set(frame[name].dims) <= set(sites)]
    shared = {"coordinates": " ".join(attached)} if attached else {}
    frame = frame.reset_coords(attached).copy()
    for name, variable in frame.variables.items():
        if name in frame.dims and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None
    return frame, shared | gdal_attributes(record)
