"""Find and decode the messages of a GRIB file with ecCodes, writing no index beside it."""

import os
import tempfile
import threading
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import IO, Any

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.sources.containers.copies import local_copy
from pmdask.sources.containers.parts import FilePart, from_extra
from pmdask.storage.seekable import read_range

#: Not every build of ecCodes is thread-safe.
ECCODES_LOCK = threading.RLock()
#: Between messages there may be a bulletin's heading or some padding, but no more than this.
_LONGEST_GAP = 2**15


def load_cfgrib(part: FilePart) -> ModuleType:
    # Some wheels of ecCodes bring a PROJ of their own, which pyproj must not find before its own.
    import pyproj  # noqa: F401

    return from_extra("cfgrib", "grib", f"{part} is GRIB")


@dataclass(eq=False)
class GribField(Mapping[str, Any]):
    """One field, as cfgrib takes it. Only the keys that it indexes are kept in memory."""

    part: FilePart
    header: dict[str, Any]
    #: The bytes of its message, and its number among the fields there.
    start: int
    stop: int
    number: int
    _message: Any = None

    def __getitem__(self, key: str) -> Any:
        if key in self.header:
            return self.header[key]
        if self._message is None:
            self._message = message_at(self.part, self.start, self.stop, self.number)
        return self._message[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.header)

    def __len__(self) -> int:
        return len(self.header)


@dataclass(frozen=True)
class GribArray:
    location: FilePart
    #: For each field, the start, stop and number of a `GribField`. An absent one has zeros.
    places: Integers
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    fill_value: Any = np.nan

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        leading = self.places.ndim - 1
        for box in boxes:
            places = self.places[box[:leading]]
            values = np.full(box_shape(box), np.nan, self.dtype)
            for index in np.ndindex(places.shape[:-1]):
                if places[index].any():
                    values[index] = self._field(places[index], self.shape[leading:])[box[leading:]]
            yield values

    def _field(self, place: Integers, shape: tuple[int, ...]) -> Array:
        message = message_at(self.location, *place.tolist())
        with ECCODES_LOCK, _naming_damage(self.location):
            values = in_rows(message, np.atleast_1d(message["values"]), shape)
            if len(shape) == 2 and message.get("alternativeRowScanning", False):
                values[1::2] = values[1::2, ::-1].copy()
            values[values == message["missingValue"]] = np.nan
            del message
        return values


def in_rows(message: Any, values: Array, shape: tuple[int, ...]) -> Array:
    return values.reshape(shape, order="F" if message.get("jPointsAreConsecutive", 0) else "C")


def message_at(part: FilePart, start: int, stop: int, number: int) -> Any:
    cfgrib = load_cfgrib(part)
    import eccodes

    if part.member or not part.has_ranges:
        content = local_copy(part).mapped()[start:stop]
    else:
        content = read_range(part.file, start, stop)
    with ECCODES_LOCK, _naming_damage(part):
        if not number:
            return cfgrib.Message(eccodes.codes_new_from_message(content))
        # ecCodes finds a message's later fields only in a file.
        with tempfile.TemporaryFile() as file:
            file.write(content)
            file.seek(0)
            with cfgrib.messages.multi_enabled(file):
                return [cfgrib.Message.from_file(file) for _ in range(number + 1)][-1]


def scan_fields(part: FilePart, keys: Sequence[str]) -> list[GribField]:
    """Read those keys of every field. Refuse a file that is cut, or that has lost a message."""
    cfgrib, fields = load_cfgrib(part), list[GribField]()
    with ECCODES_LOCK, _stream(part) as (file, size), _naming_damage(part):
        with cfgrib.messages.multi_enabled(file):
            while (message := _next_message(cfgrib, file)) is not None:
                start = message.message_get("offset", int)
                number = fields[-1].number + 1 if fields and fields[-1].start == start else 0
                computed = cfgrib.messages.ComputedKeysAdapter(message, cfgrib.COMPUTED_KEYS)
                header = {key: _key(computed, key) for key in keys}
                fields.append(
                    GribField(part, header, start, start + message["totalLength"], number)
                )
        _check_gaps(part, file, size, fields)
    return fields


def _next_message(cfgrib: Any, file: IO[bytes]) -> Any:
    try:
        return cfgrib.Message.from_file(file)
    except EOFError:
        return None


def _key(message: Any, key: str) -> Any:
    import eccodes

    try:
        value = message[key]
    except (KeyError, ValueError, TypeError, eccodes.GribInternalError):
        return None
    return tuple(value) if isinstance(value, np.ndarray | list) else value


def _check_gaps(part: FilePart, file: IO[bytes], size: int, fields: list[GribField]) -> None:
    """ecCodes passes over whatever does not start as a message does."""
    starts = sorted({field.start for field in fields})
    following = dict(zip(starts, [*starts[1:], size], strict=False))
    shared = {field.start for field in fields if field.number}
    gaps = [(0, starts[0] if starts else size)]
    for field in fields:
        if field.start in shared:
            # ecCodes gives the length that the field would have alone.
            length = int.from_bytes(os.pread(file.fileno(), 8, field.start + 8))
            field.stop = field.start + length
        gaps.append((field.stop, following[field.start]))
    for start, stop in (gap for gap in gaps if gap[1] > gap[0]):
        between = os.pread(file.fileno(), min(stop - start, _LONGEST_GAP), start)
        is_message = b"7777" in between[-128:] or b"GRIB" in between or b"GRIB".startswith(between)
        if is_message or stop - start > _LONGEST_GAP:
            raise _damaged(part, f"there is no whole message at byte {start:,}")


@contextmanager
def _stream(part: FilePart) -> Iterator[tuple[IO[bytes], int]]:
    if part.is_local and not part.member:
        with open(part.url, "rb") as file:
            yield file, os.path.getsize(part.url)
        return
    copy = local_copy(part)
    assert copy.file is not None
    with open(os.dup(copy.file.fileno()), "rb") as file:
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        yield file, copy.size


@contextmanager
def _naming_damage(part: FilePart) -> Iterator[None]:
    import eccodes

    try:
        yield
    except (eccodes.GribInternalError, EOFError) as error:
        raise _damaged(part, str(error)) from None


def _damaged(part: FilePart, reason: str) -> InputError:
    return InputError(f"{part} is truncated or corrupt ({reason}). Copy or download it again.")
