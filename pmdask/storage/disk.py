"""Tell a file that was never written from one that a disk cannot show just now."""

import os
from typing import Any

from zarr.storage import LocalStore

from pmdask.errors import RunError


def confirm_absent(folder: str, name: str) -> None:
    """Raise unless `name`, which could not be opened below `folder`, is simply not there."""
    path = nearest = f"{folder}/{name}"
    while True:
        try:
            os.lstat(nearest)
            break
        # `os.path.lexists` would also take a stale mount or a failing disk for absence.
        except (FileNotFoundError, NotADirectoryError):
            nearest = os.path.dirname(nearest) or "."
    if not os.path.exists(nearest):
        fault = f"{nearest} is a link to {os.readlink(nearest)}, which is not there"
    elif len(nearest) < len(folder):
        fault = f"the folder {folder} has gone"
    elif nearest == path and os.path.isdir(path):
        fault = "it is a folder"
    else:
        return
    raise RunError(
        f"Cannot read {path}: {fault}. Restore it, or mount its disk. "
        "The same command then continues from the finished work."
    )


class DiskStore(LocalStore):
    """A Zarr folder in which a dangling link or a lost mount is an error, not an absent key."""

    async def get(self, key: str, *arguments: Any, **keywords: Any) -> Any:
        content = await super().get(key, *arguments, **keywords)
        if content is None:
            confirm_absent(str(self.root), key)
        return content
