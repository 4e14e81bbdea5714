"""Find the files and stores that paths, globs and folders stand for."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pmdask.common.links import check_linked_folders
from pmdask.errors import InputError
from pmdask.sources.opening import NETCDF_SUFFIXES
from pmdask.storage.location import Location


def unlisted_neighbours(names: Sequence[str]) -> list[str]:
    """Find files that look like the next of a list, as when a shell has expanded a glob."""
    if len(names) < 2 or not all(map(os.path.exists, names)):
        return []
    # The names of one series differ only in their digits.
    patterns = {re.sub(r"\d", "[0-9]", glob.escape(os.path.basename(name))) for name in names}
    folder = glob.escape(os.path.dirname(last := max(names)))
    found = (name for pattern in patterns for name in glob.glob(f"{folder}/{pattern}"))
    return sorted(name for name in found if name > last)


def locate(paths: Sequence[str], storage_options: Mapping[str, Any] | None) -> list[Location]:
    """The stores and files that paths, globs and folders of NetCDF files stand for."""
    found = []
    for path in paths:
        if path.startswith("<"):
            raise InputError(
                f"The result was computed from {path}, which has no path. In Python, give the "
                "data again as `source`."
            )
        location = Location.of(path, storage_options)
        if not location.is_local:
            found.append(location)
            continue
        matches = [location.url] if location.exists() else _matches(location.url)
        if not matches:
            raise InputError(f"There is nothing at {path}. Check the path, and quote a glob.")
        for match in map(Location.of, sorted(matches)):
            names = [n for n in match.names() if n.lower().endswith(NETCDF_SUFFIXES)]
            is_folder_of_files = names and match.zarr_attributes() is None
            found += [match / name for name in names] if is_folder_of_files else [match]
    return found


def _matches(pattern: str) -> list[str]:
    # The folders that exist are taken literally, whatever brackets their names have.
    root = next(parent for parent in Path(pattern).parents if parent.is_dir())
    rest = str(Path(pattern).relative_to(root))
    check_linked_folders(rest, root)
    return [str(root / name) for name in glob.glob(rest, root_dir=root, recursive=True)]
