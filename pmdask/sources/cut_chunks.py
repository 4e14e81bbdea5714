"""Keep zarr-python from decoding a Blosc chunk that was cut short.

Blosc trusts the length in its header. It reads past the end of such a chunk, and gives whatever
lies there as values. The other codecs raise an error of their own.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import RangeByteRequest, Store
from zarr.storage import StorePath

from pmdask.errors import InputError
from pmdask.storage.documents import is_metadata
from pmdask.storage.fetch import is_whole_blosc, strict
from pmdask.storage.wrapping import CheckingWrapper

#: A shard's index gives this as the offset of a chunk that was never written.
ABSENT = 2**64 - 1
WRONG_LENGTH = "it is not the length that its header gives"


def corrupt_chunk(chunk: object, reason: str) -> InputError:
    return InputError(
        f"The chunk {chunk} is truncated or corrupt ({reason}). "
        "Restore it or write it again, then run the command again."
    )


def guarded(array: Any, label: str, on_absent: Callable[[str], None] | None = None) -> zarr.Array:
    """Give the same array, in which neither a lost file nor a cut one passes for values.

    `on_absent` is called with the key of each chunk that was never written.
    """
    store = _WholeChunks(strict(array.store), array, label, on_absent)
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))


def _codecs(array: Any) -> list[dict[str, Any]]:
    """List the codecs in Zarr 3's form, in the order in which they encode."""
    if array.metadata.zarr_format == 3:
        return [codec.to_dict() for codec in array.metadata.codecs]
    stages = [*(array.metadata.filters or ()), array.metadata.compressor]
    return [{"name": codec.codec_id} for codec in stages if codec is not None]


class _WholeChunks(CheckingWrapper):
    def __init__(
        self, store: Store, array: Any, label: str, on_absent: Callable[[str], None] | None
    ) -> None:
        super().__init__(store)
        self._label, self._prefix, self._on_absent = label, f"{array.path}/", on_absent
        last: dict[str, Any] = (_codecs(array) or [{"name": "none"}])[-1]
        self._is_blosc = last["name"].endswith("blosc")
        # An index at the end of a shard is lost with the cut, which zarr-python does notice.
        self._leading_entries = 0
        if last.get("configuration", {}).get("index_location") == "start":
            self._leading_entries = math.prod(array.shards) // math.prod(array.chunks)
            encoding = last["configuration"]["index_codecs"][0].get("configuration", {})
            self._entry_type = ">u8" if encoding.get("endian") == "big" else "<u8"

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        name = key.removeprefix(self._prefix)
        if found is None:
            if self._on_absent and not is_metadata(name):
                self._on_absent(name)
        elif not self._is_whole(found.as_numpy_array().data, byte_range):
            raise corrupt_chunk(f"{self._label}/{name}", WRONG_LENGTH)
        return found

    def _is_whole(self, content: memoryview, byte_range: Any) -> bool:
        if isinstance(byte_range, RangeByteRequest):
            return bool(len(content) == byte_range.end - byte_range.start)
        if byte_range is None and self._leading_entries:
            if len(content) < 16 * self._leading_entries:
                return False
            index = np.frombuffer(content, self._entry_type, 2 * self._leading_entries)
            chunks = index.reshape(-1, 2).tolist()
            return all(start == ABSENT or start + size <= len(content) for start, size in chunks)
        return not self._is_blosc or is_whole_blosc(content)
