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

from pmdask.errors import SetupError, warn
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
        misfits = list(self._misfits(added, staged.zarr_store(), new))
        if misfits and not self.store.supports_consolidated_metadata:
            raise SetupError(
                f"Your variable {misfits[0]} in {self.location} lies along a dimension whose "
                f"labels are about to change. Move it to a group, or remove it. {_KEPT_WORK}"
            )
        for name in misfits:
            warn(
                f"{name} in {self.location} does not fit the new dimensions or format, and pmdask "
                "is not known to have written it. Its files are kept, but xarray will not show it."
            )
        for name, content in read_each(self.store, new.metadata):
            document = json.loads(new.metadata[name])
            entered = [
                self._enter(document, name, route, value, misfits)
                for route, value in self._additions_to(name, content, new)
            ]
            if any(entered):
                (staged / name).write_checked(json.dumps(document).encode())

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
        self, document: Document, name: str, route: Route, value: Any, misfits: list[str]
    ) -> bool:
        parent, key = documents.part_of(document, route[:-1]), route[-1]
        if route[:-1] == CONSOLIDATED.get(name):
            # Zarr 2 consolidates under the names of files, and Zarr 3 under those of arrays.
            file = key if name == ".zmetadata" else f"{key}/zarr.json"
            if belongs_to(file, self.arrays) or documents.node_of(file) in misfits:
                return False
        if parent is None or key in parent:
            return False
        parent[key] = value
        return True

    def _misfits(self, added: list[str], staged: Store, new: Manifest) -> Iterator[str]:
        """Find the user's variables that the new coordinates would mislabel."""
        at_root = [name for name in added if documents.is_metadata(name) and name.count("/") == 1]
        for name, content in read_each(self.store, at_root):
            if not documents.describes_array(name, content or b""):
                continue
            variable, zarr_format = documents.node_of(name), 3 if name.endswith("json") else 2
            if zarr_format != new.zarr_format or not self._fits(variable, staged, new):
                yield variable

    def _fits(self, variable: str, staged: Store, new: Manifest) -> bool:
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
                if dim in new.arrays:
                    before, after = opened(self.store, dim)[...], opened(staged, dim)[...]
                    if not np.array_equal(before, after):
                        return False
            return True
        return False


def _sizes(array: Any) -> dict[str, int]:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return dict(zip(dims or (), array.shape, strict=False))
