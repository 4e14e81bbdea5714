"""Find the tables that paths, globs, folders and URLs stand for, and tell them from grids.

A file is opened only where its name does not say what it is, so thousands of files cost little.
"""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from pmdask.common.links import check_link, check_linked_folders
from pmdask.errors import InputError, RunError, warn
from pmdask.sources.cf.record import series_names
from pmdask.sources.cf.time_axis import holds_dates
from pmdask.sources.opening import open_undecoded
from pmdask.sources.signatures import container_of
from pmdask.sources.tables.notes import listing
from pmdask.storage.location import Location

_TABLE_NAME = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|prn|rdb|dly|parquet|pq|xlsx?)(\.(gz|bz2|xz|zip))?$"
)
_GRID_NAME = re.compile(r"(?i)\.(nc4?|cdf|netcdf|gri?b[12]?|tiff?|zarr)$")
#: These are text, and may hold numbers, but are tables only if an agency's signature says so.
_OTHER_NAME = re.compile(r"(?i)\.(md|rst|tex|log|py|r|m|sh|toml|ya?ml|ini|(geo)?json|xml|html?)$")
_PROSE = re.compile(r"(?i)read[ _-]?me|licen[cs]e|~\$")
#: A result that has lost its root's files is still known by its checksums.
_OWN_MARKER = "pmdask_checksums"
_ZARR_MARKERS = {"zarr.json", ".zgroup", ".zarray", ".zmetadata", _OWN_MARKER}
_ROW = re.compile(r"\d[^\n\d]{0,40}?[\s,;|][^\n]{0,40}?\d")

StorageOptions = Mapping[str, Any] | None


@dataclass(frozen=True)
class FoundFiles:
    """The files of one path, less any README or licence."""

    files: list[Location]
    #: Whether each file was asked for, and did not merely lie in a folder or match a local glob.
    is_exact: bool = False
    has_stores: bool = False
    #: The agencies' files in the subfolders of a folder that has no data of its own.
    nested: list[Location] = field(default_factory=list)

    @cached_property
    def tables(self) -> list[Location]:
        if self.is_exact:
            return self.files
        if self.nested:
            return self.nested
        possible = [file for file in self.files if not _GRID_NAME.search(_name(file))]
        found = [file for file in possible if named_as_table(str(file)) or _kind(file) == "agency"]
        # Beside those, a file of another name is more often a note, or the same data again.
        found = found or [file for file in possible if _kind(file) == "table"]
        for file in filter(lambda file: file.is_local, found):
            check_link(file.url)
        return found

    @cached_property
    def grids(self) -> list[Location]:
        if named := [file for file in self.files if _GRID_NAME.search(_name(file))]:
            has_tables = any(named_as_table(str(file)) for file in self.files)
            return [] if has_tables and not any(map(_may_be_archive, named)) else named
        # GRIB is often called .dat. Files of a table's name are alike, so the first speaks for all.
        first = [file for file in self.files if named_as_table(str(file)) and file.is_local][:1]
        others = [file for file in self.files if not named_as_table(str(file))]
        return next(([file] for file in (*first, *others) if _kind(file) == "grid"), [])

    @property
    def are_tables(self) -> bool:
        if self.has_stores or self.grids:
            return False
        return any(named_as_table(str(f)) or _kind(f) in ("agency", "table") for f in self.tables)


def named_as_table(path: str) -> bool:
    name = path.split("?")[0] if path.startswith("http") else path
    return bool(_TABLE_NAME.search(name.rstrip("/")))


def is_table(path: str) -> bool:
    """Whether `path` is a table, or a glob or a folder of them. A URL is judged by its name."""
    if "://" in path.removeprefix("file://"):
        return named_as_table(path)
    found = find_files(path, None)
    return found.are_tables or (named_as_table(path) and not found.grids)


def are_tables(paths: Sequence[str], storage: StorageOptions, *, has_options: bool) -> bool:
    """Whether a source is tables. With `has_options` for tables, grids beside them do not count."""
    is_any = False
    for path in paths:
        if path.startswith("<") or _GRID_NAME.search(_name(Location(path.rstrip("/")))):
            return False
        if "://" in path and named_as_table(path):
            is_any = True
            continue
        found = _found_if_reachable(path, storage)
        is_mixed = bool(found.grids or found.has_stores) and not found.is_exact
        if is_mixed and not has_options:
            _warn_of_tables_beside_grids(path, found)
            return False
        is_named = named_as_table(path) and not found.grids
        if is_named or (found.tables if is_mixed else found.are_tables):
            is_any = True
        elif found.grids or not found.files:
            return False
    return is_any


def find_files(path: str, storage: StorageOptions) -> FoundFiles:
    location = Location.of(path, storage)
    if not location.is_local:
        return _remote_files(path, location)
    # Links stay as they are, since a file's name may be its station's id.
    path = os.path.abspath(os.path.expanduser(path.removeprefix("file://")))
    if os.path.isfile(path):
        return FoundFiles([Location(path)], is_exact=True)
    has_stores = False
    if not os.path.isdir(path):
        check_linked_folders(path)
        names = glob.glob(path, recursive=True)
        has_stores = any(_markers(name) and _OWN_MARKER not in _markers(name) for name in names)
    elif _markers(path):
        return FoundFiles([])
    else:
        # Partitioned Parquet keeps its files in folders such as station=A.
        patterns = [os.path.join(glob.escape(path), end) for end in ("*", "*=*/**")]
        for partition in glob.glob(os.path.join(glob.escape(path), "*=*")):
            check_link(partition)
        names = [name for pattern in patterns for name in glob.glob(pattern, recursive=True)]
    # A link that leads nowhere stays, so that it is reported if it is named as a table.
    files = [name for name in names if os.path.isfile(name) or not os.path.exists(name)]
    found = FoundFiles(_without_prose(map(Location, files)), has_stores=has_stores)
    has_folders = os.path.isdir(path) and len(files) < len(names)
    return _with_subfolders(path, found) if has_folders else found


def _with_subfolders(path: str, own: FoundFiles) -> FoundFiles:
    """The NRFA's download, for one, sorts its stations into folders."""
    if own.grids or own.tables:
        return own
    folders = [f for f in glob.glob(os.path.join(glob.escape(path), "*", "")) if not _markers(f)]
    names = [name for f in folders for name in glob.glob(os.path.join(glob.escape(f), "*"))]
    if any(map(_GRID_NAME.search, names)):
        return own
    # Tables need pyarrow, which takes a while to import.
    from pmdask.sources.tables.agencies.registry import format_of

    files = _without_prose(map(Location, filter(os.path.isfile, names)))
    nested = [f for f in files if _kind(f) == "agency" or (_kind(f) == "table" and format_of(f))]
    for link in {*(f.url for f in nested), *(os.path.dirname(f.url) for f in nested)}:
        check_link(link)
    return FoundFiles([*own.files, *files], nested=nested) if nested else own


def warn_of_passed_over(
    paths: Sequence[str], storage: StorageOptions, read: list[Location]
) -> None:
    """Count the files of folders and globs that are not among those `read`. Name subfolders."""
    found = [find_files(path, storage) for path in paths]
    files = {file for each in found for file in each.files}
    if folders := sorted({file.url.split("/")[-2] for each in found for file in each.nested}):
        is_unfit = any(re.search("(?i)suitable.for.neither", name) for name in folders)
        warn(
            f"The agency's files in the subfolders {listing(folders)} were read."
            + " The NRFA does not trust the floods of those that are suitable for neither QMED nor "
            "pooling. To leave them out, name the other folders." * is_unfit
        )
    # Spark and the like mark their work with files such as _SUCCESS.
    if names := sorted(_name(file) for file in files - {*read} if _name(file)[:1] != "_"):
        count = "1 file was" if len(names) == 1 else f"{len(names):,} files were"
        warn(f"{count} passed over: {listing(names, 3)}. To read one as a table, name it.")


def _may_be_archive(grid: Location) -> bool:
    """Tables may lie beside a map of heights or an export, which is then not what is to be read."""
    if re.search(r"(?i)\.tiff?$", _name(grid)):
        return bool(re.search(r"(?<!\d)(1[89]|2[01])\d\d", _name(grid)))
    # A file that cannot be opened is reported when it is read as a grid.
    with suppress(InputError), open_undecoded(grid) as (dataset, _):
        has_time = series_names(dataset) or any(map(holds_dates, dataset.variables.values()))
        return bool(has_time) and "pmdask_options" not in dataset.attrs
    return True


def _warn_of_tables_beside_grids(path: str, found: FoundFiles) -> None:
    tables = [file for file in found.files if named_as_table(str(file))]
    if len(tables) > len(found.grids) > 0 and not named_as_table(str(found.grids[0])):
        warn(
            f"{Location(path)} holds the gridded file {_name(found.grids[0])}, so its "
            f"{len(tables):,} tables are passed over. To read them, give a glob such as '*.csv'."
        )


def _found_if_reachable(path: str, storage: StorageOptions) -> FoundFiles:
    if "://" not in path:
        return find_files(path, storage)
    # A place that cannot be reached is reported when it is opened as grids.
    with suppress(InputError, RunError, OSError):
        return find_files(path, storage)
    return FoundFiles([])


def _remote_files(path: str, location: Location) -> FoundFiles:
    if "*" in path and location.can_list:
        system = location.filesystem
        with location.explaining():
            urls = map(system.unstrip_protocol, system.glob(path))
        files = [Location.of(url, location.storage_options) for url in urls]
        return FoundFiles(_without_prose(files), is_exact=True)
    if named_as_table(path) or not (names := location.names()):
        return FoundFiles([location], is_exact=True)
    if _ZARR_MARKERS & {*names}:
        return FoundFiles([])
    return FoundFiles(_without_prose(location / name for name in names if name[:1] != "."))


def _without_prose(files: Iterable[Location]) -> list[Location]:
    return sorted({f for f in files if not _PROSE.match(_name(f))}, key=lambda file: file.url)


def _markers(folder: str) -> set[str]:
    names = _ZARR_MARKERS if os.path.isdir(folder) else ()
    return {name for name in names if os.path.exists(os.path.join(folder, name))}


def _name(file: Location) -> str:
    return (file.url if file.is_local else str(file)).rpartition("/")[2]


def _kind(file: Location) -> str | None:
    """Say by its first bytes whether a file is a "grid", an "agency"'s or another "table"."""
    if not file.is_local:
        return _kind_of_content(file)
    with suppress(OSError):
        state = os.stat(file.url)
        return _remembered_kind(file, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
    return None


@lru_cache(maxsize=2**16)
def _remembered_kind(file: Location, *version: int) -> str | None:
    """A job asks for its files several times."""
    return _kind_of_content(file)


def _kind_of_content(file: Location) -> str | None:
    with suppress(InputError, RunError, OSError):
        if container_of(file):
            return "grid"
        if named_as_table(str(file)):
            return "table"
        # Tables need pyarrow, which takes a while to import.
        from pmdask.sources.tables import files
        from pmdask.sources.tables.agencies.registry import format_of

        if format_of(file):
            return "agency"
        if _OTHER_NAME.search(_name(file)):
            return None
        if files.is_parquet(file) or files.is_workbook(file):
            return "table"
        text = next(files.read_text(file, None, 2**16), "")
        is_binary = len(re.findall("[\x01-\x08\x0e-\x1f]", text)) > len(text) / 200
        return "table" if not is_binary and _ROW.search(text) else None
    return None
