"""Fetch a small table from a web server once, since reading it takes several passes."""

import io
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

from pmdask.errors import InputError
from pmdask.storage.location import Location
from pmdask.storage.remote import NOT_FOUND, is_web, retried

#: A longer table is read where it is, in parts.
_MOST_BYTES = 2**26


@dataclass(frozen=True)
class DownloadedFile(Location):
    """It is opened from memory, and messages still name it by its URL."""

    content: bytes = field(default=b"", repr=False, compare=False)

    @property
    def filesystem(self) -> Any:
        return SimpleNamespace(open=lambda *_: io.BytesIO(self.content))


def downloaded(file: Location) -> Location:
    """This also serves where a server sends no length, or cannot send a file in parts."""
    if not is_web(file.url):
        return file

    def fetch() -> bytes:
        content = bytearray()
        with file.explaining(), file.filesystem.open(file.url, "rb", block_size=0) as stream:
            while len(content) <= _MOST_BYTES and (piece := stream.read(2**20)):
                content += piece
        return bytes(content)

    try:
        content = retried(fetch, file.__str__, final=NOT_FOUND)
    except NOT_FOUND:
        # fsspec calls a file absent whatever the server said. This raises the server's own error.
        file.is_file()
        raise InputError(f"There is no covariate at {file}. Check the URL.") from None
    return file if len(content) > _MOST_BYTES else DownloadedFile(file.url, None, content)
