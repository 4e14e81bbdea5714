"""Station tables as a source. They are written to an archive, which is then read as any other."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pmdask.errors import InputError, warn
from pmdask.options import Options
from pmdask.sources.archive import Archive
from pmdask.sources.base import Source
from pmdask.sources.files import FileSource, open_files
from pmdask.sources.opening import Place
from pmdask.sources.tables.finding import are_tables, warn_of_passed_over
from pmdask.sources.tables.marks import row_marks
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.versions import SourceState, changed_while_read
from pmdask.storage.checkpoints import DamagedWork, read_checkpoint, write_checkpoint
from pmdask.storage.location import Location
from pmdask.storage.manifest import Manifest


@dataclass(frozen=True)
class TableSource(FileSource):
    tables: TableOptions
    opens_quickly = False

    @classmethod
    def recognise(
        cls, given: Any, tables: TableOptions, storage_options: Mapping[str, Any] | None
    ) -> Self | None:
        if not FileSource.recognise(given, tables, None):
            return None
        # Grids take `--units` too.
        has_options = bool(tables.model_dump(exclude_defaults=True).keys() - {"units"})
        is_tables = tables.format or are_tables(given, storage_options, has_options=has_options)
        return cls(given, storage_options, tables) if is_tables else None

    def locations(self) -> list[Location]:
        return [Location.of(file.url, self.storage_options) for file in self._files()]

    def _files(self) -> list[Location]:
        # Tables need pyarrow, which takes a while to import.
        from pmdask.sources.tables.files import expand

        stations = [self.tables.stations] if self.tables.stations else []
        return expand([*self.names, *stations], self.storage_options)

    def datasets(self) -> Sequence[Place | xr.Dataset]:
        # Unlike other files, tables have no variables beside the series.
        return Source.datasets(self)

    def open(self, options: Options, scratch: Location) -> Archive:
        store, receipt = scratch / "archive.zarr", scratch / "archive-receipt"
        if not receipt.exists() or not _is_as_written(store, receipt):
            self.write(store, options.var, options.time, options.duration_dim, options)
            write_checkpoint(receipt, [{"token": np.array(Manifest.of_folder(store).token)}])
        names = {"var": None, "time": None, "duration_dim": options.duration_dim and "duration"}
        return open_files([store], options.model_copy(update=names))

    def state(self, archive: Archive | None) -> SourceState:
        if archive is None:
            return self._before_reading
        marks = row_marks(archive.reader)
        return replace(self._before_reading, marks=marks, edges=np.arange(len(marks) + 1))

    def is_still(self, state: SourceState, archive: Archive | None, options: Options) -> bool:
        return self._is_as(state)

    @cached_property
    def _before_reading(self) -> SourceState:
        return super().state(None)

    def _is_as(self, state: SourceState) -> bool:
        return super().state(None).work_stamp == state.work_stamp

    def write(
        self,
        store: Location,
        var: str | None,
        time: str | None,
        duration: str | None,
        job: Options | None = None,
    ) -> str:
        """Write the tables as an archive, and say how they were read."""
        from pmdask.sources.tables.write import write_archive

        before = self._before_reading
        if self.tables.skip_lines:
            self._check_lines_can_be_skipped()
        store.remove()
        summary = write_archive(
            self.names,
            store,
            self.tables,
            var=var,
            time=time,
            duration=duration,
            storage_options=self.storage_options,
            job=job,
        )
        if not self._is_as(before):
            raise changed_while_read()
        warn_of_passed_over(self.names, self.storage_options, self._files())
        return summary

    def _check_lines_can_be_skipped(self) -> None:
        from pmdask.sources.tables.agencies.registry import chosen_format
        from pmdask.sources.tables.files import expand

        for file in expand(self.names, self.storage_options):
            if agency := chosen_format(file, self.tables):
                raise InputError(
                    f"{file} is {agency.title}, whose first lines are needed. Leave out "
                    "`--skip-lines`, or add `--format plain` to read it as any other table."
                )


def _is_as_written(store: Location, receipt: Location) -> bool:
    # Damaged metadata may no longer be text.
    with suppress(DamagedWork, UnicodeDecodeError):
        if read_checkpoint(receipt)["token"] == Manifest.of_folder(store).token:
            return True
    warn(f"The unfinished work at {store} is damaged, so the tables are read again.")
    return False
