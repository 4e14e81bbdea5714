"""Choose the gridded files of a folder or a glob, and say which others might be data."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from pmdask.errors import InputError
from pmdask.sources.signatures import (
    GRIDDED_SUFFIXES,
    NETCDF_3,
    NETCDF_4,
    NETCDF_SUFFIXES,
    ZIPPED_FILES,
    container_of,
)
from pmdask.storage.location import ZARR_METADATA, Location

#: Files that only describe another. An overview or a mask is itself a TIFF.
_COMPANION = re.compile(
    r"(^|/)\._[^/]*$|\.(idx|index|inv|aux\.xml|ovr|msk|tfw|prj|md5|sha\d*|gbx9|ncx\d?)$", re.I
)
_MAY_BE_DATA = re.compile(
    r"\.(gz|bz2|xz|zst|z|zip|tar|tgz|7z|hdf|h5|he5|bil|asc|part|partial|crdownload|tmp)$", re.I
)
#: These may lie side by side in one archive.
_FAMILY = {NETCDF_3: "NetCDF", NETCDF_4: "NetCDF", ZIPPED_FILES: "NetCDF"}


class ChosenFiles(NamedTuple):
    taken: list[str]
    #: Those of the others that might hold data.
    doubted: list[str]


def is_companion(name: str) -> bool:
    return bool(_COMPANION.search(name))


def choose_in_folder(folder: Location, names: list[str]) -> ChosenFiles:
    """Files that are named as NetCDF are taken if there are any. Else signatures decide."""
    entries = {name: folder / name for name in names if not is_companion(name)}
    taken = [name for name in entries if name.lower().endswith(NETCDF_SUFFIXES)]
    if not taken:
        kinds = {n: container_of(file) for n, file in entries.items() if not n.startswith(".")}
        taken = [n for n in kinds if kinds[n] or n.lower().endswith(GRIDDED_SUFFIXES)]
        families = {_FAMILY.get(kind, kind): name for name, kind in kinds.items() if kind}
        if len(families) > 1:
            examples = " and ".join(f"{name} is {kinds[name]}" for name in families.values())
            raise InputError(
                f"{folder} holds several kinds of gridded file: {examples}. Give a glob that "
                "matches one kind."
            )
    return ChosenFiles(taken, _doubted(entries, taken))


def choose_among_matches(matches: Mapping[str, Location]) -> ChosenFiles:
    """A glob means all that it matches, unless it plainly catches notes and indexes too."""
    entries = {name: file for name, file in matches.items() if not is_companion(name)}
    taken = [
        name
        for name, file in entries.items()
        if name.lower().endswith((*GRIDDED_SUFFIXES, ".zarr", ".zip", ".json"))
        or container_of(file)
        or (not file.is_file() and not _is_output(file))
    ]
    return ChosenFiles(taken or list(matches), _doubted(entries, taken) if taken else [])


def _doubted(entries: Mapping[str, Location], taken: list[str]) -> list[str]:
    others = sorted(entries.keys() - set(taken))
    patterns = {re.sub(r"\d", "0", name) for name in taken} if others else set()
    return [
        name
        for name in others
        if re.sub(r"\d", "0", name) in patterns or _may_be_data(name, entries[name])
    ]


def _may_be_data(name: str, entry: Location) -> bool:
    if name.startswith("."):
        return False
    if entry.is_file():
        is_named = _MAY_BE_DATA.search(name) or name.lower().endswith(GRIDDED_SUFFIXES)
        return bool(is_named or container_of(entry))
    try:
        inner = entry.names()
    except PermissionError:
        return False
    has_grids = any(name.lower().endswith(GRIDDED_SUFFIXES) for name in inner)
    return has_grids and not set(inner) & set(ZARR_METADATA)


def _is_output(folder: Location) -> bool:
    kind = (folder.zarr_attributes() or {}).get("pmdask_kind", "archive")
    return kind != "archive" or folder.name.endswith(".partial")
