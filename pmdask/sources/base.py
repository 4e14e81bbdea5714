"""The one interface through which every job reaches its values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from pmdask.options import Options
from pmdask.sources.archive import Archive
from pmdask.sources.tables.options import TableOptions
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
    def version(self, archive: Archive | None) -> str:
        """Give a digest of all that shows a change. `archive` is None if it is not yet open."""

    def locations(self) -> list[Location]:
        """List the files and stores that are read, so that no output is written over them."""
        return []

    def sees_changes(self) -> bool:
        """Whether an unchanged version shows that the values are unchanged."""
        return all(location.can_list for location in self.locations())
