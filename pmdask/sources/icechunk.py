"""An Icechunk repository, session or store. A job reads one snapshot, which no writer can alter."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import zarr
from zarr.storage import StorePath

from pmdask.errors import InputError, RunError
from pmdask.options import Options
from pmdask.sources.archive import Archive, join_stretches
from pmdask.sources.base import Source
from pmdask.sources.files import read_stretch
from pmdask.sources.layout import state_by_step, stored_rows
from pmdask.sources.listing import stamp_of
from pmdask.sources.snapshot import SnapshotStore, chunk_lists, icechunk_kind
from pmdask.sources.tables.options import TableOptions, is_table
from pmdask.sources.versions import Change, SourceState, Versions
from pmdask.storage.location import Location
from pmdask.storage.repository import (
    explained,
    is_repository,
    open_repository,
    resolve,
    split_version,
)


@dataclass(frozen=True, eq=False)
class IcechunkSource(Source):
    names: tuple[str, ...]
    #: The repository's location, or an object of Icechunk's: a repository or a session.
    origin: Any
    #: A branch, a tag, a snapshot or a time. None is the main branch.
    ref: str | None = None
    group: str = ""

    @classmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> Self | None:
        if kind := icechunk_kind(given):
            name = "<Icechunk repository>" if kind == "Repository" else "<Icechunk session>"
            return cls((name,), given.session if kind == "IcechunkStore" else given)
        is_one_path = isinstance(given, tuple) and [type(path) for path in given] == [str]
        if not is_one_path or given[0].startswith("<") or is_table(given[0]):
            return None
        # A place that cannot be reached is reported when it is opened as files.
        with suppress(InputError, RunError, OSError):
            if found := _find_repository(Location.of(given[0], storage_options)):
                return cls(given, *found)
        return None

    def locations(self) -> list[Location]:
        return [self.origin] if isinstance(self.origin, Location) else []

    def sees_changes(self) -> bool:
        # Virtual chunks lie in files outside the repository, which can change without a commit.
        return not self._session.config.virtual_chunk_containers

    @cached_property
    def place(self) -> StorePath:
        """The group as it is in the snapshot, in a form that `open_undecoded` takes."""
        return StorePath(SnapshotStore.of_session(self._session, self._label), self.group)

    def datasets(self) -> list[StorePath]:
        return [self.place]

    def open(self, options: Options, scratch: Location) -> Archive:
        return join_stretches([read_stretch(self.place, options)], options)

    def attributes(self) -> dict[str, str]:
        return {"source_snapshot": self._session.snapshot_id}

    def _version(self, archive: Archive | None) -> str:
        """A commit that leaves the variable and its coordinates alone leaves this alone too."""
        snapshot = self._session.snapshot_id
        with explained(self._label):
            chunks = self._repository and chunk_lists(self._repository, snapshot)
        if not chunks:
            return stamp_of([], f"{snapshot}/{self.group}".encode())
        group: Any = zarr.open_group(self.place, mode="r", use_consolidated=False)
        names = [archive.record.name] if archive else sorted(group.array_keys())
        described = [(chunks[self._path(name)], _metadata(group[name])) for name in names]
        return stamp_of([], repr(described).encode() + (archive.fingerprint() if archive else b""))

    def state(self, archive: Archive | None) -> SourceState:
        state = SourceState(self._version(archive))
        if archive:
            # These marks show other codings and moved steps. The history shows other values.
            marked = state_by_step(state.stamp, archive.reader, archive.layouts, [{}])
            state = replace(state, marks=marked.marks, edges=marked.edges)
            state = state.also_showing(archive.record.descriptions())
        return replace(state, snapshot=self._session.snapshot_id)

    def is_still(self, state: SourceState, archive: Archive | None, options: Options) -> bool:
        return True

    def first_change(
        self, stored: Versions, steps: int, state: SourceState, archive: Archive
    ) -> Change:
        found = stored.first_change(state, steps)
        written = self._chunks_written_since(stored.snapshot, self._path(archive.record.name))
        if written is None:
            return found._replace(is_certain=False)
        (layout,) = archive.layouts
        slabs = layout.slab_of_row(stored_rows(archive.reader)[1])
        changed = np.flatnonzero(np.isin(slabs, list(map(layout.slab_of_chunk, written))))
        return found._replace(step=int(changed.min(initial=found.step)))

    def as_it_was(self, snapshot: str) -> Self | None:
        if self._repository is None:
            return None
        with explained(self._label):
            history = self._repository.ancestry(snapshot_id=self._session.snapshot_id)
            is_earlier = any(commit.id == snapshot for commit in history)
        return replace(self, ref=snapshot) if is_earlier else None

    @property
    def _label(self) -> str:
        return str(self.origin) if isinstance(self.origin, Location) else self.names[0]

    @cached_property
    def _repository(self) -> Any:
        """None for a session, which gives no way to its repository."""
        if isinstance(self.origin, Location):
            return open_repository(self.origin)
        return self.origin if icechunk_kind(self.origin) == "Repository" else None

    @cached_property
    def _session(self) -> Any:
        """The branch is looked up only once, which pins the snapshot."""
        if (repository := self._repository) is None:
            return self.origin
        with explained(self._label):
            return repository.readonly_session(snapshot_id=resolve(repository, self.ref))

    def _path(self, name: str) -> str:
        return f"/{self.group}/{name}" if self.group else f"/{name}"

    def _chunks_written_since(self, earlier: str | None, path: str) -> list[list[int]] | None:
        """List the chunks that differ from that snapshot's. None if the history cannot say."""
        now, repository = self._session.snapshot_id, self._repository
        if earlier == now:
            return []
        if earlier is None or repository is None:
            return None
        # The snapshot may have expired, or belong to another repository.
        with suppress(InputError), explained(self._label):
            if (fork := _common_commit(repository, earlier, now)) is None:
                return None
            # After a branch is reset, what was undone counts as much as what was done instead.
            diffs = [
                repository.diff(from_snapshot_id=fork, to_snapshot_id=tip)
                for tip in {earlier, now} - {fork}
            ]
            if not any(_replaces(diff, path) for diff in diffs):
                return [index for diff in diffs for index in diff.updated_chunks.get(path, ())]
        return None


def _common_commit(repository: Any, first: str, second: str) -> str | None:
    before_first = {commit.id for commit in repository.ancestry(snapshot_id=first)}
    for commit in repository.ancestry(snapshot_id=second):
        # Expiry joins the commits that survive to the root, and forgets what lay between.
        if commit.id in before_first and commit.parent_id:
            return str(commit.id)
    return None


def _replaces(diff: Any, path: str) -> bool:
    moved = [name for move in getattr(diff, "moved_nodes", ()) for name in move]
    is_moved = any(f"{path}/".startswith(f"{name}/") for name in moved)
    return is_moved or path in diff.new_arrays or path in diff.deleted_arrays


def _metadata(array: Any) -> str:
    return json.dumps(array.metadata.to_dict(), sort_keys=True, default=repr)


def _find_repository(location: Location) -> tuple[Location, str | None, str] | None:
    """Split `REPO/group@REF` or `REPO@REF/group` into its repository, version and group."""
    if not location.can_list:
        return None
    if is_repository(location):
        return location, None, ""
    if location.exists() if location.is_local else location.zarr_attributes() is not None:
        return None
    folder, groups = location, list[str]()
    while True:
        repository, ref = split_version(folder)
        if ref is not None or (groups and is_repository(folder)):
            # Icechunk 1 allows no slash in a name, so what follows one is the group.
            ref, *inner = ref.split("/") if ref else (None,)
            group = "/".join(filter(None, [*inner, *groups]))
            if ref is None and "@" in group:
                group, _, ref = group.rpartition("@")
            return Location.of(repository.url, location.storage_options), ref, group
        if "/" not in folder.url.split("://")[-1].strip("/"):
            return None
        folder, groups = folder.parent, [folder.name, *groups]
