"""What a user asks for: a source, and the options that decide the result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import xarray as xr

from pmdask.common.settings import flag
from pmdask.errors import InputError, without_credentials
from pmdask.extremes.recipe import check_windows_fit
from pmdask.extremes.timeline import Restarts, Timeline
from pmdask.methods.exponents import read_exponents
from pmdask.model.estimator import Estimator
from pmdask.options import YEAR_COVARIATE, Options
from pmdask.pipeline.masks import MaskRequest
from pmdask.result.identity import JobIdentity
from pmdask.sources.archive import Archive
from pmdask.sources.base import Source
from pmdask.sources.cf.record import Record, check_levels
from pmdask.sources.choosing.masks import mask_files
from pmdask.sources.covariates.reading import covariate_files, read_covariate
from pmdask.sources.covariates.series import CovariateSeries
from pmdask.sources.kinds import absolute, find_source
from pmdask.sources.narrowing import in_own_chunks, labelled, narrowed
from pmdask.sources.restarts import with_restarts
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.source import TableSource
from pmdask.storage.location import Location

#: Ends the label of a covariate whose URL is stored without its login or query.
CUT_URL = " (URL cut short)"


@dataclass(frozen=True)
class Request:
    source: Source
    options: Options
    tables: TableOptions
    #: The content of the file that `options.exponents` names.
    exponents: str | None
    #: What `options.covariate` names, unless that is the year itself.
    covariate: CovariateSeries | None = None
    mask: MaskRequest | None = None

    @classmethod
    def of(
        cls,
        given: Any,
        options: Options,
        tables: TableOptions,
        storage_options: Mapping[str, Any] | None,
        covariate: Any = None,
        mask: xr.DataArray | None = None,
    ) -> Self:
        """`covariate` and `mask` are the user's own objects, where `options` holds only labels."""
        if tables.stations:
            tables = tables.model_copy(update={"stations": absolute(tables.stations)})
        options, exponents = with_exponents(options, storage_options)
        source = find_source(given, tables, storage_options)
        for_tables = tables.model_dump(exclude_defaults=True, exclude={"units"})
        if for_tables and not isinstance(source, TableSource):
            raise InputError(f"`{flag(next(iter(for_tables)))}` is only for tables. Leave it out.")
        chosen = MaskRequest.of(options.mask, mask, storage_options)
        request = cls(source, options, tables, exponents, mask=chosen)
        return request.reading_covariate(covariate, storage_options)

    def reading_covariate(self, given: Any, storage_options: Mapping[str, Any] | None) -> Self:
        """The same request with its covariate read, from `given` or else by its label."""
        label = self.options.covariate
        if label in (None, YEAR_COVARIATE):
            return self
        series = read_covariate(
            label if given is None else given, self.source, self.options, storage_options
        )
        shown = without_credentials(str(label))
        shown += "" if shown == label else CUT_URL
        options = self.options.model_copy(update={"covariate": shown})
        return replace(self, options=options, covariate=series)

    def locations(self) -> list[Location]:
        """List the files and stores that are read, so that no output is written over them."""
        label = self.covariate.label if self.covariate else None
        return [*self.source.locations(), *covariate_files(label), *mask_files(self.options.mask)]

    def open(self, scratch: Location, restarts: Restarts | None = None) -> Archive:
        """Open the chosen part of the source. An update gives the `restarts` that it knows."""
        options = self.options
        archive = in_own_chunks(self.source.open(options, scratch))
        if not isinstance(self.source, TableSource):
            archive = labelled(archive, self.tables.units)
        mask = self.mask.read(self.source, archive.record) if self.mask else None
        archive = narrowed(archive, options, mask)
        check_levels(archive.record, options)
        archive = replace(
            archive, record=replace(archive.record, has_range=archive.reader.has_range)
        )
        return with_restarts(archive, restarts) if options.deaccumulate else archive

    def estimator(self, archive: Archive) -> Estimator:
        estimator = self.estimator_of(archive.record, archive.timeline)
        check_windows_fit(estimator.recipe)
        return estimator

    def estimator_of(self, record: Record, timeline: Timeline) -> Estimator:
        return Estimator.build(record, timeline, self.options, self.exponents, self.covariate)

    def naming(self, variable: str) -> Self:
        """The same request with the variable spelt out, so that both spellings are one job."""
        return replace(self, options=self.options.model_copy(update={"var": variable}))

    def identity(self, source_stamp: str | None) -> JobIdentity:
        stations = self.tables.stations and without_credentials(self.tables.stations)
        mask = self.options.mask and without_credentials(self.options.mask)
        return JobIdentity(
            source=tuple(map(without_credentials, self.source.names)),
            source_stamp=source_stamp,
            options=self.options.model_copy(update={"mask": mask}),
            tables=self.tables.model_copy(update={"stations": stations}),
            exponents=self.exponents,
            covariate_stamp=self.covariate.stamp if self.covariate else None,
            mask_stamp=self.mask.stamp if self.mask else None,
        )


def with_exponents(
    options: Options, storage_options: Mapping[str, Any] | None
) -> tuple[Options, str | None]:
    """Give the options with the whole path of any exponents, and the content of that file."""
    if not options.exponents:
        return options, None
    exponents = read_exponents(options.exponents, storage_options)
    return options.model_copy(update={"exponents": str(Location.of(options.exponents))}), exponents
