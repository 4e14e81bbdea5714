"""Folders on a disk or behind a URL, with the few operations that jobs need."""

import glob
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import LocalStore

from pmdask.errors import InputError, RunError, without_credentials
from pmdask.storage.read_back import ATTEMPTS, ReadBackStore, not_as_written
from pmdask.storage.remote import NOT_FOUND, explained, is_web, open_filesystem, open_store, retried

#: The files that make a folder a Zarr group or array. Readers look for the first ones first.
ZARR_METADATA = (".zmetadata", "zarr.json", ".zgroup", ".zarray", ".zattrs")
#: Ends the name of a file that is still being written, or whose writer died.
DRAFT = ".draft"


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
    def name(self) -> str:
        return self.url.rpartition("/")[2]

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

    def zarr_store(self, *, read_only: bool = True) -> Store:
        store: Store
        if self.is_local:
            store = LocalStore(self.url, read_only=read_only)
        else:
            store = open_store(self.url, self.storage_options or {}, read_only=read_only)
        return store if read_only else ReadBackStore(store, str(self))

    def exists(self) -> bool:
        return bool(self._ask("exists"))

    def is_file(self) -> bool:
        return bool(self._ask("isfile"))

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

    def files(self) -> dict[str, int]:
        """The size of this file, or of each below this folder.

        A link to a folder counts as a file, so that nothing is ever removed through one.
        """
        if self.is_local:
            is_file = os.path.isfile(self.url)
            return {"": os.path.getsize(self.url)} if is_file else dict(_sizes(self.url, ""))
        own = self.filesystem._strip_protocol(self.url)
        found = self._ask("find", detail=True)
        return {path.removeprefix(own).lstrip("/"): entry["size"] for path, entry in found.items()}

    def read(self, start: int | None = None, end: int | None = None) -> bytes | None:
        try:
            return bytes(self._ask("cat_file", start=start, end=end))
        except NOT_FOUND:
            return None

    def zarr_attributes(self) -> dict[str, Any] | None:
        """The attributes of the Zarr group here, or None if there is none."""
        with suppress(ValueError, TypeError, AttributeError):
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
        except BaseException as error:
            with suppress(OSError):
                draft.unlink()
            # A full disk is reported without the name of the file.
            if isinstance(error, OSError) and error.filename is None:
                error.filename = self.url
            raise

    def write_checked(self, content: bytes) -> None:
        """Write a small file on which later steps depend, and read it back."""
        for _ in range(ATTEMPTS):
            self.write(content)
            if self.read() == content:
                return
        raise not_as_written(self)

    def remove(self) -> None:
        """Remove this file, or this folder with all that it holds. Raise if any of it stays."""
        if not self.is_local:
            self.remove_files(list(self.files()))
            # Unlike S3, some stores have folders of their own, which are now empty.
            if not self.url.startswith("s3") and not glob.has_magic(self.url) and self.exists():
                self._ask("rm", recursive=True)
            return
        is_folder = os.path.isdir(self.url) and not os.path.islink(self.url)
        with suppress(FileNotFoundError, NotADirectoryError):
            shutil.rmtree(self.url) if is_folder else os.unlink(self.url)
        if os.path.lexists(self.url):
            raise _not_removed(self)

    def remove_files(self, names: Sequence[str]) -> None:
        """Remove those of `files()`. S3 can refuse some keys and still report success."""
        left = [name for name in names if not name.endswith("/")]
        for attempt in range(ATTEMPTS + 1):
            urls = [(self / name).url if name else self.url for name in left]
            if not urls:
                return
            if attempt == ATTEMPTS:
                raise _not_removed(replace(self, url=urls[0]))
            # `rm` is quick, but it takes a name with *, ? or [ for a pattern.
            if literal := [url for url in urls if not glob.has_magic(url)]:
                self._call(partial(self.filesystem.rm, literal), may_be_absent=True)
            for url in filter(glob.has_magic, urls):
                self._call(partial(self.filesystem.rm_file, url), may_be_absent=True)
            left = sorted(self.files().keys() & set(left))

    def copy_files(self, names: Sequence[str], folder: "Location") -> None:
        """Copy files below this folder to another on the same object store."""
        # Given two lists, fsspec takes every name as it is.
        origins, copies = ([(place / name).url for name in names] for place in (self, folder))
        folder._call(partial(self.filesystem.copy, origins, copies, on_error="raise"))

    def _ask(self, operation: str, *arguments: Any, **keywords: Any) -> Any:
        method = getattr(self.filesystem, operation)
        return self._call(partial(method, self.url, *arguments, **keywords))

    def _call(self, action: Callable[[], Any], *, may_be_absent: bool = False) -> Any:
        def attempt() -> Any:
            with suppress(*NOT_FOUND if may_be_absent else ()), self.explaining():
                return action()

        return attempt() if self.is_local else retried(attempt, self.__str__, final=NOT_FOUND)


def _not_removed(file: Location) -> RunError:
    return RunError(
        f"Cannot remove {file}: it is still there after its deletion. Check that you may delete "
        "files there, then repeat the command."
    )


def _sizes(folder: str, prefix: str) -> Iterator[tuple[str, int]]:
    with suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _sizes(entry.path, f"{prefix}{entry.name}/")
            else:
                # A worker's draft may go between the listing and this.
                with suppress(FileNotFoundError):
                    yield prefix + entry.name, entry.stat(follow_symlinks=False).st_size
