"""An open source: one variable's record, joined along time from one stretch or several."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import dask.array as da
import xarray as xr

from pmdask.errors import InputError, warn
from pmdask.extremes.timeline import Timeline
from pmdask.options import Options
from pmdask.sources.arranging.axes import joined_axis
from pmdask.sources.cf.calendars import can_join
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.durations import read_duration_axis
from pmdask.sources.cf.record import Record, check_same_sites, choose_variable, describe
from pmdask.sources.cf.selection import select_steps
from pmdask.sources.cf.time_axis import TimeAxis, read_time_axis
from pmdask.sources.chunks import ChunkReader, StoredArray, StoredDurations, StoredVariable
from pmdask.sources.layout import FileLayout
from pmdask.sources.zarr_array import ZarrArray


@dataclass(frozen=True)
class Archive:
    record: Record
    timeline: Timeline
    reader: ChunkReader
    #: If Dask makes the values, the array whose chunks each task must hand to the reader.
    dask_array: da.Array | None = None
    #: Whether that array is the user's own, who then expects nothing to be computed unasked.
    is_lazy: bool = False
    #: One for each of the reader's variables, if they are files or Zarr arrays.
    layouts: tuple[FileLayout, ...] = ()
    #: The record as it was opened, if a subset or `--units` has changed `record` since.
    whole_record: Record | None = None
    #: The names in `options.select` that opening has already applied.
    consumed_selections: tuple[str, ...] = ()

    def fingerprint(self) -> bytes:
        """The time stamps and coordinates, which a Zarr store keeps apart from the values."""
        labels = (variable.values for variable in self.record.coords.variables.values())
        texts = (
            a.tobytes() if a.dtype.kind in "iuf" else repr(a.tolist()).encode() for a in labels
        )
        held = (repr(v.durations).encode() for v in self.reader.variables if v.durations)
        return b"".join([self.timeline.ticks.tobytes(), self.reader.row.tobytes(), *texts, *held])


@dataclass(frozen=True)
class Stretch:
    """One file, store or array, which holds some of the record's time steps."""

    label: str
    record: Record
    axis: TimeAxis
    variable: StoredVariable
    layout: FileLayout | None = None

    @classmethod
    def of(
        cls,
        label: str,
        dataset: xr.Dataset,
        name: str,
        array: StoredArray,
        coding: Coding,
        options: Options,
        axis: TimeAxis | None = None,
    ) -> Self:
        """Describe the variable `name` of the dataset. Its values will be read from `array`."""
        axis = axis or read_time_axis(dataset, name, options.time)
        dims, held = dataset.variables[name].dims, None
        facts = (dataset, name, axis.dim, options, coding.dtype, coding.packing_step)
        if found := read_duration_axis(dataset, name, axis.dim, options):
            record = describe(*facts, found.dim, found.lengths)
            held = StoredDurations(dims.index(found.dim), found.places, found.lengths)
        else:
            record = describe(*facts)
        order = [axis.dim, *([options.combine] if options.combine else []), *record.sites]
        axes = tuple(map(dims.index, order))
        return cls(label, record, axis, StoredVariable(array, coding, axes, durations=held))


def choose_series(label: str, dataset: xr.Dataset, options: Options) -> str:
    if dataset.attrs.get("pmdask_kind", "archive") != "archive":
        raise InputError(f"{label} is an output of pmdask, not an archive. Give the archive.")
    return choose_variable(dataset, options)


def join_stretches(stretches: Iterable[Stretch], options: Options) -> Archive:
    """Join stretches along time, in any order, and choose the steps that the options ask for."""
    first = next(stretches := iter(stretches))
    variables, axes, layouts = [first.variable], [first.axis], [first.layout]
    cautions = dict.fromkeys((*first.record.cautions, *first.axis.cautions))
    for stretch in stretches:
        _check_joinable(first, stretch, options.regions)
        variables.append(stretch.variable)
        axes.append(stretch.axis)
        cautions |= dict.fromkeys((*stretch.record.cautions, *stretch.axis.cautions))
        layouts.append(stretch.layout)
    for caution in cautions:
        warn(caution)
    timeline, positions = select_steps(joined_axis(axes), options)
    reader = ChunkReader.of(variables, positions)
    step = max(variable.coding.packing_step or 0 for variable in variables) or None
    record = replace(first.record, dtype=reader.dtype, packing_step=step)
    return Archive(record, timeline, reader, layouts=tuple(filter(None, layouts)))


def _check_joinable(first: Stretch, stretch: Stretch, regions: str | None) -> None:
    remedy = "Give only the files of one dataset."
    if first.record.durations != stretch.record.durations:
        remedy = (
            "Files are joined only along time. Choose durations that all have with `--durations`, "
            "or join the files along their durations first."
        )
    check_same_sites(first.record, stretch.record, (first.label, stretch.label), remedy, regions)
    if not can_join(first.axis.calendar, stretch.axis.calendar):
        raise InputError(
            f"{stretch.label} has the calendar {stretch.axis.calendar}, and {first.label} has "
            f"{first.axis.calendar}. {remedy}"
        )
    chunks = [
        [v.array.chunks[axis] for axis in v.axes[1:]] for v in (first.variable, stretch.variable)
    ]
    if isinstance(stretch.variable.array, ZarrArray) and chunks[0] != chunks[1]:
        raise InputError(
            f"{stretch.label} and {first.label} divide the sites into different chunks. "
            "Join them into one store first."
        )
