"""Publish on a disk: in one atomic step where the file system has it, or else by two renames."""

import ctypes
import errno
import os
import shutil
import stat
import uuid
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from zarr.abc.store import Store

from pmdask.errors import RunError
from pmdask.storage.location import Location
from pmdask.storage.manifest import GROUP, DamagedOutput, Manifest, belongs_to
from pmdask.storage.publish import NotArrived

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_SET_ASIDE = "replaced"
#: Some file systems cannot flush a file or a folder on request.
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES)


@dataclass(frozen=True)
class DiskTarget:
    out: Location
    takes_consolidated_metadata: ClassVar[bool] = True

    def store(self) -> Store:
        return self.out.zarr_store()

    def names(self) -> list[str]:
        return list(_entries(Path(self.out.url)))

    def install(self, staged: Location, manifest: Manifest, ours: Collection[str]) -> None:
        if self.out.names():
            self._swap(staged, manifest, ours)
        else:
            os.replace(staged.url, self.out.url)
        if problems := manifest.problems_in(self.store()):
            raise NotArrived.naming(self.out, problems)

    def _swap(self, staged: Location, manifest: Manifest, ours: Collection[str]) -> None:
        out, new = Path(self.out.url), Path(staged.url)
        # The user's files are in both stores during the swap, so that they are never absent.
        for name in _added_by_user(out, ours):
            _make_folders_like(out, new, name)
            _link(out / name, new / name)
        shutil.copymode(out, new)
        # After a power cut, the last result must not have given way to files never stored.
        for name in manifest.names:
            _flush(new / name)
        for folder, _, _ in os.walk(new):
            _flush(Path(folder))
        if not _exchange(staged.url, self.out.url):
            os.rename(out, new.with_name(f"{_SET_ASIDE}-{len(_set_aside(staged))}"))
            os.rename(new, out)
        _flush(out.parent)

    def settle(self, staged: Location, ours: Collection[str], *, is_published: bool) -> None:
        out = Path(self.out.url)
        if not is_published:
            self._put_back(staged)
        # The user may have saved a file in the old store just before the swap.
        for old in [*_set_aside(staged), *([Path(staged.url)] if is_published else [])]:
            for name in list(_added_by_user(old, ours)):
                if _is_newer(old / name, out / name):
                    (out / name).parent.mkdir(parents=True, exist_ok=True)
                    os.replace(old / name, out / name)
                if not os.path.lexists(out / name):
                    raise RunError(f"Cannot move {old / name} to {out}. Repeat the command.")

    def _put_back(self, staged: Location) -> None:
        """Bring the old store back, if it has already made way for one that proved damaged."""
        out, new = Path(self.out.url), Path(staged.url)
        first = new.with_name(f"{_SET_ASIDE}-0")
        if not first.exists() and self._has_traded_places_with(staged):
            os.rename(new, first)
        if first.exists():
            if out.exists():
                os.rename(out, new.with_name(f"{_SET_ASIDE}-{uuid.uuid4().hex}"))
            os.rename(first, out)

    def _has_traded_places_with(self, staged: Location) -> bool:
        """Whether the old store is in the work folder. The new one is known to be damaged."""
        is_format_1 = staged.zarr_attributes() is not None and GROUP not in staged.names()
        if is_format_1:
            return GROUP in self.out.names() and not _is_whole(self.out)
        return _is_whole(staged)


def _set_aside(staged: Location) -> list[Path]:
    """List what has been moved away from OUT. There are several only if OUT was made anew."""
    return sorted(Path(staged.parent.url).glob(f"{_SET_ASIDE}-*"))


def _is_whole(folder: Location) -> bool:
    with suppress(DamagedOutput):
        manifest = Manifest.read(store := folder.zarr_store(), folder)
        return manifest is not None and not manifest.problems_in(store)
    return False


def _entries(folder: Path, prefix: str = "") -> Iterator[str]:
    """List the files, the links and the empty folders, without following a link."""
    try:
        entries = list(os.scandir(folder / prefix))
    except FileNotFoundError:
        return
    if prefix and not entries:
        yield prefix.rstrip("/")
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            yield from _entries(folder, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name


def _added_by_user(store: Path, ours: Collection[str]) -> Iterator[str]:
    return (name for name in _entries(store) if not belongs_to(name, ours))


def _make_folders_like(old: Path, new: Path, name: str) -> None:
    """Make the folders of an entry, so that a private one stays private."""
    for part in reversed([Path(name), *Path(name).parents[:-1]]):
        mode = (old / part).lstat().st_mode
        if stat.S_ISDIR(mode):
            # An earlier attempt may have left a link here, which must not be written through.
            if (new / part).is_symlink():
                (new / part).unlink()
            (new / part).mkdir(exist_ok=True)
            # Not every file system has permissions.
            with suppress(OSError):
                (new / part).chmod(stat.S_IMODE(mode) | stat.S_IRWXU)


def _link(kept: Path, copy: Path) -> None:
    if kept.is_dir() and not kept.is_symlink():
        return
    copy.unlink(missing_ok=True)
    try:
        os.link(kept, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        # Not every file system has hard links.
        shutil.copy2(kept, copy, follow_symlinks=False)
    if not os.path.lexists(copy) or copy.lstat().st_size != kept.lstat().st_size:
        raise RunError(f"Cannot keep {kept} in the new result. Repeat the command.")


def _is_newer(kept: Path, copy: Path) -> bool:
    if not os.path.lexists(copy):
        return True
    return not kept.is_dir() and kept.lstat().st_mtime_ns > copy.lstat().st_mtime_ns


def _flush(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise


def _exchange(first: str, second: str) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if os.name == "posix" else None
    paths = (_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second))
    return rename is not None and rename(*paths, _RENAME_EXCHANGE) == 0
