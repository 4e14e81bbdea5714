"""Folders on a disk or behind a URL, with the few operations that jobs need."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import LocalStore

from pmdask.errors import InputError, without_credentials
from pmdask.storage.remote import explained, is_web, open_filesystem, open_store, retried

#: The files that make a folder a Zarr group or array. Readers look for the first ones first.
ZARR_METADATA = (".zmetadata", "zarr.json", ".zgroup", ".zarray", ".zattrs")
#: Ends the name of a file that is still being written, or whose writer died.
DRAFT = ".draft"
#: In the scratch folder while a finished store is put in place.
COMMITTING = "committing"
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL. It pickles, and it prints without credentials."""

    url: str = field(repr=False)
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(
        cls, path: "str | os.PathLike[str]", storage_options: Mapping[str, Any] | None = None
    ) -> "Location":
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"A path or a URL is needed, not {type(path).__name__}. Give one.")
        url = os.fsdecode(path).removeprefix("file://")
        if "://" in url:
            return cls(url.rstrip("/"), storage_options)
        # Workers have another working directory, and a link must not hide that two paths are one.
        return cls(os.path.realpath(os.path.expanduser(url)))

    def __str__(self) -> str:
        return without_credentials(self.url)

    def __truediv__(self, name: str) -> "Location":
        path, mark, query = self.url.partition("?") if is_web(self.url) else (self.url, "", "")
        return replace(self, url=f"{path.rstrip('/')}/{name}{mark}{query}")

    @property
    def parent(self) -> "Location":
        return replace(self, url=self.url.rpartition("/")[0] or "/")

    @property
    def partial(self) -> "Location":
        """The folder beside this store that holds its unfinished work."""
        return replace(self, url=f"{self.url}.partial")

    def contains(self, other: "Location") -> bool:
        return f"{other}/".startswith(f"{str(self).rstrip('/')}/")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def filesystem(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        return open_filesystem(self.url, self.storage_options or {})

    def explaining(self) -> AbstractContextManager[None]:
        """Within this, an error of the network or the store is raised with its remedy."""
        return nullcontext() if self.is_local else explained(self.url)

    def published(self) -> "Location":
        """Where this store is whole: here, except while an object store copies its successor in."""
        if self.is_local or not self.can_list:
            return self
        work = (self.partial / COMMITTING).read()
        return self.partial / work.decode() / "staged" if work else self

    def zarr_store(self, *, read_only: bool = True) -> Store:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        return open_store(self.url, self.storage_options or {}, read_only=read_only)

    def exists(self) -> bool:
        return bool(self._ask("exists"))

    def names(self) -> list[str]:
        """The entries of this folder; none where it does not exist."""
        try:
            entries = self._ask("ls", detail=False) if self.can_list else []
        except (FileNotFoundError, NotADirectoryError):
            return []
        # A file lists as itself.
        own = self.filesystem._strip_protocol(self.url)
        return sorted(e.rstrip("/").rsplit("/", 1)[-1] for e in entries if e.rstrip("/") != own)

    @property
    def can_list(self) -> bool:
        return not is_web(self.url)

    def files(self) -> dict[str, tuple[int, str]]:
        """The size and a mark of the version of this file, or of each below this folder."""
        if self.is_local:
            return dict(_local_files(self.url, ""))
        own = self.filesystem._strip_protocol(self.url)
        return {
            path.removeprefix(own).lstrip("/"): (
                entry["size"],
                str(entry.get("ETag") or entry.get("etag") or entry.get("mtime")),
            )
            for path, entry in self._ask("find", detail=True).items()
        }

    def read(self, start: int | None = None, end: int | None = None) -> bytes | None:
        try:
            return bytes(self._ask("cat_file", start=start, end=end))
        except _ABSENT:
            return None

    def zarr_attributes(self) -> dict[str, Any] | None:
        """The attributes of the Zarr group here, or None if there is none."""
        with suppress(json.JSONDecodeError, UnicodeDecodeError):
            if content := (self / "zarr.json").read():
                return dict(json.loads(content).get("attributes", {}))
            if (self / ".zgroup").read():
                return dict(json.loads((self / ".zattrs").read() or "{}"))
        return None

    def write(self, content: bytes | memoryview) -> None:
        """Write the whole file or, if the process dies, none of it."""
        if not self.is_local:
            self._ask("pipe_file", bytes(content))
            return
        path = Path(self.url)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}{DRAFT}")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self) -> None:
        """Remove this file, or this folder with all that it holds."""
        with suppress(FileNotFoundError):
            self._ask("rm", recursive=True)

    def _ask(self, operation: str, *arguments: Any, **keywords: Any) -> Any:
        def attempt() -> Any:
            with self.explaining():
                return getattr(self.filesystem, operation)(self.url, *arguments, **keywords)

        return attempt() if self.is_local else retried(attempt, self.__str__, final=_ABSENT)


def stamp(locations: Iterable[Location], extra: bytes = b"") -> str:
    """A digest that changes when any file at or below those places does, or `extra`."""
    digest = hashlib.sha256(extra)
    for location in locations:
        if location.can_list:
            digest.update(repr(sorted(location.files().items())).encode())
    return digest.hexdigest()[:32]


def _local_files(path: str, prefix: str) -> Iterator[tuple[str, tuple[int, str]]]:
    # Several times quicker than fsspec, which matters at one file a time step.
    if os.path.isfile(path):
        facts = os.stat(path)
        yield prefix, (facts.st_size, str(facts.st_mtime_ns))
        return
    with suppress(FileNotFoundError), os.scandir(path) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _local_files(entry.path, f"{prefix}{entry.name}/")
            elif entry.is_file():
                facts = entry.stat()
                yield prefix + entry.name, (facts.st_size, str(facts.st_mtime_ns))
