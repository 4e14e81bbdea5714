"""Zarr stores for reading an output, which raise an error rather than give a wrong value."""

from abc import abstractmethod
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Any

import numcodecs
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from pmdask.errors import InputError
from pmdask.storage import documents
from pmdask.storage.fetch import is_whole_blosc
from pmdask.storage.location import Location
from pmdask.storage.manifest import (
    CHANGED,
    FILES,
    MISSING,
    DamagedOutput,
    Manifest,
    belongs_to,
    read_one,
)
from pmdask.storage.repository import explained


class ReplacedOutput(InputError):
    @classmethod
    def at(cls, location: Location) -> "ReplacedOutput":
        return cls(
            f"{location} was replaced or removed after it was opened. Open it again. In Python, "
            "`.load()` a dataset to keep it."
        )


class CheckedStore(Store):
    """A read-only view of another store, in which each read goes through `checked`.

    It is no `WrapperStore`, whose other ways of reading would pass the check by.
    """

    supports_writes = supports_deletes = False

    def __init__(self, location: Location, inner: Store, version: str | bytes | None) -> None:
        super().__init__(read_only=True)
        self.location, self.inner, self._version = location, inner, version

    @abstractmethod
    async def checked(self, name: str) -> bytes | None:
        """Give a whole file, or None if there rightly is none."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with explained(self.location):
            content = await self.checked(key)
        return None if content is None else prototype.buffer.from_bytes(content[_span(byte_range)])

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.checked(key) is not None

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    @property
    def supports_listing(self) -> bool:
        return self.inner.supports_listing

    @property
    def supports_consolidated_metadata(self) -> bool:
        return self.inner.supports_consolidated_metadata

    def list(self) -> AsyncIterator[str]:
        return self.inner.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.inner.list_dir(prefix)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return type(self).__name__, self.location.url, self._version

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CheckedStore):
            return False
        return self.__dask_tokenize__() == other.__dask_tokenize__()

    def __repr__(self) -> str:
        return str(self.location)


class VerifiedStore(CheckedStore):
    """Gives the files of one manifest, from the first of `places` that has them as listed."""

    def __init__(self, location: Location, places: Sequence[Store], manifest: Manifest) -> None:
        super().__init__(location, places[-1], manifest.token)
        self._places, self._manifest = places, manifest

    async def checked(self, name: str) -> bytes | None:
        manifest = self._manifest
        if not manifest.lists(name):
            # What a user has added has no checksum.
            return None if belongs_to(name, manifest.arrays) else await read_one(self.inner, name)
        problem = MISSING
        for place in self._places:
            content = await read_one(place, name)
            if (accepted := manifest.accept(name, content)) is not None:
                return accepted
            problem = problem if content is None else CHANGED
        own = FILES[manifest.zarr_format]
        if not any([manifest.accept(own, await read_one(place, own)) for place in self._places]):
            raise ReplacedOutput.at(self.location)
        raise DamagedOutput.naming(self.location, {name: problem})


class StoreWithoutChecksums(CheckedStore):
    """Format 1. It shows a file that is cut short, and a replacement, but not every changed bit."""

    def __init__(self, location: Location) -> None:
        self._root = "zarr.json" if (location / "zarr.json").read() else ".zattrs"
        super().__init__(location, location.zarr_store(), (location / self._root).read())

    async def checked(self, name: str) -> bytes | None:
        content = await read_one(self.inner, name)
        if documents.is_metadata(name):
            is_sound = content is None or documents.parse(content) is not None
        elif await read_one(self.inner, self._root) != self._version:
            raise ReplacedOutput.at(self.location)
        else:
            is_sound = content is None or await self._decompresses(name, content)
        if not is_sound:
            raise DamagedOutput.naming(self.location, {name: CHANGED})
        return content

    async def _decompresses(self, name: str, content: bytes) -> bool:
        if self._root == "zarr.json":
            array = await self._document(f"{name.rpartition('/c')[0]}/zarr.json")
            codec = array.get("codecs", [{}])[-1].get("name")
        else:
            array = await self._document(f"{documents.node_of(name)}/.zarray")
            codec = (array.get("compressor") or {}).get("id")
        if codec == "blosc" and not is_whole_blosc(content):
            return False
        try:
            if codec in ("blosc", "zstd"):
                numcodecs.get_codec({"id": codec}).decode(content)
        except (RuntimeError, ValueError):
            return False
        return bool(content)

    async def _document(self, name: str) -> documents.Document:
        return documents.parse(await read_one(self.inner, name)) or {}


def _span(request: Any) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    if isinstance(request, OffsetByteRequest):
        return slice(request.offset, None)
    return slice(-request.suffix, None)
