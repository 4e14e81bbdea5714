"""Write a result: the workers each write whole chunks, and the metadata comes last."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from pmdask.archive.record import Record
from pmdask.boxes import Index, at_sites, whole_box
from pmdask.extremes.summary import FIELDS, Summary
from pmdask.product import schema
from pmdask.product.crs import gdal_attributes
from pmdask.product.levels import Arrays, Predictor
from pmdask.storage import ZARR_METADATA, Location

_BLOSC = numcodecs.Blosc("lz4", 5, numcodecs.Blosc.SHUFFLE)


@dataclass(frozen=True)
class _Array:
    sizes: dict[str, int]
    chunks: tuple[int, ...]
    dtype: np.dtype
    fill: float
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Writer:
    """One block of sites is one chunk of each array, so no two tasks share a file."""

    store: Location
    zarr_format: int
    arrays: dict[str, _Array]
    #: The `top_time` of each step, and last that of step -1.
    times: NDArray[np.float64]

    @classmethod
    def of(
        cls, store: Location, record: Record, predictor: Predictor, block: tuple[int, ...]
    ) -> "Writer":
        recipe, sites = predictor.recipe, schema.site_sizes(record)
        arrays = {}
        for name, field in schema.site_fields(record, predictor).items():
            sizes, chunks = {**field.leading, **sites}, (*field.leading.values(), *block)
            arrays[name] = _Array(sizes, chunks, np.dtype(field.dtype), field.fill, field.attrs)
        members = {"member": len(record.members)} if record.members else {}
        numbered = {f"site_{axis}": size for axis, size in enumerate(sites.values())}
        for name, (shape, dtype) in Summary.layout(recipe, 0, len(recipe.timeline)).items():
            dims, fill = FIELDS[name]
            if all(shape) and (recipe.capacity or not name.startswith("floor")):
                leading = {**dict(zip(dims, shape, strict=True)), **members}
                chunks = (*leading.values(), *block)
                arrays[f"summary/{name}"] = _Array({**leading, **numbered}, chunks, dtype, fill, {})
        times = np.r_[recipe.timeline.ticks, schema.absent_time(recipe.timeline)]
        return cls(store, recipe.options.zarr_format, arrays, times)

    def write_block(self, index: Index, levels: Arrays, summary: Summary) -> None:
        values = {**levels, "top_time": self.times[levels["top_step"]]}
        values |= {f"summary/{name}": array for name, array in summary.arrays()}
        for name, array in self.arrays.items():
            leading = len(array.chunks) - len(index)
            sites = values[name].shape[values[name].ndim - len(index) :]
            # A chunk at the array's edge is stored at full size.
            chunk = np.full(array.chunks, array.fill, array.dtype.newbyteorder("<"))
            chunk[at_sites(whole_box(sites))] = values[name].reshape(array.chunks[:leading] + sites)
            key = chunk_key((0,) * leading + index, self.zarr_format)
            (self.store / name / key).write(_BLOSC.encode(chunk.reshape(-1)))

    def write_metadata(self, frame: xr.Dataset, stored_state: xr.Dataset, record: Record) -> None:
        """Write the small variables, and with the last file make the folder a Zarr store."""
        files: dict[str, Any] = {}
        memory = MemoryStore(files)
        frame, shared = _link_coordinates(frame, record)
        with warnings.catch_warnings(action="ignore"):
            for group, dataset in ((None, frame), ("summary", stored_state)):
                dataset.to_zarr(
                    memory, group=group, mode="a", zarr_format=self.zarr_format, consolidated=False
                )
            for name, array in self.arrays.items():
                self._declare(memory, name, array, {} if "/" in name else shared)
            zarr.consolidate_metadata(memory)
        last = [name for name in reversed(ZARR_METADATA) if name in files]
        for name in [*(name for name in files if name not in last), *last]:
            (self.store / name).write(files[name].to_bytes())

    def _declare(self, memory: MemoryStore, name: str, array: _Array, shared: Mapping) -> None:
        attrs = {key: np.asarray(value).tolist() for key, value in array.attrs.items()} | {**shared}
        layout: dict[str, Any]
        if self.zarr_format == 2:
            attrs["_ARRAY_DIMENSIONS"] = list(array.sizes)
            # xarray masks a Zarr 2 fill value, which would turn flags and counts into floats.
            fill = array.fill if np.isnan(array.fill) else None
            layout = {"compressors": _BLOSC, "fill_value": fill}
        else:
            blosc = BloscCodec(cname="lz4", shuffle="shuffle", typesize=array.dtype.itemsize)
            fill = array.dtype.type(array.fill)
            layout = {"compressors": blosc, "fill_value": fill, "dimension_names": [*array.sizes]}
        zarr.create_array(
            memory,
            name=name,
            shape=tuple(array.sizes.values()),
            chunks=array.chunks,
            dtype=array.dtype,
            attributes=attrs,
            zarr_format=2 if self.zarr_format == 2 else 3,
            **layout,
        )


def chunk_key(index: Index, zarr_format: int) -> str:
    if zarr_format == 2:
        return ".".join(map(str, index)) or "0"
    return "/".join(["c", *map(str, index)])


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
