"""Read stored bytes, riding out passing errors."""

import os
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from pmdask.errors import InputError, RunError
from pmdask.storage import Location, without_credentials

Result = TypeVar("Result")

_PAUSES = (0.05, 0.5, 2.0)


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


def retried(action: Callable[[], Result], what: Callable[[], str]) -> Result:
    pauses = iter(_PAUSES)
    while True:
        try:
            return action()
        except InputError:
            raise
        # Each network library has errors of its own.
        except Exception as error:
            if (pause := next(pauses, None)) is None:
                raise RunError(
                    f"Cannot read {what()}: {without_credentials(str(error))}. "
                    "When it can be read, the same command continues from the finished work."
                ) from None
            time.sleep(pause)


def _one(folder: Location, request: Request) -> bytes | None:
    return retried(lambda: _read(folder, request), lambda: str(folder / request.name))


def _read(folder: Location, request: Request) -> bytes | None:
    name, start, end = request
    if not folder.is_local:
        return (folder / name).read(start, end)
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
