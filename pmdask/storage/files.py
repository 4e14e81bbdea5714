"""Write a single file so that it appears whole or not at all."""

import errno
import hashlib
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from pmdask.errors import InputError, RunError
from pmdask.storage.location import Location
from pmdask.storage.remote import retried

#: After a library has failed, a disk that cannot take this many more bytes is the cause.
_ROOM_AFTER_FAILURE = 2**23


def format_of(file: Location, known: Collection[str]) -> str:
    """The file's ending, which chooses its format."""
    if (ending := PurePosixPath(str(file)).suffix.lower()) not in known:
        raise InputError(
            f"Cannot write {file} in that format. End it in one of: {', '.join(known)}."
        )
    return ending


@contextmanager
def replacing(
    file: Location, sources: Sequence[Location], *, overwrite: bool = True
) -> Iterator[Path]:
    """A local path to write, which becomes `file` if the block ends well."""
    if not file.can_list:
        raise InputError(f"Cannot write to {file} over HTTP. Give a path, or a bucket's URL.")
    with file.explaining():
        is_folder = file.filesystem.isdir(file.url)
    # A source may be a group within a file.
    if is_folder or any(source.contains(file) or file.contains(source) for source in sources):
        raise InputError(
            f"{file} is an input or a folder, or lies inside an input. Choose another."
        )
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Add `--overwrite` to replace it.")
    with _folder_beside(file) if file.is_local else temporary_folder() as folder:
        # Libraries read meanings into some characters of a name, and need only its ending.
        draft = Path(folder, f"draft{PurePosixPath(str(file)).suffix}")
        try:
            yield draft
        except (InputError, RunError):
            raise
        except Exception as error:
            # HDF5 and GDAL report a full disk in errors of their own, which do not say so.
            if not is_full_disk(error):
                _check_room(draft, _ROOM_AFTER_FAILURE)
            raise
        # Pillow takes a write that was cut short for a whole one. It leaves no room for a byte.
        _check_room(draft, 1)
        if file.is_local:
            draft.replace(file.url)
        else:
            retried(lambda: _upload(draft, file), file.__str__)


def is_full_disk(error: BaseException) -> bool:
    """Whether a disk, a quota or the limit on a file's size has no more room."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing_temporary_files() -> Iterator[None]:
    """Within this, a full disk is blamed on the temporary folder."""
    try:
        folder = tempfile.gettempdir()
    except FileNotFoundError as error:
        # Python tries each folder by writing to it.
        raise RunError(
            f"{error.strerror}: each is full or cannot be written. Make room, or set TMPDIR."
        ) from None
    try:
        yield
    except OSError as error:
        if not is_full_disk(error):
            raise
        raise RunError(
            f"The disk of the temporary folder {folder} is full ({error.strerror}). Make room "
            "there, or set TMPDIR to a folder that has more."
        ) from None


@contextmanager
def temporary_folder() -> Iterator[str]:
    """A folder in TMPDIR, for a block that writes nowhere else."""
    with writing_temporary_files(), tempfile.TemporaryDirectory(prefix="pmdask-") as folder:
        yield folder


@contextmanager
def _folder_beside(file: Location) -> Iterator[str]:
    """A scratch folder on the file's own disk, from which a rename can replace it."""
    parent, scratch = Path(file.url).parent, None
    try:
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent, prefix=".pmdask-") as scratch:
            yield scratch
    except OSError as error:
        if is_full_disk(error):
            raise RunError(
                f"Cannot write {file}: the disk of {parent} is full ({error.strerror}). "
                "Nothing was replaced. Make room, raise the limit, or choose another place."
            ) from None
        if scratch is None:
            raise InputError(
                f"Cannot write {file}: {error.strerror}. Choose another place."
            ) from None
        raise


def _check_room(draft: Path, size: int) -> None:
    """Flush the draft to its disk, and raise the disk's own error if it could not grow so much."""
    with draft.open("ab") as stream:
        length = stream.tell()
        # A file system that compresses would find room for zeros.
        stream.write(os.urandom(size))
        stream.flush()
        stream.truncate(length)
        # A network disk may report only now that it is full.
        os.fsync(stream.fileno())


def _upload(draft: Path, file: Location) -> None:
    with draft.open("rb") as stream:
        digest = _md5(stream)
    with file.explaining():
        system = file.filesystem
        system.put_file(str(draft), file.url)
        # S3 gives the digest of most small objects. Any other is read back.
        if str(system.info(file.url).get("ETag")).strip('"') == digest:
            return
        with system.open(file.url, "rb") as stream:
            if _md5(stream) != digest:
                raise RunError(
                    f"{file} does not hold what was sent to it. Check that storage, then run the "
                    "command again."
                )


def _md5(stream: Any) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    while piece := stream.read(2**23):
        digest.update(piece)
    return digest.hexdigest()
