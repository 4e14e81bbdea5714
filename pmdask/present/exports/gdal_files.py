"""Files that GDAL writes through Python, so that no failed write goes unseen.

By itself, GDAL prints a failure to the terminal, and may then report success.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rasterio.abc import FileContainer


class WatchedFiles(FileContainer):
    """An `opener` for rasterio, of local files."""

    def __init__(self) -> None:
        self.failure: OSError | None = None

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def open(self, path: str, mode: str = "r", **_: Any) -> Any:
        try:
            return _WatchedFile(path, mode.replace("t", ""), self)
        except OSError as error:
            # GDAL looks for many files that need not exist.
            if "w" in mode:
                self.failure = self.failure or error
            raise

    def isfile(self, path: str) -> bool:
        return os.path.isfile(path)

    def isdir(self, path: str) -> bool:
        return os.path.isdir(path)

    def ls(self, path: str) -> list[str]:
        return os.listdir(path)

    def mtime(self, path: str) -> int:
        return int(os.path.getmtime(path))

    def size(self, path: str) -> int:
        return os.path.getsize(path)

    def rm(self, path: str) -> None:
        os.remove(path)


@contextmanager
def watched_files() -> Iterator[WatchedFiles]:
    """An opener whose first failure is raised at the end, in place of what GDAL made of it."""
    files = WatchedFiles()
    try:
        yield files
    except Exception:
        files.check()
        raise
    files.check()


class _WatchedFile(io.FileIO):
    """Keeps its errors for its owner, since none can pass through GDAL."""

    def __init__(self, path: str, mode: str, owner: WatchedFiles) -> None:
        super().__init__(path, mode)
        self._owner = owner

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        with self._noting_failure():
            while rest and not self._owner.failure:
                rest = rest[super().write(rest) :]
        self.seek(len(rest), os.SEEK_CUR)
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._noting_failure():
            super().truncate(size)
        return size or 0

    def close(self) -> None:
        with self._noting_failure():
            super().close()

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._owner.failure = self._owner.failure or error
