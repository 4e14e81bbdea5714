"""What a user asks for: a source, and the options that decide the result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pmdask.common.settings import flag
from pmdask.errors import InputError, without_credentials
from pmdask.methods.exponents import read_exponents
from pmdask.model.estimator import Estimator
from pmdask.options import Options
from pmdask.result.identity import JobIdentity
from pmdask.sources.archive import Archive
from pmdask.sources.base import Source
from pmdask.sources.kinds import absolute, find_source
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.source import TableSource
from pmdask.storage.location import Location


@dataclass(frozen=True)
class Request:
    source: Source
    options: Options
    tables: TableOptions
    #: The content of the file that `options.exponents` names.
    exponents: str | None

    @classmethod
    def of(
        cls,
        given: Any,
        options: Options,
        tables: TableOptions,
        storage_options: Mapping[str, Any] | None,
    ) -> Self:
        if tables.stations:
            tables = tables.model_copy(update={"stations": absolute(tables.stations)})
        exponents = options.exponents and read_exponents(options.exponents, storage_options)
        if options.exponents:
            options = options.model_copy(update={"exponents": str(Location.of(options.exponents))})
        source = find_source(given, tables, storage_options)
        for_tables = tables.model_dump(exclude_defaults=True)
        if for_tables and not isinstance(source, TableSource):
            raise InputError(f"`{flag(next(iter(for_tables)))}` is only for tables. Leave it out.")
        return cls(source, options, tables, exponents)

    def open(self, scratch: Location) -> Archive:
        return self.source.open(self.options, scratch)

    def estimator(self, archive: Archive) -> Estimator:
        return Estimator.build(archive.record, archive.timeline, self.options, self.exponents)

    def naming(self, variable: str) -> Self:
        """The same request with the variable spelt out, so that both spellings are one job."""
        return replace(self, options=self.options.model_copy(update={"var": variable}))

    def identity(self, source_stamp: str | None) -> JobIdentity:
        stations = self.tables.stations and without_credentials(self.tables.stations)
        return JobIdentity(
            source=tuple(map(without_credentials, self.source.names)),
            source_stamp=source_stamp,
            options=self.options,
            tables=self.tables.model_copy(update={"stations": stations}),
            exponents=self.exponents,
        )
