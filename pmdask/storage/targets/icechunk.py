"""Publish in an Icechunk repository, as one commit to its main branch."""

import asyncio
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar

import zarr
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync

from pmdask.storage import documents
from pmdask.storage.location import Location
from pmdask.storage.manifest import Manifest, read_each
from pmdask.storage.publish import NotArrived
from pmdask.storage.repository import MAIN, explained, is_repository, open_repository

#: A new result whose name ends so becomes a repository.
SUFFIX = ".icechunk"
_KIND_IN_REPOSITORIES = "result"
#: What Icechunk writes as it creates a repository, before the file that makes it one.
_BEGINNINGS = re.compile(
    r"(snapshots|transactions)/1CECHNKREP0F1RSTCMT0(#\d+)?|(repo|refs/branch\.main/ref\.json)#\d+"
)
_FILES_AT_ONCE = 16


def wants_repository(out: Location, kind: str) -> bool:
    if kind != _KIND_IN_REPOSITORIES:
        return False
    if is_repository(out):
        return True
    return out.url.endswith(SUFFIX) and all(map(_BEGINNINGS.fullmatch, out.files()))


@dataclass(frozen=True)
class RepositoryTarget:
    out: Location
    takes_consolidated_metadata: ClassVar[bool] = False

    def store(self) -> Store | None:
        if not is_repository(self.out):
            return None
        with explained(self.out):
            return open_repository(self.out).readonly_session(MAIN).store

    def names(self) -> list[str]:
        """Chunks are left out, since damage to their lists must not block an overwrite."""
        with explained(self.out):
            return [] if (store := self.store()) is None else _metadata_files(store)

    def install(self, staged: Location, manifest: Manifest, ours: Collection[str]) -> None:
        if not is_repository(self.out):
            # A creation that was interrupted has left no data, and would block another.
            for name in self.out.names():
                (self.out / name).remove()
        with explained(self.out):
            repository = open_repository(self.out, create=True)
            session = repository.writable_session(MAIN)
            for node in map(documents.node_of, _metadata_files(session.store)):
                if node in ours:
                    sync(session.store.delete_dir(node))
            self._write(staged, manifest, session.store)
            if problems := manifest.problems_in(session.store):
                raise NotArrived.naming(self.out, problems)
            session.commit(str(manifest.attributes.get("history", "pmdask")))
            # Some of the commit's own files are written only now.
            committed = repository.readonly_session(MAIN).store
            if problems := manifest.problems_in(committed):
                raise NotArrived.naming(self.out, problems)

    def settle(self, staged: Location, ours: Collection[str], *, is_published: bool) -> None:
        """The user's arrays never left the repository."""

    def _write(self, staged: Location, manifest: Manifest, store: Any) -> None:
        async def write_all(files: list[tuple[str, bytes | None]]) -> None:
            buffer = default_buffer_prototype().buffer
            await asyncio.gather(*(store.set(n, buffer.from_bytes(c or b"")) for n, c in files))

        # A group must be there before its arrays, and an array before its chunks.
        metadata = sorted(filter(documents.is_metadata, manifest.names), key=lambda n: n.count("/"))
        for file in read_each(staged.zarr_store(), metadata):
            sync(write_all([file]))
        chunks = read_each(staged.zarr_store(), manifest.chunks)
        while batch := list(islice(chunks, _FILES_AT_ONCE)):
            sync(write_all(batch))


def _metadata_files(store: Store) -> list[str]:
    if not sync(store.exists("zarr.json")):
        # Icechunk allows arrays without a root, though zarr-python never writes them so.
        return list(filter(documents.is_metadata, collect_aiterator(store.list())))
    root = zarr.open_group(store, mode="r" if store.read_only else "r+", use_consolidated=False)
    return ["zarr.json", *(f"{name}/zarr.json" for name, _ in root.members(max_depth=None))]
