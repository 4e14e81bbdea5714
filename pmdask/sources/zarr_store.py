"""Any Zarr store object: a zip file, memory, a cloud bucket or another library's store."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from pmdask.errors import InputError, without_credentials
from pmdask.options import Options
from pmdask.sources.archive import Archive, join_stretches
from pmdask.sources.base import Source
from pmdask.sources.files import FileSource, read_stretch
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location, stamp


@dataclass(frozen=True)
class StoreSource(Source):
    store: Store
    #: Where its files are, if they can be seen other than through the store.
    location: Location | None
    names = ("<Zarr store>",)

    @classmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> Source | None:
        if type(given) is LocalStore:
            return FileSource((str(given.root.absolute()),), None)
        return cls(given, location_of(given)) if isinstance(given, Store) else None

    def locations(self) -> list[Location]:
        return [self.location] if self.location else []

    def open(self, options: Options, scratch: Location) -> Archive:
        return join_stretches([read_stretch(self.store, options)], options)

    def version(self, archive: Archive | None) -> str:
        # Where the files cannot be seen, the name and the coordinates are all there is to go by.
        known = memory_digest(self.store) or without_credentials(str(self.store)).encode()
        return stamp(self.locations(), known + (archive.fingerprint() if archive else b""))

    def sees_changes(self) -> bool:
        return shows_changes(self.store)


def location_of(store: Store, path: str = "") -> Location | None:
    """Find the files of a store, or of one array in it, if it is a kind that has any."""
    if isinstance(store, ZipStore):
        # Each worker opens the file again in the store's mode, and "w" would empty it.
        if not store.read_only:
            raise InputError(f"{store.path} is open for writing. Open it again with mode='r'.")
        return Location.of(store.path)
    if isinstance(store, LocalStore):
        return Location.of(store.root / path)
    if not isinstance(store, FsspecStore):
        return None
    filesystem = getattr(store.fs, "sync_fs", store.fs)
    url = filesystem.unstrip_protocol(f"{store.path}/{path}")
    options = {k: v for k, v in filesystem.storage_options.items() if k != "asynchronous"}
    # Other file systems, such as references and caches, may hide where the values really are.
    is_plain = url.split("://")[0] in ("file", "s3", "gs", "gcs", "az", "abfs")
    return Location.of(url, options) if is_plain else None


def shows_changes(store: Store) -> bool:
    return isinstance(store, MemoryStore) or location_of(store) is not None


def memory_digest(store: Store) -> bytes:
    """Hash all that a store holds in memory. For any other store this is empty."""

    async def hash_all() -> bytes:
        digest = hashlib.sha256()
        for key in sorted([key async for key in store.list()]):
            content = await store.get(key, default_buffer_prototype())
            digest.update(key.encode() + (content.to_bytes() if content else b""))
        return digest.digest()

    return sync(hash_all()) if isinstance(store, MemoryStore) else b""
