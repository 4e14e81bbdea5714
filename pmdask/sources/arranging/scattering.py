"""Readings that are stored in one long row, seen as a table of steps and stations."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Self

import dask
import dask.array as da
import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box, box_shape, cells, whole_box
from pmdask.sources.arranging.views import ArrayView, chunk_side, filled, read_without_repeats
from pmdask.sources.stored import unwritten_in, with_unwritten

#: A chunk of the table has about this many cells.
_CHUNK_CELLS = 2**21


@dataclass(frozen=True)
class Placement:
    """The step and the station of each reading."""

    shape: tuple[int, int]
    #: The axis along which the table is cut, and by which the readings are sorted here.
    major: int
    #: For each reading: where it is stored, its step and its station.
    position: Array
    cell: tuple[Array, Array]

    @classmethod
    def of(
        cls, shape: tuple[int, int], position: Integers, step: Integers, station: Integers
    ) -> Self:
        # A chunk of the table then needs one run of the stored readings.
        stored = np.argsort(position, kind="stable")
        major = int(np.count_nonzero(np.diff(station[stored])) < 2 * shape[1])
        order = stored[np.argsort((step, station)[major][stored], kind="stable")]
        small = np.min_scalar_type(int(position.max()))
        cell = step[order].astype(np.int32), station[order].astype(np.int32)
        return cls(shape, major, position[order].astype(small), cell)

    @property
    def chunks(self) -> tuple[int, int]:
        across = self.shape[1 - self.major]
        along = min(max(_CHUNK_CELLS // across, 1), self.shape[self.major])
        return (across, along) if self.major else (along, across)

    def within(self, box: Box) -> tuple[Integers, Integers, Integers]:
        """The box's readings in stored order: their positions, and their rows and columns in it."""
        side, other = box[self.major], box[1 - self.major]
        ends = np.array([side.start, side.stop], np.int32)
        first, last = np.searchsorted(self.cell[self.major], ends)
        minor = self.cell[1 - self.major][first:last]
        found = first + np.flatnonzero((minor >= other.start) & (minor < other.stop))
        found = found[np.argsort(self.position[found], kind="stable")]
        step, station = (self.cell[axis][found] - box[axis].start for axis in (0, 1))
        return self.position[found].astype(np.int64), step, station


@dataclass(frozen=True)
class Scattered(ArrayView):
    """The readings lie along the first axis of `base`. Its other axes follow the table's two."""

    placement: Placement
    #: The stored number for a cell that has no reading.
    gap: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.placement.shape, *self.base.shape[1:])

    @property
    def chunks(self) -> tuple[int, ...]:
        return (*self.placement.chunks, *self.base.chunks[1:])

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        plans = [self._pieces(box) for box in boxes]
        wanted = (piece for plan in plans for piece in plan)
        with closing(read_without_repeats(self.base, wanted)) as chunks:
            for box, plan in zip(boxes, plans, strict=True):
                position, step, station = self.placement.within(box)
                table, unwritten = np.full(box_shape(box), self.gap, self.dtype), 0
                for piece in plan:
                    unwritten += unwritten_in(values := next(chunks))
                    held = slice(*np.searchsorted(position, [piece[0].start, piece[0].stop]))
                    stored = filled(self.base, values, piece)
                    table[step[held], station[held]] = stored[position[held] - piece[0].start]
                yield with_unwritten(table, unwritten)

    def _pieces(self, box: Box) -> list[Box]:
        size = self.base.chunks[0]
        numbers = np.unique(self.placement.within(box)[0] // size).tolist()
        return [(chunk_side(self.base, 0, number * size), *box[2:]) for number in numbers]


def scattered_lazily(readings: da.Array, placement: Placement, gap: Any) -> da.Array:
    """What `Scattered` gives, for a Dask array."""
    parts = []
    for _, box in cells(whole_box(placement.shape), placement.chunks):
        position, step, station = placement.within(box)
        shape = (*box_shape(box), *readings.shape[1:])
        run = slice(position[0], position[-1] + 1) if len(position) else slice(0, 0)
        facts = (readings[run], position - run.start, step, station, shape, gap)
        parts.append(
            da.from_delayed(dask.delayed(_table, pure=True)(*facts), shape, readings.dtype)
        )
    return da.concatenate(parts, placement.major)


def _table(
    run: Array, position: Integers, step: Integers, station: Integers, shape: tuple, gap: Any
) -> Array:
    table = np.full(shape, gap, run.dtype)
    table[step, station] = run[position]
    return table
