"""Read stored bytes, riding out passing errors."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from pmdask.remote import retried
from pmdask.storage import Location


class Request(NamedTuple):
    """A file below some folder, or a range of its bytes. A negative start counts from the end."""

    name: str
    start: int | None = None
    end: int | None = None


def fetch(folder: Location, requests: Sequence[Request]) -> list[bytes | None]:
    """The bytes of each request, or None where the file does not exist."""
    if folder.is_local:
        return [_one(folder, request) for request in requests]
    names, starts, ends = (list(column) for column in zip(*requests, strict=True))
    urls = [(folder / name).url for name in names]
    # Together, since each waits on the network. Any that fails is then tried alone.
    answers = folder.filesystem.cat_ranges(urls, starts, ends, on_error="return")
    return [
        None
        if isinstance(answer, FileNotFoundError)
        else _one(folder, request)
        if isinstance(answer, BaseException)
        else answer
        for request, answer in zip(requests, answers, strict=True)
    ]


def _one(folder: Location, request: Request) -> bytes | None:
    if not folder.is_local:
        return (folder / request.name).read(request.start, request.end)
    return retried(lambda: _read_from_disk(folder, request), lambda: str(folder / request.name))


def _read_from_disk(folder: Location, request: Request) -> bytes | None:
    name, start, end = request
    path = f"{folder.url}/{name}"
    try:
        with open(path, "rb") as file:
            if start:
                file.seek(start if start > 0 else max(0, os.fstat(file.fileno()).st_size + start))
            return file.read(-1 if end is None else end - (start or 0))
    except FileNotFoundError:
        # A link to a file that has gone, or an archive that is not mounted, is no empty chunk.
        if os.path.islink(path) or not os.path.isdir(folder.url):
            raise
        return None
