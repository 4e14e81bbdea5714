"""The one interface through which every job reaches its values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.archive import Archive
from pmdask.sources.opening import Place
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.versions import Change, SourceState, Versions
from pmdask.storage.location import Location


class Source(ABC):
    """Where a job's values come from. A new kind is a subclass, listed in `kinds.KINDS`."""

    #: What a result records of the source. An update finds the source again by these.
    names: tuple[str, ...]
    #: False if opening it is a task of its own, which a finished job should not repeat.
    opens_quickly = True
    #: True if its values are computed anew for each call, so that old ones may differ too.
    is_expression = False

    @classmethod
    @abstractmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> "Source | None":
        """Give the source if `given` is of this kind. Paths arrive as a tuple of absolute ones."""

    @abstractmethod
    def open(self, options: Options, scratch: Location) -> Archive:
        """Read the metadata and coordinates. Any copy that this needs goes in `scratch`."""

    @abstractmethod
    def state(self, archive: Archive | None) -> SourceState:
        """Give a digest of all that shows a change, with any marks that trace it to a date.

        `archive` is None if the source is not yet open.
        """

    def locations(self) -> list[Location]:
        """List the files and stores that are read, so that no output is written over them."""
        return []

    def datasets(self) -> Sequence[Place | xr.Dataset]:
        """List the files, groups or data in which a covariate can be named as a variable."""
        raise InputError(
            "The covariate is no file, and this kind of source has no variable to take it from. "
            "Give its path, as in `--covariate FILE:COLUMN`."
        )

    def sees_changes(self) -> bool:
        """Whether an unchanged version shows that the values are unchanged."""
        return all(location.can_list for location in self.locations())

    def attributes(self) -> dict[str, str]:
        """Give further attributes that a result should have."""
        return {}

    def is_still(self, state: SourceState, archive: Archive | None, options: Options) -> bool:
        """Whether all that a job has read is as it was when that state was taken."""
        return self.state(archive).work_stamp == state.work_stamp

    def first_change(
        self, stored: Versions, steps: int, state: SourceState, archive: Archive
    ) -> Change:
        """Find how many of a result's steps still hold."""
        return stored.first_change(state, steps)

    def as_it_was(self, snapshot: str) -> "Source | None":
        """Give this source at an earlier snapshot of its history, if it has that one."""
        return None
