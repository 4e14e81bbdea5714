"""Zarr stores and gridded files that are named by paths, globs or URLs."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import xarray as xr

from pmdask.errors import InputError, RunError, SetupError, suggestion, warn
from pmdask.options import Options
from pmdask.sources.archive import Archive, Stretch, join_stretches
from pmdask.sources.arranging.arrange import arrange, choose_series, series_in
from pmdask.sources.arranging.passing_over import LacksVariable, ask_for_variable, passed_over
from pmdask.sources.arranging.stretch import time_axis_of
from pmdask.sources.base import Source
from pmdask.sources.cf.coding import Coding
from pmdask.sources.layout import FileLayout, state_by_step
from pmdask.sources.listing import list_files, stamp_of
from pmdask.sources.locating import locate
from pmdask.sources.opening import Place, label_of, open_undecoded, stored_array
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.versions import SourceState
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


def open_files(locations: Sequence[Location], options: Options) -> Archive:
    """Join one variable's stores or files along time, in any order."""
    return join_stretches(_stretches(locations, options), options)


def _stretches(locations: Sequence[Location], options: Options) -> Iterator[Stretch]:
    lacks: list[LacksVariable] = []
    chosen, label, held = options, "", []
    for location in locations:
        try:
            stretch = read_stretch(location, chosen)
        except LacksVariable as lack:
            lacks.append(lack)
        else:
            chosen = chosen.model_copy(update={"var": stretch.record.name})
            label = label or stretch.label
            held.append(stretch.axis.ticks)
            yield stretch
        if lacks and held and not options.var:
            raise ask_for_variable(str(chosen.var), label, lacks[0])
    if lacks and not held:
        others = sorted({name for lack in lacks for name in lack.others})
        if not options.var or others == lacks[0].others:
            raise InputError(lacks[0].written)
        raise InputError(
            f"None of the {len(lacks):,} files has a series {options.var!r}. Give `--var` one of: "
            f"{', '.join(others)}." + suggestion(options.var, others)
        )
    if lacks:
        warn(passed_over(str(chosen.var), lacks, held))


def read_stretch(place: Place, options: Options) -> Stretch:
    label = label_of(place)
    is_file = isinstance(place, Location) and os.path.isfile(place.url)
    listing = list_files(place) if isinstance(place, Location) and is_file else {}
    with open_undecoded(place) as (dataset, group):
        name = _series_name(label, dataset, options)
        variable = dataset.variables[name]
        attrs = dict(variable.attrs)
        array = stored_array(place, dataset, group, name)
        zero_fill = group is not None and group.is_zarr_2
        zero_fill = zero_fill and attrs.get("_FillValue") == 0
        zero_fill = zero_fill and not attrs.get("add_offset") and attrs.get("missing_value") != 0
        if zero_fill:
            del attrs["_FillValue"]
        series = arrange(label, dataset, name, array, Coding.of(variable.dtype, attrs, {}), options)
        if zero_fill:
            series = series.saying(
                f"{name} has the fill value 0, which Zarr 2 sets unasked, so zeros count as "
                "observed. If 0 does mean missing, give it the attribute missing_value = 0."
            )
        axis = time_axis_of(series)
        stretch = Stretch.of_arranged(series, series.array or array, axis, options)
        dim, rows_each = series.folded_from or (axis.dim, 1)
        if group is None:
            layout = FileLayout.of_netcdf(place, listing, stretch.variable, axis.ticks)
        else:
            group.warn_of_unwritten(map(str, stretch.record.coords.variables))
            time_axis = variable.dims.index(dim) if dim in variable.dims else None
            node = group.nodes[name]
            layout = FileLayout.of_zarr(place, node, stretch.variable, axis.ticks, time_axis)
        if series.changes:
            layout = layout.rearranged(series.changes, rows_each)
        return replace(stretch, layout=layout)


def _series_name(label: str, dataset: xr.Dataset, options: Options) -> str:
    try:
        return choose_series(label, dataset, options)
    except InputError as error:
        lacks = options.var not in dataset.variables if options.var else not series_in(dataset)
        if lacks and "pmdask_kind" not in dataset.attrs:
            raise LacksVariable.of(label, dataset, error) from None
        raise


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
        new, old = now.record, archive.whole_record or archive.record
        is_alike = new.coords.equals(old.coords) and new.descriptions() == old.descriptions()
        if number == 0 and not is_alike:
            return False
    return True
