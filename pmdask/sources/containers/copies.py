"""Local copies of what a library cannot read in place: a member of a zip, or a remote file.

Each process makes its own. A copy has no name on the disk, so none outlasts its process.
"""

import mmap
import shutil
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import IO

from pmdask.errors import InputError
from pmdask.sources.containers.parts import FilePart
from pmdask.storage.seekable import downloaded, open_seekable

#: A job has many tasks for one file, so the latest copies are kept within these bounds.
_KEPT_FILES, _KEPT_BYTES = 32, 2**31
#: netCDF-C reads a NetCDF 3 header in pages, and in memory it fails on one that passes the end.
_PADDING = 2**16


@dataclass
class LocalCopy:
    #: Threads share this, so only one at a time may use its position.
    file: IO[bytes] | None = None
    #: Of the original. Zeros follow in the copy.
    size: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)

    def mapped(self) -> mmap.mmap:
        assert self.file is not None
        return mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ)


_copies: OrderedDict[tuple[str, str, str], LocalCopy] = OrderedDict()
_copies_lock = threading.Lock()


def local_copy(part: FilePart) -> LocalCopy:
    key = (part.token, part.url, part.member)
    with _copies_lock:
        copy = _copies.pop(key, None) or LocalCopy()
        # One that is still in use lasts until its user lets go of it.
        while len(_copies) >= _KEPT_FILES or sum(c.size for c in _copies.values()) > _KEPT_BYTES:
            _copies.popitem(last=False)
        _copies[key] = copy
    with copy.lock:
        if copy.file is None:
            file = _unpacked(part) if part.member else downloaded(part.file)
            copy.size = file.seek(0, 2)
            file.truncate(copy.size + _PADDING)
            copy.file = file
            weakref.finalize(copy, file.close)
    return copy


def damaged_zip(file: object, error: Exception) -> InputError:
    return InputError(
        f"{file} is a zip that is truncated or corrupt ({str(error).rstrip('.')}). "
        "Copy or download it again."
    )


def _unpacked(part: FilePart) -> IO[bytes]:
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        with (
            open_seekable(part.file) as file,
            zipfile.ZipFile(file) as archive,
            archive.open(part.member) as member,
        ):
            shutil.copyfileobj(member, copy, 2**22)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError) as error:
        raise damaged_zip(part.file, error) from None
    return copy
