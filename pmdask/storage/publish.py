"""Put a finished store in place of the last one. docs/publishing.md states the rules.

Every step here can be repeated, so the next command ends whatever an interrupted one began.
"""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from zarr.abc.store import Store

from pmdask.errors import RunError, warn
from pmdask.storage.location import Location
from pmdask.storage.manifest import DamagedOutput, Manifest

#: The marker's name says all that decides, so that a marker cannot be cut short.
_MARKER = re.compile(r"publishing-(work-[0-9a-f]+)-([0-9a-f]+)")
#: The file in the work folder that lists pmdask's arrays in the old store.
_REPLACED = "old-arrays.json"


class NotArrived(RunError):
    @classmethod
    def naming(cls, out: Location, problems: Mapping[str, str]) -> Self:
        return cls(
            f"{next(iter(problems))} did not arrive in {out} as it was sent. Nothing is lost. "
            "Check the storage, then repeat the command."
        )


class Target(Protocol):
    """How a store takes its place at OUT: on a disk, on an object store or in a repository."""

    takes_consolidated_metadata: ClassVar[bool]

    def store(self) -> Store | None:
        """Give what OUT holds now."""

    def names(self) -> list[str]:
        """List the files that OUT holds now."""

    def install(self, staged: Location, manifest: Manifest, ours: Collection[str]) -> None:
        """Put the staged store at OUT, and raise an error unless all of it reads back from there.

        Of the old files, only those of the arrays `ours` may go.
        """

    def settle(self, staged: Location, ours: Collection[str], *, is_published: bool) -> None:
        """Take out of the work folder whatever must not be removed with it."""


@dataclass(frozen=True)
class Publication:
    """The decision that the store staged in one work folder, which has this token, becomes OUT."""

    out: Location
    work: Location
    token: str

    @classmethod
    def pending(cls, out: Location) -> Self | None:
        for name in out.partial.names():
            if match := _MARKER.fullmatch(name):
                return cls(out, out.partial / match[1], match[2])
        return None

    @property
    def staged(self) -> Location:
        return self.work / "staged"

    @property
    def marker(self) -> Location:
        return self.out.partial / f"publishing-{self.work.name}-{self.token}"

    def announce(self, replaced_arrays: Collection[str]) -> None:
        """From here on, pmdask's readers see the new store."""
        # The list is whole before the marker exists, since the marker counts whatever it holds.
        (self.work / _REPLACED).write_checked(json.dumps(sorted(replaced_arrays)).encode())
        self.marker.write_checked(b"")

    def manifest_at(self, place: Location | Store | None) -> Manifest | None:
        """Give the manifest there, if it is that of the store which is being published."""
        store = place.zarr_store() if isinstance(place, Location) else place
        with suppress(DamagedOutput):
            manifest = None if store is None else Manifest.read(store, place)
            if manifest and manifest.token == self.token:
                return manifest
        return None

    def carry_out(
        self, target: Target, manifest: Manifest, replaced_arrays: Collection[str]
    ) -> None:
        """Install the staged store, which the caller has verified."""
        ours = {*replaced_arrays, *manifest.arrays}
        target.install(self.staged, manifest, ours)
        self._end(target, ours, is_published=True)

    def resume(self, target: Target) -> bool:
        """End an interrupted publication. Give False if the new store is damaged, and given up."""
        if manifest := self._whole(target.store()):
            self._end(target, self._replaced_arrays() | manifest.arrays, is_published=True)
        elif manifest := self._whole(self.staged.zarr_store()):
            self.carry_out(target, manifest, self._replaced_arrays())
        else:
            # Either place may still list the arrays of the damaged store.
            listed = filter(None, map(self.manifest_at, (target.store(), self.staged)))
            ours = self._replaced_arrays().union(*(other.arrays for other in listed))
            self._end(target, ours, is_published=False)
        return manifest is not None

    def _whole(self, store: Store | None) -> Manifest | None:
        manifest = self.manifest_at(store)
        return manifest if store and manifest and not manifest.problems_in(store) else None

    def _replaced_arrays(self) -> set[str]:
        try:
            return set(json.loads((self.work / _REPLACED).read() or b""))
        except ValueError:
            # Unknown arrays are kept, so nothing is lost.
            warn(
                f"{self.work / _REPLACED} is damaged, so variables that only the earlier result "
                f"had may remain in {self.out}. They are out of date, and you may remove them."
            )
            return set()

    def _end(self, target: Target, ours: Collection[str], *, is_published: bool) -> None:
        target.settle(self.staged, ours, is_published=is_published)
        if is_published:
            # Without its identity, the work is no longer a job that could be resumed.
            (self.work / "job.json").remove()
        self.marker.remove()
