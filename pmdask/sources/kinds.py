"""The list of the kinds of source, and the choice of one for what a user gave."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from pmdask.errors import InputError
from pmdask.sources.base import Source
from pmdask.sources.containers.source import GriddedSource
from pmdask.sources.icechunk import IcechunkSource
from pmdask.sources.locating import locate
from pmdask.sources.opening import Place
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.source import TableSource
from pmdask.sources.xarray_data import XarraySource
from pmdask.sources.zarr_store import StoreSource

#: The first kind that recognises a source reads it. Files take any path, so they come last.
KINDS: list[type[Source]] = [XarraySource, IcechunkSource, StoreSource, TableSource, GriddedSource]


def find_source(
    given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
) -> Source:
    paths = [given] if isinstance(given, str | os.PathLike) else given
    is_list = isinstance(paths, Sequence) and len(paths) > 0
    if is_list and all(isinstance(path, str | os.PathLike) for path in paths):
        given = tuple(map(absolute, paths))
    for kind in KINDS:
        if source := kind.recognise(given, tables, storage_options):
            return source
    raise InputError(
        f"Cannot read a source of type {type(given).__name__}. Give a path, a URL, a list of "
        "paths, a DataArray, a Dataset, a Zarr store or an Icechunk repository. For a bare "
        "array, see pmdask.predict."
    )


def find_places(path: str, storage_options: Mapping[str, Any] | None) -> Sequence[Place]:
    """Find the files or groups that one path stands for, as `open_undecoded` takes them."""
    source = IcechunkSource.recognise((absolute(path),), TableOptions.parse(), storage_options)
    return [source.place] if source else locate([path], storage_options)


def absolute(path: str | os.PathLike[str]) -> str:
    """Make a path absolute. A glob stays as it is, so that an update finds new files."""
    text = os.fsdecode(path).removeprefix("file://")
    is_whole = "://" in text or text.startswith("<")
    return text if is_whole else os.path.abspath(os.path.expanduser(text))
