"""Find the files and stores that paths, globs and folders stand for."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pmdask.common.links import check_linked_folders
from pmdask.errors import InputError, RunError, SetupError, without_credentials
from pmdask.sources.containers.dates import UnclearDates, dates_in, spelt
from pmdask.sources.containers.folders import choose_among_matches, choose_in_folder, is_companion
from pmdask.sources.containers.members import parts_of
from pmdask.sources.containers.parts import FilePart
from pmdask.sources.containers.stores import holds_references
from pmdask.sources.opening import open_undecoded
from pmdask.sources.signatures import GEOTIFF, GRIDDED_SUFFIXES, KERCHUNK, container_of, head_of
from pmdask.storage.location import ZARR_METADATA, Location
from pmdask.storage.remote import retried

_GROUPED_SUFFIXES = (".nc", ".nc4", ".h5", ".hdf5", ".he5")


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
    """The stores and files that paths, globs and folders of gridded files stand for."""
    return survey(paths, storage_options)[0]


def is_read_by(file: Location, path: str, storage_options: Mapping[str, Any] | None) -> bool:
    """Whether a source reads this file, perhaps for one of its groups or through references."""
    # The source may have gone, or be no gridded one.
    with suppress(InputError, RunError, OSError):
        parts = locate([path], storage_options)
        targets = (target for part in parts for target in getattr(part, "targets", ()))
        return any(file.url == place.url for place in (*parts, *targets))
    return False


def survey(
    paths: Sequence[str], storage_options: Mapping[str, Any] | None
) -> tuple[list[Location], list[str]]:
    """Give what `locate` does, and what the user should hear of how it was found."""
    search = _Survey(storage_options)
    # A shell may have expanded a glob that also matches the files' indexes.
    for path in [path for path in paths if not is_companion(path)] or paths:
        search.add(path)
    remarks = search.date_rasters()
    if doubted := search.doubted:
        more = f" and {len(doubted) - 3:,} more" if len(doubted) > 3 else ""
        remarks.append(
            f"Passed over, though they may hold data: {', '.join(doubted[:3])}{more}. To choose "
            "the files yourself, give a glob."
        )
    return search.found, remarks


@dataclass
class _Survey:
    storage_options: Mapping[str, Any] | None
    found: list[Location] = field(default_factory=list)
    doubted: list[str] = field(default_factory=list)
    #: The paths of GeoTIFFs, by their places in `found`. A link's own name holds the date.
    rasters: dict[int, str] = field(default_factory=dict)

    def add(self, path: str) -> None:
        if path.startswith("<"):
            raise InputError(
                f"The result was computed from {path}, which has no path. In Python, give the "
                "data again as `source`."
            )
        location = self._at(path)
        if not location.can_list:
            return self._add_from_web(location)
        if not location.is_local and not glob.has_magic(path) and ".zarr" in path:
            return self._add_entry(path) if path.endswith(".zip") else self.found.append(location)
        if location.exists():
            return self._add_entry(path)
        # The end of the path may name a group within each file.
        outer, inner = location.url, ""
        while not (matches := self._matches(outer, inner)):
            outer, _, name = outer.rpartition("/")
            inner = f"{name}/{inner}".rstrip("/")
            if outer.endswith("/") or not outer or glob.has_magic(inner):
                if location.is_local or glob.has_magic(path):
                    raise _nothing_at(path)
                # Opening it finds the cause, which may be the bucket or the credentials.
                return self.found.append(location)
        for match in matches:
            self._add_entry(match, inner)

    def date_rasters(self) -> list[str]:
        """Give each GeoTIFF the date in its name, and say how that was read."""
        if len(paths := list(self.rasters.values())) < 2:
            return []
        names, dates, why = [os.path.basename(path) for path in paths], [""] * len(paths), ""
        # The year may be in the name of a folder.
        for labels in (names, paths):
            try:
                dates, why = dates_in(labels), ""
                break
            except UnclearDates as unclear:
                why = why or str(unclear)
        for number, date in zip(self.rasters, dates, strict=True):
            self.found[number] = replace(self.found[number], date=date, why_undated=why)  # type: ignore[call-arg]
        if why:
            return []
        return [
            f"The dates of {len(paths):,} GeoTIFFs are taken from their names: {names[0]} is "
            f"{spelt(dates[0])}, and {names[-1]} is {spelt(dates[-1])}."
        ]

    def _at(self, path: str) -> Location:
        return Location.of(path, self.storage_options)

    def _matches(self, pattern: str, inner: str) -> list[str]:
        location, of_files = self._at(pattern), bool(inner)
        if of_files and location.is_file():
            return [pattern]
        if not glob.has_magic(pattern):
            return [pattern] if of_files and _files_have_group(location, inner) else []
        paths = sorted(_matches(pattern) if location.is_local else _remote_matches(location))
        matches = {path: self._at(path) for path in paths}
        taken, doubted = choose_among_matches(
            {path: file for path, file in matches.items() if not of_files or file.is_file()}
        )
        self.doubted += map(os.path.basename, doubted)
        return taken

    def _add_entry(self, path: str, inner: str = "") -> None:
        entry = self._at(path)
        if entry.is_file():
            return self._add_file(entry, path, inner)
        names = entry.names()
        if ".zmetadata" in names and ".zgroup" not in names and holds_references(entry):
            return self._add_references(entry)
        is_store = not set(names).isdisjoint(ZARR_METADATA)
        taken, doubted = ([], []) if is_store else choose_in_folder(entry, names)
        self.doubted += doubted
        for name in taken:
            self._add_file(entry / name, f"{entry}/{name}", inner)
        if not taken:
            self.found.append(entry)

    def _add_file(self, file: Location, path: str, inner: str = "") -> None:
        kind = container_of(file)
        if kind == GEOTIFF:
            self.rasters[len(self.found)] = without_credentials(path)
        if kind == KERCHUNK:
            self._add_references(file, inner)
        elif kind is None and not file.is_local:
            self.found.append(FilePart.at(file))
        else:
            self.found += parts_of(file, kind, inner)

    def _add_references(self, place: Location, inner: str = "") -> None:
        # References on a disk may point into a bucket.
        place = replace(place, storage_options=self.storage_options)
        self.found += parts_of(place, KERCHUNK, inner)

    def _add_from_web(self, location: Location) -> None:
        """A web server lists nothing, so only the name and the first bytes tell a file."""
        path, mark, query = location.url.partition("?")
        if ".zarr" in path and not path.endswith((".zip", ".json")):
            return self.found.append(location)
        endings = "|".join(map(re.escape, (*_GROUPED_SUFFIXES, ".zip")))
        if grouped := re.fullmatch(rf"(.+://.+/.+(?:{endings}))/([^.]+)", path, re.IGNORECASE):
            file = replace(location, url=grouped[1] + mark + query)
            if _is_container(file):
                return self._add_file(file, str(file), grouped[2])
        if path.lower().endswith(GRIDDED_SUFFIXES) and head_of(location):
            return self._add_file(location, str(location))
        if _is_container(location):
            return self._add_file(location, str(location))
        self.found.append(location)


def _files_have_group(folder: Location, group: str) -> bool:
    """Tell a group within a folder's files from a mistyped path, by the first such file."""
    names = (name for name in folder.names() if name.lower().endswith(_GROUPED_SUFFIXES))
    if (name := next(names, None)) is None:
        return False
    with suppress(InputError):
        first = parts_of(folder / name, container_of(folder / name), group)[0]
        with open_undecoded(first):
            return True
    return False


def _is_container(file: Location) -> bool:
    # A server may refuse to show a folder, and yet serve the Zarr store within it.
    with suppress(SetupError, RunError):
        return container_of(file) is not None
    return False


def _nothing_at(path: str) -> InputError:
    return InputError(f"There is nothing at {path}. Check the path, and quote a glob.")


def _remote_matches(pattern: Location) -> list[str]:
    def find() -> list[str]:
        with pattern.explaining():
            return list(pattern.filesystem.glob(pattern.url))

    scheme = pattern.url.partition("://")[0]
    return [f"{scheme}://{path}" for path in retried(find, pattern.__str__)]


def _matches(pattern: str) -> list[str]:
    # The folders that exist are taken literally, whatever brackets their names have.
    root = next(parent for parent in Path(pattern).parents if parent.is_dir())
    rest = str(Path(pattern).relative_to(root))
    check_linked_folders(rest, root)
    return [str(root / name) for name in glob.glob(rest, root_dir=root, recursive=True)]
