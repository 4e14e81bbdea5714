"""Any Zarr store object: a zip file, memory, a cloud bucket or another library's store."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from pmdask.errors import InputError, without_credentials
from pmdask.options import Options
from pmdask.sources.archive import Archive, join_stretches
from pmdask.sources.base import Source
from pmdask.sources.containers.source import GriddedSource
from pmdask.sources.files import read_stretch, reopens_alike
from pmdask.sources.layout import state_by_step
from pmdask.sources.listing import ListedFile, Listing, list_files, stamp_of
from pmdask.sources.snapshot import icechunk_kind
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.versions import SourceState
from pmdask.storage.location import Location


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
            return GriddedSource((str(given.root.absolute()),), None)
        return cls(given, location_of(given)) if isinstance(given, Store) else None

    def locations(self) -> list[Location]:
        return [self.location] if self.location else []

    def datasets(self) -> list[Store]:
        return [self.store]

    def open(self, options: Options, scratch: Location) -> Archive:
        return join_stretches([read_stretch(self.store, options)], options)

    def state(self, archive: Archive | None) -> SourceState:
        # Where the files cannot be seen, the name and the coordinates are all there is to go by.
        known = memory_digest(self.store) or without_credentials(str(self.store)).encode()
        listings = list(map(list_files, self.locations()))
        if archive is None:
            return SourceState.of_files(listings, known)
        stamp, prefix = stamp_of(listings, known + archive.fingerprint()), f"{archive.record.name}/"
        layout, files = archive.layouts[0], listings[0] if listings else {}
        if isinstance(self.store, MemoryStore):
            files = sync(_hashed_keys(self.store, prefix))
        elif isinstance(self.store, ZipStore):
            layout = replace(layout, rows_per_file=None)
        else:
            files = {n.removeprefix(prefix): f for n, f in files.items() if n.startswith(prefix)}
        state = state_by_step(stamp, archive.reader, [layout], [files])
        return state.also_showing(archive.record.descriptions())

    def is_still(self, state: SourceState, archive: Archive | None, options: Options) -> bool:
        if archive is None:
            return super().is_still(state, archive, options)
        return self.state(archive).writes == state.writes and reopens_alike(archive, options)

    def sees_changes(self) -> bool:
        return shows_changes(self.store)


async def _hashed_keys(store: Store, prefix: str) -> Listing:
    listing = {}
    for key in [key async for key in store.list() if key.startswith(prefix)]:
        content = await store.get(key, default_buffer_prototype())
        mark = hashlib.sha256(content.to_bytes() if content else b"").hexdigest()
        listing[key.removeprefix(prefix)] = ListedFile(0, mark, "", is_hash=True)
    return listing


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
    if icechunk_kind(store):
        return not store.session.config.virtual_chunk_containers  # type: ignore[attr-defined]
    return isinstance(store, MemoryStore) or location_of(store) is not None


def memory_digest(store: Store) -> bytes:
    """Hash all that a store holds in memory, or name its Icechunk snapshot. Else this is empty."""
    if icechunk_kind(store):
        return str(store.session.snapshot_id).encode()  # type: ignore[attr-defined]

    async def hash_all() -> bytes:
        digest = hashlib.sha256()
        for key in sorted([key async for key in store.list()]):
            content = await store.get(key, default_buffer_prototype())
            digest.update(key.encode() + (content.to_bytes() if content else b""))
        return digest.digest()

    return sync(hash_all()) if isinstance(store, MemoryStore) else b""
