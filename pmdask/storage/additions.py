"""What a user has added to an output, and how it passes into the output's successor.

Files simply stay. Attributes and variables must also be entered in the new store's metadata.
"""

import json
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store

from pmdask.errors import SetupError
from pmdask.storage import documents
from pmdask.storage.documents import CONSOLIDATED, ROOT_ATTRIBUTES, Document, Route
from pmdask.storage.location import Location
from pmdask.storage.manifest import Manifest, belongs_to, read_each

#: pmdask gives some stores these attributes and not others, so an old one is not the user's.
_OCCASIONAL_ATTRIBUTES = ("comment", "coordinates", "source_snapshot")
_KEPT_WORK = "The same command then continues from the finished work."


@dataclass(frozen=True)
class Predecessor:
    """The store that is about to be replaced."""

    location: Location
    store: Store
    names: list[str]
    #: None if it has no checksums, or damaged ones.
    manifest: Manifest | None
    #: The arrays in it that pmdask wrote.
    arrays: Collection[str]

    def hand_over(self, staged: Location, new: Manifest) -> None:
        """Enter the user's additions in the staged store, or refuse if one would be lost."""
        added = [name for name in self.names if not belongs_to(name, self.arrays)]
        for name in added:
            if belongs_to(name, new.arrays):
                raise SetupError(
                    f"You have added {name.split('/')[0]} to {self.location}, and the new result "
                    f"needs that name. Rename or remove yours. {_KEPT_WORK}"
                )
        variables = dict(self._variables(added))
        for file in variables:
            # Hiding it would not do: the next program to consolidate the store would show it.
            if not self._fits(file, staged.zarr_store(), new):
                raise SetupError(
                    f"Your variable {documents.node_of(file)} in {self.location} does not fit the "
                    "new result, whose labels or Zarr format differ. Copy it elsewhere, and remove "
                    f"it here. {_KEPT_WORK}"
                )
        for name, content in read_each(self.store, new.metadata):
            document = json.loads(new.metadata[name])
            entries = [*self._entries_of(variables, name), *self._additions_to(name, content, new)]
            entered = [self._enter(document, name, route, value, added) for route, value in entries]
            if any(entered):
                (staged / name).write_checked(json.dumps(document).encode())

    def _variables(self, added: list[str]) -> Iterator[tuple[str, Document]]:
        """Give the file that describes each of the user's arrays at the root, and its content."""
        files = [name for name in added if documents.is_metadata(name) and name.count("/") == 1]
        # A listing does not enter a folder that is a link.
        for entry in added:
            if self.location.is_local and "/" not in entry:
                inside = (f"{entry}/.zarray", f"{entry}/zarr.json")
                files += [file for file in inside if (self.location / file).is_file()]
        for file, content in read_each(self.store, files):
            document = documents.parse(content)
            if content and document and documents.describes_array(file, content):
                yield file, document

    def _entries_of(self, variables: dict[str, Document], name: str) -> Iterator[tuple[Route, Any]]:
        """Give the variables' entries for a consolidated file, in which they may not be yet."""
        for file, document in variables.items():
            if name == "zarr.json":
                yield (*CONSOLIDATED[name], documents.node_of(file)), document
            elif name == ".zmetadata":
                yield (*CONSOLIDATED[name], file), document
                attributes = f"{documents.node_of(file)}/.zattrs"
                content = dict(read_each(self.store, [attributes]))[attributes]
                yield (*CONSOLIDATED[name], attributes), documents.parse(content) or {}

    def _additions_to(
        self, name: str, content: bytes | None, new: Manifest
    ) -> Iterator[tuple[Route, Any]]:
        if self.manifest and name in self.manifest.metadata:
            # A file in which the user has changed an entry of pmdask's may hold their own too.
            found = documents.parse(self.manifest.accept(name, content) or content) or {}
            written = json.loads(self.manifest.metadata[name])
            for route, value in documents.additions(found, written):
                # A new key in place of a lost one is damage, such as a flipped bit.
                before, after = (documents.part_of(d, route[:-1]) or {} for d in (written, found))
                if before.keys() <= after.keys():
                    yield route, value
            return
        # With no record of what pmdask wrote, only the root's attributes and entries can be told.
        found, written = documents.parse(content) or {}, json.loads(new.metadata[name])
        if content is None and name in ROOT_ATTRIBUTES:
            # The old store is in the other Zarr format.
            found = self.location.zarr_attributes() or {}
            for key in reversed(ROOT_ATTRIBUTES[name]):
                found = {key: found}
        for route, value in documents.additions(found, written):
            is_attribute = route[:-1] == ROOT_ATTRIBUTES.get(name)
            is_ours = route[-1] in _OCCASIONAL_ATTRIBUTES or route[-1].startswith("pmdask_")
            if route[:-1] == CONSOLIDATED.get(name) or (is_attribute and not is_ours):
                yield route, value

    def _enter(
        self, document: Document, name: str, route: Route, value: Any, added: list[str]
    ) -> bool:
        parent, key = documents.part_of(document, route[:-1]), route[-1]
        if route[:-1] == CONSOLIDATED.get(name):
            # Zarr 2 consolidates under the names of files, and Zarr 3 under those of arrays.
            file = key if name == ".zmetadata" else f"{key}/zarr.json"
            # An entry outlives a variable that the user has removed by hand.
            if file not in added and file.split("/")[0] not in added:
                return False
        if parent is None or key in parent:
            return False
        parent[key] = value
        return True

    def _fits(self, file: str, staged: Store, new: Manifest) -> bool:
        """Whether the new result would show the array of that file under the labels it has now."""
        variable = documents.node_of(file)
        if new.zarr_format != (3 if file.endswith("zarr.json") else 2):
            return False

        def opened(store: Store, path: str) -> Any:
            return zarr.open_array(store, path=path, mode="r", zarr_format=new.zarr_format)  # type: ignore[arg-type]

        # Labels that cannot be read cannot be shown to be the same.
        with suppress(ValueError, KeyError, RuntimeError, FileNotFoundError):
            new_sizes: dict[str, int] = {}
            for name in new.arrays:
                new_sizes |= {} if "/" in name else _sizes(opened(staged, name))
            for dim, size in _sizes(opened(self.store, variable)).items():
                if new_sizes.get(dim, size) != size:
                    return False
                if dim in new.arrays and not self._has_same_checksums(dim, new):
                    before, after = opened(self.store, dim)[...], opened(staged, dim)[...]
                    if not np.array_equal(before, after):
                        return False
            return True
        return False

    def _has_same_checksums(self, array: str, new: Manifest) -> bool:
        """This vouches for labels whose own files are damaged."""

        def listed(manifest: Manifest) -> dict[str, str]:
            files = {**manifest.metadata, **manifest.chunks}
            return {name: entry for name, entry in files.items() if name.startswith(f"{array}/")}

        return self.manifest is not None and listed(self.manifest) == listed(new)


def _sizes(array: Any) -> dict[str, int]:
    return dict(zip(documents.dimensions_of(array), array.shape, strict=False))
