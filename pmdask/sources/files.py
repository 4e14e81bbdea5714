"""Zarr stores and NetCDF files that are named by paths, globs or URLs."""

import glob
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import xarray as xr

from pmdask.common.links import check_linked_folders
from pmdask.errors import InputError, RunError, SetupError, warn
from pmdask.options import Options
from pmdask.sources.archive import Archive, Stretch, choose_series, join_stretches
from pmdask.sources.base import Source
from pmdask.sources.cf.coding import Coding
from pmdask.sources.chunks import StoredArray
from pmdask.sources.layout import FileLayout, state_by_step
from pmdask.sources.listing import list_files, stamp_of
from pmdask.sources.netcdf import NetcdfArray
from pmdask.sources.opening import NETCDF_SUFFIXES, Place, label_of, open_undecoded
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.versions import SourceState
from pmdask.sources.zarr_array import StoreArray, ZarrArray
from pmdask.storage.location import Location


@dataclass(frozen=True)
class FileSource(Source):
    names: tuple[str, ...]
    storage_options: Mapping[str, Any] | None

    @classmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> Self | None:
        is_paths = isinstance(given, tuple) and set(map(type, given)) == {str}
        return cls(given, storage_options) if is_paths else None

    def locations(self) -> list[Location]:
        return locate(self.names, self.storage_options)

    def datasets(self) -> Sequence[Place | xr.Dataset]:
        return self.locations()

    def open(self, options: Options, scratch: Location) -> Archive:
        return open_files(self.locations(), options)

    def state(self, archive: Archive | None) -> SourceState:
        if archive is None:
            locations = self.locations()
            # A table's folder or file may give its station's id, so the paths count too.
            state = SourceState.of_files(list(map(list_files, locations)))
            return state.also_showing(list(map(str, locations)))
        # The other variables of a Zarr store play no part.
        places = zip(archive.layouts, archive.reader.locations(), strict=True)
        listings = [layout.listing or list_files(location) for layout, location in places]
        stamp = stamp_of(listings, archive.fingerprint())
        state = state_by_step(stamp, archive.reader, archive.layouts, listings)
        return state.also_showing(archive.record.descriptions())

    def is_still(self, state: SourceState, archive: Archive | None, options: Options) -> bool:
        """Steps may have been appended, if that left the files of the earlier steps alone."""
        if archive is None:
            return super().is_still(state, archive, options)
        listings = list(map(list_files, archive.reader.locations()))
        now = state_by_step(state.stamp, archive.reader, archive.layouts, listings)
        return now.writes == state.writes and reopens_alike(archive, options)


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


def open_files(locations: Sequence[Location], options: Options) -> Archive:
    """Join one variable's stores or files along time, in any order."""

    def stretches(chosen: Options) -> Iterator[Stretch]:
        for location in locations:
            stretch = read_stretch(location, chosen)
            chosen = chosen.model_copy(update={"var": stretch.record.name})
            yield stretch

    return join_stretches(stretches(options), options)


def read_stretch(place: Place, options: Options) -> Stretch:
    label = label_of(place)
    is_file = isinstance(place, Location) and os.path.isfile(place.url)
    listing = list_files(place) if isinstance(place, Location) and is_file else {}
    with open_undecoded(place) as (dataset, group):
        if group is not None and not dataset.variables and (inner := sorted(group.nodes)):
            raise InputError(
                f"{label} holds only groups ({', '.join(inner)}). Add one to the path, as in "
                f"{label}/{inner[0]}."
            )
        name = choose_series(label, dataset, options)
        variable = dataset.variables[name]
        attrs = dict(variable.attrs)
        array: StoredArray
        if group is None:
            array = NetcdfArray.of(Location.of(label), dataset, name)
        elif isinstance(place, Location):
            array = ZarrArray.of(place / name, group.nodes[name])
        else:
            array = StoreArray.of(f"{label}/{name}", group.nodes[name])
        zero_fill = group is not None and group.is_zarr_2
        zero_fill = zero_fill and attrs.get("_FillValue") == 0
        if zero_fill and not attrs.get("add_offset") and attrs.get("missing_value") != 0:
            del attrs["_FillValue"]
            warn(
                f"{name} has the fill value 0, which Zarr 2 sets unasked, so zeros count as "
                "observed. If 0 does mean missing, give it the attribute missing_value = 0."
            )
        coding = Coding.of(variable.dtype, attrs, {})
        stretch = Stretch.of(label, dataset, name, array, coding, options)
        if group is None:
            layout = FileLayout.of_netcdf(place, listing, stretch.variable, stretch.axis.ticks)
        else:
            group.warn_of_unwritten(map(str, stretch.record.coords.variables))
            layout = FileLayout.of_zarr(
                place, group.nodes[name], stretch.variable, stretch.axis.ticks
            )
        return replace(stretch, layout=layout)


def reopens_alike(archive: Archive, options: Options) -> bool:
    """Whether each Zarr group still has the metadata and coordinates that it was opened with.

    Its files could be listed only after it was opened, and a writer may have come in between.
    """
    options = options.model_copy(update={"var": archive.record.name})
    for number, layout in enumerate(archive.layouts):
        if layout.listing is not None:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                now = read_stretch(layout.place, options)
        except InputError as error:
            if isinstance(error, SetupError):
                raise
            if "://" not in str(layout.place):
                return False
            # A lapse of the network must not cost the finished work.
            raise RunError(f"{error.written} Then repeat the command.") from None
        if now.layout is None or not now.layout.continues(layout):
            return False
        # The result takes its coordinates and units from the first group.
        new, old = now.record, archive.record
        is_alike = new.coords.equals(old.coords) and new.descriptions() == old.descriptions()
        if number == 0 and not is_alike:
            return False
    return True
