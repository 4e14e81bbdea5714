"""Read whole chunks of a Zarr array.

`StoreArray` reads any store and any codec, through zarr-python. `ZarrArray` is the fast path for
a path or a URL. It calls the usual codecs directly, since zarr-python's event loop costs several
times the decompression of a small chunk.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.core.sync import sync

from pmdask.common.arrays import Array
from pmdask.common.boxes import Box
from pmdask.errors import InputError, RunError
from pmdask.sources.cut_chunks import ABSENT, WRONG_LENGTH, corrupt_chunk, guarded
from pmdask.storage.fetch import ByteRange, Bytes, fetch, is_whole_blosc
from pmdask.storage.location import Location
from pmdask.storage.remote import retried

_REMOTE_BATCH_BYTES = 2**25
_REMOTE_BATCH_CHUNKS = 64
_CANARY = 0x6D
#: These fill a buffer of the chunk's size, and so cannot be made to give more than it holds.
_DECODE_IN_PLACE = ("zstd", "blosc", "gzip")


@dataclass(frozen=True)
class StoreArray:
    label: str
    array: zarr.Array
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    fill_value: Any

    @classmethod
    def of(cls, label: str, array: Any) -> "StoreArray":
        array = guarded(array, label)
        return cls(label, array, array.shape, array.chunks, array.dtype, array.fill_value or 0)

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        sizes, has_gaps = self.array.shards or self.chunks, False
        for box in boxes:
            index = tuple(side.start // size for side, size in zip(box, sizes, strict=True))
            key = self.array.metadata.encode_chunk_key(index)
            try:
                values = np.asarray(self.array[box])
            except (OSError, MemoryError, RunError, InputError):
                raise
            except Exception as error:
                raise corrupt_chunk(f"{self.label}/{key}", str(error)) from None
            # Only a chunk that is all fill can be unwritten, so no other costs a second request.
            is_fill = (values == self.fill_value).all()
            is_unwritten = is_fill and not self._has(key)
            has_gaps |= is_unwritten
            if has_gaps and box is boxes[-1]:
                self._confirm_still_there()
            yield None if is_unwritten else values

    def _has(self, key: str) -> bool:
        return bool(sync((self.array.store_path / key).exists()))

    def _confirm_still_there(self) -> None:
        # A store that cannot list may hold only consolidated metadata.
        if self.array.store.supports_listing and not self._has(_metadata_name(self.array)):
            raise _vanished(self.label)


@dataclass(frozen=True)
class ContainedArray(StoreArray):
    """An array in a store that one file stands for, and whose changes that file shows."""

    location: Location

    @classmethod
    def within(cls, location: Location, label: str, array: Any) -> "ContainedArray":
        return cls(**vars(StoreArray.of(label, array)), location=location)


@dataclass(frozen=True)
class ZarrArray:
    location: Location
    shape: tuple[int, ...]
    #: Within a shard, these are the inner chunks.
    chunks: tuple[int, ...]
    dtype: np.dtype
    fill_value: Any
    order: str
    key_prefix: str
    key_separator: str
    metadata_name: str
    #: In the order in which they decode; None where zarr-python must read.
    codecs: tuple[Any, ...] | None
    #: The chunks along each side of a shard.
    shard: tuple[int, ...] | None = None
    index_at_end: bool = True

    @classmethod
    def of(cls, location: Location, array: Any) -> "ZarrArray":
        metadata, shard, index_at_end = array.metadata, None, True
        dtype, order, prefix = np.dtype(array.dtype), "C", ""
        codecs: tuple[Any, ...] | None
        if metadata.zarr_format == 2:
            stages = [metadata.compressor, *reversed(metadata.filters or ())]
            codecs = tuple(codec for codec in stages if codec is not None)
            order, separator = metadata.order, metadata.dimension_separator
        else:
            separator = metadata.chunk_key_encoding.separator
            prefix = f"c{separator}" if metadata.chunk_key_encoding.name == "default" else ""
            stages = [codec.to_dict() for codec in metadata.codecs]
            if array.shards:
                shard = tuple(s // c for s, c in zip(array.shards, array.chunks, strict=True))
                sharding = stages[0]["configuration"]
                index_at_end = sharding["index_location"] == "end"
                usual = [codec["name"] for codec in sharding["index_codecs"]] == ["bytes", "crc32c"]
                usual = usual and _usual_codecs(list(sharding["index_codecs"][:1])) is not None
                stages = list(sharding["codecs"]) if usual else []
            codecs, dtype = _usual_codecs(stages), dtype.newbyteorder("<")
        fill_value = array.fill_value or 0
        layout = (order, prefix, separator, _metadata_name(array), codecs, shard, index_at_end)
        return cls(location, array.shape, array.chunks, dtype, fill_value, *layout)

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        """Read boxes that each start at a chunk's corner and lie within that chunk.

        An array is valid only until the next is asked for.
        """
        if self.codecs is None:
            where = self.location
            array = retried(lambda: zarr.open_array(where.zarr_store()), where.__str__)
            yield from StoreArray.of(str(where), array).read(boxes)
            return
        scratch = np.empty(math.prod(self.chunks) * self.dtype.itemsize, np.uint8)
        # A compressor that cannot shrink a chunk adds a little to it.
        stored = np.empty(len(scratch) + len(scratch) // 64 + 1024, np.uint8).data
        at_once = min(_REMOTE_BATCH_CHUNKS, _REMOTE_BATCH_BYTES // len(scratch))
        at_once = 1 if self.location.is_local else max(at_once, 1)
        indexes: dict[str, Array | None] = {}
        has_gaps = False
        for first in range(0, len(boxes), at_once):
            batch = boxes[first : first + at_once]
            requests = [self._locate(box, indexes) for box in batch]
            present = [request for request in requests if request]
            fetched = fetch(self.location, present, stored) if present else []
            has_gaps |= len(present) < len(batch) or any(content is None for content in fetched)
            # One look serves all the boxes, and comes before anything made of them can be saved.
            if has_gaps and first + at_once >= len(boxes):
                self._confirm_still_there()
            contents = iter(fetched)
            for box, request in zip(batch, requests, strict=True):
                if request is None or (content := next(contents)) is None:
                    yield None
                else:
                    chunk = self._decode(content, scratch, request)
                    yield chunk[tuple(slice(side.stop - side.start) for side in box)]

    def _confirm_still_there(self) -> None:
        """An unmounted disk leaves an empty folder, and its web server then has no chunk at all."""
        names = [self.metadata_name]
        if not self.location.can_list:
            # A web server may offer only the group's consolidated metadata.
            names += ["../.zmetadata", "../zarr.json"]
        if all(fetch(self.location, [ByteRange(name)])[0] is None for name in names):
            raise _vanished(self.location)

    def _key(self, box: Box) -> str:
        shard = self.shard or (1,) * len(box)
        index = (s.start // (c * n) for s, c, n in zip(box, self.chunks, shard, strict=True))
        return self.key_prefix + self.key_separator.join(map(str, index))

    def _locate(self, box: Box, indexes: dict[str, Array | None]) -> ByteRange | None:
        key = self._key(box)
        if self.shard is None:
            return ByteRange(key)
        if key not in indexes:
            indexes[key] = self._shard_index(key, self.shard)
        if (index := indexes[key]) is None:
            return None
        inner = (s.start // c % n for s, c, n in zip(box, self.chunks, self.shard, strict=True))
        offset, size = index[tuple(inner)].tolist()
        return None if offset == ABSENT else ByteRange(key, offset, offset + size)

    def _shard_index(self, key: str, shard: tuple[int, ...]) -> Array | None:
        size = 16 * math.prod(shard) + 4
        request = ByteRange(key, -size) if self.index_at_end else ByteRange(key, 0, size)
        if (content := fetch(self.location, [request])[0]) is None:
            return None
        checksum = int.from_bytes(content[-4:], "little")
        if len(content) != size or google_crc32c.value(bytes(content[:-4])) != checksum:
            raise corrupt_chunk(self.location / key, "its index fails its checksum")
        return np.frombuffer(content[:-4], "<u8").reshape(*shard, 2)

    def _decode(self, content: Bytes, scratch: Array, request: ByteRange) -> Array:
        assert self.codecs is not None
        try:
            data: Any = content
            for codec in self.codecs:
                if codec.codec_id == "blosc" and not is_whole_blosc(data):
                    raise ValueError(WRONG_LENGTH)
                in_place = codec is self.codecs[-1] and codec.codec_id in _DECODE_IN_PLACE
                data = _decode_into(codec, data, scratch) if in_place else codec.decode(data)
            values = np.frombuffer(data, self.dtype)
            return values.reshape(self.chunks, order="F" if self.order == "F" else "C")
        except MemoryError:
            raise
        except Exception as error:
            raise corrupt_chunk(self.location / request.name, str(error)) from None


def _metadata_name(array: Any) -> str:
    return ".zarray" if array.metadata.zarr_format == 2 else "zarr.json"


def _vanished(array: object) -> RunError:
    return RunError(
        f"{array} has gone since it was opened, so its absent chunks cannot count as unwritten. "
        "Check that its disk is mounted, or that its bucket and credentials are there. "
        "The same command then continues from the finished work."
    )


def _usual_codecs(stages: list[dict[str, Any]]) -> tuple[Any, ...] | None:
    names = [stage["name"] for stage in stages]
    if names[:1] != ["bytes"] or not set(names[1:]) <= {"zstd", "blosc", "gzip"}:
        return None
    if stages[0].get("configuration", {}).get("endian", "little") != "little":
        return None
    return tuple(numcodecs.get_codec({"id": name}) for name in reversed(names[1:]))


def _decode_into(codec: Any, data: Any, scratch: Array) -> Any:
    """Reuse one buffer, since fresh pages cost a fifth of the decompression."""
    # The codec does not say how much it wrote. A chunk that is too short leaves the canary.
    scratch[-1] = _CANARY
    codec.decode(data, out=scratch)
    return codec.decode(data) if scratch[-1] == _CANARY else scratch
