"""Open what pmdask has published, in a folder or in an Icechunk repository, to read it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import zarr
from zarr.core.sync import sync

from pmdask.common.boxes import cells, whole_box
from pmdask.errors import SetupError
from pmdask.storage import documents, repository
from pmdask.storage.checked_stores import CheckedStore, StoreWithoutChecksums, VerifiedStore
from pmdask.storage.location import Location
from pmdask.storage.manifest import MISSING, DamagedOutput, Manifest, read_each
from pmdask.storage.publish import Publication


@dataclass(frozen=True)
class Output:
    """One version of a store. A later version never shows through it."""

    location: Location
    store: CheckedStore
    #: The attributes of the root. They are empty where there is no Zarr group.
    attributes: dict[str, Any]
    #: None for a store that has no checksums.
    manifest: Manifest | None = None
    #: The commit, if the store is in an Icechunk repository.
    snapshot: str | None = None

    @classmethod
    def open(cls, location: Location) -> "Output":
        place, version = repository.split_version(location)
        if repository.is_repository(place):
            return cls._in_repository(location, place, version)
        try:
            return cls._in_folder(location)
        except DamagedOutput:
            # A new result may have been put in place between two of the reads.
            return cls._in_folder(location)

    @classmethod
    def _in_folder(cls, location: Location) -> "Output":
        places, manifest = [location.zarr_store()], None
        # A reader may be allowed to see the result, and nothing beside it.
        with suppress(SetupError, PermissionError):
            pending = Publication.pending(location)
            if pending and (manifest := pending.manifest_at(pending.staged)):
                places.insert(0, pending.staged.zarr_store())
        if manifest := manifest or Manifest.read(places[0], location):
            store = VerifiedStore(location, places, manifest)
            return cls(location, store, manifest.attributes, manifest)
        return cls(location, StoreWithoutChecksums(location), location.zarr_attributes() or {})

    @classmethod
    def _in_repository(cls, location: Location, place: Location, version: str | None) -> "Output":
        with repository.explained(location):
            opened = repository.open_repository(place)
            snapshot = repository.resolve(opened, version)
            inner = opened.readonly_session(snapshot_id=snapshot).store
            if (manifest := Manifest.read(inner, location)) is None:
                root = documents.parse(dict(read_each(inner, ["zarr.json"]))["zarr.json"]) or {}
                unlisted = VerifiedStore(location, [inner], Manifest({}, {}))
                return cls(location, unlisted, root.get("attributes", {}), None, snapshot)
            # Readers find the arrays by listing them, which would pass over a lost one.
            if problems := manifest.problems_in(inner, manifest.metadata):
                raise DamagedOutput.naming(location, problems)
        store = VerifiedStore(location, [inner], manifest)
        return cls(location, store, manifest.attributes, manifest, snapshot)

    @property
    def kind(self) -> str | None:
        return self.attributes.get("pmdask_kind")

    def group(self, path: str = "") -> Any:
        return zarr.open_group(self.store, path=path, mode="r")

    def check_present(self, whole_arrays: frozenset[str] = frozenset()) -> None:
        """Raise if a listing shows that a file is lost or cut. This reads no sound chunk.

        Without checksums, it can vouch only for the coordinates of dimensions and `whole_arrays`,
        of which no chunk is ever left out.
        """
        if self.snapshot or not self.location.can_list:
            return
        sizes = self.location.files()
        if self.manifest is None:
            unlisted = (name for name in self._chunks_of(whole_arrays) if name not in sizes)
            # The listing does not enter a folder that is a link.
            if lost := [name for name in unlisted if not (self.location / name).exists()]:
                raise DamagedOutput.naming(self.location, dict.fromkeys(lost, MISSING))
            return
        for name in self.manifest.names:
            listed = self.manifest.chunks.get(name)
            if name not in sizes or (listed and not listed.startswith(f"{sizes[name]}:")):
                # The store looks in every place that may hold the file, and words the error.
                sync(self.store.checked(name))

    def verify(self) -> int:
        """Read and check every file. Give their number, or raise an error that names the damage."""
        if self.manifest is None:
            names = [] if self.snapshot else self._stored_files()
            return sum(content is not None for _, content in read_each(self.store, names))
        try:
            return sum(1 for _ in read_each(self.store, self.manifest.names))
        except DamagedOutput:
            with repository.explained(self.location):
                problems = self.manifest.problems_in(self.store.inner)
            if len(problems) > 1:
                raise DamagedOutput.naming(self.location, problems) from None
            raise

    def _arrays(self) -> dict[str, zarr.Array]:
        members = self.group().members(max_depth=1)
        return {name: member for name, member in members if isinstance(member, zarr.Array)}

    def _stored_files(self) -> list[str]:
        if not self.location.can_list:
            return self._chunks_of(frozenset(self._arrays()))
        arrays, names = self._arrays(), self.location.files()
        return [n for n in names if documents.is_metadata(n) or documents.is_chunk(n, arrays)]

    def _chunks_of(self, whole_arrays: frozenset[str]) -> list[str]:
        names = []
        for name, array in self._arrays().items():
            # zarr-python leaves out a chunk that holds only the fill value. Two labels never do.
            is_labels = documents.dimensions_of(array) == [name] and array.shape[0] > 1
            for index, box in cells(whole_box(array.shape), array.chunks):
                if name in whole_arrays or (is_labels and box[0].stop - box[0].start > 1):
                    names.append(f"{name}/{array.metadata.encode_chunk_key(index)}")
        return names
