"""A folder for Dask's scratch files that only its owner can enter.

Dask imports modules from that folder. Its default has one name for all users of a machine, so
whoever made it first could put code there.
"""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

import dask

#: The same for a batch job, whose shell makes the folder on its own node.
SCRATCH_OF_A_JOB = "`mktemp -d`"


def private_scratch() -> str:
    parent = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    parent.mkdir(parents=True, exist_ok=True)
    # The name lasts, so that Dask can clear what a killed command has left there.
    folder = parent / f"pmdask-scratch-{os.getuid()}"
    with suppress(FileExistsError):
        folder.mkdir(0o700)
    found = folder.lstat()
    is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
    if stat.S_ISDIR(found.st_mode) and is_private:
        return str(folder)
    return tempfile.mkdtemp(prefix="pmdask-scratch-", dir=parent)
