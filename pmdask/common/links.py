"""Notice a link that leads nowhere, which a glob would pass over in silence."""

import glob
import os
from pathlib import Path

from pmdask.errors import SetupError


def check_linked_folders(pattern: str, root: str | os.PathLike[str] = "") -> None:
    """Raise if a folder on the way to a glob's matches is a link to a disk that is not mounted."""
    for folders in Path(pattern).parents:
        for name in glob.glob(str(folders), root_dir=root or None, recursive=True):
            check_link(os.path.join(root, name))


def check_link(path: str) -> None:
    if os.path.islink(path) and not os.path.exists(path):
        raise SetupError(
            f"{path} is a link to {os.readlink(path)}, which is not there, so some of the source "
            "may be missing. Mount its disk, or remove the link."
        )
