"""An open source: one variable's record, joined along time from one stretch or several."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import dask
import dask.array as da

from pmdask.common.boxes import Box
from pmdask.errors import warn
from pmdask.extremes.timeline import Timeline
from pmdask.options import Options
from pmdask.sources.arranging.joining import join
from pmdask.sources.arranging.stretch import Stretch
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.selection import select_steps
from pmdask.sources.chunks import ChunkReader
from pmdask.sources.layout import FileLayout

__all__ = ["Archive", "Stretch", "join_stretches"]


@dataclass(frozen=True)
class Archive:
    record: Record
    timeline: Timeline
    reader: ChunkReader
    #: If Dask makes the values, the array whose chunks each task must hand to the reader.
    dask_array: da.Array | None = None
    #: Whether that array is the user's own, who then expects nothing to be computed unasked.
    is_lazy: bool = False
    #: One for each file or Zarr array, in the order of the reader's locations.
    layouts: tuple[FileLayout, ...] = ()
    #: The record as it was opened, if a subset or `--units` has changed `record` since.
    whole_record: Record | None = None
    #: The names in `options.select` that opening has already applied.
    consumed_selections: tuple[str, ...] = ()

    def reader_for(self, column: Box, start: int, stop: int) -> ChunkReader:
        """A reader that can stream those steps here and now. Any chunks of Dask's are computed."""
        if (array := self.dask_array) is None:
            return self.reader
        wanted = self.reader.held_indices([column], start, stop)
        return self.reader.holding(dask.compute(*(array.blocks[index] for index in wanted)))

    def fingerprint(self) -> bytes:
        """The time stamps and coordinates, which a Zarr store keeps apart from the values."""
        labels = (variable.values for variable in self.record.coords.variables.values())
        texts = (
            a.tobytes() if a.dtype.kind in "iuf" else repr(a.tolist()).encode() for a in labels
        )
        held = (repr(v.durations).encode() for v in self.reader.variables if v.durations)
        return b"".join([self.timeline.ticks.tobytes(), self.reader.row.tobytes(), *texts, *held])


def join_stretches(stretches: Iterable[Stretch], options: Options) -> Archive:
    """Join stretches along time, in any order, and choose the steps that the options ask for."""
    joined = join(stretches, options)
    for caution in joined.cautions:
        warn(caution)
    timeline, positions = select_steps(joined.axis, options)
    reader = ChunkReader.of(joined.variables, positions)
    step = max(variable.coding.packing_step or 0 for variable in joined.variables) or None
    record = replace(joined.record, dtype=reader.dtype, packing_step=step)
    layouts, consumed = tuple(joined.layouts), joined.consumed_selections
    return Archive(record, timeline, reader, layouts=layouts, consumed_selections=consumed)
