"""Stream a variable as rows of sites in time order, whatever its files and layout."""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import warn
from pmdask.sources.cf.coding import Coding
from pmdask.storage.location import Location

#: Rows are decoded and summarised in batches that stay in the processor's cache.
_BATCH_VALUES = 2**17
#: Where time is shuffled across chunks, this much is put in order at once.
_SORTING_BYTES = 2**27


class StoredArray(Protocol):
    """An array in one file or store, in its own order of dimensions."""

    @property
    def location(self) -> Location: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def chunks(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    @property
    def fill_value(self) -> Any: ...

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        """The stored numbers of each box, or None for a chunk that was never written."""


class Piece(NamedTuple):
    """One stretch of the record."""

    array: StoredArray
    coding: Coding
    #: The array's axes in the order time, then sites.
    axes: tuple[int, ...]


@dataclass
class Findings:
    """What reading came across, which the user should hear about."""

    undeclared_codes: int = 0
    unwritten_chunks: int = 0
    months_with_data: list[int] = field(default_factory=list)

    def warn(self, name: str) -> None:
        if self.undeclared_codes:
            warn(
                f"{name} has {self.undeclared_codes:,} undeclared fill values, such as -9999, 1e20 "
                "or 9.96921e36. They count as missing. Declare them in missing_value to be sure."
            )
        if self.unwritten_chunks:
            warn(
                f"{self.unwritten_chunks:,} chunks of {name} were never written, and count as its "
                "fill value. That is right if the writer skipped chunks that held only that "
                "value, as for dry days, and wrong if it stopped early."
            )


@dataclass(frozen=True)
class ChunkReader:
    pieces: tuple[Piece, ...]
    dtype: np.dtype
    #: For each chunk along time, through all pieces: its piece, and its first and last + 1 rows.
    time_chunks: Integers
    #: For each step: its chunk along time, and its row in that chunk.
    chunk: Integers
    row: Integers
    #: The steps at which reading can stop and start without reading a chunk twice.
    edges: Integers

    @classmethod
    def of(cls, pieces: Sequence[Piece], positions: Integers) -> "ChunkReader":
        """`positions` says where each step lies when the pieces are laid end to end."""
        tables = []
        for number, (array, _, axes) in enumerate(pieces):
            length, size = array.shape[axes[0]], array.chunks[axes[0]]
            first = np.arange(0, length, size)
            tables.append(np.c_[np.full(len(first), number), first, (first + size).clip(0, length)])
        time_chunks = np.concatenate(tables)
        starts = np.r_[0, np.cumsum(time_chunks[:, 2] - time_chunks[:, 1])]
        chunk = np.searchsorted(starts, positions, side="right") - 1
        dtype = np.result_type(*(piece.coding.dtype for piece in pieces))
        edges = np.flatnonzero(np.diff(chunk, prepend=-1))
        if len(edges) > 2 * len(np.unique(chunk)):
            array, _, axes = pieces[0]
            row_bytes = math.prod(array.chunks[axis] for axis in axes[1:]) * dtype.itemsize
            edges = np.arange(0, len(chunk), max(1, _SORTING_BYTES // row_bytes))
        row = positions - starts[chunk]
        return cls(tuple(pieces), dtype, time_chunks, chunk, row, np.r_[edges, len(chunk)])

    @property
    def site_chunks(self) -> tuple[int, ...]:
        array, _, axes = self.pieces[0]
        return tuple(min(array.chunks[axis], array.shape[axis]) for axis in axes[1:])

    @cached_property
    def rows_read(self) -> Integers:
        """The stored rows that must be decompressed between each edge and the next."""
        slab = np.searchsorted(self.edges, np.arange(len(self.chunk)), side="right") - 1
        count = len(self.time_chunks)
        slab, chunk = np.divmod(np.unique(slab * count + self.chunk), count)
        lengths = self.time_chunks[chunk, 2] - self.time_chunks[chunk, 1]
        return np.bincount(slab, lengths).astype(np.int64)

    @contextmanager
    def stream(
        self, columns: Sequence[Box], start: int, stop: int, findings: Findings, *, negate: bool
    ) -> Iterator[Iterator[Iterator[Array]]]:
        """For each column of chunks in turn, its (step, site) batches. Use each before the next."""
        edges = [start, *self.edges[(self.edges > start) & (self.edges < stop)].tolist(), stop]
        slabs = [(a, b, sorted(set(self.chunk[a:b].tolist()))) for a, b in pairwise(edges)]
        needed = self.time_chunks[[chunk for _, _, chunks in slabs for chunk in chunks]].tolist()
        requests = ((piece, (slice(a, b), *box)) for box in columns for piece, a, b in needed)
        # Left to the garbage collector, a file could be closed while its library's lock is held.
        with closing(self._read_all(requests, findings)) as stored:
            sites = (math.prod(box_shape(box)) for box in columns)
            yield (self._batches(stored, slabs, count, findings, negate) for count in sites)

    def _read_all(
        self, requests: Iterable[tuple[int, Box]], findings: Findings
    ) -> Generator[tuple[Coding, Array]]:
        """One run of requests for all the columns, which lets a remote store fetch ahead."""
        for number, group in groupby(requests, key=lambda request: request[0]):
            yield from self._read(self.pieces[number], [box for _, box in group], findings)

    def _read(
        self, piece: Piece, boxes: list[Box], findings: Findings
    ) -> Iterator[tuple[Coding, Array]]:
        array, coding, axes = piece
        place = np.argsort(axes).tolist()
        fill, decoded = np.full(1, array.fill_value, array.dtype), np.empty(1, coding.dtype)
        coding.decode(fill, decoded)
        in_stored_order = [tuple(box[axis] for axis in place) for box in boxes]
        with closing(array.read(in_stored_order)) as chunks:
            for values, box in zip(chunks, boxes, strict=True):
                if values is None:
                    findings.unwritten_chunks += int(not np.isnan(decoded[0]))
                    yield coding, np.broadcast_to(fill, box_shape(box))
                else:
                    yield coding, values.transpose(axes)

    def _batches(
        self,
        stored: Iterator[tuple[Coding, Array]],
        slabs: list[tuple[int, int, list[int]]],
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
                    part = np.empty((len(here), sites), self.dtype)
                    picked = values[self.row[start + here]]
                    findings.undeclared_codes += coding.decode(picked, part, negate=negate)
                    pending[here] = part
            while len(pending):
                room = batch[filled : filled + len(pending)]
                taken, pending = pending[: len(room)], pending[len(room) :]
                if len(chunks) == 1:
                    findings.undeclared_codes += coding.decode(taken, room, negate=negate)
                else:
                    room[:] = taken
                filled = (filled + len(room)) % len(batch)
                if not filled:
                    yield batch
        if filled:
            yield batch[:filled]


def _rows(values: Array, rows: Integers) -> Array:
    """`values[rows]`, without a copy where the rows are consecutive."""
    if len(rows) == 1 or (np.diff(rows) == 1).all():
        return values[rows[0] : rows[-1] + 1]
    return values[rows]
