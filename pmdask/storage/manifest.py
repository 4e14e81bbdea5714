"""The list of the files that pmdask wrote in a store, with their checksums.

It is kept in the attributes of an empty Zarr group, which other programs pass by. A chunk is listed
with its size and CRC-32C. A metadata file is listed whole, because xarray rewrites those files
when a user adds a variable, and that must not count as damage.
"""

import asyncio
import hashlib
import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import google_crc32c
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore

from pmdask.errors import InputError
from pmdask.storage import documents
from pmdask.storage.documents import ROOT_ATTRIBUTES, Document
from pmdask.storage.location import DRAFT, Location

GROUP = "pmdask_checksums"
#: The manifest's own file in Zarr 2 and in Zarr 3, and the file that makes a Zarr 2 group.
FILES = {2: f"{GROUP}/.zattrs", 3: f"{GROUP}/zarr.json"}
_ZARR_2_GROUP = f"{GROUP}/.zgroup"
_COPY = "consolidated_metadata"
_FILES_AT_ONCE, _DISK_THREADS = 16, 4
_DRAFT = re.compile(r"/\.[0-9a-f]{32}" + re.escape(DRAFT) + "$")
MISSING, CHANGED = "is missing", "is not as pmdask wrote it"


class DamagedOutput(InputError):
    """A result or a study that has lost a file, or in which one has changed."""

    @classmethod
    def naming(cls, location: object, problems: Mapping[str, str]) -> Self:
        """Describe the first few problems. Each is a file's name, and what is wrong with it."""
        listed = [f"{name} {problem}" for name, problem in islice(problems.items(), 5)]
        if len(problems) > len(listed):
            listed.append(f"{len(problems) - len(listed):,} more files are affected")
        return cls(
            f"{location} is damaged: {'; '.join(listed)}. "
            "Restore it from a copy, or compute it again with `--overwrite`."
        )


def checksum(content: bytes) -> str:
    return f"{len(content)}:{google_crc32c.value(content):08x}"


@dataclass(frozen=True)
class Manifest:
    #: The checksum of each chunk, and the text of each metadata file, by name.
    chunks: Mapping[str, str]
    metadata: Mapping[str, str]

    @classmethod
    def of(cls, files: Iterable[tuple[str, bytes]], chunks: Mapping[str, str] = {}) -> Self:
        """List those files, and further chunks whose checksums are known."""
        chunks, metadata = dict(chunks), {}
        for name, content in files:
            if documents.is_metadata(name):
                metadata[name] = content.decode()
            else:
                chunks[name] = checksum(content)
        if "zarr.json" not in metadata:
            metadata[_ZARR_2_GROUP] = json.dumps({"zarr_format": 2})
        return cls(dict(sorted(chunks.items())), dict(sorted(metadata.items())))

    @classmethod
    def of_folder(cls, folder: Location) -> Self:
        """List a store as it stands. This is for one that zarr-python has written."""
        names = [n for n in folder.files() if not n.endswith(DRAFT) and n.split("/")[0] != GROUP]
        files = read_each(folder.zarr_store(), names)
        return cls.of((name, content or b"") for name, content in files)

    @classmethod
    def read(cls, store: Store, location: object) -> Self | None:
        """Give a store's manifest, or None if it has none. Raise if the manifest is damaged."""
        contents = dict(read_each(store, [*FILES.values(), _ZARR_2_GROUP]))
        present = [name for name, content in contents.items() if content is not None]
        if not present:
            return None
        for name in present:
            document = documents.parse(contents[name]) or {}
            listed = documents.part_of(document, ("attributes",)) or document
            chunks, metadata = listed.get("chunks"), listed.get("metadata")
            if isinstance(chunks, dict) and isinstance(metadata, dict):
                manifest = cls(chunks, metadata)
                if documents.contains(document, manifest._document):
                    return manifest
        is_lost = present == [_ZARR_2_GROUP]
        raise DamagedOutput.naming(
            location, {FILES[2]: MISSING} if is_lost else {present[0]: CHANGED}
        )

    @cached_property
    def token(self) -> str:
        """A digest of the whole store. It tells two results apart wherever they lie."""
        listed = json.dumps([self.chunks, self.metadata], sort_keys=True)
        return hashlib.sha256(listed.encode()).hexdigest()[:32]

    @property
    def zarr_format(self) -> int:
        return 3 if "zarr.json" in self.metadata else 2

    @cached_property
    def attributes(self) -> Document:
        """The attributes that pmdask gave the store's root."""
        name = "zarr.json" if self.zarr_format == 3 else ".zattrs"
        document = documents.parse(self.metadata.get(name)) or {}
        return documents.part_of(document, ROOT_ATTRIBUTES[name]) or {}

    @cached_property
    def arrays(self) -> frozenset[str]:
        described = (n for n, text in self.metadata.items() if documents.describes_array(n, text))
        return frozenset(map(documents.node_of, described))

    @property
    def names(self) -> list[str]:
        """Every file of the store, the manifest's own included."""
        return [*self.metadata, FILES[self.zarr_format], *self.chunks]

    def own_files(self) -> dict[str, bytes]:
        files = {FILES[self.zarr_format]: json.dumps(self._document, separators=(",", ":"))}
        if self.zarr_format == 2:
            files[_ZARR_2_GROUP] = self.metadata[_ZARR_2_GROUP]
        return {name: text.encode() for name, text in files.items()}

    def lists(self, name: str) -> bool:
        return name in self.chunks or name in self.metadata or name == FILES[self.zarr_format]

    def accept(self, name: str, content: bytes | None) -> bytes | None:
        """Give a listed file's content for a reader, or None if the file is missing or damaged."""
        if content is None:
            return None
        if name in self.chunks:
            return content if checksum(content) == self.chunks[name] else None
        if (found := documents.parse(content)) is None:
            return None
        if name not in self.metadata:
            return content if documents.contains(found, self._document) else None
        if content == self.metadata[name].encode():
            return content
        if name in ROOT_ATTRIBUTES:
            attributes = documents.part_of(found, ROOT_ATTRIBUTES[name])
            # When xarray adds a variable to a store, it drops all the attributes of the root.
            if attributes is not None and not any(key.startswith("pmdask_") for key in attributes):
                attributes.update(self.attributes)
        written = json.loads(self.metadata[name])
        # Zarr 3 keeps its consolidated copy in the root's file, and a writer may leave that out.
        # A key that pmdask did not write could be the same key with a flipped bit.
        if _COPY in written and found.get(_COPY) is None and found.keys() <= written.keys():
            found[_COPY] = written[_COPY]
        is_sound = documents.contains(found, written)
        return json.dumps(found).encode() if is_sound else None

    def problems_in(self, store: Store, names: Iterable[str] | None = None) -> dict[str, str]:
        """Read those files, or all, and say what is wrong with each that is not sound."""
        return {
            name: MISSING if content is None else CHANGED
            for name, content in read_each(store, self.names if names is None else names)
            if self.accept(name, content) is None
        }

    @property
    def _document(self) -> Document:
        listed = {"token": self.token, "chunks": self.chunks, "metadata": self.metadata}
        if self.zarr_format == 2:
            return listed
        return {"zarr_format": 3, "node_type": "group", "attributes": listed}


def belongs_to(name: str, arrays: Collection[str]) -> bool:
    """Whether a file is pmdask's, in a store where those are the arrays that pmdask wrote."""
    if documents.is_chunk(name, arrays) or _DRAFT.search(name):
        return True
    # A listing of a disk can also name the folder of an array or a group, if that is empty.
    node = documents.node_of(name) if documents.is_metadata(name) else name
    return node in ("", GROUP) or node in arrays or node in map(documents.node_of, arrays)


async def read_one(store: Store, name: str) -> bytes | None:
    try:
        content = await store.get(name, default_buffer_prototype())
    except FileNotFoundError:
        # The store's own folder is gone.
        return None
    return None if content is None else content.to_bytes()


def read_each(store: Store, names: Iterable[str]) -> Iterator[tuple[str, bytes | None]]:
    """Read some files at a time, which hides a network's delays and needs little memory."""

    async def read_all(batch: list[str]) -> list[bytes | None]:
        return await asyncio.gather(*(read_one(store, name) for name in batch))

    waiting = iter(names)
    with ThreadPoolExecutor(_DISK_THREADS) as threads:
        while batch := list(islice(waiting, _FILES_AT_ONCE)):
            # zarr-python's event loop costs several times the reading of a file from a disk.
            if type(store) is LocalStore:
                contents = list(threads.map(_read_file, (f"{store.root}/{name}" for name in batch)))
            else:
                contents = sync(read_all(batch))
            yield from zip(batch, contents, strict=True)


def _read_file(path: str) -> bytes | None:
    try:
        with open(path, "rb") as file:
            return file.read()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None
