"""Gridded files of every kind, as a source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import xarray as xr

from pmdask.options import Options
from pmdask.sources.archive import Archive
from pmdask.sources.containers.parts import FilePart, remark, remarking_once
from pmdask.sources.files import FileSource
from pmdask.sources.layout import FileLayout
from pmdask.sources.listing import Listing, list_files
from pmdask.sources.locating import locate, survey
from pmdask.sources.opening import Place
from pmdask.storage.location import Location


@dataclass(frozen=True)
class GriddedSource(FileSource):
    def locations(self) -> list[Location]:
        parts = locate(self.names, self.storage_options)
        return [*parts, *(file for part in parts for file in getattr(part, "targets", ()))]

    def datasets(self) -> Sequence[Place | xr.Dataset]:
        return locate(self.names, self.storage_options)

    def open(self, options: Options, scratch: Location) -> Archive:
        found, remarks = survey(self.names, self.storage_options)
        wanted = options.var or ""
        parts = [replace(p, series=wanted) if isinstance(p, FilePart) else p for p in found]
        # A file that is replaced while it is being opened must not pass for the new one.
        before = {part: list_files(part) for part in parts if isinstance(part, FilePart)}
        with remarking_once():
            for message in remarks:
                remark(message)
            archive = _GivenParts(self.names, self.storage_options, parts).open(options, scratch)
        layouts = (_of_whole_file(layout, before) for layout in archive.layouts)
        return replace(archive, layouts=tuple(layouts))


@dataclass(frozen=True)
class _GivenParts(FileSource):
    parts: list[Location]

    def locations(self) -> list[Location]:
        return self.parts


def _of_whole_file(layout: FileLayout, listings: dict[FilePart, Listing]) -> FileLayout:
    """Any change to a container may touch any of its steps, even if it is read as Zarr."""
    if not isinstance(layout.place, FilePart):
        return layout
    return replace(layout, rows_per_file=None, listing=listings[layout.place])
