"""Put a finished store in place of the last one, so that readers see one or the other."""

import ctypes
import os
import shutil
from contextlib import suppress
from pathlib import Path

from pmdask.storage.location import DRAFT, ZARR_METADATA, Location

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def remove_drafts(staged: Location) -> None:
    """Remove the drafts that workers left when they were killed while writing a chunk."""
    for folder, _, names in os.walk(staged.url):
        for name in names:
            if name.endswith(DRAFT):
                Path(folder, name).unlink(missing_ok=True)


def move_into_place(staged: Location, out: Location) -> None:
    """Publish on a disk: in one atomic step where the file system has it, or else two renames."""
    if not out.names():
        os.replace(staged.url, out.url)
        return
    for name in _added_by_user(out):
        kept, copy = Path(out.url, name), Path(staged.url, name)
        if kept.is_dir():
            shutil.copytree(kept, copy, symlinks=True, dirs_exist_ok=True)
        else:
            shutil.copy2(kept, copy, follow_symlinks=False)
    # After a power cut, the last result must not have given way to files that were never stored.
    for name in staged.files():
        with suppress(OSError), open((staged / name).url, "rb") as file:
            os.fsync(file.fileno())
    if not _exchange(staged.url, out.url):
        os.rename(out.url, f"{staged.url}.replaced")
        os.rename(staged.url, out.url)


def copy_into_place(staged: Location, out: Location) -> None:
    """Publish on an object store, which cannot rename. It is safe to repeat if interrupted.

    The metadata goes first and returns last, so a mixture of two results never opens.
    Meanwhile `Location.published` leads pmdask's own readers to `staged`.
    """
    kept = set(_added_by_user(out))
    old, new = set(out.files()), set(staged.files())
    old = {name for name in old if name.split("/")[0] not in kept}
    for name in ZARR_METADATA:
        (out / name).remove()
    old -= set(ZARR_METADATA)
    filesystem = out.filesystem
    # An array's own metadata leaves last: it marks the array's files as ours.
    with out.explaining():
        for stale in _chunks_then_metadata(old - new):
            filesystem.rm([(out / name).url for name in stale])
        root = [[name] for name in reversed(ZARR_METADATA) if name in new]
        for names in _chunks_then_metadata(new - set(ZARR_METADATA)) + root:
            sources, targets = ([(store / n).url for n in names] for store in (staged, out))
            filesystem.copy(sources, targets, on_error="raise")


def _chunks_then_metadata(names: set[str]) -> list[list[str]]:
    metadata = {name for name in names if name.rsplit("/", 1)[-1] in ZARR_METADATA}
    return [sorted(group) for group in (names - metadata, metadata) if group]


def _added_by_user(out: Location) -> list[str]:
    """Entries such as a map saved inside the result, which replacing it must not lose."""
    return [
        name
        for name in out.names()
        if name not in ZARR_METADATA and not set((out / name).names()) & set(ZARR_METADATA)
    ]


def _exchange(first: str, second: str) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if os.name == "posix" else None
    paths = (_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second))
    return rename is not None and rename(*paths, _RENAME_EXCHANGE) == 0
