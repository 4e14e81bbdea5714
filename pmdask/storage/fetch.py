"""Read stored bytes, riding out passing errors."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from pmdask.storage.disk import DiskStore, confirm_absent
from pmdask.storage.location import Location
from pmdask.storage.remote import PatientStore, is_absence, retried

Bytes = bytes | memoryview


class ByteRange(NamedTuple):
    """A file below some folder, or a range of its bytes. A negative start counts from the end."""

    name: str
    start: int | None = None
    end: int | None = None


def fetch(
    folder: Location, requests: Sequence[ByteRange], buffer: memoryview | None = None
) -> list[Bytes | None]:
    """The bytes of each request, or None where the file does not exist.

    A single request from a disk is read into `buffer` if it fits, since fresh pages are slow.
    """
    if folder.is_local:
        shared = buffer if len(requests) == 1 else None
        return [_from_disk(folder, request, shared) for request in requests]
    names, starts, ends = (list(column) for column in zip(*requests, strict=True))
    urls = [(folder / name).url for name in names]
    # All are asked for at once, since each waits on the network. Any that fails is tried alone.
    answers = folder.filesystem.cat_ranges(urls, starts, ends, on_error="return")
    for place, request in enumerate(requests):
        if isinstance(answers[place], BaseException):
            is_absent = is_absence(answers[place], urls[place])
            file = folder / request.name
            answers[place] = None if is_absent else file.read(request.start, request.end)
    return list(answers)


def is_whole_blosc(content: Bytes) -> bool:
    """Blosc trusts its header, and would read past the end of a chunk that is cut short."""
    return len(content) >= 16 and int.from_bytes(content[12:16], "little") == len(content)


def strict(store: Store) -> Store:
    """The same store to read, in which no failure passes for an absent key."""
    if type(store) is LocalStore:
        return DiskStore(store.root, read_only=True)
    if type(store) is FsspecStore:
        return PatientStore.like(store)
    return store


def _from_disk(folder: Location, request: ByteRange, buffer: memoryview | None) -> Bytes | None:
    return retried(lambda: _read(folder, request, buffer), lambda: str(folder / request.name))


def _read(folder: Location, request: ByteRange, buffer: memoryview | None) -> Bytes | None:
    name, start, end = request
    path = f"{folder.url}/{name}"
    try:
        with open(path, "rb") as file:
            first, last, _ = slice(start, end).indices(os.fstat(file.fileno()).st_size)
            file.seek(first)
            if buffer is None or last - first > len(buffer):
                return file.read(last - first)
            return buffer[: file.readinto(buffer[: last - first])]
    except FileNotFoundError:
        confirm_absent(folder.url, name)
        return None
