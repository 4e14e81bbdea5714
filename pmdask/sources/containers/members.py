"""The datasets that one file holds, as the parts that `open_undecoded` takes."""

import zipfile
import zlib
from dataclasses import replace

from pmdask.errors import InputError
from pmdask.sources.containers.copies import damaged_zip
from pmdask.sources.containers.folders import is_companion
from pmdask.sources.containers.parts import FilePart
from pmdask.sources.containers.stores import targets_of
from pmdask.sources.listing import list_files
from pmdask.sources.signatures import (
    GEOTIFF,
    GRIB,
    GRIDDED_SUFFIXES,
    KERCHUNK,
    NETCDF_3,
    NETCDF_4,
    ZIPPED_FILES,
    kind_of_member,
    members_of,
)
from pmdask.storage.location import Location
from pmdask.storage.seekable import open_seekable, ranged_size


def parts_of(file: Location, kind: str | None, inner: str = "") -> list[Location]:
    """`inner` is whatever followed the file in the path: a group, or a member of a zip."""
    if not inner and (kind is None or (file.is_local and kind in (NETCDF_3, NETCDF_4))):
        return [file]
    has_ranges = file.can_list or ranged_size(file) is not None
    part = FilePart.at(file, kind=kind, group=inner, has_ranges=has_ranges)
    if kind == ZIPPED_FILES:
        return [*_members(part, inner)]
    if inner and kind in (GRIB, GEOTIFF):
        raise InputError(f"{file} is {kind}, which has no groups. Name a variable with `--var`.")
    if kind == KERCHUNK:
        # A job finds its files several times, and large references take long to parse.
        part = replace(part, token=repr(list_files(file))) if file.can_list else part
        return [replace(part, targets=targets_of(part))]
    return [part]


def _members(part: FilePart, inner: str) -> list[FilePart]:
    try:
        with open_seekable(part.file) as stream, zipfile.ZipFile(stream) as archive:
            names = [name for name in members_of(archive) if not is_companion(name)]
            kinds = {name: kind_of_member(archive, name) for name in names}
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise damaged_zip(part.file, error) from None
    # A member with such a name and no signature is damaged, and opening it will say so.
    members = [
        replace(part, kind=kind, member=name)
        for name, kind in kinds.items()
        if kind in (NETCDF_3, NETCDF_4, GRIB)
        or (not kind and name.lower().endswith(GRIDDED_SUFFIXES))
    ]
    named = [m for m in members if f"{inner}/".startswith(f"{m.member}/")]
    return [replace(m, group=inner[len(m.member) + 1 :]) for m in named] or members
