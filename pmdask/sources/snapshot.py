"""One snapshot of an Icechunk repository, as a Zarr store that any worker can read."""

import json
import pickle
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any, Self

from pmdask.errors import InputError
from pmdask.storage.repository import explained, import_icechunk
from pmdask.storage.wrapping import CheckingWrapper


def icechunk_kind(given: object) -> str | None:
    """Name the Icechunk class that this is an instance of, without importing Icechunk."""
    classes = (kind for kind in type(given).__mro__ if kind.__module__.startswith("icechunk."))
    names = {kind.__name__ for kind in classes} & {"Repository", "Session", "IcechunkStore"}
    return names.pop() if names else None


class SnapshotStore(CheckingWrapper):
    """It gives Icechunk's errors in pmdask's words, and keeps Icechunk quiet on workers too."""

    def __init__(self, store: Any, label: str) -> None:
        super().__init__(store)
        self._label = label

    @classmethod
    def of_session(cls, session: Any, label: str) -> Self:
        if session.has_uncommitted_changes:
            raise InputError(
                "The Icechunk session has uncommitted changes, which no snapshot holds. "
                "Commit or discard them first."
            )
        # A copy does not see what its owner writes from now on.
        fixed = session if session.read_only else pickle.loads(pickle.dumps(session.fork()))
        return cls(fixed.store, label)

    def __str__(self) -> str:
        return self._label

    def __reduce__(self) -> tuple[Callable[..., "SnapshotStore"], tuple[bytes, str]]:
        return _restored, (pickle.dumps(self._store), self._label)

    @property
    def read_only(self) -> bool:
        return True

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with explained(self._label):
            return await super().get(key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        with explained(self._label):
            return await super().exists(key)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        with explained(self._label):
            async for name in super().list_dir(prefix):
                yield name


def chunk_lists(repository: Any, snapshot: str) -> dict[str, Any] | None:
    """Give the manifests of each array, which are files that list its chunks and never change.

    Icechunk does not promise to keep this view of a snapshot, so the answer may be None.
    """
    with suppress(AttributeError, KeyError, TypeError):
        described = repository.inspect_snapshot(snapshot)
        nodes = (json.loads(described) if isinstance(described, str) else described)["nodes"]
        return {
            node["path"]: sorted((ref["id"], ref["extents"]) for ref in node["manifest_refs"])
            for node in nodes
            if node["node_type"] == "array"
        }
    return None


def _restored(store: bytes, label: str) -> SnapshotStore:
    import_icechunk(f"The source {label}")
    with explained(label):
        return SnapshotStore(pickle.loads(store), label)
