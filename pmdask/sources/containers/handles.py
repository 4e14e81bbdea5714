"""Open a file with netCDF-C, around that library's faults. The caller holds its lock."""

import fcntl
import mmap
import os
from contextlib import suppress
from typing import Any

from pmdask.errors import InputError
from pmdask.sources.containers.copies import local_copy
from pmdask.sources.containers.parts import FilePart
from pmdask.storage.location import Location

#: Below this size, a NetCDF 3 file may be nearly all header.
_SMALL_BYTES, _PADDING = 2**18, 2**16


def open_handle(location: Location, may_have_text: bool = True) -> Any:
    """Give the file's root as a `netCDF4.Dataset`."""
    import netCDF4

    if _is_copied(location):
        assert isinstance(location, FilePart)
        return netCDF4.Dataset("copy.nc", memory=local_copy(location).mapped())
    # HDF5 shares one file's state between the handles of a process. Closing one then leaves the
    # others' text variables pointing at freed memory. A file in memory shares nothing.
    if may_have_text and _is_being_read_here(location.url):
        with suppress(OSError, ValueError):
            if (memory := _mapped(location.url))[:3] != b"CDF":
                return netCDF4.Dataset(location.url, memory=memory)
    try:
        return netCDF4.Dataset(location.url)
    except OSError:
        if _is_locked(location.url):
            raise InputError(
                f"{location} is locked by a program that has it open for writing. Close it "
                "there, or wait until that program has finished."
            ) from None
        raise


def has_text(group: Any) -> bool:
    """Whether a variable in this group or below it has values of varying length."""
    import netCDF4

    own = (isinstance(v.datatype, netCDF4.VLType) for v in group.variables.values())
    return any(own) or any(map(has_text, group.groups.values()))


def check_length(location: Location, root: Any) -> None:
    """Refuse a truncated NetCDF 3 file, past whose end the library silently reads zeros."""
    if not root.data_model.startswith("NETCDF3"):
        return
    if _is_copied(location):
        assert isinstance(location, FilePart)
        copy = local_copy(location)
        memory, size = copy.mapped(), copy.size
    else:
        memory, size = _mapped(location.url), os.path.getsize(location.url)
    if not _is_whole(memoryview(memory)[:size]):
        raise InputError(
            f"{location} is truncated: it is shorter than the data that it describes. "
            "Copy or download it again."
        )


def _is_whole(content: memoryview) -> bool:
    """In memory the library does refuse to read past the end, so it is asked for the last value."""
    with suppress(OSError, RuntimeError):
        # The library never lets go of memory that it fails to open, and a map holds its file open.
        _last_values(bytes(content) if len(content) < _SMALL_BYTES else content)
        return True
    # It reads the header in pages, which may pass the end of a whole file too. So a small file
    # is padded, and its values must not depend on the padding.
    with suppress(OSError, RuntimeError):
        if len(content) < _SMALL_BYTES:
            low, high = (_last_values(bytes(content) + fill * _PADDING) for fill in (b"\0", b"\1"))
            return low == high
    return False


def _last_values(content: bytes | memoryview) -> list[bytes]:
    import netCDF4

    with netCDF4.Dataset("length.nc", memory=content) as file:
        # Variables lie in the order of their definition, those with records after the others.
        last = {
            any(dimension.isunlimited() for dimension in variable.get_dims()): variable
            for variable in file.variables.values()
            if variable.size
        }
        for variable in last.values():
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
        return [v[(-1,) * v.ndim or ...].tobytes() for v in last.values()]


def _is_copied(location: Location) -> bool:
    return not location.is_local or (isinstance(location, FilePart) and bool(location.member))


def _mapped(path: str) -> mmap.mmap:
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _is_being_read_here(path: str) -> bool:
    """A handle that writes does not count, since only its shared state has the latest values."""
    try:
        wanted, descriptors = os.stat(path), os.listdir("/dev/fd")
    except OSError:
        return False
    for descriptor in map(int, descriptors):
        try:
            if os.path.samestat(os.fstat(descriptor), wanted):
                return fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
        except OSError:
            continue
    return False


def _is_locked(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
