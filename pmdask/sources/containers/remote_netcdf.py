"""Read NetCDF 4 in a bucket or on a web server, fetching only the chunks that are needed."""

import gc
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from xarray.backends import H5NetCDFStore

from pmdask.common.arrays import Array
from pmdask.common.boxes import Box
from pmdask.sources.containers.groups import open_chosen_group, paths_below
from pmdask.sources.containers.parts import FilePart, OpenedFile, from_extra
from pmdask.sources.netcdf import NetcdfArray, undecoded
from pmdask.storage.location import Location
from pmdask.storage.seekable import open_seekable


class RemoteNetcdfArray(NetcdfArray):
    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        with open_seekable(self.location) as stream, _opened(self.location, stream) as file:
            variable = (file[self.group] if self.group else file).variables[self.name]
            for box in boxes:
                try:
                    values = variable[box]
                except OSError as error:
                    raise self.corrupt(box, error) from None
                yield values


@contextmanager
def open_remote_netcdf(part: FilePart) -> Iterator[OpenedFile]:
    with open_seekable(part.file) as stream, _opened(part, stream) as file:
        dataset, homes = open_chosen_group(
            str(part),
            part.group,
            list(paths_below(file)),
            lambda path: undecoded(H5NetCDFStore(file, path or None, "r", lock=False)),
        )
        yield OpenedFile(
            dataset, lambda name: RemoteNetcdfArray.of(part, dataset, name, group=homes[name])
        )


@contextmanager
def _opened(location: Location, stream: Any) -> Iterator[Any]:
    what = f"{location} is remote NetCDF 4"
    from_extra("h5py", "remote-netcdf", what)
    h5netcdf = from_extra("h5netcdf", "remote-netcdf", what)
    options = {"decode_vlen_strings": True, "phony_dims": "sort"}
    with h5netcdf.File(_WithoutCollection(stream), "r", **options) as file:
        yield file


class _WithoutCollection:
    """Pauses the garbage collector during each read.

    h5py holds its lock while it waits for fsspec's thread. If that thread then collected an object
    of h5py's, it would wait for the same lock for ever.
    """

    _lock = threading.Lock()

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.seek, self.tell, self.read = stream.seek, stream.tell, stream.read

    def readinto(self, buffer: Any) -> int:
        with self._lock:
            was_on = gc.isenabled()
            gc.disable()
            try:
                return int(self._stream.readinto(buffer))
            finally:
                if was_on:
                    gc.enable()
