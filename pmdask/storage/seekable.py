"""A file on a disk, in a bucket or on a web server, as the file object that a library wants."""

import io
import tempfile
from collections import OrderedDict
from collections.abc import Callable
from typing import IO, Any, TypeVar

from pmdask.errors import InputError
from pmdask.storage.location import Location
from pmdask.storage.remote import NOT_FOUND, retried

Answer = TypeVar("Answer")

#: A library reads its headers a few bytes at a time, and each request waits on the network.
_BLOCK_BYTES, _BLOCKS_KEPT = 2**18, 64
_DOWNLOAD_BYTES = 2**25


def first_bytes(file: Location, length: int) -> bytes:
    """Read the start of a remote file, and no more. A file that is not there has none."""
    try:
        if file.can_list:
            return file.read(0, length) or b""
        return _asked(file, lambda: file.filesystem.probe(file.url, length))[0]
    except NOT_FOUND:
        return b""


def open_seekable(file: Location) -> IO[bytes]:
    """Open a file to read. If its server cannot send a part of it, all is downloaded."""
    if file.is_local:
        return open(file.url, "rb")
    size = ranged_size(file)
    return downloaded(file) if size is None else RangedFile(file, size)  # type: ignore[return-value]


def ranged_size(file: Location) -> int | None:
    """Give the size of a remote file, or None if its server sends only whole files."""
    try:
        if file.can_list:
            return int(_asked(file, lambda: file.filesystem.size(file.url)))
        return _asked(file, lambda: file.filesystem.probe(file.url, 1))[1]
    except NOT_FOUND:
        raise _not_there(file) from None


def downloaded(file: Location) -> IO[bytes]:
    """Copy a remote file to one that has no name, and so cannot outlast this process."""
    size, copy = ranged_size(file), tempfile.TemporaryFile()  # noqa: SIM115
    if size is None:
        copy.write(read_range(file, None, None))
    for start in range(0, size or 0, _DOWNLOAD_BYTES):
        copy.write(read_range(file, start, min(start + _DOWNLOAD_BYTES, size or 0)))
    copy.seek(0)
    return copy


def read_range(file: Location, start: int | None, end: int | None) -> bytes:
    """Read exactly those bytes, or refuse the file."""
    if (content := file.read(start, end)) is None:
        raise _not_there(file)
    if start is not None and end is not None and len(content) != end - start:
        raise InputError(f"{file} is truncated: it ends before byte {end:,}. Copy it again.")
    return content


class RangedFile(io.RawIOBase):
    """Reads through `Location`, which rides out passing errors and shows no credential."""

    def __init__(self, file: Location, size: int) -> None:
        self._file, self._size, self._position = file, size, 0
        self._blocks: OrderedDict[int, bytes] = OrderedDict()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        start, room = self._position, memoryview(buffer).cast("B")
        end = min(start + len(room), self._size)
        if end <= start:
            return 0
        if end - start > _BLOCK_BYTES:
            content = read_range(self._file, start, end)
        else:
            first, skipped = divmod(start, _BLOCK_BYTES)
            blocks = map(self._block, range(first, (end - 1) // _BLOCK_BYTES + 1))
            content = b"".join(blocks)[skipped : skipped + end - start]
        room[: end - start], self._position = content, end
        return end - start

    def _block(self, number: int) -> bytes:
        if number not in self._blocks:
            start = number * _BLOCK_BYTES
            end = min(start + _BLOCK_BYTES, self._size)
            self._blocks[number] = read_range(self._file, start, end)
            if len(self._blocks) > _BLOCKS_KEPT:
                self._blocks.popitem(last=False)
        self._blocks.move_to_end(number)
        return self._blocks[number]


def _asked(file: Location, question: Callable[[], Answer]) -> Answer:
    def attempt() -> Answer:
        with file.explaining():
            return question()

    return retried(attempt, file.__str__, final=NOT_FOUND)


def _not_there(file: Location) -> InputError:
    return InputError(f"There is nothing at {file}. Check the path, or restore the file.")
