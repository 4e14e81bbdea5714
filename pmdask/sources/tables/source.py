"""Station tables as a source. They are written to an archive, which is then read as any other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pmdask.options import Options
from pmdask.sources.archive import Archive
from pmdask.sources.files import FileSource, open_files
from pmdask.sources.tables.options import TableOptions, is_table
from pmdask.storage.location import Location, stamp


@dataclass(frozen=True)
class TableSource(FileSource):
    tables: TableOptions
    opens_quickly = False

    @classmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> Self | None:
        is_tables = FileSource.recognise(given, tables, None) and all(map(is_table, given))
        return cls(given, storage_options, tables) if is_tables else None

    def locations(self) -> list[Location]:
        # Tables need pyarrow, which takes a while to import.
        from pmdask.sources.tables.files import expand

        stations = [self.tables.stations] if self.tables.stations else []
        files = expand([*self.names, *stations], self.storage_options)
        return [Location.of(file.url, self.storage_options) for file in files]

    def open(self, options: Options, scratch: Location) -> Archive:
        store = scratch / "archive.zarr"
        if not (scratch / "archive-written").exists():
            self.write(store, options.var, options.time)
            (scratch / "archive-written").write(b"yes")
        return open_files([store], options.model_copy(update={"var": None, "time": None}))

    def version(self, archive: Archive | None) -> str:
        return stamp(self.locations())

    def write(self, store: Location, var: str | None, time: str | None) -> str:
        """Write the tables as an archive, and say how they were read."""
        from pmdask.sources.tables.write import write_archive

        store.remove()
        return write_archive(
            self.names, store, self.tables, var=var, time=time, storage_options=self.storage_options
        )
