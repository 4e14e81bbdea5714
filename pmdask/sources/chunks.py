"""Stream a variable as rows of sites in time order, whatever its files and layout."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, Index, box_shape
from pmdask.sources.cf.coding import Coding
from pmdask.sources.chunk_memory import ChunkMemory
from pmdask.sources.columns import Column, Columns, SiteAxis
from pmdask.sources.findings import Findings
from pmdask.sources.stored import HeldChunks, StoredVariable, locations_of, unwritten_in
from pmdask.storage.location import Location

#: Rows are decoded and summarised in batches that stay in the processor's cache.
_BATCH_VALUES = 2**17
#: Where time is shuffled across chunks, this much is put in order at once.
_SORTING_BYTES = 2**27

#: The steps from one edge to the next, and the chunks along time that hold them.
_Slab = tuple[int, int, list[int]]
#: A chunk along time, and a column.
_Request = tuple[int, Column]


@dataclass(frozen=True)
class ChunkReader:
    variables: tuple[StoredVariable, ...]
    dtype: np.dtype
    #: For each chunk along time: its place in `variables`, its first row, and its last row + 1.
    time_chunks: Integers
    #: For each step: its chunk along time, and its row in that chunk.
    chunk: Integers
    row: Integers
    #: The steps at which reading can stop and start without reading a chunk twice.
    edges: Integers
    columns: Columns
    memory: ChunkMemory = field(default_factory=ChunkMemory)

    @classmethod
    def of(cls, variables: Sequence[StoredVariable], positions: Integers) -> "ChunkReader":
        """`positions` says where each step lies when the variables are laid end to end."""
        tables = []
        for number, (array, _, axes, lengths, _) in enumerate(variables):
            length, size = array.shape[axes[0]], array.chunks[axes[0]]
            first = np.cumsum([0, *lengths[:-1]]) if lengths else np.arange(0, length, size)
            ends = np.r_[first, length][1:]
            tables.append(np.c_[np.full(len(first), number), first, ends])
        time_chunks = np.concatenate(tables)
        starts = np.r_[0, np.cumsum(time_chunks[:, 2] - time_chunks[:, 1])]
        chunk = np.searchsorted(starts, positions, side="right") - 1
        dtype = np.result_type(*(variable.coding.dtype for variable in variables))
        array, axes = variables[0].array, variables[0].axes
        columns = Columns(
            tuple(SiteAxis.regular(array.shape[a], array.chunks[a]) for a in axes[1:])
        )
        edges = np.flatnonzero(np.diff(chunk, prepend=-1))
        if len(edges) > 2 * len(np.unique(chunk)):
            row_bytes = math.prod(array.chunks[axis] for axis in axes[1:]) * dtype.itemsize
            edges = np.arange(0, len(chunk), max(1, _SORTING_BYTES // row_bytes))
        row, edges = positions - starts[chunk], np.r_[edges, len(chunk)]
        return cls(tuple(variables), dtype, time_chunks, chunk, row, edges, columns)

    @property
    def has_range(self) -> bool:
        return any(variable.coding.has_range for variable in self.variables)

    @property
    def duration_count(self) -> int:
        """How many values a site has at each step."""
        durations = self.variables[0].durations
        return len(durations.places) if durations else 1

    def held_indices(self, columns: Sequence[Box], start: int, stop: int) -> list[Index]:
        """The chunks of a Dask array that `stream` needs. Any durations are in one, last chunk."""
        last = (0,) if self.variables[0].durations else ()
        wanted = self._not_in_memory(self._requests(columns, self._slabs(start, stop)))
        return [(chunk, *column.numbers, *last) for chunk, column in wanted]

    @cached_property
    def rows_read(self) -> Integers:
        """The stored rows that must be decompressed between each edge and the next."""
        slab = np.searchsorted(self.edges, np.arange(len(self.chunk)), side="right") - 1
        count = len(self.time_chunks)
        slab, chunk = np.divmod(np.unique(slab * count + self.chunk), count)
        lengths = self.time_chunks[chunk, 2] - self.time_chunks[chunk, 1]
        return np.bincount(slab, lengths).astype(np.int64)

    def locations(self) -> list[Location]:
        """The files and Zarr arrays that are read directly."""
        return [place for variable in self.variables for place in locations_of(variable.array)]

    def holding(self, chunks: Sequence[Any]) -> "ChunkReader":
        """The reader of a Dask array, given the chunks at its `held_indices`."""
        (only,) = self.variables
        assert isinstance(only.array, HeldChunks)
        return replace(self, variables=(only._replace(array=replace(only.array, held=chunks)),))

    def _slabs(self, start: int, stop: int) -> list[_Slab]:
        edges = [start, *self.edges[(self.edges > start) & (self.edges < stop)].tolist(), stop]
        return [(a, b, sorted(set(self.chunk[a:b].tolist()))) for a, b in pairwise(edges)]

    @contextmanager
    def stream(
        self, columns: Sequence[Box], start: int, stop: int, findings: Findings, *, negate: bool
    ) -> Iterator[Iterator[Iterator[Array]]]:
        """Give each column of chunks in turn, as (step, site) batches. Use each before the next.

        If the source holds durations, a row has all the sites of each duration in turn. +inf marks
        a value that lay beyond the valid range on the side of the extremes.
        """
        slabs = self._slabs(start, stop)
        read = self._recall_or_read if self.memory.room or self.memory.chunks else self._read_all
        # Left to the garbage collector, a file could be closed while its library's lock is held.
        with closing(read(self._requests(columns, slabs), findings)) as stored:
            yield (self._batches(stored, slabs, box, findings, negate) for box in columns)

    def _requests(self, columns: Sequence[Box], slabs: list[_Slab]) -> list[_Request]:
        chunks = [chunk for _, _, chunks in slabs for chunk in chunks]
        return [(chunk, column) for column in map(self.columns.find, columns) for chunk in chunks]

    def _not_in_memory(self, requests: list[_Request]) -> list[_Request]:
        known = self.memory.chunks
        return [(chunk, column) for chunk, column in requests if (chunk, column.key) not in known]

    def _recall_or_read(
        self, requests: list[_Request], findings: Findings
    ) -> Generator[tuple[Coding, Array]]:
        known = set(self.memory.chunks)
        with closing(self._read_all(self._not_in_memory(requests), findings)) as read:
            for chunk, column in requests:
                if (key := (chunk, column.key)) in known:
                    values, unwritten = self.memory.recall(key)
                    findings.unwritten_chunks += unwritten
                    yield self.variables[self.time_chunks[chunk, 0]].coding, values
                else:
                    before = findings.unwritten_chunks
                    coding, values = next(read)
                    self.memory.offer(key, values, findings.unwritten_chunks - before)
                    yield coding, values

    def _read_all(
        self, requests: list[_Request], findings: Findings
    ) -> Generator[tuple[Coding, Array]]:
        """Ask for all the columns at once, which lets a remote store fetch ahead."""
        places = self.time_chunks[[chunk for chunk, _ in requests]].tolist()
        is_subset = any(axis.kept is not None for axis in self.columns.axes)
        pairs = zip(places, (column for _, column in requests), strict=True)
        for number, group in groupby(pairs, key=lambda pair: pair[0][0]):
            variable, boxes, columns = self.variables[number], [], []
            is_tight = is_subset and getattr(variable.array, "reads_any_box", False)
            for (_, first, last), whole in group:
                columns.append(whole.tightened() if is_tight else whole)
                boxes.append((slice(first, last), *columns[-1].stored))
            read = self._read_durations if variable.durations else self._read
            with closing(read(variable, boxes, findings)) as stored:
                for (coding, values), column in zip(stored, columns, strict=True):
                    yield coding, column.take(values) if is_subset else values

    def _read_durations(
        self, variable: StoredVariable, boxes: list[Box], findings: Findings
    ) -> Generator[tuple[Coding, Array]]:
        """Give each box as (step, duration, sites), from all the chunks that hold its durations."""
        assert variable.durations is not None
        array, axis, places = variable.array, variable.durations.axis, variable.durations.places
        size, (time, *sites) = array.chunks[axis], variable.axes
        chunk, offset = np.divmod(places, size)
        numbers = np.unique(chunk).tolist()
        sides = [slice(n * size, min((n + 1) * size, array.shape[axis])) for n in numbers]
        pieces = [(box[0], side, *box[1:]) for box in boxes for side in sides]
        whole = variable._replace(axes=(time, axis, *sites))
        with closing(self._read(whole, pieces, findings)) as stored:
            for steps, *shape in map(box_shape, boxes):
                joined = None
                for number in numbers:
                    _, values = next(stored)
                    if joined is None:
                        joined = np.empty((steps, len(places), *shape), values.dtype)
                    joined[:, chunk == number] = values[:, offset[chunk == number]]
                assert joined is not None
                yield variable.coding, joined

    def _read(
        self, variable: StoredVariable, boxes: list[Box], findings: Findings
    ) -> Generator[tuple[Coding, Array]]:
        array, coding, axes, *_ = variable
        place = np.argsort(axes).tolist()
        fill, decoded = np.full(1, array.fill_value, array.dtype), np.empty(1, coding.dtype)
        coding.decode(fill, decoded)
        is_fill_a_value = not np.isnan(decoded[0])
        in_stored_order = [tuple(box[axis] for axis in place) for box in boxes]
        with closing(array.read(in_stored_order)) as chunks:
            for values, box in zip(chunks, boxes, strict=True):
                if is_fill_a_value:
                    findings.unwritten_chunks += unwritten_in(values)
                if values is None:
                    yield coding, np.broadcast_to(fill, box_shape(box))
                else:
                    yield coding, values.transpose(axes)

    def _batches(
        self,
        stored: Iterator[tuple[Coding, Array]],
        slabs: list[_Slab],
        box: Box,
        findings: Findings,
        negate: bool,
    ) -> Iterator[Array]:
        sites, outside = math.prod(box_shape(box)), self.columns.outside(box)
        for rows in self._decoded(stored, slabs, self.duration_count * sites, findings, negate):
            if outside is not None:
                rows.reshape(-1, sites)[:, outside] = np.nan
            yield rows

    def _decoded(
        self,
        stored: Iterator[tuple[Coding, Array]],
        slabs: list[_Slab],
        sites: int,
        findings: Findings,
        negate: bool,
    ) -> Iterator[Array]:
        batch = np.empty((max(1, _BATCH_VALUES // sites), sites), self.dtype)
        filled = 0
        for start, stop, chunks in slabs:
            if len(chunks) == 1:
                coding, values = next(stored)
                pending = _rows(values, self.row[start:stop])
            else:
                pending = np.empty((stop - start, sites), self.dtype)
                for chunk in chunks:
                    coding, values = next(stored)
                    here = np.flatnonzero(self.chunk[start:stop] == chunk)
                    decoded = np.empty((len(here), sites), self.dtype)
                    picked = values[self.row[start + here]]
                    self._decode(coding, picked, decoded, findings, negate)
                    pending[here] = decoded
            while len(pending):
                room = batch[filled : filled + len(pending)]
                taken, pending = pending[: len(room)], pending[len(room) :]
                if len(chunks) == 1:
                    self._decode(coding, taken, room, findings, negate)
                else:
                    room[:] = taken
                filled = (filled + len(room)) % len(batch)
                if not filled:
                    yield batch
        if filled:
            yield batch[:filled]

    def _decode(
        self, coding: Coding, stored: Array, out: Array, findings: Findings, negate: bool
    ) -> None:
        masked = coding.decode(stored, out, negate=negate, mark=True)
        findings.undeclared_codes += masked.codes
        findings.outside_range += masked.outside_range


def _rows(values: Array, rows: Integers) -> Array:
    """`values[rows]`, without a copy where the rows are consecutive."""
    if len(rows) == 1 or (np.diff(rows) == 1).all():
        return values[rows[0] : rows[-1] + 1]
    return values[rows]
