"""Publish on an object store, which cannot rename, by copying file by file."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from zarr.abc.store import Store

from pmdask.storage.location import ZARR_METADATA, Location
from pmdask.storage.manifest import Manifest, belongs_to
from pmdask.storage.publish import NotArrived


@dataclass(frozen=True)
class BucketTarget:
    out: Location
    takes_consolidated_metadata: ClassVar[bool] = True

    def store(self) -> Store:
        return self.out.zarr_store()

    def names(self) -> list[str]:
        return list(self.out.files())

    def install(self, staged: Location, manifest: Manifest, ours: Collection[str]) -> None:
        """The root's metadata goes first and returns last, so a mixture of two never opens."""
        old = {name for name in self.names() if belongs_to(name, ours)}
        for name in ZARR_METADATA:
            if name in old:
                (self.out / name).remove()
        self.out.remove_files(sorted(old - {*manifest.names, *ZARR_METADATA}))
        self._copy(staged, manifest, [n for n in manifest.names if n not in ZARR_METADATA])
        for name in reversed(ZARR_METADATA):
            if name in manifest.metadata:
                self._copy(staged, manifest, [name])

    def settle(self, staged: Location, ours: Collection[str], *, is_published: bool) -> None:
        """The user's files never left OUT."""

    def _copy(self, staged: Location, manifest: Manifest, names: list[str]) -> None:
        staged.copy_files(names, self.out)
        if problems := manifest.problems_in(self.store(), names):
            raise NotArrived.naming(self.out, problems)
