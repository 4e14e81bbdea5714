"""Open a NetCDF file with netCDF-C, and read a variable in slabs of whole stored chunks."""

import math
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from pmdask.common.arrays import Array
from pmdask.common.boxes import Box
from pmdask.errors import InputError
from pmdask.sources.containers.groups import open_chosen_group, paths_below
from pmdask.sources.containers.handles import check_length, has_text, open_handle
from pmdask.sources.containers.parts import OpenedFile
from pmdask.storage.location import Location

try:
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
except ImportError:
    # The name is private to xarray. A lock of our own still keeps pmdask's threads apart.
    NETCDF4_PYTHON_LOCK = threading.Lock()  # type: ignore[assignment]

#: Each call to the library has a cost, so small chunks are read several at a time.
_SLAB_BYTES = 2**23


@dataclass(frozen=True)
class NetcdfArray:
    location: Location
    name: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    fill_value: Any = 0
    group: str = ""
    may_have_text: bool = True
    #: A subset then touches only its own stored chunks, and not a whole slab of them.
    reads_any_box: ClassVar[bool] = True

    @classmethod
    def of(cls, location: Location, dataset: xr.Dataset, name: str, **facts: Any) -> Self:
        variable = dataset.variables[name]
        stored = variable.encoding.get("chunksizes") or [1] * variable.ndim
        chunks = slab_shape(variable.shape, stored, variable.dtype)
        return cls(location, name, variable.shape, chunks, variable.dtype, **facts)

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        # HDF5 is not thread-safe, and xarray may be reading in this process too.
        with NETCDF4_PYTHON_LOCK:
            file = open_handle(self.location, self.may_have_text)
        try:
            variable = (file[self.group] if self.group else file).variables[self.name]
            variable.set_auto_maskandscale(False)
            for box in boxes:
                try:
                    with NETCDF4_PYTHON_LOCK:
                        values = variable[box]
                except RuntimeError as error:
                    raise self.corrupt(box, error) from None
                yield values
        finally:
            with NETCDF4_PYTHON_LOCK:
                file.close()

    def corrupt(self, box: Box, error: Exception) -> InputError:
        where = ", ".join(f"{side.start}:{side.stop}" for side in box)
        return InputError(
            f"{self.name}[{where}] in {self.location} is truncated or corrupt "
            f"({error}). Restore the file, then run the command again."
        )


def slab_shape(shape: Sequence[int], stored: Sequence[int], dtype: np.dtype) -> tuple[int, ...]:
    """Join stored chunks, along the last axes first, into slabs that are worth a call."""
    chunks = list(stored)
    for axis, size in reversed(list(enumerate(shape))):
        times = _SLAB_BYTES // (math.prod(chunks) * max(dtype.itemsize, 1))
        chunks[axis] = max(1, min(size, chunks[axis] * max(times, 1)))
    return tuple(chunks)


@contextmanager
def open_netcdf(location: Location) -> Iterator[OpenedFile]:
    manager = CachingFileManager(open_handle, location, lock=NETCDF4_PYTHON_LOCK)

    def read(path: str) -> xr.Dataset:
        store = NetCDF4DataStore(manager, path or None, "r", NETCDF4_PYTHON_LOCK)
        return undecoded(store)

    with closing(manager):
        root = manager.acquire()
        with NETCDF4_PYTHON_LOCK:
            check_length(location, root)
            paths, is_text = list(paths_below(root)), has_text(root)
        named = getattr(location, "group", "")
        dataset, homes = open_chosen_group(str(location), named, paths, read)

        def array(name: str) -> NetcdfArray:
            return NetcdfArray.of(location, dataset, name, group=homes[name], may_have_text=is_text)

        yield OpenedFile(dataset, array)


def safe_store(location: Location) -> NetCDF4DataStore:
    """Give what xarray can open a file through, even while the user holds it open."""
    manager = CachingFileManager(open_handle, location, lock=NETCDF4_PYTHON_LOCK)
    return NetCDF4DataStore(manager, None, "r", NETCDF4_PYTHON_LOCK)


def undecoded(store: Any) -> xr.Dataset:
    return xr.open_dataset(store, engine="store", decode_cf=False, create_default_indexes=False)
