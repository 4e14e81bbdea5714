"""Zarr stores that one file stands for: a zip, or kerchunk's references to other files."""

import asyncio
import base64
import io
import json
import os
import weakref
import zipfile
import zlib
from abc import abstractmethod
from collections.abc import AsyncIterator, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import fsspec
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from pmdask.errors import InputError
from pmdask.sources.containers.copies import damaged_zip
from pmdask.sources.containers.parts import FilePart
from pmdask.sources.signatures import KERCHUNK, members_of
from pmdask.storage.location import Location
from pmdask.storage.seekable import open_seekable, read_range


def store_of(part: FilePart) -> Store:
    return _ReferenceStore(part) if part.kind == KERCHUNK else _ZippedStore(part)


def holds_references(folder: Location) -> bool:
    """Whether this is a folder of references in Parquet."""
    is_folder = folder.can_list and not folder.is_file()
    return is_folder and b'"record_size"' in ((folder / ".zmetadata").read() or b"")


def targets_of(part: FilePart) -> tuple[Location, ...]:
    """List the files that the references point to."""
    references = _references(part, part.token).values()
    urls = {reference[0] for reference in references if isinstance(reference, list)}
    return tuple(_target(part, url) for url in sorted(urls))


class _FileStore(Store):
    """It pickles as its file's name alone, and each process reads the file's table of keys once."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, part: FilePart) -> None:
        super().__init__(read_only=True)
        self.part = part

    @property
    @abstractmethod
    def _entries(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def _read(self, entry: Any, span: slice) -> bytes: ...

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.part,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _FileStore) and other.part == self.part

    def __str__(self) -> str:
        return str(self.part.file)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if (entry := self._entries.get(key)) is None:
            return None
        content = await asyncio.to_thread(self._read, entry, _span(byte_range))
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self._entries

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self._entries:
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = f"{prefix.rstrip('/')}/".lstrip("/")
        below = (key.removeprefix(start) for key in self._entries if key.startswith(start))
        for name in sorted({key.partition("/")[0] for key in below}):
            yield name


class _ZippedStore(_FileStore):
    @cached_property
    def _entries(self) -> Mapping[str, Any]:
        return _zipped(self.part, self.part.token)[1]

    def _read(self, entry: str, span: slice) -> bytes:
        archive = _zipped(self.part, self.part.token)[0]
        start, stop, _ = span.indices(archive.getinfo(entry).file_size)
        try:
            with archive.open(entry) as member:
                member.seek(start)
                return member.read(stop - start)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise damaged_zip(self.part.file, error) from None


class _ReferenceStore(_FileStore):
    @cached_property
    def _entries(self) -> Mapping[str, Any]:
        return _references(self.part, self.part.token)

    def _read(self, entry: Any, span: slice) -> bytes:
        if not isinstance(entry, list):
            content = entry.encode() if isinstance(entry, str) else entry
            return (base64.b64decode(content[7:]) if content[:7] == b"base64:" else content)[span]
        file = _target(self.part, entry[0])
        if len(entry) == 1:
            return read_range(file, None, None)[span]
        start, stop, _ = span.indices(int(entry[2]))
        return read_range(file, int(entry[1]) + start, int(entry[1]) + stop)


def _span(byte_range: Any) -> slice:
    if byte_range is None:
        return slice(None)
    if isinstance(byte_range, RangeByteRequest):
        return slice(byte_range.start, byte_range.end)
    is_offset = isinstance(byte_range, OffsetByteRequest)
    return slice(byte_range.offset if is_offset else -byte_range.suffix, None)


@lru_cache(maxsize=8)
def _zipped(part: FilePart, token: str) -> tuple[zipfile.ZipFile, dict[str, str]]:
    """Open the zip, and give the member that holds each key. The store may lie in a folder."""
    archive = zipfile.ZipFile(stream := open_seekable(part.file))
    weakref.finalize(archive, stream.close)
    names = members_of(archive)
    roots = {n.rpartition("/")[0] for n in names if os.path.basename(n) in (".zgroup", "zarr.json")}
    top = f"{os.path.commonpath(roots)}/".lstrip("/")
    if top.rstrip("/") not in roots:
        raise InputError(f"{part} holds several Zarr stores. Unpack it, and give their paths.")
    return archive, {name.removeprefix(top): name for name in names if name.startswith(top)}


@lru_cache(maxsize=8)
def _references(part: FilePart, token: str) -> Mapping[str, Any]:
    try:
        if holds_references(part.file):
            return _parquet_references(part.file)
        written = json.loads(read_range(part.file, None, None))
        # fsspec only expands the templates here. Its simple ones would leave out "gen" in silence.
        expanded = fsspec.filesystem(
            "reference",
            fo=written,
            fs={},
            simple_templates="gen" not in written,
            skip_instance_cache=True,
        )
        return dict(expanded.references)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(
            f"The references in {part.file} are cut short or damaged ({error}). Write them again."
        ) from None


def _parquet_references(folder: Location) -> dict[str, Any]:
    import pyarrow.parquet
    from fsspec.implementations.reference import LazyReferenceMapper

    # fsspec takes a damaged table for chunks that were never written.
    for name in (name for name in folder.files() if name.endswith(".parq")):
        pyarrow.parquet.read_table(io.BytesIO(read_range(folder / name, None, None)))
    references = LazyReferenceMapper(
        folder.filesystem._strip_protocol(folder.url), folder.filesystem, engine="pyarrow"
    )
    with folder.explaining():
        found = {key: references[key] for key in references}
    # pandas gives NaN for the path of a chunk that was never written.
    return {k: v for k, v in found.items() if not isinstance(v, list) or isinstance(v[0], str)}


def _target(part: FilePart, url: str) -> Location:
    """A relative path starts beside the references, since workers have other working folders."""
    if "://" in url or os.path.isabs(url):
        return Location.of(url, part.storage_options)
    return Location.of((part.file.parent / url).url, part.storage_options)
