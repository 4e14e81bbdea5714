"""Read a NetCDF variable in slabs of whole stored chunks."""

import math
import os
import threading
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pmdask.common.arrays import Array
from pmdask.common.boxes import Box
from pmdask.errors import InputError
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

    @classmethod
    def of(cls, location: Location, dataset: xr.Dataset, name: str) -> "NetcdfArray":
        _check_length(location, dataset)
        variable = dataset.variables[name]
        chunks = list(variable.encoding.get("chunksizes") or [1] * variable.ndim)
        for axis, size in reversed(list(enumerate(variable.shape))):
            times = _SLAB_BYTES // (math.prod(chunks) * variable.dtype.itemsize)
            chunks[axis] = max(1, min(size, chunks[axis] * max(times, 1)))
        return cls(location, name, variable.shape, tuple(chunks), variable.dtype)

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        import netCDF4

        # HDF5 is not thread-safe, and xarray may be reading in this process too.
        with NETCDF4_PYTHON_LOCK:
            file = netCDF4.Dataset(self.location.url)
        try:
            variable = file.variables[self.name]
            variable.set_auto_maskandscale(False)
            for box in boxes:
                try:
                    with NETCDF4_PYTHON_LOCK:
                        values = variable[box]
                except RuntimeError as error:
                    where = ", ".join(f"{side.start}:{side.stop}" for side in box)
                    raise InputError(
                        f"{self.name}[{where}] in {self.location} is truncated or corrupt "
                        f"({error}). Restore the file, then run the command again."
                    ) from None
                yield values
        finally:
            with NETCDF4_PYTHON_LOCK:
                file.close()


def _check_length(location: Location, dataset: xr.Dataset) -> None:
    """Refuse a truncated NetCDF 3 file, past whose end the library silently reads zeros."""
    with open(location.url, "rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic and os.path.getsize(location.url) < dataset.nbytes:
        raise InputError(
            f"{location} is truncated: it is shorter than the data that it describes. "
            "Copy or download it again."
        )
