"""What a disk or a bucket says of a source's files, without reading them."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from pmdask.sources.containers.parts import FilePart
from pmdask.storage.location import Location
from pmdask.storage.remote import retried


class ListedFile(NamedTuple):
    size: int
    #: The ETag, or else the modification time, which `cp -p` and `rsync -t` can put back.
    mark: str
    #: When the file was last written, by a clock that a writer cannot set.
    written: str
    #: Whether `mark` is derived from the content, and so is the same for a copy.
    is_hash: bool = False


#: The files below one place, by their relative names. A single file has the name "".
Listing = dict[str, ListedFile]


class _NoListing(dict[str, ListedFile]):
    """Stands for the files of a place that cannot be listed, as opposed to one that has none."""


def list_files(location: Location) -> Listing:
    """List this file, or each below this folder. A web server lists nothing."""
    if isinstance(location, FilePart):
        # References are only as unchanged as the files that they point to.
        pointed = {str(file): list_files(file).get("") for file in location.targets}
        own_files = list_files(location.file)
        own_files.update({name: facts for name, facts in pointed.items() if facts})
        return own_files
    if location.is_local:
        return dict(_on_disk(location.url, ""))
    if not location.can_list:
        return _NoListing()

    def find() -> dict[str, Any]:
        with location.explaining():
            return dict(location.filesystem.find(location.url, detail=True))

    own = location.filesystem._strip_protocol(location.url)
    found = retried(find, location.__str__)
    return {path.removeprefix(own).lstrip("/"): _in_bucket(entry) for path, entry in found.items()}


def stamp_of(listings: Iterable[Listing], extra: bytes = b"") -> str:
    """Digest the sizes and marks of files. Released results hold this, so it cannot change."""
    digest = hashlib.sha256(extra)
    for listing in listings:
        if isinstance(listing, _NoListing):
            continue
        digest.update(repr(sorted((name, facts[:2]) for name, facts in listing.items())).encode())
    return digest.hexdigest()[:32]


def _in_bucket(entry: dict[str, Any]) -> ListedFile:
    etag = entry.get("ETag") or entry.get("etag")
    written = entry.get("LastModified") or entry.get("last_modified") or entry.get("mtime")
    return ListedFile(entry["size"], str(etag or entry.get("mtime")), str(written), bool(etag))


def _on_disk(path: str, prefix: str) -> Iterator[tuple[str, ListedFile]]:
    if os.path.isfile(path):
        yield prefix, _from_status(os.stat(path))
        return
    with suppress(FileNotFoundError), os.scandir(path) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _on_disk(entry.path, f"{prefix}{entry.name}/")
            elif entry.is_file():
                # A writer's temporary file may go between the listing and this.
                with suppress(FileNotFoundError):
                    yield prefix + entry.name, _from_status(entry.stat())


def _from_status(status: os.stat_result) -> ListedFile:
    return ListedFile(status.st_size, str(status.st_mtime_ns), str(status.st_ctime_ns))
